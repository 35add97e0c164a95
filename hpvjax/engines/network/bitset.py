"""A set of people as one bit each, in which the n-th member is found without a list of them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import population_count
from jaxtyping import Array, Bool, Float, Int, UInt32, UInt64

from hpvjax.engines.microsimulation.sampling import limits_of

ONE, BLOCK = np.uint32(1), 8
Members = UInt32[Array, " word"]


def take(table: Array, index: Int[Array, "*n"]) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def apart(function: Callable[..., Array], first: Array, *rest: Array) -> Array:
    """In a branch that is always taken, which XLA cannot fuse with the work around it.

    Fused with a look-up or a short sum, that work would run one person at a time. `first` must
    be at least -1.
    """
    zeros = jnp.zeros_like(jax.eval_shape(function, first, *rest))
    always = first.ravel()[0] >= -1
    return jax.lax.cond(always, function, lambda *_: zeros, first, *rest)


def at_partners(place: Int[Array, "age slot"], others: Array) -> Array:
    """What `others` holds for each one's partner. For the single, it means nothing."""
    return apart(lambda at, table: take(table, jnp.maximum(at, 0)), place, others.ravel())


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


def _byte(packed: Array, place: Array | int) -> Array:
    return ((packed >> jnp.asarray(8 * place).astype(np.uint64)) & 255).astype(np.int32)


class Roll(NamedTuple):
    """Words are counted in blocks of eight, as a running sum over single words is slow."""

    members: Members
    within: UInt64[Array, " block"]
    """A byte for each word: the members before it in its block."""
    before: Int[Array, " block+1"]

    @staticmethod
    def of(members: Members) -> "Roll":
        members = jnp.pad(members, (0, BLOCK - len(members) % BLOCK))
        counts = population_count(members).astype(np.uint8).reshape(-1, BLOCK)
        packed = jax.lax.bitcast_convert_type(counts, np.uint64)
        within = packed * np.uint64(0x0101010101010100)
        return Roll(members, within, running(_byte(within, BLOCK - 1) + _byte(packed, BLOCK - 1)))

    def rank(self, person: Int[Array, "*n"]) -> Int[Array, "*n"]:
        """The number of members before each. One past the end is allowed."""
        index, lower = person >> 5, (ONE << (person & 31).astype(np.uint32)) - ONE
        earlier = take(self.before, index >> 3) + _byte(take(self.within, index >> 3), index & 7)
        return earlier + _count(take(self.members, index) & lower)

    def member(self, rank: Int[Array, " n"]) -> Int[Array, " n"]:
        """Past the last member it is place 0."""
        block = bisect(self.before, rank)
        within, left = take(self.within, block), rank - take(self.before, block)
        place = sum((_byte(within, each) <= left).astype(np.int32) for each in range(1, BLOCK))
        index, left = BLOCK * block + place, left - _byte(within, place)
        word = take(self.members, index)
        bit = jnp.zeros_like(word)
        for width in (16, 8, 4, 2, 1):
            further = bit + np.uint32(width)
            bit = jnp.where(_count(word & ((ONE << further) - ONE)) <= left, further, bit)
        return (32 * index + bit.astype(np.int32)) * ((rank >= 0) & (rank < self.before[-1]))
