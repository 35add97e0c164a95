"""Linear algebra on small matrices, by products alone: LAPACK can hang in parallel chains."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

DOUBLINGS = 9
"""The exponential starts from a step 2^9 times shorter, which serves rates up to 100 a year."""


def exponentials(matrix: Float[Array, "*batch n n"]) -> tuple[Float[Array, "*batch n n"], ...]:
    """exp(X), (exp(X) - 1) / X and (exp(X) - 1 - X) / X^2, by Taylor series and doubling."""
    identity, small = jnp.eye(matrix.shape[-1]) + jnp.zeros_like(matrix), matrix / 2**DOUBLINGS

    def add_term(series: Array, order: Array) -> tuple[Array, None]:
        return identity + small @ series / order, None

    second = jax.lax.scan(add_term, identity, jnp.arange(7.0, 2.0, -1))[0] / 2
    first = identity + small @ second

    def double(carry: tuple, _: None) -> tuple[tuple, None]:
        whole, first, second = carry
        return (whole @ whole, (whole @ first + first) / 2, first @ first / 4 + second / 2), None

    return jax.lax.scan(double, (identity + small @ first, first, second), length=DOUBLINGS)[0]


def divide(
    matrix: Float[Array, "*batch n n"], right: Float[Array, "*batch n m"]
) -> Float[Array, "*batch n m"]:
    """Solve `matrix @ x = right` by Gauss-Jordan elimination.

    There is no pivoting, so the matrix must be positive definite or diagonally dominant.
    """
    size = matrix.shape[-1]
    right = jnp.broadcast_to(right, (*matrix.shape[:-1], right.shape[-1]))

    def eliminate(pivot: int, table: Array) -> Array:
        row = (table[..., pivot, :] / table[..., pivot, pivot, None])[..., None, :]
        is_pivot = jnp.arange(size)[:, None] == pivot
        return jnp.where(is_pivot, row, table - table[..., pivot, None] * row)

    table = jnp.concatenate([matrix, right], axis=-1)
    return jax.lax.fori_loop(0, size, eliminate, table, unroll=size <= 2)[..., size:]


def short_sum(array: Array, axis: int) -> Array:
    """A sum over a short axis, written out so that it fuses with its neighbours."""
    first, *others = jnp.unstack(array, axis=axis)
    return sum(others, first)
