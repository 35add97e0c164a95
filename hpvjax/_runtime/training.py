"""The one loop of gradient descent, for any loss and any Optax optimiser.

The emulators and the fits that have a fixed number of steps all use it. The
loop is a `jax.lax.scan`, so it is compiled once, as a part of the function that calls it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree
from numpy.typing import DTypeLike

WARMUP_SPEED = 20
"""The learning rate of `cosine_rates` rises over the first 1/20 of the steps."""


class Descent(NamedTuple):
    """The result of `descend`.

    Attributes:
        parameters: The parameters after the last step.
        state: The optimiser's state, with which a later call can go on.
        losses: The loss before each step.
    """

    parameters: Any
    state: optax.OptState
    losses: Float[Array, " step"]


def descend(
    loss: Callable[..., Float[Array, ""]],
    parameters: PyTree,
    optimiser: optax.GradientTransformation,
    *,
    steps: int | None = None,
    batches: PyTree | None = None,
    state: optax.OptState | None = None,
) -> Descent:
    """Lower a loss by a fixed number of steps of an Optax optimiser.

    Give `steps` or `batches`. Call it inside a compiled function.

    Args:
        loss: The function to lower. It is `loss(parameters)`, or `loss(parameters, batch)` if
            there are `batches`.
        parameters: The starting values, as any pytree of arrays.
        optimiser: The rule that turns gradients into updates, with its learning rate.
        steps: The number of steps, for a loss that takes no batch.
        batches: A pytree of arrays whose first axis has one entry for each step.
        state: The `state` of an earlier `Descent` to go on from. By default a new one.

    Returns:
        The parameters and the optimiser's state at the end, and the loss before each step.
    """

    def step(carry: tuple, batch: PyTree | None) -> tuple[tuple, Array]:
        parameters, state = carry
        if batch is None:
            value, gradient = jax.value_and_grad(loss)(parameters)
        else:
            value, gradient = jax.value_and_grad(loss)(parameters, batch)
        updates, state = optimiser.update(gradient, state, parameters)
        return (optax.apply_updates(parameters, updates), state), value

    if state is None:
        state = optimiser.init(parameters)
    (parameters, state), losses = jax.lax.scan(step, (parameters, state), batches, length=steps)
    return Descent(parameters, state, losses)


def cosine_rates(
    highest: float, steps: int, block: int, dtype: DTypeLike = np.float64
) -> Float[np.ndarray, "block step"]:
    """Learning rates that rise quickly and then fall to 0, cut into blocks of equal length.

    When a share s of the steps is done, the rate is `highest * min(20 s, 1) * cos(pi s / 2)^2`.
    The rates are an array, and not an Optax schedule, so that one compiled block serves a training
    of any length. Between blocks the caller can draw new batches, and Ctrl-C is heard.

    Args:
        highest: The rate at the end of the rise, nearly.
        steps: The number of steps in all. It must be a multiple of `block`.
        block: The number of steps in a block.
        dtype: The type of number, which should be that of the parameters.

    Returns:
        A row for each block, to be given to `at_rates`.
    """
    done: np.ndarray = np.linspace(0, 1, steps, dtype=dtype).reshape(-1, block)
    return highest * np.minimum(WARMUP_SPEED * done, 1) * np.cos(np.pi / 2 * done) ** 2


def at_rates(rates: Float[Array, " step"]) -> optax.GradientTransformation:
    """The last link of an `optax.chain`: it takes each step of a block at its learning rate."""
    return optax.scale_by_learning_rate(lambda count: rates[count % len(rates)])


def zero_state(optimiser: optax.GradientTransformation, parameters: PyTree) -> optax.OptState:
    """The first state of an optimiser that starts from zeros, as Adam does.

    It is made with NumPy, since `optimiser.init` would compile a function for each shape.
    """
    shapes = jax.eval_shape(optimiser.init, parameters)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
