"""The network's operations on bits, against plain arrays."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpvjax.engines.network import bits
from hpvjax.engines.network.bitset import RankSelectBitset, pack


def test_each_types_bit_is_drawn_with_its_own_probability_and_independently():
    probabilities = np.concatenate([[0, 1, 0.001, 0.999], np.linspace(0.02, 0.9, 14)])

    @jax.jit
    def draw(key):
        digits = bits.binary_digits(probabilities, jax.random.uniform(key, (500, 1, 18)))
        hash_key = jax.random.bits(key, (2,), np.uint32)
        random = bits.random_bits(hash_key, bits.flat_indices((500, 400)))
        words = bits.bernoulli_bits(random, digits.__getitem__)
        return (words.ravel()[:, None] & bits.type_bits(18)) != 0

    hits = np.asarray(draw(jax.random.key(0)))
    assert hits.mean(axis=0) == pytest.approx(probabilities, abs=0.004)
    assert hits.mean(axis=0)[:3] == pytest.approx(probabilities[:3], rel=0.35)
    assert np.abs(np.corrcoef(hits[:, 4:].T) - np.eye(14)).max() < 4.5 / len(hits) ** 0.5


@settings(max_examples=20)
@given(seed=st.integers(0, 999), share=st.floats(0.01, 1))
def test_a_bitset_finds_the_members_and_ranks_that_a_list_would(seed, share):
    is_member = np.random.default_rng(seed).uniform(size=(9, 96)) < share
    members, ranks = _members_and_ranks(is_member)
    assert (np.asarray(members)[: is_member.sum()] == np.flatnonzero(is_member)).all()
    assert (np.asarray(ranks) == np.cumsum([0, *is_member.ravel()])).all()


@jax.jit
def _members_and_ranks(is_member):
    bitset = RankSelectBitset.from_members(pack(is_member))
    indices = jnp.arange(is_member.size + 1, dtype=np.int32)
    return bitset.select(indices), bitset.rank(indices)
