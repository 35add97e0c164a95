"""Coordinates learnt from an emulator, in which a curved ridge is nearly a standard normal.

They are an inverse autoregressive flow (Kingma et al. 2016), fitted by its variational bound, and
NUTS runs in them with their Jacobian (Hoffman et al. 2019). A poor fit only makes sampling slow.

For a flow f and standard normal draws z, the fit lowers the mean of

    potential(f(z)) / FLATTENING - log |det f'(z)|
"""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax._runtime.training import at_rates, cosine_rates, descend, zero_state
from hpvjax.calibration.problem import Point, Points
from hpvjax.calibration.samplers.transition import Density, either

LAYERS = 3

WIDTH = 48
"""The gated units in a layer."""

BATCH = 32
"""The normal draws in one step of gradient descent."""

BLOCK = 125
"""The steps of gradient descent in one compiled call."""

LEARNING_RATE = 1e-2

FLATTENING = 1.6
"""The temperature of the density that is fitted. At 1 its tails are missed, and NUTS diverges."""

GRADIENT_BATCH = 200
"""The points at which one compiled call takes the density's gradient."""

Numbers = Array | np.ndarray


class FlowLayer(NamedTuple):
    """A layer that scales and shifts each coordinate by a gated network of those before it.

    Attributes:
        hidden: The weights from the coordinates and a 1 to the gates and the signals.
        output: The weights from the units, the coordinates and a 1 to the shifts and the scales.
    """

    hidden: Float[Numbers, "coordinate+1 2*width"]
    output: Float[Numbers, "width+coordinate+1 2*coordinate"]


def _masks(size: int, layer: int) -> FlowLayer:
    """The weights that may be other than 0, so that a coordinate depends only on earlier ones.

    The last layer runs from the wide coordinates to the narrow; the others take turns.
    """
    forward = (LAYERS - layer) % 2 == 1
    order = np.arange(size) if forward else np.arange(size)[::-1]
    last_seen = np.round(np.linspace((0.45 if forward else 0.08) * size, size - 2, WIDTH))
    inputs = np.append(order, -1)[:, None]
    return FlowLayer(
        hidden=np.tile(inputs <= last_seen, 2),
        output=np.tile(np.vstack([last_seen[:, None], inputs]) < order, 2),
    )


class NormalisingFlow(eqx.Module):
    """A map from standard normal coordinates to points: some layers, and then an affine map.

    Attributes:
        centre: The offset of the affine map.
        axes: Its matrix. The columns run from the posterior's widest direction to its narrowest.
        layers: The autoregressive layers, in the order in which they are applied.
    """

    centre: Point
    axes: Float[Numbers, "parameter coordinate"]
    layers: list[FlowLayer]

    def place(self, coordinates: Float[Array, "*draw coordinate"]) -> tuple[Array, Array]:
        """The points at these coordinates, and the log Jacobian there, up to a constant."""
        log_jacobian = jnp.zeros(())
        one = jnp.ones_like(coordinates[..., :1])
        for layer in self.layers:
            inputs = jnp.concatenate([coordinates, one], axis=-1)
            gate, signal = jnp.split(inputs @ layer.hidden, 2, axis=-1)
            units = jnp.concatenate([jax.nn.silu(gate) * signal, inputs], axis=-1)
            shift, stretch = jnp.split(0.3 * (units @ layer.output), 2, axis=-1)
            # This keeps the log scale between -1.5 and 1.5.
            log_scale = stretch / (2 + jnp.abs(stretch) / 1.5)
            coordinates = coordinates * jnp.exp(log_scale) + shift
            log_jacobian += log_scale.sum(axis=-1)
        return self.centre + coordinates @ self.axes.T, log_jacobian

    def draw(self, count: int, widening: float, generator: np.random.Generator) -> Points:
        """Draw points from the flow, which is roughly the flattened posterior.

        Args:
            count: The number of points.
            widening: The factor on the widest coordinate. It falls to 1 at the narrowest.
            generator: The source of random numbers.

        Returns:
            The points, by [draw, parameter].
        """
        normal = generator.standard_normal((math.ceil(count / BLOCK), BLOCK, len(self.centre)))
        normal *= np.linspace(widening, 1, len(self.centre))
        return np.concatenate([_place(self, batch)[0] for batch in normal])[:count]


