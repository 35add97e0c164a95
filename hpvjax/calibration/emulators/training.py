"""Training an emulator where the posterior is, and learning the posterior's shape from it.

Training goes in rounds. Each round chooses points with the emulator so far, solves the exact model
at them, measures the emulator's error there, and trains on all solves so far. The first points lie
around the modes, the next come from a normalising flow, and the last from Markov chains.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.compiling import Progress, compiled
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.deterministic import (
    EmulatedPosterior,
    Emulator,
    emulate_all,
    train,
    untrained,
)
from hpvjax.calibration.emulators.region import TrustRegion, region_around
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Evaluation, Points, Problem, solve_once
from hpvjax.calibration.samplers.chain import Chain, make_chains, tune_all
from hpvjax.calibration.samplers.correction import EmulatedChain
from hpvjax.calibration.samplers.flow import NormalisingFlow, fit_flow, unfitted
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.transform import QuadraticTransform, fit_transform

TEMPERATURES = (1.0, 1.0, 1.3, 1.7)
"""The temperatures of the chains that gather training points. Hot ones go beyond the posterior."""

BURN_IN = 30
"""The steps that such a chain takes on a new emulator before its points are used."""

WIDENING = 1.5
"""The factor on a flow's draws after the first round, so that the emulator learns the tails."""

SMALL_ERROR = 2.0
"""With an error in the log-likelihood below this, the next round may range further."""

LARGE_ERROR = 50.0
"""With errors in the log-likelihood above this, a round has left the posterior."""

MARGINS = (0, 0.5, 1, 2, 3, 4.5, 6.5)
"""The margins by which a trust region's radius exceeds that of a typical point, in turn."""

LAST_ROUND_FACTOR = 4
"""The steps of training in the last round, over those in an early one."""

RETRAINING_FACTOR = 8
"""The steps of training for a poor emulator, over those in an early round."""

MANY_GROUPS = 6
"""With more groups of types, each gets so few of the training steps that it needs extra ones."""

_log_priors = compiled(jax.vmap(Priors.log_density, (None, 0)))


class TrainedEmulator(NamedTuple):
    """An emulator, with what was learnt while it was trained.

    Attributes:
        emulator: The emulator.
        transform: Coordinates in which the posterior is nearly a standard normal.
        error: The standard deviation of the emulator's error in the log-likelihood, on points
            that it had not yet been trained on.
        solver_failures: The points at which the exact model could not be solved.
        points: The training points.
        solved: The exact model at the training points.
    """

    emulator: Emulator
    transform: QuadraticTransform | NormalisingFlow
    error: float
    solver_failures: int
    points: Points
    solved: Evaluation


