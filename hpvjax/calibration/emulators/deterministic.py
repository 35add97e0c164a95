"""A fast stand-in for a deterministic model: from parameters to the targets' predictors.

A cell is one row of a target's table, and its predictor is the logarithm or logit of the model's
outcome there. HPV types spread independently, so one network learns what a single group of types
contributes to each cell, from that group's parameters alone. Every exact solve then teaches it once
for each group, in half the dimensions, and the contributions are added up exactly:

    log contribution[group] = linear(inputs[group]) + networks(inputs[group])
    predictor = link(sum of the contributions) + correction(all parameters)
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import compiled, stop_if_cancelled
from hpvjax._runtime.linear_algebra import short_sum
from hpvjax._runtime.training import at_rates, cosine_rates, descend, zero_state
from hpvjax.calibration.emulators.neural_network import Affine, HiddenLayer, NeuralNetwork
from hpvjax.calibration.emulators.region import TrustRegion
from hpvjax.calibration.priors import features_of
from hpvjax.calibration.problem import Evaluation, Point, Points, Problem
from hpvjax.schema.terms import label_types

WIDTH = 64
"""The units in each of a network's two hidden layers."""

BATCH = 128
"""The rows in one step of training, and the points in one call of the emulator."""

BLOCK = 250
"""The steps of training in one compiled call."""

LEARNING_RATE = 1e-2


class Emulator(eqx.Module):
    """The predictors of all cells, as a cheap and smooth function of the parameters.

    Attributes:
        inputs: From a point's features to each group's inputs: its parameters, and which group
            it is.
        linear: The least-squares fit of a group's log contributions to its inputs.
        networks: They learn what the linear fit leaves. Each has a run of neighbouring cells.
        present: 1 where a group contributes to a cell, and 0 elsewhere.
        correction: For cells about several groups at once, whose contributions do not quite add.
        region: Where the emulator is trusted; None for everywhere.
    """

    inputs: Affine
    linear: Affine
    networks: list[NeuralNetwork]
    present: Float[Array, "group cell"]
    correction: Affine
    region: TrustRegion | None = None

    def __call__(self, problem: Problem, point: Point) -> Float[Array, " cell"]:
        """The emulated predictors at a point on the priors' standard scale."""
        features = problem.priors.features(point)
        inputs = self.inputs(features).reshape(len(self.present), -1)
        residuals = jnp.hstack([network(inputs) for network in self.networks])
        logs = self.linear(inputs) + residuals
        totals = problem.by_target(short_sum(jnp.exp(logs * self.present) * self.present, axis=0))
        pairs = zip(problem.targets, totals, strict=True)
        predictors = jnp.concatenate([target.from_total(total) for target, total in pairs])
        return predictors + self.correction(features)


class EmulatedPosterior(eqx.Module):
    """The posterior with an emulator in place of the model.

    Attributes:
        problem: The priors and the targets.
        emulator: What stands in for the model.
        temperature: The log density is divided by this. Above 1, the posterior is flattened.
    """

    problem: Problem
    emulator: Emulator
    temperature: Float[ArrayLike, ""]

    def potential(self, point: Point) -> Float[Array, ""]:
        """Minus the log density at a point, up to a constant."""
        _, log_likelihood = emulate(self.emulator, self.problem, point)
        return -(self.problem.priors.log_density(point) + log_likelihood) / self.temperature


@compiled
def emulate(
    emulator: Emulator, problem: Problem, point: Point
) -> tuple[Float[Array, " cell"], Float[Array, ""]]:
    """The emulated predictors at a point, and their log-likelihood less the region's penalty."""
    predictors = emulator(problem, point)
    wall = 0.0 if emulator.region is None else emulator.region.penalty(problem.priors, point)
    return predictors, problem.log_likelihood(predictors) - wall


_emulate_batch = compiled(jax.vmap(emulate.function, (None, None, 0)))


