"""Sets of people, with one bit for each person.

In each time step, `pairing` keeps the women who seek a partner and the men who are free in such
sets. It must often find "the n-th free man". A list of the members would have to be rebuilt from
all the people after each batch of women. A bitset has only a word for every 32 people, and so it
is quick to index again.

Person `p` is bit `p & 31` of word `p >> 5`: the remainder and the quotient on division by 32.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import population_count
from jaxtyping import Array, Bool, Int, UInt32, UInt64

from hpvjax.engines.network.lookups import bisect, counts_before, lookup

WORD_BITS = 32
"""The people in a word. The slots of a row must be a multiple of this."""

_BLOCK_WORDS = 8
_ONE = np.uint32(1)

Members = UInt32[Array, " word"]
"""A set of people of one sex."""


def pack(is_member: Bool[Array, "age slot"]) -> Members:
    """The set of the people for whom the flag is true."""
    bit_values = _ONE << np.arange(WORD_BITS, dtype=np.uint32)
    bits = jnp.where(is_member.reshape(-1, WORD_BITS), bit_values, np.uint32(0))
    return bits.sum(axis=1, dtype=np.uint32)


def without(members: Members, person: Int[Array, " n"], leaves: Bool[Array, " n"]) -> Members:
    """The set after some people have left it.

    Each bit is cleared by subtraction, since scattered additions to one word all take effect.

    Args:
        members: The set.
        person: Flat indices of people.
        leaves: Whether each of them leaves. Those who do must be members, and must be distinct.
    """
    bit = jnp.where(leaves, _ONE << (person & 31).astype(np.uint32), np.uint32(0))
    return members.at[person >> 5].add(-bit, mode="promise_in_bounds", wrap_negative_indices=False)


class RankSelectBitset(NamedTuple):
    """A set of people with an index, which counts the members before a person or finds the n-th.

    A cumulative sum over single words is slow. So the words are counted in blocks of eight, and the
    counts within a block are the eight bytes of one 64-bit number.

    Attributes:
        members: The set, padded with empty words to whole blocks.
        before_word: For each block, a byte for each word: the members before it in the block.
        before_block: The members before each block, and then their total.
    """

    members: Members
    before_word: UInt64[Array, " block"]
    before_block: Int[Array, " block+1"]

    @staticmethod
    def from_members(members: Members) -> "RankSelectBitset":
        """Build the index of a set."""
        # At least one word is added, so that `rank` can be asked about one person past the end.
        members = jnp.pad(members, (0, _BLOCK_WORDS - len(members) % _BLOCK_WORDS))
        counts = population_count(members).astype(np.uint8).reshape(-1, _BLOCK_WORDS)
        in_word = jax.lax.bitcast_convert_type(counts, np.uint64)
        # The product adds each byte to all higher bytes. None overflows: 7 * 32 is below 256.
        before_word = in_word * np.uint64(0x0101010101010100)
        last = _BLOCK_WORDS - 1
        in_block = _byte(before_word, last) + _byte(in_word, last)
        return RankSelectBitset(members, before_word, counts_before(in_block))

    @property
    def size(self) -> Int[Array, ""]:
        """The number of members."""
        return self.before_block[-1]

    def rank(self, person: Int[Array, "*n"]) -> Int[Array, "*n"]:
        """The number of members before each person. One person past the end is allowed."""
        word_index = person >> 5
        block = word_index >> 3
        in_earlier_blocks = lookup(self.before_block, block)
        in_earlier_words = _byte(lookup(self.before_word, block), word_index & 7)
        in_word = _count_below(lookup(self.members, word_index), (person & 31).astype(np.uint32))
        return in_earlier_blocks + in_earlier_words + in_word

    def select(self, rank: Int[Array, " n"]) -> Int[Array, " n"]:
        """The member of each rank, counted from 0. A rank that no member has gives person 0.

        It finds the block, then the word in that block, and then the bit in that word.
        """
        block = bisect(self.before_block, rank)
        before_word = lookup(self.before_word, block)
        rank_in_block = rank - lookup(self.before_block, block)

        word_in_block = sum(
            (_byte(before_word, position) <= rank_in_block).astype(np.int32)
            for position in range(1, _BLOCK_WORDS)
        )
        word_index = _BLOCK_WORDS * block + word_in_block
        rank_in_word = rank_in_block - _byte(before_word, word_in_block)

        word = lookup(self.members, word_index)
        bit = jnp.zeros_like(word)
        for width in (16, 8, 4, 2, 1):
            higher = bit + np.uint32(width)
            bit = jnp.where(_count_below(word, higher) <= rank_in_word, higher, bit)

        # A product, and not a choice, so that no branch is compiled.
        exists = (rank >= 0) & (rank < self.size)
        return (WORD_BITS * word_index + bit.astype(np.int32)) * exists


def _count_below(word: UInt32[Array, "*n"], bit: UInt32[Array, "*n"]) -> Int[Array, "*n"]:
    """The number of ones in a word below this bit. `2^bit - 1` has ones in just those places."""
    return population_count(word & ((_ONE << bit) - _ONE)).astype(np.int32)


def _byte(packed: UInt64[Array, "*n"], position: Array | int) -> Int[Array, "*n"]:
    """One byte of a 64-bit number, counted from the lowest."""
    return ((packed >> jnp.asarray(8 * position).astype(np.uint64)) & 255).astype(np.int32)