class _Trainer:
    """The exact solves so far, and what has been learnt from them."""

    def __init__(
        self,
        problem: Problem,
        modes: Modes,
        settings: SamplerSettings,
        generator: np.random.Generator,
        bar: tqdm,
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.generator = generator
        self.bar = bar
        self.transform = modes.transform()
        self.error = np.inf
        self.failures = 0
        self.chains = self._chains(modes.scatter(len(TEMPERATURES), 1.0, generator))
        self.points, self.solved = self._solve(modes.scatter(settings.training[0], 1.1, generator))
        self.latest_points = self.points
        self.flows_fitted = 0
        self.flow: NormalisingFlow | None = None
        # A first look is over before a flow would repay its compilation.
        self.uses_flow = len(modes.maxima) == 1 and not settings.quick
        self.emulator = untrained(problem, self.points, self.solved, generator)
        self._train(last=False)

    def _chains(self, points: Points) -> list[Chain]:
        return make_chains(points, self.generator, 0.8, self.settings.checkpoint, EmulatedChain)

    def _solve(self, points: Points) -> tuple[Points, Evaluation]:
        solved = solve_once(self.problem, points, self.settings.checkpoint, self.bar)
        worked = np.isfinite(solved.log_likelihood)
        self.failures += int((~worked).sum())
        return points[worked], Evaluation(*(field[worked] for field in solved))

    def _train(self, last: bool) -> None:
        steps = self.settings.emulator_steps
        if last and not self.settings.quick:
            steps *= LAST_ROUND_FACTOR
        self.emulator = _train_once(
            self.emulator,
            self.problem,
            self.points,
            self.solved,
            steps=steps,
            generator=self.generator,
            checkpoint=self.settings.checkpoint,
        )

    def refit_flow(self, steps: int) -> NormalisingFlow:
        """Fit the flow further. The second fit starts afresh, from points that follow the ridge."""
        density = EmulatedPosterior(self.problem, self.emulator, np.float64(1))
        if self.flow is None or self.flows_fitted < 2:
            self.flow = unfitted(density, self.latest_points, self.generator)
        self.flows_fitted += 1
        self.flow = _flow_once(self.flow, density, steps, self.generator, self.settings.checkpoint)
        return self.flow

    def flow_round(self, count: int) -> bool:
        """Solve at draws from the flow, and retrain. False if they have left the posterior."""
        widening = 1 if self.flow is None else WIDENING
        flow = self.refit_flow(self.settings.flow_steps[0])
        points = flow.draw(count, widening, self.generator)
        # Larger errors are allowed here, since these draws are early or far out.
        return self._learn(points, limit=4 * LARGE_ERROR, last=False)

    def chain_round(
        self, count: int, region: TrustRegion | None = None, last: bool = False
    ) -> bool:
        """Solve where chains on the emulator go, and retrain. False if they left the posterior."""
        emulator = dataclasses.replace(self.emulator, region=region)
        densities = [EmulatedPosterior(self.problem, emulator, np.float64(t)) for t in TEMPERATURES]
        transform: QuadraticTransform | NormalisingFlow = self.transform
        starts = None
        thinning = 1 if self.settings.quick or region is not None else 2
        if self.uses_flow and region is None:
            transform = self.refit_flow(self.settings.flow_steps[0])
            thinning = 1
            starts = self.generator.standard_normal((len(self.chains), self.problem.dimension))
        length = BURN_IN + thinning * count // len(self.chains)
        transitions = tune_all(self.chains, densities, transform, length, None, starts)
        visited = transitions.point[:, BURN_IN:]
        limit = LARGE_ERROR if region is None else None
        if not self._learn(np.concatenate(visited[:, ::thinning]), limit, last):
            return False
        self.transform = fit_transform(np.concatenate(visited), self.transform)
        return True

    def _learn(self, points: Points, limit: float | None, last: bool) -> bool:
        """Solve and retrain, unless a tenth of the errors in the log-likelihood pass the limit."""
        points, solved = self._solve(points)
        _, emulated = emulate_all(self.emulator, self.problem, points)
        errors = solved.log_likelihood - emulated if len(points) else np.full(1, np.nan)
        self.error = float(np.std(errors))
        if limit is not None and not np.quantile(np.abs(errors), 0.9) < limit:
            return False
        self.points, self.solved = _joined((self.points, self.solved), (points, solved))
        self.latest_points = points
        self._train(last)
        return True

    def best_points(self) -> Points:
        """The points that a posterior could hold, or at least the five best for each parameter."""
        log_densities = self.solved.log_likelihood + _log_priors(self.problem.priors, self.points)
        size = self.problem.dimension
        order = np.argsort(-np.asarray(log_densities))
        plausible = int((log_densities > log_densities.max() - 3 * size).sum())
        return self.points[order[: max(plausible, 5 * size)]]

    def advance_cautiously(self) -> None:
        """Keep to where the exact model is known to fit, and widen that as the emulator allows.

        Where the model cannot quite fit the data, an emulator's errors can. Its chains then leave
        for wherever it errs most, and more training there only moves the errors.
        """
        level = 0
        count = self.settings.training[0]
        rounds = 4 if self.settings.quick else 16
        self.bar.total = self.bar.n + rounds * count
        for _ in range(rounds):
            best = self.best_points()
            if not self.error < SMALL_ERROR:
                self.chains = self._chains(best[: len(TEMPERATURES)])
            region = region_around(self.problem.priors, best, MARGINS[level])
            self.chain_round(count, region)
            level = max(level + (1 if self.error < SMALL_ERROR else -1), 0)
            if level == len(MARGINS):
                break
        self.bar.total = self.bar.n
        self._train(last=True)
        self.emulator = dataclasses.replace(self.emulator, region=region)


def train_emulator(
    problem: Problem,
    modes: Modes,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> TrainedEmulator:
    """Train an emulator in rounds, starting around the posterior's modes.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The number of exact solves and of training steps in each round.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        The emulator, and coordinates for sampling.
    """
    with progress.bar("Training the emulator", sum(settings.training)) as bar:
        trainer = _Trainer(problem, modes, settings, generator, bar)
        *early_counts, last_count = settings.training[1:]
        early_round = trainer.flow_round if trainer.uses_flow else trainer.chain_round
        on_track = all(early_round(count) for count in early_counts)
        # A flow would pass over a second mode or a side lobe, so the last points come from chains.
        on_track = on_track and trainer.chain_round(last_count, last=True)
        if not on_track:
            trainer.advance_cautiously()
        transform: QuadraticTransform | NormalisingFlow = trainer.transform
        if on_track and trainer.uses_flow:
            transform = trainer.refit_flow(settings.flow_steps[1])
    trained = TrainedEmulator(
        emulator=trainer.emulator,
        transform=transform,
        error=trainer.error,
        solver_failures=trainer.failures,
        points=trainer.points,
        solved=trainer.solved,
    )
    if len(problem.model.groups) > MANY_GROUPS and not settings.quick:
        return retrain(problem, trained, settings, generator)
    return trained


def retrain(
    problem: Problem,
    trained: TrainedEmulator,
    settings: SamplerSettings,
    generator: np.random.Generator,
    *more: tuple[Points, Evaluation],
) -> TrainedEmulator:
    """Train an emulator for much longer, and fit its flow again if it has one.

    Args:
        problem: The model, its priors and its targets.
        trained: The emulator so far.
        settings: The numbers of training steps.
        generator: The source of random numbers.
        *more: Further points, each set with the exact model at them.

    Returns:
        The emulator, with the new points among its training points.
    """
    points, solved = _joined((trained.points, trained.solved), *more)
    emulator = _train_once(
        trained.emulator,
        problem,
        points,
        solved,
        steps=RETRAINING_FACTOR * settings.emulator_steps,
        generator=generator,
        checkpoint=settings.checkpoint,
    )
    transform = trained.transform
    if isinstance(transform, NormalisingFlow):
        density = EmulatedPosterior(problem, emulator, np.float64(1))
        steps = settings.flow_steps[1]
        transform = _flow_once(transform, density, steps, generator, settings.checkpoint)
    return trained._replace(emulator=emulator, transform=transform, points=points, solved=solved)


def _flow_once(
    flow: NormalisingFlow,
    density: EmulatedPosterior,
    steps: int,
    generator: np.random.Generator,
    checkpoint: Checkpoint,
) -> NormalisingFlow:
    """`fit_flow`, unless the checkpoint has the result."""

    def work() -> list:
        return jax.tree.leaves(fit_flow(flow, density, steps, generator))

    leaves = checkpoint.in_order(checkpoint.numbered("flow"), work, generator)
    return jax.tree.unflatten(jax.tree.structure(flow), leaves)


def _train_once(
    emulator: Emulator,
    problem: Problem,
    points: Points,
    solved: Evaluation,
    *,
    steps: int,
    generator: np.random.Generator,
    checkpoint: Checkpoint,
) -> Emulator:
    """`train`, unless the checkpoint has the result."""

    def work() -> list:
        return jax.tree.leaves(train(emulator, problem, points, solved, steps, generator))

    leaves = checkpoint.in_order(checkpoint.numbered("emulator"), work, generator)
    return jax.tree.unflatten(jax.tree.structure(emulator), leaves)


def _joined(*batches: tuple[Points, Evaluation]) -> tuple[Points, Evaluation]:
    """Several sets of points and solves as one, less any points at which the solver failed."""
    points, solved = jax.tree.map(lambda *arrays: np.concatenate(arrays), *batches)
    worked = np.isfinite(solved.log_likelihood)
    return points[worked], Evaluation(*(field[worked] for field in solved))
