"""Random numbers for individuals, and draws from tables of chances.

A number is a hash of two keys from JAX's own generator: the woman's, and the occasion's. So it does
not depend on how women are batched, nor on what else was drawn, and scenarios share it.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

SMALL = 256
"""A table of so many entries is quicker to compare with than to look up."""


def hashed(
    woman: UInt32[Array, "2 woman"] | tuple[Array, Array], occasion: UInt32[Array, "*shape"]
) -> Array:
    """32 bits for each occasion and woman. The multipliers are those of Wellons's lowbias32."""
    bits = woman[0] + occasion[..., None]
    bits = (bits ^ (bits >> 16)) * np.uint32(0x7FEB352D)
    bits = ((bits ^ (bits >> 15)) + woman[1]) * np.uint32(0x846CA68B)
    return bits ^ (bits >> 16)


def threshold(chance: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """In 30 bits, so that a chance of 1 fits."""
    return jnp.rint(chance * 2**30).astype(np.int32)


def happens(bits: UInt32[Array, "*shape"], limit: Int[Array, "*shape"]) -> Bool[Array, "*shape"]:
    return (bits >> 2).astype(np.int32) < limit


def limits_of(chances: Float[Array, "*row option"]) -> Int[Array, "*row option"]:
    """A draw gives the first option whose limit it is under."""
    return threshold(jnp.cumsum(chances, axis=-1) / chances.sum(axis=-1, keepdims=True))


def short(bits: UInt32[Array, "*shape"]) -> Int[Array, "*shape"]:
    """The top 15 bits, to `draw` by `shortened` limits."""
    return (bits >> 16).astype(np.int16) >> 1


def shortened(limits: Int[Array, "*row type"], bits: UInt32[Array, " type"]) -> Array:
    """In 15 bits, so that a processor compares twice as many at a time.

    Each is rounded up or down at random, which keeps its expectation exact however small it is.
    """
    return (((limits + (bits >> 17).astype(np.int32)) >> 15) - 2**14).astype(np.int16)


def draw(
    limits: Int[Array, "row option *shape"],
    possible: Bool[np.ndarray, "row option"],
    row: Array | int,
    luck: Int[Array, "*shape"],
) -> Int[Array, "*shape"]:
    """In 15 bits, from a small table. Comparisons take many women at a time; a look-up, one."""
    last = possible.shape[1] - 1
    own = [jnp.array(np.iinfo(np.int16).min, np.int16)] * last
    for index, column in np.argwhere(possible[:, :last]).tolist():
        own[column] = jnp.where(row == index, limits[index, column], own[column])
    option = jnp.full(luck.shape, last, np.int16)
    for column in reversed(range(last)):
        option = jnp.where(luck < own[column], column, option)
    return option


def search(limits: Int[Array, "*row option"], row: Array | int, bits: Array) -> Array:
    """In 30 bits; from a large table, by bisection. Rows are counted through all leading axes."""
    width, option = limits.shape[-1], jnp.zeros(bits.shape, np.int32)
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
    if len(table) <= SMALL:
        return choose(table, index)
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(options: Array | np.ndarray, index: Int[Array, "*shape"] | int) -> Array:
    """One of a few, along the first axis."""
    chosen = jnp.asarray(options[0])
    for number in range(1, len(options)):
        chosen = jnp.where(index == number, options[number], chosen)
    return chosen
