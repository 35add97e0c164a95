"""Training an emulator where the posterior is, and learning the posterior's shape from it."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.compiling import Progress, compiled
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.deterministic import (
    Emulated,
    Emulator,
    emulate_all,
    train,
    untrained,
)
from hpvjax.calibration.emulators.region import Region, region_around
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Evaluation, Points, Problem, solve_once
from hpvjax.calibration.samplers.chain import Chain, make_chains, tune_all
from hpvjax.calibration.samplers.correction import EmulatedChain
from hpvjax.calibration.samplers.flow import NormalisingFlow, fit_flow, unfitted
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.transform import QuadraticTransform, fit_transform

TEMPERATURES = (1.0, 1.0, 1.3, 1.7)
"""Of the chains that gather training points. The hot ones roam beyond the posterior."""

SETTLING = 30
"""Steps that such a chain takes on a new emulator before its points are used."""

WIDENING = 1.5
"""Of a flow's draws after the first, so that the emulator learns the posterior's tails."""

SOUND, ASTRAY = 2.0, 50.0
"""Errors in the log-likelihood: of a round that may range further, and of one that is lost."""

MARGINS = (0, 0.5, 1, 2, 3, 4.5, 6.5)
"""By which a region's radius exceeds that of a typical point, in turn."""

LAST_ROUND, AT_LENGTH = 4, 8
"""Steps of training in the last round, and for a poor emulator, over those in an early one."""

MANY_GROUPS = 6
"""With more, each gets so few of the training steps that it needs extra ones."""

_log_priors = compiled(jax.vmap(Priors.log_density, (None, 0)))


class Trained(NamedTuple):
    emulator: Emulator
    frame: QuadraticTransform | NormalisingFlow
    error: float
    """The standard deviation of its error in the log-likelihood, on points not yet trained on."""
    solver_failures: int
    points: Points
    solved: Evaluation


class _Trainer:
    """The exact solves so far, and what has been learnt from them."""

    def __init__(
        self,
        problem: Problem,
        modes: Modes,
        effort: SamplerSettings,
        generator: np.random.Generator,
        bar: tqdm,
    ) -> None:
        self.problem, self.effort, self.generator, self.bar = problem, effort, generator, bar
        self.frame, self.error, self.failures = modes.frame(), np.inf, 0
        self.chains = self._chains(modes.scatter(len(TEMPERATURES), 1.0, generator))
        self.points, self.solved = self._solve(modes.scatter(effort.training[0], 1.1, generator))
        self.latest, self.flows_fitted = self.points, 0
        self.flow: NormalisingFlow | None = None
        # A first look is over before a flow would repay its compilation.
        self.uses_flow = len(modes.peaks) == 1 and not effort.quick
        self.emulator = untrained(problem, self.points, self.solved, generator)
        self._train(last=False)

    def _chains(self, points: Points) -> list[Chain]:
        return make_chains(points, self.generator, 0.8, self.effort.ledger, EmulatedChain)

    def _solve(self, points: Points) -> tuple[Points, Evaluation]:
        solved = solve_once(self.problem, points, self.effort.ledger, self.bar)
        worked = np.isfinite(solved.log_likelihood)
        self.failures += int((~worked).sum())
        return points[worked], Evaluation(*(field[worked] for field in solved))

    def _train(self, last: bool) -> None:
        steps = self.effort.emulator_steps * (LAST_ROUND if last and not self.effort.quick else 1)
        data = (self.problem, self.points, self.solved)
        self.emulator = _train_once(self.emulator, data, steps, self.generator, self.effort.ledger)

    def refit_flow(self, steps: int) -> NormalisingFlow:
        """The second starts afresh, on axes from points that follow the ridge."""
        density = Emulated(self.problem, self.emulator, np.float64(1))
        if self.flow is None or self.flows_fitted < 2:
            self.flow = unfitted(density, self.latest, self.generator)
        self.flows_fitted += 1
        self.flow = _flow_once(self.flow, density, steps, self.generator, self.effort.ledger)
        return self.flow

    def flow_round(self, count: int) -> bool:
        """A flow's draws are cheap. Errors at them are larger, being early or far out."""
        widening = 1 if self.flow is None else WIDENING
        flow = self.refit_flow(self.effort.flow_steps[0])
        return self._learn(flow.draw(count, widening, self.generator), 4 * ASTRAY, last=False)

    def round(self, count: int, region: Region | None = None, last: bool = False) -> bool:
        """Solve where chains on the emulator go, and retrain. False if they led astray."""
        emulator = dataclasses.replace(self.emulator, region=region)
        densities = [Emulated(self.problem, emulator, np.float64(t)) for t in TEMPERATURES]
        frame: QuadraticTransform | NormalisingFlow = self.frame
        starts, every = None, 1 if self.effort.quick or region is not None else 2
        if self.uses_flow and region is None:
            frame, every = self.refit_flow(self.effort.flow_steps[0]), 1
            starts = self.generator.standard_normal((len(self.chains), self.problem.dimension))
        length = SETTLING + every * count // len(self.chains)
        visited = tune_all(self.chains, densities, frame, length, None, starts).point[:, SETTLING:]
        limit = ASTRAY if region is None else None
        if sound := self._learn(np.concatenate(visited[:, ::every]), limit, last):
            self.frame = fit_transform(np.concatenate(visited), self.frame)
        return sound

    def _learn(self, points: Points, limit: float | None, last: bool) -> bool:
        points, solved = self._solve(points)
        emulated = emulate_all(self.emulator, self.problem, points)[1]
        errors = solved.log_likelihood - emulated if len(points) else np.full(1, np.nan)
        self.error = float(np.std(errors))
        if limit is not None and not np.quantile(np.abs(errors), 0.9) < limit:
            return False
        self.points, self.solved = _joined((self.points, self.solved), (points, solved))
        self.latest = points
        self._train(last)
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
        self._train(last=True)
        self.emulator = dataclasses.replace(self.emulator, region=region)


