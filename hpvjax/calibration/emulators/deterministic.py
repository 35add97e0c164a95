"""A small network that stands in for the model: from parameters to the targets' predictors.

Types spread independently, so one network learns what a single group of types contributes to each
observation, from that group's parameters alone. Every exact solve then teaches it once per group,
in half the dimensions, and the contributions are added up exactly.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import compiled, stop_if_cancelled
from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.calibration.emulators.region import Region
from hpvjax.calibration.priors import features_of
from hpvjax.calibration.problem import Evaluation, Point, Points, Problem
from hpvjax.schema.terms import label_types

WIDTH = 64
BATCH = 128

Numbers = Array | np.ndarray
Layer = tuple[Float[Numbers, "inputs outputs"], Float[Numbers, " outputs"]]


class Emulator(eqx.Module):
    inputs: Layer
    """From a point's features to every group's inputs: its parameters, and which group it is."""
    linear: Layer
    networks: list[list[Layer]]
    """For what the linear fit leaves, each with its own run of cells."""
    present: Float[Array, "group cell"]
    correction: Layer
    """For observations of several groups at once, whose contributions do not quite add up."""
    region: Region | None = None

    def __call__(self, problem: Problem, point: Point) -> Float[Array, " cell"]:
        features = problem.priors.features(point)
        inputs = _apply(self.inputs, features).reshape(len(self.present), -1)
        left = jnp.hstack([_network(layers, inputs) for layers in self.networks])
        logs = _apply(self.linear, inputs) + left
        totals = problem.by_target(short_sum(jnp.exp(logs * self.present) * self.present, axis=0))
        pairs = zip(problem.targets, totals, strict=True)
        predictors = jnp.concatenate([target.from_total(total) for target, total in pairs])
        return predictors + _apply(self.correction, features)


class Emulated(eqx.Module):
    """The posterior with an emulator in place of the model, flattened by a `temperature`."""

    problem: Problem
    emulator: Emulator
    temperature: Float[ArrayLike, ""]

    def potential(self, point: Point) -> Float[Array, ""]:
        log_likelihood = emulate(self.emulator, self.problem, point)[1]
        return -(self.problem.priors.log_density(point) + log_likelihood) / self.temperature


def _apply(layer: Layer, values: Numbers) -> Any:
    return values @ layer[0] + layer[1]


def _network(layers: list[Layer], values: Array) -> Array:
    # Gated units form products of parameters easily, and learn this model faster than plain ones.
    for gate, signal in zip(layers[:-1:2], layers[1::2], strict=True):
        values = jax.nn.silu(_apply(gate, values)) * _apply(signal, values)
    return _apply(layers[-1], values)


@compiled
def emulate(emulator: Emulator, problem: Problem, point: Point) -> tuple[Array, Float[Array, ""]]:
    """The emulated predictors, and their log-likelihood."""
    predictors = emulator(problem, point)
    wall = 0.0 if emulator.region is None else emulator.region.penalty(problem.priors, point)
    return predictors, problem.log_likelihood(predictors) - wall


_emulate_some = compiled(jax.vmap(emulate.function, (None, None, 0)))


def emulate_all(emulator: Emulator, problem: Problem, points: Points) -> list[np.ndarray]:
    """`emulate`, in batches of one size."""
    batches = np.resize(points, (len(points) // BATCH + 1, BATCH, problem.dimension))
    each = zip(*(_emulate_some(emulator, problem, batch) for batch in batches), strict=True)
    return [np.concatenate(field)[: len(points)] for field in each]


def _group_inputs(problem: Problem, features: Points) -> tuple[np.ndarray, np.ndarray]:
    """The layer that gives each group's parameters, standardised alike across groups."""
    groups, names = problem.model.groups, problem.priors.names
    kinds = list(dict.fromkeys(name.partition("[")[0] for name in names))
    takes = np.array([
        [[name in (kind, f"{kind}[{label_types(group)}]") for kind in kinds] for group in groups]
        for name in names
    ], float)  # fmt: skip
    raw = np.einsum("dp,pgk->dgk", features, takes)
    mean, spread = raw.mean(axis=(0, 1)), raw.std(axis=(0, 1))
    weights = np.pad(takes / spread, ((0, 0), (0, 0), (0, len(groups))))
    bias = np.hstack([np.tile(-mean / spread, (len(groups), 1)), np.eye(len(groups))])
    return weights.reshape(len(names), -1), bias.ravel()