def emulate_all(
    emulator: Emulator, problem: Problem, points: Points
) -> tuple[Float[np.ndarray, "draw cell"], Float[np.ndarray, " draw"]]:
    """The emulated predictors and log-likelihood at each of many points.

    The points are taken in batches of one size, so any number of them share one compilation.
    """
    count = len(points)
    batches = np.resize(points, (count // BATCH + 1, BATCH, problem.dimension))
    results = [_emulate_batch(emulator, problem, batch) for batch in batches]
    predictors, log_likelihoods = zip(*results, strict=True)
    return np.concatenate(predictors)[:count], np.concatenate(log_likelihoods)[:count]


def _group_inputs(problem: Problem, features: Points) -> Affine:
    """The map that gives each group its parameters, standardised alike across groups."""
    groups = problem.model.groups
    names = problem.priors.names
    # The kind of `clearance[16]` is `clearance`.
    kinds = list(dict.fromkeys(name.partition("[")[0] for name in names))
    takes = np.zeros((len(names), len(groups), len(kinds)))
    for row, name in enumerate(names):
        for column, group in enumerate(groups):
            takes[row, column] = [name in (kind, f"{kind}[{label_types(group)}]") for kind in kinds]
    by_group = np.einsum("dp,pgk->dgk", features, takes)
    mean = by_group.mean(axis=(0, 1))
    sd = by_group.std(axis=(0, 1))
    weights = np.pad(takes / sd, ((0, 0), (0, 0), (0, len(groups))))
    bias = np.hstack([np.tile(-mean / sd, (len(groups), 1)), np.eye(len(groups))])
    return Affine(weights.reshape(len(names), -1), bias.ravel())


def _least_squares(inputs: np.ndarray, outputs: np.ndarray) -> Affine:
    """The affine map that fits rows of outputs to rows of inputs best."""
    solution = np.linalg.lstsq(np.column_stack([inputs, np.ones(len(inputs))]), outputs)[0]
    return Affine(weights=solution[:-1], bias=solution[-1])


def _clipped_logs(
    solved: Evaluation,
) -> tuple[Float[np.ndarray, "draw group cell"], Bool[np.ndarray, " draw"]]:
    """Log contributions, with outliers clipped; and which points have the fewest outliers.

    Where a type dies out they fall by ten or more, which would swamp any fit. It is enough to
    learn that such points are far off.
    """
    logs = np.log(np.where(solved.contributions > 0, solved.contributions, 1.0))
    lower, median, upper = np.quantile(logs, [0.25, 0.5, 0.75], axis=0)
    reach = np.maximum(4 * (upper - lower), 2)
    clipped = np.clip(logs, median - reach, median + reach)
    outliers = (clipped != logs).sum(axis=(1, 2))
    return clipped, outliers <= np.median(outliers)


def _cells_by_network(problem: Problem) -> list[np.ndarray]:
    """The cells about infection, and those about disease: they depend on different parameters.

    Two small networks learn them better than one large one, and train on two cores.
    """
    sizes = [len(target.cells) for target in problem.targets]
    of_infection = np.repeat([target.is_share_with_any_type for target in problem.targets], sizes)
    return np.split(np.arange(sum(sizes)), np.flatnonzero(np.diff(of_infection)) + 1)


def _random_network(inputs: int, outputs: int, generator: np.random.Generator) -> NeuralNetwork:
    """Two hidden layers of gated units, which learn this model faster than plain ones."""

    def random_map(size: int) -> Affine:
        return Affine(generator.normal(0, 0.7 / np.sqrt(size), (size, WIDTH)), np.zeros(WIDTH))

    hidden = [HiddenLayer(random_map(size), random_map(size)) for size in (inputs, WIDTH)]
    return NeuralNetwork(tuple(hidden), Affine.zeros(WIDTH, outputs))


def untrained(
    problem: Problem, points: Points, solved: Evaluation, generator: np.random.Generator
) -> Emulator:
    """An emulator that has its linear fit, and networks that so far add nothing to it.

    Args:
        problem: The model, its priors and its targets.
        points: The first training points, by [draw, parameter].
        solved: The exact model at those points.
        generator: The source of the networks' random weights.

    Returns:
        The emulator, ready for `train`.
    """
    features = np.asarray(features_of(problem.priors, points))
    group_inputs = _group_inputs(problem, features)
    logs, typical = _clipped_logs(solved)
    present = solved.contributions[0] > 0
    inputs = group_inputs(features).reshape(len(points), len(present), -1)
    input_count = inputs.shape[2]
    fits = [
        _least_squares(
            inputs[typical][:, groups].reshape(-1, input_count),
            logs[typical][:, groups, cell].ravel(),
        )
        for cell, groups in enumerate(present.T)
    ]
    linear = Affine(np.array([fit.weights for fit in fits]).T, np.array([fit.bias for fit in fits]))
    networks = [
        _random_network(input_count, len(cells), generator) for cells in _cells_by_network(problem)
    ]
    return Emulator(
        inputs=group_inputs,
        linear=linear,
        networks=networks,
        present=present.astype(float),
        correction=Affine.zeros(problem.dimension, present.shape[1]),
    )


def train(
    emulator: Emulator,
    problem: Problem,
    points: Points,
    solved: Evaluation,
    steps: int,
    generator: np.random.Generator,
) -> Emulator:
    """Train an emulator's networks further, and then fit its correction again.

    The loss is Huber's. Each error counts as much as it would shift its cell's likelihood.

    Args:
        emulator: The emulator so far.
        problem: The model, its priors and its targets.
        points: All training points, by [draw, parameter].
        solved: The exact model at those points.
        steps: The steps of gradient descent for each network; a multiple of `BLOCK`.
        generator: The source of the random batches.

    Returns:
        The trained emulator.
    """
    contributions = solved.contributions
    features = np.asarray(features_of(problem.priors, points))
    inputs = emulator.inputs(features).reshape(len(points), len(emulator.present), -1)
    logs, typical = _clipped_logs(solved)
    residuals = logs - emulator.linear(inputs)
    shares = (contributions / contributions.sum(axis=1, keepdims=True)).mean(axis=0)
    weights = np.broadcast_to(np.sqrt(shares * np.asarray(problem.precision)), residuals.shape)
    seeds = generator.integers(2**63, size=len(emulator.networks))
    cells_by_network = _cells_by_network(problem)

    def fit(index: int) -> NeuralNetwork:
        cells = cells_by_network[index]
        data = [inputs, residuals[..., cells], weights[..., cells]]
        return _fit(emulator.networks[index], data, steps, np.random.default_rng(seeds[index]))

    emulator = dataclasses.replace(emulator, networks=parallel_map(fit, range(len(seeds))))
    emulated, _ = emulate_all(emulator, problem, points[typical])
    change = _least_squares(features[typical], solved.predictors[typical] - emulated)
    return dataclasses.replace(
        emulator, correction=jax.tree.map(np.add, emulator.correction, change)
    )


def _fit(
    network: NeuralNetwork, data: list[np.ndarray], steps: int, generator: np.random.Generator
) -> NeuralNetwork:
    """Train in 32 bits. `data` holds inputs, outputs and weights, each by [draw, group, column]."""
    data = [array.reshape(-1, array.shape[2]).astype(np.float32) for array in data]
    network = network.astype(np.float32)
    rates = cosine_rates(LEARNING_RATE, steps, BLOCK, np.float32)
    state = zero_state(_optimiser(rates[0]), network)
    # Batches drawn here have one shape however many points there are, so training compiles once.
    for block_rates in rates:
        stop_if_cancelled()
        rows = generator.integers(len(data[0]), size=(BLOCK, BATCH))
        batches = [array.take(rows, axis=0) for array in data]
        network, state = _train_block(network, state, block_rates, batches)
    return network.astype(np.float64)


def _optimiser(rates: Float[Array, " step"]) -> optax.GradientTransformation:
    return optax.chain(
        optax.scale_by_adam(b2=0.99), optax.add_decayed_weights(0.05), at_rates(rates)
    )


def _loss(network: NeuralNetwork, batch: list[Array]) -> Float[Array, ""]:
    inputs, outputs, weights = batch
    return optax.huber_loss(weights * (network(inputs) - outputs), delta=0.1).mean()


@jax.jit
def _train_block(
    network: NeuralNetwork, state: optax.OptState, rates: Array, batches: list[Array]
) -> tuple[NeuralNetwork, optax.OptState]:
    descent = descend(_loss, network, _optimiser(rates), batches=batches, state=state)
    return descent.parameters, descent.state
