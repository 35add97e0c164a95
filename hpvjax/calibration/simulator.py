"""Running a problem's simulator at many points, and turning its noisy outcomes into predictors.

A target is a table of data, and an outcome is the model's value for one of its rows. A predictor is
that outcome on the scale of the likelihood: its logit for a binomial or a beta-binomial, and
otherwise its logarithm. An emulator is a fast approximation of the simulator, trained on its runs.

A simulated population is small, so a rare outcome can be exactly 0, which has no logarithm. A few
cases are therefore added to every row before it meets a likelihood or an emulator.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from tqdm import tqdm

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import compiled
from hpvjax.calibration.problem import Points, Problem, by_target
from hpvjax.calibration.ranges import in_range
from hpvjax.calibration.simulated_rows import RowReader
from hpvjax.calibration.targets import Target
from hpvjax.engines.network.runs import burn_in
from hpvjax.outcomes.targets import OF_SHARES

FLOOR = 0.05
"""The part of one case that is added to each row for the likelihood."""

CUSHION = 2.0
"""The cases that are added to each row for the emulator.

Its error is then relative in a common outcome, and absolute in a rare one, where a type near
extinction would otherwise swamp it.
"""

_SOFTNESS = 0.2
"""In cases: the width over which a count is bent so as to stay above zero."""


def predictor_of(
    target: Target, outcomes: Float[ArrayLike, "*run row"], added_cases: float = FLOOR
) -> Float[Array, "*run row"]:
    """A target's predictors from simulated outcomes, with some cases added to each row.

    A share gets as many negatives added as positives, so that it stays below 1.

    Args:
        target: The data. Its `sizes` are the counts that an outcome of 1 would give, so the cases
            are added to a sample of the data's size, and not to the simulated population.
        outcomes: The simulated value of each row, in the unit of the data.
        added_cases: The number of cases to add to each row.
    """
    added = added_cases / target.sizes
    total = 1 + 2 * added if target.likelihood in OF_SHARES else 1
    return target.link((outcomes + added) / total)


def _predictors(
    problem: Problem, outcomes: Float[Array, "*run row"], added_cases: float
) -> Float[Array, "*run row"]:
    """The predictors of the fitted targets. Any later rows of `outcomes` are ignored."""
    pairs = zip(problem.targets, by_target(problem.targets, outcomes), strict=True)
    predictors = [predictor_of(target, rows, added_cases) for target, rows in pairs]
    return jnp.concatenate(predictors, axis=-1)


@compiled
def cushioned(problem: Problem, outcomes: Float[Array, "*run row"]) -> Float[Array, "*run row"]:
    """What the emulator learns: the predictors with `CUSHION` cases added."""
    return _predictors(problem, outcomes, CUSHION)


def uncushioned(problem: Problem, emulated: Float[Array, " row"]) -> Float[Array, " row"]:
    """The predictors for the likelihood, from those that the emulator gives."""
    pairs = zip(problem.targets, by_target(problem.targets, emulated), strict=True)
    return jnp.concatenate([_without_cushion(target, rows) for target, rows in pairs])


def _without_cushion(target: Target, emulated: Float[Array, " row"]) -> Float[Array, " row"]:
    """One target's predictors, with `CUSHION` cases taken out and `FLOOR` put in their place."""

    def log_count(with_cushion: Array) -> Array:
        # The emulator may give fewer cases than were added, so the count is kept above zero.
        count = _SOFTNESS * jax.nn.softplus((with_cushion - CUSHION) / _SOFTNESS)
        return jnp.log(count + FLOOR)

    if target.likelihood not in OF_SHARES:
        return log_count(target.sizes * jnp.exp(emulated)) - jnp.log(target.sizes)
    people = target.sizes + 2 * CUSHION
    positives = people * jax.nn.sigmoid(emulated)
    negatives = people * jax.nn.sigmoid(-emulated)
    return log_count(positives) - log_count(negatives)


@compiled
def log_likelihoods(problem: Problem, outcomes: Float[Array, "run row"]) -> Float[Array, " run"]:
    """The log-likelihood of the data, if each run's outcomes were the truth."""
    return jax.vmap(problem.log_likelihood)(_predictors(problem, outcomes, FLOOR))


