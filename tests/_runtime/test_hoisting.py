"""Work that is the same in every turn of a loop is done before it."""

import jax
import jax.numpy as jnp
import numpy as np

from hpvjax._runtime.hoisting import hoisted

RATES = np.array([0.1, 0.2, 0.3])


def decay(rates, prepare):
    def step(state, year):
        survival = jnp.exp(-rates)
        everywhere = jnp.broadcast_to(survival, (50, 3))
        return state * everywhere + year, {"survival": survival, "fixed": 2.0, "state": state}

    start = jnp.ones((50, 3))
    return jax.lax.scan(prepare(step, start, 0.0), start, np.arange(4.0))


def as_it_is(step, *_):
    return step


def test_the_results_and_their_derivatives_are_the_same():
    ours, theirs = (
        jax.jvp(lambda rates, way=way: decay(rates, way), (RATES,), (np.ones(3),))
        for way in (hoisted, as_it_is)
    )
    jax.tree.map(np.testing.assert_allclose, ours, theirs)


def test_the_loop_keeps_only_broadcasts_and_what_changes():
    *_, loop = jax.make_jaxpr(lambda rates: decay(rates, hoisted))(RATES).eqns
    operations = {equation.primitive.name for equation in loop.params["jaxpr"].eqns}
    assert operations - {"convert_element_type"} == {"broadcast_in_dim", "mul", "add"}
