"""Linear algebra on small matrices, by products alone.

JAX's own solvers call LAPACK, which can hang when parallel chains call it on batches of matrices.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from hpvjax._runtime.compiling import is_for_a_gpu

DOUBLINGS = 9
"""The exponential starts from a step 2^9 times shorter, which serves rates up to 100 a year."""


def exponentials(matrix: Float[Array, "*batch n n"]) -> tuple[Float[Array, "*batch n n"], ...]:
    """The matrix exponential, and the two functions that integrate it over a step.

    For a matrix X these are

        E(X) = exp(X),    P1(X) = (exp(X) - 1) / X,    P2(X) = (exp(X) - 1 - X) / X^2

    If y' = X y + b over a step of length 1, then y ends at E y + P1 b, and its mean over the step
    is P1 y + P2 b. They are found for X / 2^9 from the Taylor series, which needs no inverse of X.
    The step is then doubled nine times, by

        E(2X) = E^2,    P1(2X) = (E P1 + P1) / 2,    P2(2X) = P1^2 / 4 + P2 / 2

    Args:
        matrix: X: a matrix of rates times the length of a step, or a batch of them.

    Returns:
        E(X), P1(X) and P2(X), each with the shape of X.
    """
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1]), matrix.shape)
    small = matrix / 2**DOUBLINGS

    def add_term(series: Array, order: Array) -> tuple[Array, None]:
        return identity + small @ series / order, None

    # Horner's rule: 2 P2 = 1 + X/3 (1 + X/4 (1 + ... (1 + X/7))).
    series, _ = jax.lax.scan(add_term, identity, jnp.arange(7.0, 2.0, -1), unroll=is_for_a_gpu())
    p2 = series / 2
    p1 = identity + small @ p2
    exponential = identity + small @ p1

    def double(functions: tuple, _: None) -> tuple[tuple, None]:
        exponential, p1, p2 = functions
        doubled = (exponential @ exponential, (exponential @ p1 + p1) / 2, p1 @ p1 / 4 + p2 / 2)
        return doubled, None

    first = (exponential, p1, p2)
    functions, _ = jax.lax.scan(double, first, length=DOUBLINGS, unroll=is_for_a_gpu())
    return functions


def divide(
    matrix: Float[Array, "*batch n n"], right: Float[Array, "*#batch n m"]
) -> Float[Array, "*batch n m"]:
    """Solve `matrix @ x = right` by Gauss-Jordan elimination.

    Args:
        matrix: A square matrix, or a batch of them. There is no pivoting, so each must be positive
            definite or diagonally dominant.
        right: The right-hand sides, one in each column.

    Returns:
        x, with a column for each right-hand side.
    """
    size = matrix.shape[-1]
    right = jnp.broadcast_to(right, (*matrix.shape[:-1], right.shape[-1]))

    def eliminate(pivot: Int[ArrayLike, ""], augmented: Array) -> Array:
        row = (augmented[..., pivot, :] / augmented[..., pivot, pivot, None])[..., None, :]
        is_pivot = jnp.broadcast_to(jnp.arange(size)[:, None] == pivot, augmented.shape)
        return jnp.where(is_pivot, row, augmented - augmented[..., pivot, None] * row)

    augmented = jnp.concatenate([matrix, right], axis=-1)
    most_unrolled = 5 if is_for_a_gpu() else 2
    reduced = jax.lax.fori_loop(0, size, eliminate, augmented, unroll=size <= most_unrolled)
    # The left part is now the identity, and the right part is the solution.
    return reduced[..., size:]


@jax.custom_jvp
def product(
    left: Float[Array, "m k"], right: Float[Array, "k n"], right_transposed: Float[Array, "n k"]
) -> Float[Array, "m n"]:
    """`left @ right`, with a gradient that reads copies of their transposes.

    On a CPU, JAX's compiler takes several times as long to multiply by a matrix that it must
    transpose as it goes. Only the gradient reads `right_transposed`, which the caller may have
    stored, or may make with `transposed_copy`.
    """
    return left @ right


def transposed_copy(matrix: Float[Array, "m n"]) -> Float[Array, "n m"]:
    """The transpose, behind a barrier that keeps the compiler from sparing itself the copy."""
    return jax.lax.optimization_barrier(matrix.T)


# Reverse mode transposes these two products, and so reads each copy as it lies in memory.
def _change_by_left(change: Array, _: Array, left: Array, right: Array, transposed: Array) -> Array:
    return jnp.einsum("mk,nk->mn", change, transposed)


def _change_by_right(change: Array, _: Array, left: Array, *others: Array) -> Array:
    return jnp.einsum("km,kn->mn", transposed_copy(left), change)


product.defjvps(_change_by_left, _change_by_right, None)


def short_sum(array: Array, axis: int) -> Array:
    """A sum over a short axis, written as additions so that XLA fuses it with its neighbours."""
    first, *others = jnp.unstack(array, axis=axis)
    return sum(others, first)
