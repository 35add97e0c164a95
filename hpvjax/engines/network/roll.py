"""A set of people as one bit each, in which the n-th member is found without a list of them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.lax import population_count
from jaxtyping import Array, Bool, Int, UInt32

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


def bisect(before: Int[Array, " n+1"], rank: Int[Array, " draw"]) -> Int[Array, " draw"]:
    """The last of the n places that has at most `rank` before it."""
    last, place = len(before) - 2, jnp.zeros_like(rank)
    for power in reversed(range(last.bit_length())):
        further = jnp.minimum(place + 2**power, last)
        place = jnp.where(take(before, further) <= rank, further, place)
    return place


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
