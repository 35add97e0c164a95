"""Fixed points by Anderson acceleration, differentiated implicitly in either mode.

To solve x = g(x), each iteration takes the residual r = g(x) - x and the last few changes in r and
in g. It finds the mix c of the changes in r that is nearest to r, by least squares, and goes on
from g(x) - c * (changes in g). This needs no Jacobian, and far fewer iterations than x <- g(x).

A derivative does not go back through the iterations. It solves (1 - dg/dx) dx = dg at the answer,
by the same method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from hpvjax._runtime.linear_algebra import divide

MEMORY = 5
"""The number of earlier iterations that an extrapolation uses."""

TOLERANCE = 1e-8
"""The largest change that a last iteration may make to any element."""

MAX_ITERATIONS = 600

Map = Callable[[Float[Array, " n"]], Float[Array, " n"]]


class _Iterate(NamedTuple):
    point: Float[Array, " n"]
    image: Float[Array, " n"]
    residual: Float[Array, " n"]
    image_changes: Float[Array, "memory n"]
    residual_changes: Float[Array, "memory n"]
    iterations: Int[Array, ""]


def fixed_point(
    update: Callable[[Array, Any], Array], start: Float[Array, " n"], given: Any = None
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """Solve `x = update(x, given)`.

    Args:
        update: The map. `x` must be a logarithm, since steps and the tolerance are absolute.
        start: The first guess.
        given: A pytree with everything else that the map depends on. It may close over no array.

    Returns:
        The solution, and the number of iterations taken. If it does not converge the solution is
        NaN, and so is a derivative whose own solve does not.
    """
    return _solve(given, update=update, start=jax.lax.stop_gradient(start))


@eqx.filter_custom_jvp
def _solve(given: Any, *, update: Callable, start: Array) -> tuple[Array, Array]:
    point, count = _anderson(lambda x: update(x, given), start, TOLERANCE, linear=False)
    return point, count.astype(start.dtype)


@_solve.def_jvp
def _solve_with_change(primals: tuple, changes: tuple, *, update: Callable, start: Array) -> tuple:
    """Unlike that of `jax.lax.custom_root`, this rule is traced only if a derivative is taken."""
    (given,) = primals
    point, count = _solve(given, update=update, start=start)
    _, direct_change = eqx.filter_jvp(lambda given: update(point, given), primals, changes)
    if direct_change is None:
        return (point, count), (None, None)
    _, feedback = jax.linearize(lambda x: update(x, given), point)

    def solve_linear(matvec: Map, vector: Array) -> Array:
        tolerance = TOLERANCE * jnp.max(jnp.abs(vector))
        return _anderson(lambda x: x - matvec(x) + vector, vector, tolerance, linear=True)[0]

    change = jax.lax.custom_linear_solve(
        lambda x: x - feedback(x), direct_change, solve_linear, solve_linear
    )
    return (point, count), (change, None)


def _anderson(
    update: Map, start: Array, tolerance: Array | float, linear: bool
) -> tuple[Array, Array]:
    def unfinished(state: _Iterate) -> Array:
        too_far = jnp.max(jnp.abs(state.residual)) > tolerance
        return (state.iterations == 0) | (too_far & (state.iterations < MAX_ITERATIONS))

    def iterate(state: _Iterate) -> _Iterate:
        image = update(state.point)
        residual = image - state.point

        def remember(changes: Array, change: Array) -> Array:
            return jnp.concatenate(
                [jnp.where(state.iterations > 0, change, 0.0)[None], changes[:-1]]
            )

        image_changes = remember(state.image_changes, image - state.image)
        residual_changes = remember(state.residual_changes, residual - state.residual)
        extrapolation = -_least_squares(residual_changes, residual) @ image_changes
        if not linear:
            # Far from the answer the map is nearly a translation, from which a secant can jump
            # anywhere. Keep it short, and never let it undo the map's own step as a whole.
            extrapolation = extrapolation / jnp.maximum(1.0, jnp.max(jnp.abs(extrapolation)))
            extrapolation = jnp.where((extrapolation + residual) @ residual > 0, extrapolation, 0.0)
        return _Iterate(
            image + extrapolation,
            image,
            residual,
            image_changes,
            residual_changes,
            state.iterations + 1,
        )

    history = jnp.zeros((MEMORY, len(start)), start.dtype)
    first = _Iterate(start, start, jnp.zeros_like(start), history, history, jnp.zeros((), int))
    last = jax.lax.while_loop(unfinished, iterate, first)
    converged = jnp.max(jnp.abs(last.residual)) <= tolerance
    return jnp.where(converged, last.image, jnp.nan), last.iterations


def _least_squares(rows: Float[Array, "m n"], target: Float[Array, " n"]) -> Float[Array, " m"]:
    """Find the mix of rows nearest the target. A small ridge allows for rows that are alike."""
    gram = rows @ rows.T
    ridge = jnp.diag(1e-10 * jnp.diag(gram) + 1e-200)
    return divide(gram + ridge, (rows @ target)[:, None])[:, 0]
