"""Table look-ups and searches, written so that XLA makes fast loops of them on a CPU.

XLA is the compiler behind JAX. Pairing, infection, the clinic and ageing all use these functions.
The people of one sex are a table with a row for each year of age, and a `slot` for each person.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from hpvjax.engines.microsimulation.sampling import cumulative_limits

_RANK_BITS = 30
"""A rank is a whole number from 0 and below 2^30. In `cumulative_limits`, 2^30 is probability 1."""


def lookup(table: Array, index: Int[Array, "*n"]) -> Array:
    """`table[index]`, without the cost of checking. Each index must be from 0 to the last."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def unfused(function: Callable[..., Array], first: Array, *rest: Array) -> Array:
    """`function(first, *rest)`, which XLA is kept from fusing with the work around it.

    Fused with a look-up or a short sum, that work would run for one person at a time and not in
    vector instructions. XLA does not fuse across a branch, so the call is put in a branch that is
    always taken, on a condition that the compiler cannot foresee.

    Args:
        function: What to compute.
        first: Its first argument, whose elements must be at least -1. That is the condition: if
            the first element is lower, the result is all zeros, with no error.
        *rest: Its other arguments.
    """
    zeros = jnp.zeros_like(jax.eval_shape(function, first, *rest))
    always_true = first.ravel()[0] >= -1
    return jax.lax.cond(always_true, function, lambda *_: zeros, first, *rest)


def at_partners(partner: Int[Array, "age slot"], values: Array) -> Array:
    """The value of each person's stable partner. For single people, the result has no meaning.

    Args:
        partner: The index of each person's partner in the flattened `values`, or -1 if single.
        values: A value for each person of the other sex, by [age, slot].
    """

    def gather(index: Array, table: Array) -> Array:
        return lookup(table, jnp.maximum(index, 0))

    return unfused(gather, partner, values.ravel())


def counts_before(counts: Int[Array, " n"]) -> Int[Array, " n+1"]:
    """The sum of the counts before each one, and then their total."""
    return jnp.pad(jnp.cumsum(counts, dtype=np.int32), (1, 0))


def bisect(
    before: Int[Array, "*row n+1"], rank: Int[Array, "*draw"], row: Array | int = 0
) -> Int[Array, "*draw"]:
    """The bin that holds each rank: the last `i` below `n` for which `before[i] <= rank`.

    This is a binary search in arithmetic alone. A comparison would be compiled to a branch, which a
    processor cannot predict for random ranks.

    For example, bins of 2, 0 and 3 people have `before = [0, 2, 2, 5]`. Ranks 0 and 1 are then in
    bin 0, and ranks 2 to 4 are in bin 2.

    Args:
        before: For each row, the count before each of `n` bins, and then the total.
        rank: The ranks to find, from 0 and below 2^30.
        row: The row in which to find each rank, counted through the flattened leading axes.
    """
    bins = before.shape[-1] - 1
    halvings = (bins - 1).bit_length()
    row_length = 2**halvings
    # Rows are padded to a power of two, with a count that no rank reaches.
    padding = [(0, 0)] * (before.ndim - 1) + [(0, row_length - bins)]
    table = jnp.pad(before[..., :-1], padding, constant_values=2**_RANK_BITS).ravel()

    def halve(position: Array, width: Array) -> tuple[Array, None]:
        # Shifting the sign bit down gives all ones if the count is at most the rank, and else 0.
        moves_up = (lookup(table, position + width) - rank - 1) >> 31
        return position + (moves_up & width), None

    widths = jnp.asarray(2 ** np.arange(halvings, dtype=np.int32)[::-1])
    row_start = jnp.zeros_like(rank) + (row << halvings)
    position, _ = jax.lax.scan(halve, row_start, widths)
    # The low bits are the position within the row.
    return position & (row_length - 1)


def choice_table(probabilities: Float[Array, "*row option"]) -> Int[Array, "*row option+1"]:
    """The cumulative probabilities of each row as whole numbers from 0, for `draw_choice`."""
    one_zero_before_each_row = [(0, 0)] * (probabilities.ndim - 1) + [(1, 0)]
    return jnp.pad(cumulative_limits(probabilities), one_zero_before_each_row)


def draw_choice(
    table: Int[Array, "*row option+1"], bits: UInt32[Array, "*draw"], row: Int[Array, "*draw"]
) -> Int[Array, "*draw"]:
    """Draw options by inverting their cumulative distribution.

    Args:
        table: A `choice_table`.
        bits: Random bits for each draw.
        row: The row of each draw, counted through the table's flattened leading axes.

    Returns:
        The index of the option that each draw gives.
    """
    rank = (bits >> (32 - _RANK_BITS)).astype(np.int32)
    return bisect(table, rank, row)
