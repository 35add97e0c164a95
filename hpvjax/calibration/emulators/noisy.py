"""A differentiable stand-in for the mean of a simulator whose results are noisy.

A cell is one row of a target's table, and its predictor is the logarithm or logit of the outcome
there. The emulator predicts it in three stages.

1. HPV types spread independently, so one small neural network learns any type's own rates from
   behaviour and that type's biology. Each run teaches it once for every kind of type. A cell about
   HPV is a ratio of sums of those rates, which are called parts.
2. A second network learns the cells that are about behaviour alone.
3. A ridge regression learns what those two leave.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import compiled
from hpvjax._runtime.training import descend
from hpvjax.calibration.emulators.neural_network import Affine, HiddenLayer, NeuralNetwork
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.simulated_rows import RowReader
from hpvjax.calibration.simulator import CUSHION, Runs, cushioned
from hpvjax.engines.network.model import Features
from hpvjax.engines.network.ratios import HISTOLOGIES, Cancers
from hpvjax.outcomes.subgroups import Subgroup

WIDTH = 96
"""The units in each of a network's two hidden layers."""

BATCH = 128
"""The rows in one step of training."""

DECAY = 0.2
"""The penalty on the size of the weights."""

SPARSITY = 5e-5
"""The penalty on each input that is used at all."""

SMALL = 0.015
"""Errors count as relative down to this share of a rate's typical size, and as absolute below."""

PENALTIES = 10.0 ** np.arange(-1, 6.5, 0.5)
"""The penalties that the ridge regression chooses from."""

PADDED_ROWS = 16384
"""Training data are padded to a multiple of this, so that most waves share one compilation."""


class Regression(NamedTuple):
    """A neural network in 32 bits, with the mean and the scale that standardise its inputs."""

    mean: Float[Array, " input"]
    sd: Float[Array, " input"]
    network: NeuralNetwork

    def __call__(self, inputs: Float[Array, "*row input"]) -> Float[Array, "*row output"]:
        """The outputs for each row of inputs."""
        return self.network(((inputs - self.mean) / self.sd).astype(np.float32))


class _TrainingJob(NamedTuple):
    """What one network is to learn.

    Attributes:
        error: The error of each output, from the outputs and the arrays of `wanted`.
        inputs: The inputs, by [row, input].
        wanted: Arrays by [row, output].
        weights: How often each row is drawn, relative to the others.
        steps: The steps of gradient descent.
    """

    error: Callable[..., Array]
    inputs: np.ndarray
    wanted: tuple[np.ndarray, ...]
    weights: np.ndarray
    steps: int


