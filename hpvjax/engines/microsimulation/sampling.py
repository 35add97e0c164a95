"""Random numbers for individuals, and draws from tables of probabilities.

A random number is a hash of two keys from JAX's own generator: the person's, and the occasion's.
So it does not depend on how people are batched, nor on what else was drawn, and scenarios share it.

Probabilities are held as whole numbers, called limits, because a processor compares these fastest.
A limit has 30 bits. Where speed matters most, limits and random numbers are shortened to 15.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

SMALL = 256
"""Up to this many entries, it is quicker to compare with each than to look one up."""


def hashed(
    woman: UInt32[Array, "2 woman"] | tuple[Array, Array], occasion: UInt32[Array, "*shape"]
) -> UInt32[Array, "*shape woman"]:
    """Give 32 random bits for each occasion and person.

    The shifts and multipliers are those of Wellons's hash lowbias32. The second half of a person's
    key is added midway, so that two people with the same first half still get different numbers.

    Args:
        woman: The two halves of each person's key.
        occasion: The key of each occasion.
    """
    bits = woman[0] + occasion[..., None]
    bits = (bits ^ (bits >> 16)) * np.uint32(0x7FEB352D)
    bits = ((bits ^ (bits >> 15)) + woman[1]) * np.uint32(0x846CA68B)
    return bits ^ (bits >> 16)


def threshold(probability: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Turn a probability into a limit. It has 30 bits, so that a probability of 1 fits."""
    return jnp.rint(probability * 2**30).astype(np.int32)


def happens(bits: UInt32[Array, "*shape"], limit: Int[Array, "*shape"]) -> Bool[Array, "*shape"]:
    """Whether an event happens, given 32 random bits and the `threshold` of its probability."""
    return (bits >> 2).astype(np.int32) < limit


def cumulative_limits(probabilities: Float[Array, "*row option"]) -> Int[Array, "*row option"]:
    """Turn each row of probabilities into cumulative limits.

    A draw gives the first option whose limit its random number is under.
    """
    cumulative = jnp.cumsum(probabilities, axis=-1)
    return threshold(cumulative / probabilities.sum(axis=-1, keepdims=True))


def short_number(bits: UInt32[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Keep the top 15 of 32 random bits, as a number from -2**14 up to 2**14, for `draw`."""
    return (bits >> 16).astype(np.int16) >> 1


def short_limits(
    limits: Int[Array, "*row type"], bits: UInt32[Array, " type"]
) -> Int[Array, "*row type"]:
    """Shorten limits to the range of `short_number`, so that twice as many are compared at a time.

    Each is rounded up or down at random, which keeps its expectation exact however small it is.

    Args:
        limits: The limits in 30 bits.
        bits: The random bits that decide the rounding.
    """
    rounded = (limits + (bits >> 17).astype(np.int32)) >> 15
    return (rounded - 2**14).astype(np.int16)


def draw(
    limits: Int[Array, "row option *shape"],
    possible: Bool[np.ndarray, "row option"],
    row: Array | int,
    number: Int[Array, "*shape"],
) -> Int[Array, "*shape"]:
    """Draw an option for each person from a small table, in 15 bits.

    It uses comparisons alone. These take many people at a time, where a look-up takes one.

    Args:
        limits: The table, from `short_limits`.
        possible: Which of its options can have any probability. The others cost no work.
        row: The row from which each person draws.
        number: Each person's `short_number`.

    Returns:
        The index of each person's option.
    """
    last = possible.shape[1] - 1
    never = jnp.array(np.iinfo(np.int16).min, np.int16)
    row_limits = [never] * last
    for index, column in np.argwhere(possible[:, :last]).tolist():
        row_limits[column] = jnp.where(row == index, limits[index, column], row_limits[column])
    option = jnp.full(number.shape, last, np.int16)
    for column in reversed(range(last)):
        option = jnp.where(number < row_limits[column], column, option)
    return option


def search(
    limits: Int[Array, "*row option"], row: Array | int, bits: UInt32[Array, "*shape"]
) -> Int[Array, "*shape"]:
    """Draw an option for each person in 30 bits. A large table is searched by bisection.

    Args:
        limits: The table of cumulative limits.
        row: The row from which each person draws, counted through all the leading axes.
        bits: Each person's 32 random bits.

    Returns:
        The index of each person's option.
    """
    width = limits.shape[-1]
    option = jnp.zeros(bits.shape, np.int32)
    if limits.size <= SMALL:
        for column in jnp.unstack(limits.reshape(-1, width)[:, :-1], axis=1):
            option += ~happens(bits, choose(column, row))
        return option
    for power in reversed(range((width - 1).bit_length())):
        further = jnp.minimum(option + 2**power, width - 1)
        limit = look_up(limits.ravel(), row * width + further - 1)
        option += (further - option) * ~happens(bits, limit)
    return option


def look_up(table: Array, index: Int[Array, "*shape"]) -> Array:
    """Compute `table[index]` in the quicker way for the table's size. Bounds are not checked."""
    if len(table) <= SMALL:
        return choose(table, index)
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(options: Array | np.ndarray, index: Int[Array, "*shape"] | int) -> Array:
    """Pick one of a few options by comparisons. Each option is broadcast against `index`."""
    chosen = jnp.asarray(options[0])
    for number in range(1, len(options)):
        chosen = jnp.where(index == number, options[number], chosen)
    return chosen
