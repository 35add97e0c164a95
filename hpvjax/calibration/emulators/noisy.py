"""A differentiable stand-in for the network's mean.

Types spread independently, so one small neural network learns any type's own rates from behaviour
and that type's biology, and each run teaches it once for every kind of type. Cells are sums of
those rates. A second network learns the cells on behaviour, and a ridge regression the rest.
"""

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
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.simulated_rows import RowReader
from hpvjax.calibration.simulator import CUSHION, Runs, cushioned
from hpvjax.engines.network.model import Features
from hpvjax.engines.network.ratios import HISTOLOGIES, Cancers
from hpvjax.outcomes.subgroups import Subgroup

WIDTH, BATCH = 96, 128
DECAY, SPARSITY = 0.2, 5e-5
"""Penalties on the size of the weights, and on each input that is used at all."""

SMALL = 0.015
"""Errors count as relative down to this share of a rate's usual size, and as absolute below it."""

PENALTIES = 10.0 ** np.arange(-1, 6.5, 0.5)


class Net(NamedTuple):
    centre: Float[Array, " input"]
    spread: Float[Array, " input"]
    layers: tuple[Float[Array, "input+1 output"], ...]
    """Three in a row, and one straight from input to output."""

    def __call__(self, inputs: Float[Array, "*row input"]) -> Float[Array, "*row output"]:
        hidden = inputs = ((inputs - self.centre) / self.spread).astype(np.float32)
        for layer in self.layers[:2]:
            hidden = jax.nn.silu(hidden @ layer[1:] + layer[0])
        last, straight = self.layers[2:]
        return hidden @ last[1:] + last[0] + inputs @ straight[1:] + straight[0]


