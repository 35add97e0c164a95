"""`--strict-shapes` catches mistakes of shape, and leaves nothing behind in runs without it."""

import contextlib

import jax.numpy as jnp
import pytest
from jaxtyping import TypeCheckError

from hpvjax.programmes.protection import Protection, take_probability
from hpvjax.programmes.vaccination import Campaign


@pytest.fixture
def raises_only_if_strict(pytestconfig):
    if pytestconfig.getoption("--strict-shapes"):
        return pytest.raises
    return lambda error, match: contextlib.nullcontext()


def test_an_argument_with_an_axis_too_many_is_refused_only_if_strict(raises_only_if_strict):
    with raises_only_if_strict(TypeCheckError, match="take_probability"):
        take_probability(jnp.ones(3), leaky=False)


def test_fields_that_disagree_on_an_axis_are_refused_only_if_strict(raises_only_if_strict):
    protection = Protection({16: jnp.ones(())}, jnp.ones(1), jnp.zeros(()), leaky=False)
    five_years = jnp.zeros((2, 5, 100))
    six_years = jnp.zeros((2, 6, 100))
    Campaign(five_years, five_years, protection, routine=True, stratum=0)
    with raises_only_if_strict(TypeCheckError, match="offered"):
        Campaign(five_years, six_years, protection, routine=True, stratum=0)


def test_implicit_rank_promotion_is_refused_only_if_strict(raises_only_if_strict):
    with raises_only_if_strict(ValueError, match="rank_promotion"):
        jnp.ones((2, 3)) + jnp.ones(3)
