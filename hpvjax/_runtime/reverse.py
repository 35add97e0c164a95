"""Reverse-mode derivatives of work that is made of several `compiled` functions.

Compiling the whole would repeat the time course for each type and scenario, and would keep all that
each computes. Here every call of a compiled function becomes one `jax.custom_vjp` step. Its
pullback, which turns weights on the outputs into weights on the inputs, is compiled once for that
function, and computes the function again from its inputs.

The arguments of a call are of three kinds. The `static` ones are those that the function is
compiled anew for. The `varying` ones are the arrays that are being differentiated. All the rest
are `constant`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax._runtime.compiling import INTERCEPT, Compiled, Kind, compiled

_Static = tuple[tuple[int, Any], ...]
"""The position and the value of each static argument."""

COSTLY: tuple[Kind, ...] = ("middling", "wide")
"""The kinds of function that follow a time course."""


@contextmanager
def intercepted(handler: Callable | None) -> Iterator[None]:
    """Within this block, the handler makes each outermost call of a compiled function."""
    token = INTERCEPT.set(handler)
    try:
        yield
    finally:
        INTERCEPT.reset(token)


def _joined_arguments(static: _Static, varying: tuple, constant: tuple) -> list:
    """The arguments of a call, put together again from their three kinds."""
    arguments = list(eqx.combine(varying, constant))
    for position, value in static:
        arguments[position] = value
    return arguments


def _pullback(
    function: Callable, static: _Static, varying: tuple, constant: tuple, weights: Any
) -> tuple:
    """The gradient of the weighted sum of a function's outputs, by its varying arguments."""

    def float_outputs(varying: tuple) -> Any:
        outputs = function(*_joined_arguments(static, varying, constant))
        return eqx.filter(outputs, eqx.is_inexact_array)

    _, pullback = jax.vjp(float_outputs, varying)
    return pullback(weights)


_PULLBACKS = {kind: compiled(_pullback, static=(0, 1), kind=kind) for kind in get_args(Kind)}


def _is_varying(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer) and eqx.is_inexact_array(leaf)


def _is_all_zero(tree: Any) -> bool:
    return not any(np.any(leaf) for leaf in jax.device_get(jax.tree.leaves(tree)))


def _untraced_unless_float(leaf: Array) -> Array:
    """Free a flag or a count from the trace that it came out of, so that Python can test it."""
    return leaf if eqx.is_inexact_array(leaf) else jax.lax.stop_gradient(leaf)


def _as_one_step(function: Compiled, arguments: tuple) -> Any:
    """Call a compiled function so that JAX differentiates it by its compiled pullback."""
    static = tuple((position, arguments[position]) for position in function.static)
    arrays = tuple(
        None if position in function.static else argument
        for position, argument in enumerate(arguments)
    )
    varying, constant = eqx.partition(arrays, _is_varying)

    def run(varying: tuple) -> Any:
        with intercepted(None):
            return function(*_joined_arguments(static, varying, constant))

    def forward(varying: tuple) -> tuple[Any, tuple]:
        return run(varying), varying

    def backward(varying: tuple, weights: Any) -> tuple:
        weights = eqx.filter(weights, eqx.is_inexact_array)
        # One type's outcome owes nothing to the time courses of the others, so those are skipped.
        if function.kind in COSTLY and _is_all_zero(weights):
            return (jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), varying),)
        return _PULLBACKS[function.kind](function.function, static, varying, constant, weights)

    if not jax.tree.leaves(varying):
        return run(varying)
    step = jax.custom_vjp(run)
    step.defvjp(forward, backward)
    return jax.tree.map(_untraced_unless_float, step(varying))


def value_and_jacobian(
    function: Callable[[Array], Float[Array, " output"]],
    point: Float[np.ndarray, " input"],
    rows: Int[np.ndarray, " row"] | None = None,
) -> tuple[Float[np.ndarray, " output"], Float[np.ndarray, "row input"]]:
    """A function's value, and its exact derivatives, by reverse mode.

    The rows of the Jacobian are found one at a time. That is as quick as a batch, and compiles
    only once.

    Args:
        function: A function from a vector to a vector, whose costly parts are `compiled`. It must
            be called within `in_64_bits`, and not under `jax.jit`.
        point: Where to differentiate it.
        rows: The outputs whose derivatives are wanted. By default all.

    Returns:
        All outputs at the point, and the derivative of each wanted output by each input.
    """
    with intercepted(_as_one_step):
        value, pullback = jax.vjp(function, jax.device_put(point))
    unit_vectors = np.eye(len(value))
    if rows is not None:
        unit_vectors = unit_vectors[rows]
    jacobian = []
    for unit_vector in unit_vectors:
        (gradient,) = pullback(unit_vector)
        jacobian.append(gradient)
    return np.asarray(value), np.array(jacobian)
