"""The loop of gradient descent, against closed forms."""

import jax.numpy as jnp
import numpy as np
import optax

from hpvjax._runtime.training import at_rates, cosine_rates, descend, zero_state


def test_plain_descent_on_a_parabola_shrinks_the_error_geometrically():
    descent = descend(lambda x: (x - 3) ** 2 / 2, jnp.zeros(()), optax.sgd(0.1), steps=20)
    np.testing.assert_allclose(descent.parameters, 3 - 3 * 0.9**20)
    np.testing.assert_allclose(descent.losses, (3 * 0.9 ** np.arange(20)) ** 2 / 2)


def test_training_in_blocks_takes_each_batch_at_its_own_rate():
    """The gradient of `x * batch` is the batch, so x ends at minus the sum of rate times batch."""
    rates = cosine_rates(0.5, steps=60, block=20)
    batches = np.random.default_rng(0).normal(size=rates.shape)
    value = jnp.zeros(())
    state = zero_state(at_rates(jnp.asarray(rates[0])), value)
    for block_rates, block in zip(jnp.asarray(rates), batches, strict=True):
        value, state, _ = descend(
            jnp.multiply, value, at_rates(block_rates), batches=block, state=state
        )
    np.testing.assert_allclose(value, -(rates * batches).sum())