def train_emulator(
    problem: Problem,
    modes: Modes,
    effort: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Trained:
    with progress.bar("Training the emulator", sum(effort.training)) as bar:
        trainer = _Trainer(problem, modes, effort, generator, bar)
        *early, last = effort.training[1:]
        frame: QuadraticTransform | NormalisingFlow
        # A flow would pass over a second peak or a side lobe, so the last points come from chains.
        cheap_round = trainer.flow_round if trainer.uses_flow else trainer.round
        if not (all(map(cheap_round, early)) and trainer.round(last, last=True)):
            trainer.advance_cautiously()
            frame = trainer.frame
        else:
            frame = trainer.refit_flow(effort.flow_steps[1]) if trainer.uses_flow else trainer.frame
    facts = (frame, trainer.error, trainer.failures)
    trained = Trained(trainer.emulator, *facts, trainer.points, trainer.solved)
    if len(problem.model.groups) > MANY_GROUPS and not effort.quick:
        return retrain(problem, trained, effort, generator)
    return trained


def retrain(
    problem: Problem,
    trained: Trained,
    effort: SamplerSettings,
    generator: np.random.Generator,
    *more: tuple[Points, Evaluation],
) -> Trained:
    """At length, and with any `more` exact solves."""
    points, solved = _joined((trained.points, trained.solved), *more)
    data, steps = (problem, points, solved), AT_LENGTH * effort.emulator_steps
    emulator = _train_once(trained.emulator, data, steps, generator, effort.ledger)
    if isinstance(frame := trained.frame, NormalisingFlow):
        density = Emulated(problem, emulator, np.float64(1))
        frame = _flow_once(frame, density, effort.flow_steps[1], generator, effort.ledger)
    return trained._replace(emulator=emulator, frame=frame, points=points, solved=solved)


def _flow_once(
    flow: NormalisingFlow,
    density: Emulated,
    steps: int,
    generator: np.random.Generator,
    ledger: Checkpoint,
) -> NormalisingFlow:
    def work() -> list:
        return jax.tree.leaves(fit_flow(flow, density, steps, generator))

    leaves = ledger.in_order(ledger.numbered("flow"), work, generator)
    return jax.tree.unflatten(jax.tree.structure(flow), leaves)


def _train_once(
    emulator: Emulator,
    data: tuple[Problem, Points, Evaluation],
    steps: int,
    generator: np.random.Generator,
    ledger: Checkpoint,
) -> Emulator:
    def work() -> list:
        return jax.tree.leaves(train(emulator, *data, steps, generator))

    leaves = ledger.in_order(ledger.numbered("emulator"), work, generator)
    return jax.tree.unflatten(jax.tree.structure(emulator), leaves)


def _joined(*parts: tuple[Points, Evaluation]) -> tuple[Points, Evaluation]:
    """Less any points at which the solver has failed."""
    points, *fields = map(np.concatenate, zip(*((x, *solved) for x, solved in parts), strict=True))
    worked = np.isfinite(Evaluation(*fields).log_likelihood)
    return points[worked], Evaluation(*(field[worked] for field in fields))