def _least_squares(inputs: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    solution = np.linalg.lstsq(np.column_stack([inputs, np.ones(len(inputs))]), outputs)[0]
    return solution[:-1], solution[-1]


def _fenced(solved: Evaluation) -> tuple[Float[np.ndarray, "draw group cell"], np.ndarray]:
    """Log contributions, with outliers drawn in; and the points that have none.

    Where a type dies out they fall by ten or more, which would swamp any fit. It is enough to
    learn that such points are far off.
    """
    logs = np.log(np.where(solved.contributions > 0, solved.contributions, 1.0))
    lower, median, upper = np.quantile(logs, [0.25, 0.5, 0.75], axis=0)
    reach = np.maximum(4 * (upper - lower), 2)
    fenced = np.clip(logs, median - reach, median + reach)
    outliers = (fenced != logs).sum(axis=(1, 2))
    return fenced, outliers <= np.median(outliers)


def _parts(problem: Problem) -> list[np.ndarray]:
    """The cells about infection, and those about disease: they hang on different parameters.

    Two small networks learn them better than one large one, and train on two cores.
    """
    sizes = [len(target.cells) for target in problem.targets]
    of_infection = np.repeat([t.outcome == "prevalence" for t in problem.targets], sizes)
    return np.split(np.arange(sum(sizes)), np.flatnonzero(np.diff(of_infection)) + 1)


def untrained(
    problem: Problem, points: Points, solved: Evaluation, generator: np.random.Generator
) -> Emulator:
    """A linear fit, and a network with random weights."""
    features = np.asarray(features_of(problem.priors, points))
    layer = _group_inputs(problem, features)
    (logs, typical), present = _fenced(solved), solved.contributions[0] > 0
    inputs = _apply(layer, features).reshape(len(points), len(present), -1)
    fits = [
        _least_squares(
            inputs[typical][:, groups].reshape(-1, inputs.shape[2]),
            logs[typical][:, groups, cell].ravel(),
        )
        for cell, groups in enumerate(present.T)
    ]
    slopes, offsets = map(np.array, zip(*fits, strict=True))

    def network(cells: np.ndarray) -> list[Layer]:
        hidden: list[Layer] = [
            (generator.normal(0, 0.7 / np.sqrt(before), (before, WIDTH)), np.zeros(WIDTH))
            for before in (inputs.shape[2], inputs.shape[2], WIDTH, WIDTH)
        ]
        return [*hidden, (np.zeros((WIDTH, len(cells))), np.zeros(len(cells)))]

    networks = list(map(network, _parts(problem)))
    nothing = (np.zeros((problem.dimension, present.shape[1])), np.zeros(present.shape[1]))
    return Emulator(layer, (slopes.T, offsets), networks, present.astype(float), nothing)


def train(
    emulator: Emulator,
    problem: Problem,
    points: Points,
    solved: Evaluation,
    steps: int,
    generator: np.random.Generator,
) -> Emulator:
    """Train further. Each error counts as much as it would shift its observation's likelihood."""
    present, contributions = np.asarray(emulator.present), solved.contributions
    features = np.asarray(features_of(problem.priors, points))
    inputs = _apply(emulator.inputs, features).reshape(len(points), len(present), -1)
    logs, typical = _fenced(solved)
    left = logs - _apply(emulator.linear, inputs)
    shares = (contributions / contributions.sum(axis=1, keepdims=True)).mean(axis=0)
    weights = np.broadcast_to(np.sqrt(shares * np.asarray(problem.precision)), left.shape)
    seeds = generator.integers(2**63, size=len(emulator.networks))

    def fit(part: tuple) -> list[Layer]:
        layers, cells, seed = part
        data = [inputs, left[..., cells], weights[..., cells]]
        return _fit(layers, data, steps, np.random.default_rng(seed))

    networks = parallel_map(fit, zip(emulator.networks, _parts(problem), seeds, strict=True))
    emulator = eqx.tree_at(lambda emulator: emulator.networks, emulator, networks)
    rough = emulate_all(emulator, problem, points[typical])[0]
    change = _least_squares(features[typical], solved.predictors[typical] - rough)
    correction = tuple(old + new for old, new in zip(emulator.correction, change, strict=True))
    return eqx.tree_at(lambda emulator: emulator.correction, emulator, correction)


def _fit(
    layers: list[Layer], data: list[np.ndarray], steps: int, generator: np.random.Generator
) -> list[Layer]:
    data = [array.reshape(-1, array.shape[2]).astype(np.float32) for array in data]
    layers = jax.tree.map(lambda array: np.asarray(array, np.float32), layers)
    state = _start_optimiser(layers)
    # Batches drawn here have one shape however many points there are, so training compiles once.
    for done in np.linspace(0, 1, steps, dtype=np.float32).reshape(-1, 250):
        stop_if_cancelled()
        rates = 1e-2 * np.minimum(20 * done, 1) * np.cos(np.float32(np.pi / 2) * done) ** 2
        batches = generator.integers(len(data[0]), size=(len(done), BATCH))
        layers, state = _descend(layers, state, rates, [array.take(batches, 0) for array in data])
    return jax.tree.map(lambda array: np.asarray(array, np.float64), layers)


_OPTIMISER = optax.chain(optax.scale_by_adam(b2=0.99), optax.add_decayed_weights(0.05))
_start_optimiser = compiled(_OPTIMISER.init)


@jax.jit
def _descend(
    layers: list[Layer], state: optax.OptState, rates: Array, batches: list[Array]
) -> tuple:
    def loss(layers: list[Layer], inputs: Array, outputs: Array, weights: Array) -> Array:
        return optax.huber_loss(weights * (_network(layers, inputs) - outputs), delta=0.1).mean()

    def step(carry: tuple, inputs: tuple) -> tuple[tuple, None]:
        (layers, state), (rate, batch) = carry, inputs
        update, state = _OPTIMISER.update(jax.grad(loss)(layers, *batch), state, layers)
        return (optax.tree.add_scale(layers, -rate, update), state), None

    return jax.lax.scan(step, (layers, state), (rates, batches))[0]