def _scales(inputs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = np.average(inputs, 0, weights)
    spread = np.sqrt(np.average((inputs - centre) ** 2, 0, weights))
    return centre, np.where(spread > 1e-9, spread, 1.0)


def _descend(
    miss: Callable, steps: int, net: Net, data: tuple, rows: Int[Array, "step row"]
) -> Net:
    schedule = optax.warmup_cosine_decay_schedule(0, 4e-3, steps // 20, steps)
    optimiser = optax.adamw(schedule, b2=0.99, weight_decay=DECAY)

    def loss(layers: tuple, inputs: Array, *wanted: Array) -> Array:
        misses = miss(net._replace(layers=layers)(inputs), *wanted)
        used = jnp.sqrt((layers[0][1:] ** 2).sum(axis=1) + (layers[3][1:] ** 2).mean(axis=1) + 1e-8)
        return optax.huber_loss(misses, delta=0.2).mean() + SPARSITY * used.sum()

    def step(carry: tuple, chosen: Array) -> tuple[tuple, None]:
        gradient = jax.grad(loss)(carry[0], *(each[chosen] for each in data))
        updates, state = optimiser.update(gradient, carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), None

    start = (net.layers, optimiser.init(net.layers))
    return net._replace(layers=jax.lax.scan(step, start, rows)[0][0])


_descended = compiled(_descend, static=(0, 1), kind="wide")


def _plain_miss(output: Array, wanted: Array) -> Array:
    return output - wanted


def _rate_miss(output: Array, wanted: Array, risk: Array) -> Array:
    return jnp.arcsinh(risk * jnp.exp(jnp.minimum(output, 30))) - jnp.arcsinh(wanted)


def _learn(
    miss: Callable, data: tuple, weights: np.ndarray, steps: int, generator: np.random.Generator
) -> Net:
    inputs, outputs = data[0].shape[1], data[1].shape[1]
    hidden = [generator.normal(0, size**-0.5, (size + 1, WIDTH)) for size in (inputs, WIDTH)]
    layers = (*hidden, np.zeros((WIDTH + 1, outputs)), np.zeros((inputs + 1, outputs)))
    net = Net._make((*_scales(data[0], weights), tuple(x.astype(np.float32) for x in layers)))
    rows = generator.choice(len(weights), (steps, BATCH), p=weights / weights.sum())
    # Padded, so that most waves share one compilation.
    padded = (np.resize(x, (-(-len(x) // 16384) * 16384, x.shape[1])) for x in data)
    return _descended(miss, steps, net, tuple(x.astype(np.float32) for x in padded), rows)


def _typed_inputs(features: Features) -> Float[Array, "*run kind input"]:
    shape = (*features.biology.shape[:-1], features.behaviour.shape[-1])
    behaviour = jnp.broadcast_to(features.behaviour[..., None, :], shape)
    return jnp.concatenate([behaviour, features.biology], axis=-1)


class NoisyEmulator(eqx.Module):
    types: Net
    part_risks: Float[Array, "3 part"]
    """Picks each part's risk, and gives the part its usual size."""
    small: Float[Array, " part"]
    make_up: Float[Array, "2 cell kind part"]
    floors: Float[Array, "2 cell"]
    behaviour: Net
    behaviour_cells: Float[Array, "output cell"]
    ridge: Float[Array, "term cell"]

    def rough(self, features: Features) -> tuple[Float[Array, " cell"], Float[Array, " term"]]:
        """The predictors before the regression, and its terms."""
        output = jnp.minimum(self.types(_typed_inputs(features)), 30)
        parts = features.risks @ self.part_risks * jnp.exp(output)
        top, bottom = jnp.log(
            self.make_up.reshape(*self.floors.shape, -1) @ parts.ravel() + self.floors
        )
        sizes = jnp.log1p(parts / self.small).mean(axis=1)
        terms = (jnp.ones(1), features.behaviour, features.biology.ravel(), sizes)
        rough = top - bottom + self.behaviour(features.behaviour) @ self.behaviour_cells
        return rough, jnp.concatenate(terms)

    def __call__(self, features: Features) -> Float[Array, " cell"]:
        rough, terms = self.rough(features)
        return rough + terms @ self.ridge


_features = compiled(lambda problem, point: problem.model_at(point).emulator_features())
_rough, _predict = compiled(NoisyEmulator.rough), compiled(NoisyEmulator.__call__)


def predict(emulator: NoisyEmulator, problem: Problem, points: np.ndarray) -> np.ndarray:
    return np.array([_predict(emulator, _features(problem, point)) for point in points])


def _ridge(terms: np.ndarray, wanted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each cell takes the penalty that predicts best when runs are left out one at a time."""
    centre, spread = _scales(terms, weights)
    mean, root = np.average(wanted, 0, weights), np.sqrt(weights)[:, None]
    left, values, right = np.linalg.svd(root * (terms - centre) / spread, full_matrices=False)
    wanted, slopes, errors = root * (wanted - mean), [], []
    for penalty in PENALTIES:
        kept = values**2 / (values**2 + penalty)
        slopes.append(right.T * (values / (values**2 + penalty)) @ left.T @ wanted)
        missed = (wanted - left * kept @ (left.T @ wanted)) / (1 - left**2 @ kept)[:, None]
        errors.append((missed**2).sum(axis=0))
    best = np.array(slopes)[np.argmin(errors, axis=0), :, np.arange(wanted.shape[1])].T
    best /= spread[:, None]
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
    each = [_features(problem, point) for point in runs.points]
    features = Features._make(np.array(field) for field in zip(*each, strict=True))
    predictors = np.asarray(cushioned(problem, runs.outcomes))
    cells, kinds = predictors.shape[1], runs.parts.shape[1]

    counts = [part.top for part in reader.parts[reader.types[0]]]
    picks = [
        1 + HISTOLOGIES.index(c.histologies[0]) if isinstance(c, Cancers) else 0 for c in counts
    ]
    risks = features.risks[..., picks]
    usual = np.average(runs.parts.max(axis=1), 0, weights) + 1e-9
    size = usual / (np.average(risks.max(axis=1), 0, weights) + 1e-9)
    small = SMALL * usual
    by_kind = (np.asarray(_typed_inputs(features)), runs.parts / small, risks * size / small)
    typed = tuple(field.reshape(-1, field.shape[-1]) for field in by_kind)

    ratios = reader.ratios[:cells]
    plain = np.array([isinstance(r.top, Subgroup) and not r.top.types for r in ratios])
    chosen = np.eye(cells)[plain] if plain.any() else np.zeros((1, cells))
    wanted = (predictors - np.average(predictors, 0, weights)) @ chosen.T
    jobs: list[tuple[Callable, tuple, np.ndarray, int]] = [
        (_rate_miss, typed, np.repeat(weights, kinds), steps),
        (_plain_miss, (features.behaviour, wanted), weights, steps // 3),
    ]
    types, behaviour = parallel_map(
        lambda job: _learn(*job[0], job[1]), zip(jobs, generator.spawn(2), strict=True)
    )

    make_up = reader.make_up()[:, :cells]
    floor = CUSHION / np.concatenate([target.sizes for target in problem.targets])
    floors = np.where(make_up.any(axis=(2, 3)), floor, 1.0)
    parts = (np.eye(3)[:, picks] * size, small, make_up, floors, behaviour, chosen)
    emulator = NoisyEmulator(types, *jax.device_put((*parts, 0.0)))
    rough, terms = map(np.array, zip(*(_rough(emulator, at) for at in each), strict=True))
    ridge = _ridge(terms, predictors - rough, weights**2)
    return eqx.tree_at(lambda it: it.ridge, emulator, jnp.asarray(ridge))