_place = compiled(NormalisingFlow.place)


@compiled
def _gradients(density: Density, points: Array) -> Array:
    return jax.vmap(jax.grad(density.potential))(points)


def unfitted(density: Density, points: Points, generator: np.random.Generator) -> NormalisingFlow:
    """A flow that gives the normal distribution of some points, ready for `fit_flow`.

    Its axes run from the direction in which the density is flattest to the steepest. The narrowest
    directions of the points themselves would not do, since curvature widens them.

    Args:
        density: The density that the flow will be fitted to.
        points: Rough draws from that density, by [draw, parameter].
        generator: The source of the random weights.

    Returns:
        The flow. Its layers do nothing yet.
    """
    size = points.shape[1]
    batches = np.resize(points, (math.ceil(len(points) / GRADIENT_BATCH), GRADIENT_BATCH, size))
    gradients = np.concatenate([_gradients(density, batch) for batch in batches])
    gradients = gradients[np.isfinite(gradients).all(axis=1)]
    directions = np.linalg.eigh(gradients.T @ gradients).eigenvectors
    axes = directions @ np.linalg.cholesky(np.atleast_2d(np.cov((points @ directions).T)))

    def random_layer(index: int) -> FlowLayer:
        masks = _masks(size, index)
        sd = np.append(np.full(size, np.sqrt(0.5 / size)), 0.3)[:, None]
        hidden = sd * generator.standard_normal(masks.hidden.shape)
        return FlowLayer(hidden * masks.hidden, np.zeros(masks.output.shape))

    layers = [random_layer(index) for index in range(LAYERS)]
    return NormalisingFlow(points.mean(axis=0), axes, layers)


def fit_flow(
    flow: NormalisingFlow, density: Density, steps: int, generator: np.random.Generator
) -> NormalisingFlow:
    """Fit a flow's layers further, by stochastic gradient descent on the variational bound.

    Args:
        flow: The flow so far.
        density: The density to fit. It must be cheap, as an emulator's is.
        steps: The steps of gradient descent; a multiple of `BLOCK`.
        generator: The source of the normal draws.

    Returns:
        The fitted flow.
    """
    size = len(flow.centre)
    rates = cosine_rates(LEARNING_RATE, steps, BLOCK)
    state = zero_state(_optimiser(size, rates[0]), flow.layers)
    for block_rates in rates:
        normal = generator.standard_normal((BLOCK, BATCH, size))
        layers, state = _fit_block(flow, density, state, block_rates, normal)
        flow = dataclasses.replace(flow, layers=layers)
    return jax.device_get(flow)


def _optimiser(size: int, rates: Float[Array, " step"]) -> optax.GradientTransformation:
    """Adam, which leaves masked weights at 0 and passes over a gradient that is not finite."""
    masks = [_masks(size, index) for index in range(LAYERS)]

    def usable(gradients: optax.Updates, _parameters: optax.Params | None) -> optax.Updates:
        masked = jax.tree.map(jnp.multiply, gradients, masks)
        is_finite = jnp.isfinite(optax.tree.norm(masked))
        return either(is_finite, masked, optax.tree.zeros_like(masked))

    return optax.chain(
        optax.stateless(usable),
        optax.clip_by_global_norm(10.0),
        optax.scale_by_adam(b2=0.99),
        at_rates(rates),
    )


@compiled
def _fit_block(
    flow: NormalisingFlow, density: Density, state: optax.OptState, rates: Array, normal: Array
) -> tuple[list[FlowLayer], optax.OptState]:
    def loss(layers: list[FlowLayer], coordinates: Array) -> Array:
        points, log_jacobians = dataclasses.replace(flow, layers=layers).place(coordinates)
        return (jax.vmap(density.potential)(points) / FLATTENING - log_jacobians).mean()

    optimiser = _optimiser(len(flow.centre), rates)
    descent = descend(loss, flow.layers, optimiser, batches=normal, state=state)
    return descent.parameters, descent.state
