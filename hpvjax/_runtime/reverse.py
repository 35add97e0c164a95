"""Reverse-mode derivatives of work that is made of several `compiled` parts.

Compiling the whole would repeat the time course for each type and scenario, and would keep all that
each computes. Here every part has one compiled pullback, which starts again from its inputs.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import INTERCEPT, Compiled, Kind, compiled


@contextmanager
def _intercepted(through: Callable | None) -> Iterator[None]:
    token = INTERCEPT.set(through)
    try:
        yield
    finally:
        INTERCEPT.reset(token)


def _arguments(static: tuple[tuple[int, Any], ...], moving: tuple, still: tuple) -> list:
    given = dict(static)
    return [given.get(index, each) for index, each in enumerate(eqx.combine(moving, still))]


def _pull(function: Callable, static: tuple, moving: tuple, still: tuple, weights: Any) -> tuple:
    def floats(moving: tuple) -> Any:
        return eqx.filter(function(*_arguments(static, moving, still)), eqx.is_inexact_array)

    return jax.vjp(floats, moving)[1](weights)


_PULLS = {kind: compiled(_pull, (0, 1), kind) for kind in get_args(Kind)}


def _plain(leaf: Array) -> Array:
    """A flag or a count, free of the trace that it came out of."""
    return leaf if eqx.is_inexact_array(leaf) else jax.lax.stop_gradient(leaf)


def _as_one_step(call: Compiled, args: tuple) -> Any:
    places = call.static
    static = tuple((place, args[place]) for place in places)
    arrays = tuple(None if place in places else each for place, each in enumerate(args))
    moving, still = eqx.partition(
        arrays, lambda leaf: isinstance(leaf, jax.core.Tracer) and eqx.is_inexact_array(leaf)
    )

    def run(moving: tuple) -> Any:
        with _intercepted(None):
            return call(*_arguments(static, moving, still))

    def pull(moving: tuple, weights: Any) -> tuple:
        weights = eqx.filter(weights, eqx.is_inexact_array)
        # One type's outcome owes nothing to the time courses of the others.
        if call.kind != "small" and not any(map(np.any, jax.device_get(jax.tree.leaves(weights)))):
            return (jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), moving),)
        return _PULLS[call.kind](call.function, static, moving, still, weights)

    if not jax.tree.leaves(moving):
        return run(moving)
    step = jax.custom_vjp(run)
    step.defvjp(lambda moving: (run(moving), moving), pull)
    return jax.tree.map(_plain, step(moving))


def value_and_jacobian(
    function: Callable[[Array], Float[Array, " output"]],
    point: Float[np.ndarray, " input"],
    rows: np.ndarray | None = None,
) -> tuple[Float[np.ndarray, " output"], Float[np.ndarray, "row input"]]:
    """Of these outputs, or all. One at a time is as quick as a batch, and compiles only once."""
    with _intercepted(_as_one_step):
        value, pull = jax.vjp(function, jax.device_put(point))
    wanted = np.eye(len(value)) if rows is None else np.eye(len(value))[rows]
    return np.asarray(value), np.array([pull(each)[0] for each in wanted])
