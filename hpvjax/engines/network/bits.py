"""HPV types as the bits of a word, and chance events for all types at once.

A chance is held as binary digits, one word for each digit. Comparing it with random digits takes a
few logical operations for the whole word, where a draw for each type would take eighteen numbers.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from hpvjax.engines.microsimulation.sampling import hashed

DIGITS = 8
NONE = np.uint32(0)
Word = UInt32[Array, "*person"]
HashKey = UInt32[Array, " 2"]


def type_bits(types: int) -> UInt32[np.ndarray, " type"]:
    """From the top, since a product mixes the high bits best."""
    return np.uint32(1) << (31 - np.arange(types, dtype=np.uint32))


def random_bits(key: HashKey, place: UInt32[Array, "*person"], purpose: int = 0) -> Word:
    """Random bits that depend on the occasion, the place in the array and the purpose alone."""
    salt = np.uint32(purpose * 0x9E3779B9 % 2**32)
    return hashed((place + key[0], key[1] + salt), jnp.asarray(salt))


def flat_indices(shape: tuple[int, ...]) -> UInt32[Array, "*shape"]:
    return jnp.arange(np.prod(shape), dtype=np.uint32).reshape(shape)


def uniform(bits: Word) -> Float[Array, "*person"]:
    """Strictly between 0 and 1."""
    return ((bits >> 9).astype(np.int32).astype(np.float32) + 0.5) * np.float32(2**-23)


def binary_digits(
    chances: Float[Array, "*shape type"], rounding: Float[Array, "*#shape type"]
) -> UInt32[Array, "digit *shape"]:
    """The lowest first, and last a word for certainty.

    `rounding` is uniform on 0-1, so the rounded chance has the right mean however small it is.
    """
    whole = jnp.minimum(jnp.maximum(chances, 0) * 2**DIGITS + rounding, 2**DIGITS).astype(np.uint32)
    digit = np.arange(DIGITS + 1, dtype=np.uint32).reshape(-1, *[1] * whole.ndim)
    return (((whole >> digit) & 1) * type_bits(whole.shape[-1])).sum(axis=-1, dtype=np.uint32)


def bernoulli_bits(bits: Word, digit: Callable[[int], Word]) -> Word:
    """Each bit is set with its own chance. With the same `bits`, a greater chance sets more."""
    struck = jnp.zeros_like(bits)
    for place in range(DIGITS):
        own = digit(place)
        struck = (struck & bits) | (own & (struck | bits))
        bits = (bits ^ (bits >> 15)) * np.uint32(0x2C1B3C6D)
    return struck | digit(DIGITS)


def bits_where(condition: Bool[Array, "*person"], word: Word) -> Word:
    return jnp.where(condition, word, NONE)


def count_by_type(word: UInt32[Array, "age slot"], types: int) -> Array:
    """How many have each type, by [type, age]."""
    return jax.lax.map(
        lambda bit: ((word & bit) != 0).sum(axis=-1, dtype=np.int32), type_bits(types)
    )
