"""Fixed points by Anderson acceleration, differentiated implicitly in either mode."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from hpvjax._runtime.linear_algebra import divide

MEMORY = 5
TOLERANCE = 1e-8
MAX_ITERATIONS = 600

Map = Callable[[Float[Array, " n"]], Float[Array, " n"]]


class _Iterate(NamedTuple):
    point: Float[Array, " n"]
    image: Float[Array, " n"]
    residual: Float[Array, " n"]
    image_changes: Float[Array, "memory n"]
    residual_changes: Float[Array, "memory n"]
    done: Int[Array, ""]


def fixed_point(update: Map, start: Float[Array, " n"]) -> tuple[Float[Array, " n"], Array]:
    """Solve `x = update(x)`, where `x` is a logarithm. Also returns the iterations taken.

    If it does not converge the answer is NaN, as is a derivative whose own solve does not.
    """

    def solve(residual: Map, start: Array) -> tuple[Array, Array]:
        point, count = _anderson(lambda x: x + residual(x), start, TOLERANCE, linear=False)
        return point, count.astype(start.dtype)

    def solve_linear(matvec: Map, vector: Array) -> Array:
        tolerance = TOLERANCE * jnp.max(jnp.abs(vector))
        return _anderson(lambda x: x + matvec(x) - vector, -vector, tolerance, linear=True)[0]

    def tangent_solve(matvec: Map, vector: Array) -> Array:
        return jax.lax.custom_linear_solve(matvec, vector, solve_linear, solve_linear)

    return jax.lax.custom_root(lambda x: update(x) - x, start, solve, tangent_solve, has_aux=True)


def _anderson(
    update: Map, start: Array, tolerance: Array | float, linear: bool
) -> tuple[Array, Array]:
    def unfinished(state: _Iterate) -> Array:
        too_far = jnp.max(jnp.abs(state.residual)) > tolerance
        return (state.done == 0) | (too_far & (state.done < MAX_ITERATIONS))

    def iterate(state: _Iterate) -> _Iterate:
        image = update(state.point)
        residual = image - state.point

        def remember(changes: Array, change: Array) -> Array:
            return jnp.concatenate([jnp.where(state.done > 0, change, 0.0)[None], changes[:-1]])

        image_changes = remember(state.image_changes, image - state.image)
        residual_changes = remember(state.residual_changes, residual - state.residual)
        leap = -_least_squares(residual_changes, residual) @ image_changes
        if not linear:
            # Far from the answer the map is nearly a translation, from which a secant can leap
            # anywhere. Keep it short, and never let it undo the map's own step as a whole.
            leap = leap / jnp.maximum(1.0, jnp.max(jnp.abs(leap)))
            leap = jnp.where((leap + residual) @ residual > 0, leap, 0.0)
        return _Iterate(
            image + leap, image, residual, image_changes, residual_changes, state.done + 1
        )

    history = jnp.zeros((MEMORY, len(start)), start.dtype)
    first = _Iterate(start, start, jnp.zeros_like(start), history, history, jnp.zeros((), int))
    last = jax.lax.while_loop(unfinished, iterate, first)
    converged = jnp.max(jnp.abs(last.residual)) <= tolerance
    return jnp.where(converged, last.image, jnp.nan), last.done


def _least_squares(rows: Float[Array, "m n"], target: Float[Array, " n"]) -> Float[Array, " m"]:
    """The mix of rows nearest the target."""
    gram = rows @ rows.T
    ridge = jnp.diag(1e-10 * jnp.diag(gram) + 1e-200)
    return divide(gram + ridge, (rows @ target)[:, None])[:, 0]
