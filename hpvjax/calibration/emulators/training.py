"""Training an emulator where the posterior is, and learning the posterior's shape on the way.

The first training points lie around the modes. After that, training goes in rounds. In each, chains
move on the emulator so far, the exact model is solved at all that they propose, and the emulator is
trained on all solves so far. The chains are tempered, and tilted to each tail of each parameter in
turn, so that the emulator is right wherever sampling might go.

Where a model cannot quite fit the data, an emulator's errors can, and would draw the chains away.
So the exact model checks their steps, leniently; and if it rejects many, they become shorter.
"""

import math

import jax
import numpy as np
from tqdm import tqdm

from hpvjax._runtime.batching import in_background
from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.learning import train, untrained
from hpvjax.calibration.problem import Evaluation, Points, Problem, solve_once
from hpvjax.calibration.samplers.correction import (
    BLOCK,
    Chains,
    Rules,
    Steps,
    advance,
    along_steps,
    compile_ahead,
)
from hpvjax.calibration.samplers.hamiltonian import Bias, EmulatedPosterior, Leapfrogs, adapted
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.transform import Shears
from hpvjax.schema.errors import FitError

TEMPERATURES = (1.0,) * 10 + (1.3,) * 4 + (1.7,) * 2
"""The temperature of each chain that gathers training points."""

UNTILTED = 2
"""The number of those chains that have no tilt."""

ACCEPTANCE = 0.85
"""What the step size of those chains is adapted to."""

LENIENCY = 2.0
"""What is added to the logarithm of the ratio with which the exact model accepts their steps."""

GOOD_ERROR = 1.0
"""The last round begins once the emulator's error in the log-likelihood is below this."""

MOST_EXTRA_ROUNDS = 8
"""The most rounds that are added while it is not."""

LAST_ROUND_FACTOR = 3
"""The steps of training in the last round, over those in an early one."""