def rows_in_range(
    problem: Problem, outcomes: Float[np.ndarray, "run row"], width: float
) -> Bool[np.ndarray, "run row"]:
    """Whether each run is within the range of each fitted row.

    Args:
        problem: The model and its targets.
        outcomes: The simulated value of each row, in the unit of the data.
        width: How far a range reaches on either side of an observation, as a share of the highest
            observation over age. `hpvjax.calibration.ranges.ranges_of` has the exceptions.
    """
    pairs = zip(problem.targets, by_target(problem.targets, outcomes), strict=True)
    return np.hstack([in_range(target, rows, width) for target, rows in pairs])


class Runs(NamedTuple):
    """Runs of the simulator to its steady state.

    Attributes:
        points: The parameters of each run, on the standard scale of `Priors`.
        outcomes: The value of each row of the fitted targets, and then of the targets that are held
            back from the fit.
        parts: The rates of a single HPV type that add up to those rows, such as its prevalence in
            women of 20-24. Each is a mean over a `kind`: the types that share their parameters.
        circulating: Whether each type is still present at the end.
        infections: New infections per person-year.
        new_partners: New partners per person-year.
    """

    points: Points
    outcomes: Float[np.ndarray, "run row"]
    parts: Float[np.ndarray, "run kind part"]
    circulating: Bool[np.ndarray, "run type"]
    infections: Float[np.ndarray, "run sex type age"]
    new_partners: Float[np.ndarray, "run sex age"]

    @staticmethod
    def join(batches: Sequence["Runs"]) -> "Runs":
        """All the runs of several batches, in order."""
        return Runs(*map(np.concatenate, zip(*batches, strict=True)))

    def only(self, chosen: np.ndarray | slice) -> "Runs":
        """The runs at these indices."""
        return Runs(*(field[chosen] for field in self))


class Simulator:
    """Runs a problem's model, keeps each run in a checkpoint, and counts the `person_years`.

    Args:
        problem: A network model, with its priors and targets.
        checkpoint: Stores finished runs, so that an interrupted fit need not repeat them.
    """

    def __init__(self, problem: Problem, checkpoint: Checkpoint) -> None:
        self.problem = problem
        self.checkpoint = checkpoint
        self.person_years = 0
        self.reader = RowReader(problem.model, (*problem.targets, *problem.held_back))

    def run(self, name: str, points: Points, bar: tqdm | None = None) -> Runs:
        """Make one run at each point, or read it from the checkpoint if it is there.

        Args:
            name: A name for this batch, which no other batch may have. With a run's position, it
                decides the run's seed and its key in the checkpoint.
            points: The parameters of each run, on the standard scale of `Priors`.
            bar: A progress bar, which counts runs.

        Returns:
            The runs, in the order of `points`.
        """

        def run_once(index: int) -> dict[str, np.ndarray]:
            key = f"{name} {index}"
            seed = int(self.checkpoint.generator(key).integers(2**63))
            return self.checkpoint.once(
                key,
                lambda: run_on_worker(_simulate, self.problem, self.reader, points[index], seed),
            )

        runs = batched_map(run_once, range(len(points)), bar)
        self.person_years += len(points) * self.problem.model.settings.cost
        return Runs(points, **{field: np.array([run[field] for run in runs]) for field in runs[0]})


_model_at = compiled(Problem.model_at)


def _simulate(problem: Problem, reader: RowReader, point: Points, seed: int) -> dict[str, Any]:
    """One run, as the fields of `Runs` other than `points`."""
    people = problem.model.settings.people
    run = burn_in(_model_at(problem, point), reader.questions, people, seed)
    outcomes, parts = reader.read(run)
    alive = np.maximum(run.mean.alive, 1e-9)
    return {
        "outcomes": outcomes,
        "parts": parts,
        "circulating": run.circulating,
        "infections": (run.mean.infections / alive[:, None]).astype(np.float32),
        "new_partners": run.mean.new_partners / alive,
    }
