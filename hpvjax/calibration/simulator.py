"""A network model with its priors and targets, and its simulator at many points."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from tqdm import tqdm

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import compiled
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Point, Points
from hpvjax.calibration.simulated_rows import Reader
from hpvjax.calibration.targets import Target
from hpvjax.engines.network.runs import burn_in
from hpvjax.models.advise.model import AdviseModel
from hpvjax.schema.study import Study
from hpvjax.schema.targets import AFTERWARDS, SHARES

FLOOR = 0.05
"""This much of one case is added to each cell, so that a type that has died out has a logarithm."""

CUSHION = 2.0
"""The cases added for the emulator. Its error is then relative in a common outcome, and absolute in
a rare one, where a type near extinction would otherwise swamp it."""

TYPE_RANGE = 0.2 / 0.5
"""Equation 2.7's range for the distribution of types, over that for other targets."""


def by_target(targets: Sequence[Target], cells: Array | np.ndarray) -> list:
    ends = np.cumsum([0, *(len(target.cells) for target in targets)])
    return [cells[..., start:end] for start, end in itertools.pairwise(ends)]


def predictor_of(
    target: Target, outcomes: Float[ArrayLike, "*draw cell"], cases: float = FLOOR
) -> Array:
    floor = cases / target.sizes
    return target.link((outcomes + floor) / (1 + 2 * floor * (target.likelihood in SHARES)))


def _uncushioned(target: Target, cushioned: Float[Array, " cell"]) -> Float[Array, " cell"]:
    """The predictor. Counts are kept above zero, smoothly."""

    def count(padded: Array) -> Array:
        return jnp.log(0.2 * jax.nn.softplus((padded - CUSHION) / 0.2) + FLOOR)

    if target.likelihood not in SHARES:
        return count(target.sizes * jnp.exp(cushioned)) - jnp.log(target.sizes)
    total = target.sizes + 2 * CUSHION
    return count(total * jax.nn.sigmoid(cushioned)) - count(total * jax.nn.sigmoid(-cushioned))


def ranges_of(target: Target, width: float) -> Float[np.ndarray, "2 cell"]:
    """Equations 2.6 and 2.7."""
    return target.ranges(width * (TYPE_RANGE if target.likelihood == "multinomial" else 1))


def in_range(target: Target, outcomes: np.ndarray, width: float) -> Bool[np.ndarray, "*draw cell"]:
    if target.likelihood == "multinomial":
        outcomes = outcomes / np.maximum(outcomes.sum(axis=-1, keepdims=True), 1e-300)
    low, high = ranges_of(target, width)
    return (low <= outcomes) & (outcomes <= high)


class NetworkProblem(eqx.Module):
    model: AdviseModel
    priors: Priors
    targets: tuple[Target, ...]
    held_back: tuple[Target, ...]
    afterwards: tuple[Target, ...]

    @staticmethod
    def of(study: Study, model: AdviseModel) -> "NetworkProblem":
        kinds: tuple[list[Target], ...] = ([], [], [])
        for name, spec in study.spec.targets.items():
            kinds[2 if name in AFTERWARDS else spec.held_back].append(Target.of(name, study))
        return NetworkProblem(model, Priors(study.spec.parameters), *map(tuple, kinds))

    @property
    def precision(self) -> Float[Array, " cell"]:
        return jnp.concatenate([target.precision for target in self.targets])

    def model_at(self, point: Point) -> AdviseModel:
        values = jnp.unstack(self.priors.values(point))
        return self.model.with_parameters(dict(zip(self.priors.names, values, strict=True)))

    def predictors(
        self, outcomes: Float[Array, "*draw cell"], cases: float = FLOOR
    ) -> Float[Array, "*draw cell"]:
        """Of the fitted cells, which come first."""
        pairs = zip(self.targets, by_target(self.targets, outcomes), strict=True)
        return jnp.concatenate([predictor_of(t, part, cases) for t, part in pairs], axis=-1)

    def uncushioned(self, cushioned: Float[Array, " cell"]) -> Float[Array, " cell"]:
        pairs = zip(self.targets, by_target(self.targets, cushioned), strict=True)
        return jnp.concatenate([_uncushioned(*pair) for pair in pairs])

    def log_likelihood(self, predictors: Float[Array, " cell"]) -> Float[Array, ""]:
        pairs = zip(self.targets, by_target(self.targets, predictors), strict=True)
        return jnp.concatenate([target.log_likelihood(part) for target, part in pairs]).sum()

    def in_ranges(self, outcomes: np.ndarray, width: float) -> list[Bool[np.ndarray, "*draw cell"]]:
        pairs = zip(self.targets, by_target(self.targets, outcomes), strict=True)
        return [in_range(*pair, width) for pair in pairs]


model_at = compiled(NetworkProblem.model_at)
cushioned = compiled(lambda problem, outcomes: problem.predictors(outcomes, CUSHION))


@compiled
def log_likelihoods(problem: NetworkProblem, outcomes: Array) -> Float[Array, " run"]:
    return jax.vmap(problem.log_likelihood)(problem.predictors(outcomes))


class Runs(NamedTuple):
    points: Points
    outcomes: Float[np.ndarray, "run cell"]
    """Of the fitted targets, and then of those held back."""
    parts: Float[np.ndarray, "run kind part"]
    circulating: Bool[np.ndarray, "run type"]
    infections: Float[np.ndarray, "run sex type age"]
    """Per person-year."""
    new_partners: Float[np.ndarray, "run sex age"]

    @staticmethod
    def join(each: Sequence["Runs"]) -> "Runs":
        return Runs(*map(np.concatenate, zip(*each, strict=True)))

    def only(self, chosen: np.ndarray | slice) -> "Runs":
        return Runs(*(field[chosen] for field in self))


class Simulator:
    def __init__(self, problem: NetworkProblem, ledger: Checkpoint) -> None:
        self.problem, self.ledger, self.person_years = problem, ledger, 0
        self.reader = Reader(problem.model, (*problem.targets, *problem.held_back))

    def run(self, name: str, points: Points, bar: tqdm | None = None) -> Runs:
        """Runs that the ledger has under this name are not made again."""

        def once(index: int) -> dict[str, np.ndarray]:
            seed = int(self.ledger.generator(f"{name} {index}").integers(2**63))
            arguments = (self.problem, self.reader, points[index], seed)
            return self.ledger.once(f"{name} {index}", lambda: run_on_worker(_simulate, *arguments))

        each = batched_map(once, range(len(points)), bar)
        self.person_years += len(points) * self.problem.model.settings.cost
        return Runs(points, *(np.array([run[key] for run in each]) for key in Runs._fields[1:]))


def _simulate(problem: NetworkProblem, reader: Reader, point: Points, seed: int) -> dict[str, Any]:
    run = burn_in(model_at(problem, point), reader.questions, problem.model.settings.people, seed)
    alive = np.maximum(run.mean.alive, 1e-9)
    infections = (run.mean.infections / alive[:, None]).astype(np.float32)
    fields = (*reader.read(run), run.circulating, infections, run.mean.new_partners / alive)
    return dict(zip(Runs._fields[1:], fields, strict=True))
