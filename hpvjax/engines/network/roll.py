"""A set of people as one bit each, in which the n-th member is found without a list of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import population_count
from jaxtyping import Array, Bool, Float, Int, UInt32

from hpvjax.engines.women.chance import limits_of

ONE = np.uint32(1)
Members = UInt32[Array, " word"]


def take(table: Array, index: Int[Array, "*n"]) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def pack(flags: Bool[Array, "age slot"]) -> Members:
    bits = jnp.where(flags.reshape(-1, 32), ONE << np.arange(32, dtype=np.uint32), np.uint32(0))
    return bits.sum(axis=1, dtype=np.uint32)


def without(members: Members, person: Int[Array, " n"], leaves: Bool[Array, " n"]) -> Members:
    """Those who leave must be members, and distinct."""
    bit = jnp.where(leaves, ONE << (person & 31).astype(np.uint32), np.uint32(0))
    return members.at[person >> 5].add(-bit, mode="promise_in_bounds", wrap_negative_indices=False)


def running(counts: Int[Array, " n"]) -> Int[Array, " n+1"]:
    """The sum before each, and the total."""
    return jnp.pad(jnp.cumsum(counts, dtype=np.int32), (1, 0))


def bisect(
    before: Int[Array, "*row n+1"], rank: Int[Array, "*draw"], row: Array | int = 0
) -> Int[Array, "*draw"]:
    """The last of the n places that has at most `rank` before it. Rows run through leading axes.

    It is all arithmetic: a comparison becomes a branch, which a processor cannot predict here.
    """
    steps = (before.shape[-1] - 2).bit_length()
    padding = [(0, 0)] * (before.ndim - 1) + [(0, 2**steps - before.shape[-1] + 1)]
    table = jnp.pad(before[..., :-1], padding, constant_values=2**30).ravel()

    def halve(place: Array, width: Array) -> tuple[Array, None]:
        return place + (((take(table, place + width) - rank - 1) >> 31) & width), None

    widths = jnp.asarray(2 ** np.arange(steps, dtype=np.int32)[::-1])
    return jax.lax.scan(halve, jnp.zeros_like(rank) + (row << steps), widths)[0] & (2**steps - 1)


def lots_of(chances: Float[Array, "*row option"]) -> Int[Array, "*row option+1"]:
    """For `bisect` to draw from, with 30 random bits as the rank."""
    return jnp.pad(limits_of(chances), [(0, 0)] * (chances.ndim - 1) + [(1, 0)])


def lot(bits: UInt32[Array, "*draw"]) -> Int[Array, "*draw"]:
    return (bits >> 2).astype(np.int32)


def _count(word: Array) -> Array:
    return population_count(word).astype(np.int32)


class Roll(NamedTuple):
    members: Members
    before: Int[Array, " word+1"]

    @staticmethod
    def of(members: Members) -> "Roll":
        return Roll(members, running(_count(members)))

    def rank(self, person: Int[Array, "*n"]) -> Int[Array, "*n"]:
        """The number of members before each. One past the end is allowed."""
        word = take(self.members, jnp.minimum(person >> 5, len(self.members) - 1))
        lower = (ONE << (person & 31).astype(np.uint32)) - ONE
        return take(self.before, person >> 5) + _count(word & lower)

    def member(self, rank: Int[Array, " n"]) -> Int[Array, " n"]:
        """Past the last member it is some valid place."""
        index = bisect(self.before, rank)
        word, left = take(self.members, index), rank - take(self.before, index)
        bit = jnp.zeros_like(word)
        for width in (16, 8, 4, 2, 1):
            further = bit + np.uint32(width)
            bit = jnp.where(_count(word & ((ONE << further) - ONE)) <= left, further, bit)
        return 32 * index + bit.astype(np.int32)
