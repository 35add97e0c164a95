"""Training an emulator where the posterior is, and learning the posterior's shape from it."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from tqdm import tqdm

from hpvjax.calibration.chain import Chain, make_chains, tune_all
from hpvjax.calibration.draws import Effort
from hpvjax.calibration.emulator import Emulated, Emulator, emulate, train, untrained
from hpvjax.calibration.frame import Frame, fit_frame
from hpvjax.calibration.ledger import Ledger
from hpvjax.calibration.modes import Modes
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Points, Problem, Solved, solve_once
from hpvjax.calibration.region import Region, region_around
from hpvjax.runtime import Progress, compiled

TEMPERATURES = (1.0, 1.0, 1.3, 1.7)
"""Of the chains that gather training points. The hot ones roam beyond the posterior."""

SETTLING = 30
"""Steps that such a chain takes on a new emulator before its points are used."""

SOUND, ASTRAY = 2.0, 50.0
"""Errors in the log-likelihood: of a round that may range further, and of one that is lost."""

MARGINS = (0, 0.5, 1, 2, 3, 4.5, 6.5)
"""By which a region's radius exceeds that of a typical point, in turn."""

MANY_GROUPS = 6
"""With more, each gets so few of the training steps that it needs extra ones."""

_log_priors = compiled(jax.vmap(Priors.log_density, (None, 0)))


class Trained(NamedTuple):
    emulator: Emulator
    frame: Frame
    error: float
    """The standard deviation of its error in the log-likelihood, on points not yet trained on."""
    solver_failures: int
    points: Points
    solved: Solved


class _Trainer:
    """The exact solves so far, and what has been learnt from them."""

    def __init__(
        self,
        problem: Problem,
        modes: Modes,
        effort: Effort,
        generator: np.random.Generator,
        bar: tqdm,
    ) -> None:
        self.problem, self.effort, self.generator, self.bar = problem, effort, generator, bar
        self.frame, self.error, self.failures = modes.frame(), np.inf, 0
        self.chains = self._chains(modes.scatter(len(TEMPERATURES), 1.0, generator))
        self.points, self.solved = self._solve(modes.scatter(effort.training[0], 1.1, generator))
        self.emulator = untrained(problem, self.points, self.solved, generator)
        self._train(effort.emulator_steps)

    def _chains(self, points: Points) -> list[Chain]:
        return make_chains(points, self.generator, 0.8, self.effort.ledger)

    def _solve(self, points: Points) -> tuple[Points, Solved]:
        solved = solve_once(self.problem, points, self.effort.ledger, self.bar)
        worked = np.isfinite(solved.log_likelihood)
        self.failures += int((~worked).sum())
        return points[worked], Solved(*(field[worked] for field in solved))

    def _train(self, steps: int) -> None:
        data = (self.problem, self.points, self.solved)
        self.emulator = _train_once(self.emulator, data, steps, self.generator, self.effort.ledger)

    def round(self, count: int, region: Region | None = None) -> bool:
        """Solve where the emulator thinks it matters, and retrain. False if that led astray."""
        emulator = dataclasses.replace(self.emulator, region=region)
        densities = [
            Emulated(self.problem, emulator, jnp.asarray(np.float64(t))) for t in TEMPERATURES
        ]
        brief = self.effort.quick or region is not None
        length = SETTLING + (1 if brief else 2) * count // len(self.chains)
        visited = tune_all(self.chains, densities, self.frame, length, None).point[:, SETTLING:]
        points, solved = self._solve(
            visited[:, :: 1 if brief else 2].reshape(-1, self.problem.dimension)
        )
        errors = solved.log_likelihood - [
            emulate(self.emulator, self.problem, x)[1] for x in points
        ]
        self.error = float(np.std(errors))
        if region is None and not np.quantile(np.abs(errors), 0.9) < ASTRAY:
            return False
        self.frame = fit_frame(visited.reshape(-1, self.problem.dimension), self.frame)
        self.points, self.solved = _joined((self.points, self.solved), (points, solved))
        steps = self.effort.emulator_steps
        self._train(steps if region is None else min(steps, 4000))
        return True

    def best_points(self) -> Points:
        """Those that a posterior could hold, or failing that the five best for each parameter."""
        heights = self.solved.log_likelihood + _log_priors(self.problem.priors, self.points)
        size, order = self.problem.dimension, np.argsort(-np.asarray(heights))
        return self.points[order[: max(int((heights > heights.max() - 3 * size).sum()), 5 * size)]]

    def advance_cautiously(self) -> None:
        """Keep to where the exact model is known to fit, and widen that as the emulator allows.

        Where the model cannot quite fit the data, an emulator's errors can. Its chains then leave
        for wherever it errs most, and more training there only moves the errors.
        """
        level, count, rounds = 0, self.effort.training[0], 4 if self.effort.quick else 16
        self.bar.total = self.bar.n + rounds * count
        for _ in range(rounds):
            best = self.best_points()
            if not self.error < SOUND:
                self.chains = self._chains(best[: len(TEMPERATURES)])
            region = region_around(self.problem.priors, best, MARGINS[level])
            self.round(count, region)
            level = max(level + (1 if self.error < SOUND else -1), 0)
            if level == len(MARGINS):
                break
        self.bar.total = self.bar.n
        self._train(self.effort.emulator_steps)
        self.emulator = dataclasses.replace(self.emulator, region=region)


def train_emulator(
    problem: Problem,
    modes: Modes,
    effort: Effort,
    generator: np.random.Generator,
    progress: Progress,
) -> Trained:
    with progress.bar("Training the emulator", sum(effort.training)) as bar:
        trainer = _Trainer(problem, modes, effort, generator, bar)
        if not all(map(trainer.round, effort.training[1:])):
            trainer.advance_cautiously()
    facts = (trainer.frame, trainer.error, trainer.failures)
    trained = Trained(trainer.emulator, *facts, trainer.points, trainer.solved)
    if len(problem.model.groups) > MANY_GROUPS and not effort.quick:
        return retrain(problem, trained, effort, generator)
    return trained


def retrain(
    problem: Problem,
    trained: Trained,
    effort: Effort,
    generator: np.random.Generator,
    *more: tuple[Points, Solved],
) -> Trained:
    """At length, and with any `more` exact solves."""
    points, solved = _joined((trained.points, trained.solved), *more)
    data, steps = (problem, points, solved), 4 * effort.emulator_steps
    emulator = _train_once(trained.emulator, data, steps, generator, effort.ledger)
    return trained._replace(emulator=emulator, points=points, solved=solved)


def _train_once(
    emulator: Emulator,
    data: tuple[Problem, Points, Solved],
    steps: int,
    generator: np.random.Generator,
    ledger: Ledger,
) -> Emulator:
    def work() -> list:
        return jax.tree.leaves(train(emulator, *data, steps, generator))

    leaves = ledger.in_order(ledger.numbered("emulator"), work, generator)
    return jax.tree.unflatten(jax.tree.structure(emulator), leaves)


def _joined(*parts: tuple[Points, Solved]) -> tuple[Points, Solved]:
    """Less any points at which the solver has failed."""
    points, *fields = map(np.concatenate, zip(*((x, *solved) for x, solved in parts), strict=True))
    worked = np.isfinite(Solved(*fields).log_likelihood)
    return points[worked], Solved(*(field[worked] for field in fields))
