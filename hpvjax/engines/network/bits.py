"""Sets of HPV types as the bits of a 32-bit word, and random events for all types at once.

Every part of a simulated year uses these. One logical operation on a word acts on all of a person's
types: `infected & ~immune` is a difference of sets. A random event needs one random word and a few
logical operations, where a draw for each of 18 types would need 18 random numbers.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from hpvjax.engines.microsimulation.sampling import hashed

DIGITS = 8
"""The binary digits to which a probability is rounded."""

TOP_BIT = np.uint32(2**31)
"""The bit of the first HPV type."""

MOST_TYPES = 31
"""A word has 32 bits, and `infection` borrows the lowest to signal a separation."""

Word = UInt32[Array, "*person"]
"""For each person, a set of HPV types, or 32 random bits."""

HashKey = UInt32[Array, " 2"]
"""Two random words that identify one occasion, such as one time step."""


def type_bits(type_count: int) -> UInt32[np.ndarray, " type"]:
    """The bit that stands for each HPV type.

    Types take the highest bits, because random words are made by multiplication, which mixes the
    high bits best.
    """
    return TOP_BIT >> np.arange(type_count, dtype=np.uint32)


def bits_where(condition: Bool[Array, "*person"], word: Word) -> Word:
    """The word where the condition holds, and the empty set elsewhere."""
    return jnp.where(condition, word, np.uint32(0))


def count_by_type(word: UInt32[Array, "age slot"], type_count: int) -> Int[Array, "type age"]:
    """The number of people of each age whose word holds each type."""

    def count(bit: UInt32[Array, ""]) -> Int[Array, " age"]:
        return ((word & bit) != 0).sum(axis=-1, dtype=np.int32)

    return jax.lax.map(count, type_bits(type_count))


def flat_indices(shape: tuple[int, ...]) -> UInt32[Array, "*shape"]:
    """Each element's index in the flattened array, which gives each person their own draws."""
    return jnp.arange(np.prod(shape), dtype=np.uint32).reshape(shape)


def random_bits(key: HashKey, index: UInt32[Array, "*person"], purpose: int = 0) -> Word:
    """32 random bits for each index. The same arguments always give the same bits.

    The bits are a hash of the arguments. That is far cheaper than JAX's generator, and XLA can fuse
    it with the work that uses it.

    Args:
        key: The occasion.
        index: The person, as in `flat_indices`.
        purpose: A small number that tells apart the independent draws of one occasion.
    """
    # The multiplier is 2^32 over the golden ratio, which spreads small numbers over all the bits.
    salt = np.uint32(purpose * 0x9E3779B9 % 2**32)
    return hashed((index + key[0], key[1] + salt), jnp.asarray(salt))


def uniform(bits: Word) -> Float[Array, "*person"]:
    """A uniform number strictly between 0 and 1, from random bits.

    It uses the top 23 bits, so that adding a half is still exact in float32.
    """
    return ((bits >> 9).astype(np.int32).astype(np.float32) + 0.5) * np.float32(2**-23)


def binary_digits(
    probabilities: Float[Array, "*shape type"], rounding: Float[Array, "*#shape type"]
) -> UInt32[Array, "digit *shape"]:
    """A probability for each HPV type, in the form that `bernoulli_bits` reads.

    Each is rounded to a whole number of 256ths: `floor(256 p + u) / 256`. With `u` uniform, the
    mean of that is exactly `p`, however small `p` is.

    Args:
        probabilities: The probabilities.
        rounding: The numbers `u`, uniform between 0 and 1. Draw them afresh from time to time.

    Returns:
        A word for each binary digit, lowest first, whose bits are that digit for each type. After
        those `DIGITS` words comes one that holds the types whose probability is 1.
    """
    scaled = jnp.maximum(probabilities, 0) * 2**DIGITS + rounding
    numerators = jnp.minimum(scaled, 2**DIGITS).astype(np.uint32)
    positions = np.arange(DIGITS + 1, dtype=np.uint32).reshape(-1, *[1] * numerators.ndim)
    digits = (numerators >> positions) & 1
    return (digits * type_bits(numerators.shape[-1])).sum(axis=-1, dtype=np.uint32)


def bernoulli_bits(bits: Word, digit: Callable[[int], Word]) -> Word:
    """A word in which each type's bit is set with that type's probability.

    Adding a random 8-bit number to `256 p` overflows with probability `p`. This does that addition
    for all types at once, a digit at a time, and keeps only the carry. With the same `bits`, a
    greater probability sets every bit that a smaller one does, so nested events stay nested.

    Args:
        bits: Random bits for each person.
        digit: Gives each word of `binary_digits` from its position. It is a function so that a
            caller can choose each person's digits without storing them.
    """
    carry = jnp.zeros_like(bits)
    for position in range(DIGITS):
        # A carry goes on when at least two of the three inputs are 1.
        carry = (carry & bits) | (digit(position) & (carry | bits))
        # One round of mixing gives the next random digit, for less than a new hash would cost.
        bits = (bits ^ (bits >> 15)) * np.uint32(0x2C1B3C6D)
    certain = digit(DIGITS)
    return carry | certain