class Trainer:
    """An emulator that is being trained, with the exact solves so far.

    Making one solves the model around the modes, and trains on those points.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The number of exact solves and of training steps in each round.
        generator: The source of random numbers.
        bar: A progress bar, which counts solves.

    Attributes:
        posterior: The emulator so far, and coordinates in which the posterior is nearly normal.
        error: A robust standard deviation of the emulator's error in the log-likelihood, on the
            points of the last round and before it was trained on them.
        step_size: The step size of the training chains.
        solver_failures: The points at which the exact model could not be solved.

    Raises:
        FitError: If the model can be solved at too few points around the modes.
    """

    def __init__(
        self,
        problem: Problem,
        modes: Modes,
        settings: SamplerSettings,
        generator: np.random.Generator,
        bar: tqdm,
    ) -> None:
        self._problem = problem
        self._modes = modes
        self._settings = settings
        self._generator = generator
        self.error = math.inf
        self.step_size = 0.1
        self.solver_failures = 0
        self._reach = 1.0
        self._tails: list[int] = []
        self._examples: list[tuple[Points, Evaluation]] = []
        self._visited: list[Points] = []

        points = modes.scatter(settings.training[0], 1.0, generator)
        self.add(points, solve_once(problem, points, settings.checkpoint, bar))
        ((points, solved),) = self._examples
        if len(points) <= problem.dimension:
            raise FitError(
                "The model could be solved at too few points near its best fit. Check the priors' "
                "units: rates are per year."
            )
        self._shears = Shears.of(problem, modes.covariance(0))
        self.posterior = EmulatedPosterior(
            problem=problem,
            emulator=untrained(problem, points, solved, generator),
            transform=self._shears.unbent(modes.transform()),
        )
        self._mean = points.mean(axis=0)
        self._sd = points.std(axis=0)
        # The ridge curves away from the normal approximation, so the chains start near its middle.
        starts = modes.scatter(len(TEMPERATURES), 0.3, generator)
        self._chains = Chains.at(self.posterior, starts, generator)
        # Training uses one core, which leaves another free.
        rules = Rules(self.posterior, Leapfrogs.of(1))
        compiling = in_background(lambda: compile_ahead(rules, self._chains))
        self.learn(settings.emulator_steps)
        compiling.result()
        settings.when_a_core_is_free()

    def starts(self, count: int) -> Points:
        """Points for new chains: around each mode in turn, and further apart than posterior draws.

        They are places that the training chains visited. If none is near a mode, they start at it.
        """
        visited = self._visited[-1]
        modes = np.array([mode.estimate for mode in self._modes.maxima])
        nearest = np.linalg.norm(visited[:, None] - modes, axis=-1).argmin(axis=1)
        starts = []
        for chain in range(count):
            mode = chain % len(modes)
            around = visited[nearest == mode]
            starts.append(self._generator.choice(around) if len(around) else modes[mode])
        return np.array(starts)

    def add_proposals(self, steps: Steps) -> None:
        """Keep what some chains have proposed, to train on. Their failures are not counted."""
        worked = np.isfinite(steps.at_proposal.log_likelihood)
        solved = Evaluation(*(field[worked] for field in steps.at_proposal))
        self.add(steps.move.point[worked], solved)

    def add(self, points: Points, solved: Evaluation) -> None:
        """Keep points to train on, less any at which the solver failed."""
        worked = np.isfinite(solved.log_likelihood)
        self.solver_failures += int((~worked).sum())
        self._examples.append((points[worked], Evaluation(*(field[worked] for field in solved))))

    def learn(self, steps: int) -> None:
        """Train on all points so far, for this many steps of gradient descent."""
        emulator = self.posterior.emulator
        checkpoint = self._settings.checkpoint

        def work() -> list:
            points, solved = jax.tree.map(lambda *parts: np.concatenate(parts), *self._examples)
            trained = train(emulator, self._problem, points, solved, steps, self._generator)
            return jax.tree.leaves(trained)

        leaves = checkpoint.in_order(checkpoint.numbered("emulator"), work, self._generator)
        emulator = jax.tree.unflatten(jax.tree.structure(emulator), leaves)
        self.posterior = self.posterior._replace(emulator=emulator)

    def explore(self, solves: int, bar: tqdm) -> None:
        """Gather about this many training points with the chains, and fit the transform again."""
        blocks = []
        for _ in range(math.ceil(solves / (BLOCK * len(TEMPERATURES)))):
            leapfrogs = Leapfrogs.of(self.step_size, self._reach)
            rules = Rules(self.posterior, leapfrogs, leniency=np.float64(LENIENCY))
            chains = self._chains._replace(bias=self._next_bias())
            self._chains, steps = advance(rules, chains, BLOCK, self._settings.checkpoint)
            self.step_size = adapted(self.step_size, steps.move.acceptance_rate.mean(), ACCEPTANCE)
            self._reach = min(self._reach * (1.5 if steps.accepted.mean() > 0.5 else 0.6), 1.0)
            blocks.append(steps)
        bar.update(solves)
        steps = along_steps(blocks)
        self.error = _spread(steps.errors)
        self.add(steps.move.point, steps.at_proposal)
        self._fit_transform(steps)

    def _next_bias(self) -> Bias:
        """Tilt each chain to a tail that has gone longest without one."""
        size = self._problem.dimension
        tilted = len(TEMPERATURES) - UNTILTED
        while len(self._tails) < tilted:
            self._tails += self._generator.permutation(2 * size).tolist()
        tails = np.vstack([np.eye(size), -np.eye(size)])[self._tails[:tilted]]
        del self._tails[:tilted]
        directions = np.pad(tails, ((UNTILTED, 0), (0, 0))) / self._sd
        return Bias(np.array(TEMPERATURES), directions, directions @ self._mean)

    def _fit_transform(self, steps: Steps) -> None:
        """Fit it to where the chains have been. The first round counts only while it is alone."""
        self._visited.append(np.concatenate(steps.position.point))
        points = np.unique(np.concatenate(self._visited[1:][-4:] or self._visited), axis=0)
        transform = self._shears.fit(points, self.posterior.transform)
        self.posterior = self.posterior._replace(transform=transform)
        self._mean = points.mean(axis=0)
        self._sd = np.maximum(points.std(axis=0), self._sd / 2)
        self._chains = self._chains.in_coordinates_of(transform)


def _spread(errors: np.ndarray) -> float:
    """A standard deviation from the quartiles, which a few wild errors do not move."""
    errors = errors[np.isfinite(errors)]
    if not errors.size:
        return math.inf
    lower, upper = np.quantile(errors, [0.25, 0.75])
    return float(upper - lower) / 1.349


def train_emulator(
    problem: Problem,
    modes: Modes,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Trainer:
    """Train an emulator in rounds, starting around the posterior's modes.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The number of exact solves and of training steps in each round.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        The trainer, which holds the emulator and can train it further.
    """
    *early_rounds, last_round = settings.training[1:]
    with progress.bar("Training the emulator", sum(settings.training)) as bar:
        trainer = Trainer(problem, modes, settings, generator, bar)
        for solves in early_rounds:
            trainer.explore(solves, bar)
            trainer.learn(settings.emulator_steps)
        trainer.explore(last_round, bar)
        for _ in range(0 if settings.quick else MOST_EXTRA_ROUNDS):
            if trainer.error < GOOD_ERROR:
                break
            bar.total += last_round
            trainer.learn(LAST_ROUND_FACTOR * settings.emulator_steps)
            trainer.explore(last_round, bar)
        trainer.learn(LAST_ROUND_FACTOR * settings.emulator_steps)
    return trainer