def _mean_and_sd(inputs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted, over the rows. A column that does not vary is given a standard deviation of 1."""
    mean = np.average(inputs, 0, weights)
    sd = np.sqrt(np.average((inputs - mean) ** 2, 0, weights))
    return mean, np.where(sd > 1e-9, sd, 1.0)


def _inputs_used(network: NeuralNetwork) -> Float[Array, ""]:
    """The sum of the lengths of each input's weights: a group lasso, which drops idle inputs."""
    assert network.skip is not None
    through_units = (network.hidden[0].gate.weights ** 2).sum(axis=1)
    straight = (network.skip.weights**2).mean(axis=1)
    return jnp.sqrt(through_units + straight + 1e-8).sum()


def _train_network(
    error: Callable, steps: int, regression: Regression, data: tuple, rows: Int[Array, "step row"]
) -> Regression:
    schedule = optax.warmup_cosine_decay_schedule(0, 4e-3, steps // 20, steps)
    optimiser = optax.adamw(schedule, b2=0.99, weight_decay=DECAY)

    def loss(network: NeuralNetwork, chosen: Int[Array, " row"]) -> Array:
        inputs, *wanted = (array[chosen] for array in data)
        errors = error(regression._replace(network=network)(inputs), *wanted)
        return optax.huber_loss(errors, delta=0.2).mean() + SPARSITY * _inputs_used(network)

    descent = descend(loss, regression.network, optimiser, batches=rows)
    return regression._replace(network=descent.parameters)


_compiled_training = compiled(_train_network, static=(0, 1), kind="wide")


def _plain_error(output: Array, wanted: Array) -> Array:
    return output - wanted


def _rate_error(output: Array, wanted: Array, risk: Array) -> Array:
    """The output is the log of a rate over its risk. arcsinh is linear near 0, and then a log."""
    return jnp.arcsinh(risk * jnp.exp(jnp.minimum(output, 30))) - jnp.arcsinh(wanted)


def _random_network(inputs: int, outputs: int, generator: np.random.Generator) -> NeuralNetwork:
    """Two hidden layers of plain units, and a map straight from the inputs to the outputs."""
    hidden = []
    for size in (inputs, WIDTH):
        drawn = generator.normal(0, size**-0.5, (size + 1, WIDTH))
        hidden.append(HiddenLayer(Affine(weights=drawn[1:], bias=drawn[0])))
    network = NeuralNetwork(
        tuple(hidden), output=Affine.zeros(WIDTH, outputs), skip=Affine.zeros(inputs, outputs)
    )
    return network.astype(np.float32)


def _learn(job: _TrainingJob, generator: np.random.Generator) -> Regression:
    network = _random_network(job.inputs.shape[1], job.wanted[0].shape[1], generator)
    regression = Regression._make((*_mean_and_sd(job.inputs, job.weights), network))
    rows = generator.choice(len(job.weights), (job.steps, BATCH), p=job.weights / job.weights.sum())
    length = math.ceil(len(job.inputs) / PADDED_ROWS) * PADDED_ROWS
    data = tuple(
        np.resize(array, (length, array.shape[1])).astype(np.float32)
        for array in (job.inputs, *job.wanted)
    )
    return _compiled_training(job.error, job.steps, regression, data, rows)


def _inputs_by_kind(features: Features) -> Float[Array, "*run kind input"]:
    """For each kind of type, the behaviour that all kinds share and then its own biology."""
    shape = (*features.biology.shape[:-1], features.behaviour.shape[-1])
    behaviour = jnp.broadcast_to(features.behaviour[..., None, :], shape)
    return jnp.concatenate([behaviour, features.biology], axis=-1)


class NoisyEmulator(eqx.Module):
    """The predictors of all fitted cells, as a smooth function of a model's features.

    Attributes:
        types: The network that gives the logarithm of each part, over its risk.
        part_risks: Picks each part's risk, and gives the part its typical size.
        small: The size of each part below which its errors count as absolute.
        make_up: How much of each kind's parts a cell has in its numerator, and its denominator.
        floors: What is added to each numerator and denominator, so that it has a logarithm.
        behaviour: The network for the cells that are about behaviour alone.
        behaviour_cells: Puts that network's outputs into their cells.
        ridge: The coefficients of the regression that learns the rest.
    """

    types: Regression
    part_risks: Float[Array, "3 part"]
    small: Float[Array, " part"]
    make_up: Float[Array, "2 cell kind part"]
    floors: Float[Array, "2 cell"]
    behaviour: Regression
    behaviour_cells: Float[Array, "output cell"]
    ridge: Float[Array, "term cell"]

    def rough(self, features: Features) -> tuple[Float[Array, " cell"], Float[Array, " term"]]:
        """The predictors from the two networks alone, and the terms of the ridge regression."""
        output = jnp.minimum(self.types(_inputs_by_kind(features)), 30)
        rates = features.risks @ self.part_risks * jnp.exp(output)
        log_numerator, log_denominator = jnp.log(
            self.make_up.reshape(*self.floors.shape, -1) @ rates.ravel() + self.floors
        )
        sizes = jnp.log1p(rates / self.small).mean(axis=1)
        terms = (jnp.ones(1), features.behaviour, features.biology.ravel(), sizes)
        log_ratio = log_numerator - log_denominator
        rough = log_ratio + self.behaviour(features.behaviour) @ self.behaviour_cells
        return rough, jnp.concatenate(terms)

    def __call__(self, features: Features) -> Float[Array, " cell"]:
        """The emulated predictors, with `CUSHION` cases added to each cell."""
        rough, terms = self.rough(features)
        return rough + terms @ self.ridge


_features = compiled(lambda problem, point: problem.model_at(point).emulator_features())
_rough = compiled(NoisyEmulator.rough)
_predict = compiled(NoisyEmulator.__call__)


def predict(
    emulator: NoisyEmulator, problem: Problem, points: Float[np.ndarray, "run parameter"]
) -> Float[np.ndarray, "run cell"]:
    """The emulated predictors at each point, with `CUSHION` cases added to each cell."""
    return np.array([_predict(emulator, _features(problem, point)) for point in points])


def _ridge(
    terms: Float[np.ndarray, "run term"], wanted: Float[np.ndarray, "run cell"], weights: np.ndarray
) -> Float[np.ndarray, "term cell"]:
    """Weighted ridge regression, whose first term is the constant 1.

    Each cell takes the penalty that predicts best when runs are left out one at a time. That error
    is the residual over one less the leverage, so one decomposition serves all penalties.
    """
    centre, sd = _mean_and_sd(terms, weights)
    mean = np.average(wanted, 0, weights)
    root = np.sqrt(weights)[:, None]
    left, values, right = np.linalg.svd(root * (terms - centre) / sd, full_matrices=False)
    wanted = root * (wanted - mean)
    coefficients = []
    errors = []
    for penalty in PENALTIES:
        kept = values**2 / (values**2 + penalty)
        coefficients.append(right.T * (values / (values**2 + penalty)) @ left.T @ wanted)
        left_out = (wanted - left * kept @ (left.T @ wanted)) / (1 - left**2 @ kept)[:, None]
        errors.append((left_out**2).sum(axis=0))
    best = np.array(coefficients)[np.argmin(errors, axis=0), :, np.arange(wanted.shape[1])].T
    best /= sd[:, None]
    best[0] = mean - centre @ best
    return best


def train(
    problem: Problem,
    reader: RowReader,
    runs: Runs,
    weights: Float[np.ndarray, " run"],
    steps: int,
    generator: np.random.Generator,
) -> NoisyEmulator:
    """Train a new emulator on runs of the simulator.

    Args:
        problem: The model, its priors and its targets.
        reader: What each cell is made of.
        runs: The simulator's results.
        weights: The weight of each run.
        steps: The steps of gradient descent for the network of types. The other has a third.
        generator: The source of the first weights and of the batches.

    Returns:
        The emulator.
    """
    features_by_run = [_features(problem, point) for point in runs.points]
    features = Features._make(np.array(field) for field in zip(*features_by_run, strict=True))
    predictors = np.asarray(cushioned(problem, runs.outcomes))
    cells = predictors.shape[1]
    kinds = runs.parts.shape[1]

    # The risks are those of infection, and then of each histology of cancer.
    counts = [part.top for part in reader.parts[reader.types[0]]]
    risk_index = [
        1 + HISTOLOGIES.index(count.histologies[0]) if isinstance(count, Cancers) else 0
        for count in counts
    ]
    risks = features.risks[..., risk_index]
    typical = np.average(runs.parts.max(axis=1), 0, weights) + 1e-9
    size = typical / (np.average(risks.max(axis=1), 0, weights) + 1e-9)
    small = SMALL * typical
    by_kind = (np.asarray(_inputs_by_kind(features)), runs.parts / small, risks * size / small)
    inputs, rates, scaled_risks = (np.reshape(array, (-1, array.shape[-1])) for array in by_kind)

    ratios = reader.ratios[:cells]
    of_behaviour = np.array([isinstance(r.top, Subgroup) and not r.top.types for r in ratios])
    behaviour_cells = np.eye(cells)[of_behaviour] if of_behaviour.any() else np.zeros((1, cells))
    wanted = (predictors - np.average(predictors, 0, weights)) @ behaviour_cells.T
    jobs = [
        _TrainingJob(_rate_error, inputs, (rates, scaled_risks), np.repeat(weights, kinds), steps),
        _TrainingJob(_plain_error, np.asarray(features.behaviour), (wanted,), weights, steps // 3),
    ]
    generators = generator.spawn(len(jobs))
    types, behaviour = parallel_map(
        lambda index: _learn(jobs[index], generators[index]), range(len(jobs))
    )

    make_up = reader.make_up()[:, :cells]
    floor = CUSHION / np.concatenate([target.sizes for target in problem.targets])
    emulator = NoisyEmulator(
        types=types,
        part_risks=jax.device_put(np.eye(3)[:, risk_index] * size),
        small=jax.device_put(small),
        make_up=jax.device_put(make_up),
        floors=jax.device_put(np.where(make_up.any(axis=(2, 3)), floor, 1.0)),
        behaviour=behaviour,
        behaviour_cells=jax.device_put(behaviour_cells),
        ridge=jax.device_put(0.0),
    )
    by_run = [_rough(emulator, run_features) for run_features in features_by_run]
    rough, terms = map(np.array, zip(*by_run, strict=True))
    ridge = _ridge(terms, predictors - rough, weights**2)
    return eqx.tree_at(lambda emulator: emulator.ridge, emulator, jnp.asarray(ridge))
