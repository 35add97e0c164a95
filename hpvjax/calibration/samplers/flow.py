"""Coordinates learnt from an emulator, in which a curved ridge is nearly a standard normal.

They are an inverse autoregressive flow (Kingma et al. 2016), fitted by its variational bound, and
NUTS runs in them with their Jacobian (Hoffman et al. 2019). A poor fit only makes sampling slow.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.calibration.problem import Point, Points
from hpvjax.calibration.samplers.transition import Density, either

LAYERS, WIDTH, BATCH = 3, 48, 32
STRETCH = 125
"""The steps of gradient descent in one call."""

FLATTENING = 1.6
"""The temperature of the density that is fitted. At 1 its tails are missed, and NUTS diverges."""

Numbers = Array | np.ndarray


class Layer(NamedTuple):
    """Each coordinate is scaled and shifted by a gated network of those that come before it."""

    hidden: Float[Numbers, "coordinate+1 2*width"]
    output: Float[Numbers, "width+coordinate+1 2*coordinate"]


def _masks(size: int, layer: int) -> Layer:
    """The last layer runs from the free coordinates to the pinned; the others take turns."""
    forward = (LAYERS - layer) % 2 == 1
    order = np.arange(size) if forward else np.arange(size)[::-1]
    sees = np.round(np.linspace((0.45 if forward else 0.08) * size, size - 2, WIDTH))
    inputs = np.append(order, -1)[:, None]
    return Layer(np.tile(inputs <= sees, 2), np.tile(np.vstack([sees[:, None], inputs]) < order, 2))


class NormalisingFlow(eqx.Module):
    centre: Point
    axes: Float[Numbers, "parameter coordinate"]
    layers: list[Layer]

    def place(self, coordinates: Float[Array, "*draw coordinate"]) -> tuple[Array, Array]:
        log_volume, one = jnp.zeros(()), jnp.ones_like(coordinates[..., :1])
        for layer in self.layers:
            inputs = jnp.concatenate([coordinates, one], axis=-1)
            gate, signal = jnp.split(inputs @ layer.hidden, 2, axis=-1)
            units = jnp.concatenate([jax.nn.silu(gate) * signal, inputs], axis=-1)
            shift, stretch = jnp.split(0.3 * (units @ layer.output), 2, axis=-1)
            log_scale = stretch / (2 + jnp.abs(stretch) / 1.5)
            coordinates = coordinates * jnp.exp(log_scale) + shift
            log_volume += log_scale.sum(axis=-1)
        return self.centre + coordinates @ self.axes.T, log_volume

    def draw(self, count: int, widening: float, generator: np.random.Generator) -> Points:
        """From the flattened posterior, roughly, with its free coordinates widened further."""
        normal = generator.standard_normal((-(-count // STRETCH), STRETCH, len(self.centre)))
        normal *= np.linspace(widening, 1, len(self.centre))
        return np.concatenate([_place(self, each)[0] for each in normal])[:count]


_place = compiled(NormalisingFlow.place)


@compiled
def _slopes(density: Density, points: Array) -> Array:
    return jax.vmap(jax.grad(density.potential))(points)


def unfitted(density: Density, points: Points, generator: np.random.Generator) -> NormalisingFlow:
    """The normal of these points, on axes from that where the density is flattest to the steepest.

    The narrowest directions of the points themselves would not do, since curvature widens them.
    """
    size, some = points.shape[1], np.resize(points, (-(-len(points) // 200), 200, points.shape[1]))
    slopes = np.concatenate([_slopes(density, each) for each in some])
    slopes = slopes[np.isfinite(slopes).all(axis=1)]
    directions = np.linalg.eigh(slopes.T @ slopes)[1]
    axes = directions @ np.linalg.cholesky(np.atleast_2d(np.cov((points @ directions).T)))

    def layer(index: int) -> Layer:
        masks = _masks(size, index)
        spread = np.append(np.full(size, np.sqrt(0.5 / size)), 0.3)[:, None]
        hidden = spread * generator.standard_normal(masks.hidden.shape)
        return Layer(hidden * masks.hidden, np.zeros(masks.output.shape))

    return NormalisingFlow(points.mean(axis=0), axes, list(map(layer, range(LAYERS))))


def fit_flow(
    flow: NormalisingFlow, density: Density, steps: int, generator: np.random.Generator
) -> NormalisingFlow:
    """Fit further. `steps` is a multiple of `STRETCH`."""
    shapes = jax.eval_shape(_OPTIMISER.init, flow.layers)
    state = jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes)
    for done in np.linspace(0, 1, steps).reshape(-1, STRETCH):
        rates = 1e-2 * np.minimum(20 * done, 1) * np.cos(np.pi / 2 * done) ** 2
        normal = generator.standard_normal((STRETCH, BATCH, len(flow.centre)))
        layers, state = _descend(flow, density, state, rates, normal)
        flow = dataclasses.replace(flow, layers=layers)
    return jax.device_get(flow)


_OPTIMISER = optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam(b2=0.99))


@compiled
def _descend(
    flow: NormalisingFlow, density: Density, state: optax.OptState, rates: Array, normal: Array
) -> tuple:
    masks = [_masks(len(flow.centre), index) for index in range(LAYERS)]

    def loss(layers: list[Layer], coordinates: Array) -> Array:
        points, log_volumes = dataclasses.replace(flow, layers=layers).place(coordinates)
        return (jax.vmap(density.potential)(points) / FLATTENING - log_volumes).mean()

    def step(carry: tuple, inputs: tuple) -> tuple[tuple, None]:
        (layers, state), (rate, coordinates) = carry, inputs
        slopes = jax.tree.map(jnp.multiply, jax.grad(loss)(layers, coordinates), masks)
        finite = jnp.isfinite(optax.tree.norm(slopes))
        update, state = _OPTIMISER.update(
            either(finite, slopes, optax.tree.zeros_like(slopes)), state
        )
        return (optax.tree.add_scale(layers, -rate, update), state), None

    return jax.lax.scan(step, (flow.layers, state), (rates, normal))[0]
