"""No result comes from a parameter that is out of its range."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from studies import INFERENCE

import hpvjax

OUT_OF_RANGE = [
    ("invasion", -0.02),
    ("never_screened", 1.5),
    ("immunity[16]", 1.01),
    ("symptoms", np.inf),
    ("balance", np.nan),
]


@pytest.mark.parametrize(("name", "value"), OUT_OF_RANGE)
def test_a_value_out_of_range_is_refused(model, name, value):
    with pytest.raises(hpvjax.InputError, match="out of range") as refusal:
        model.with_parameters({name: value})
    assert str(refusal.value).startswith(name)


def test_under_a_transformation_a_value_out_of_range_fails_the_solve(model):
    def changed(name, value):
        return jax.jit(lambda value: model.with_parameters({name: value}))(jnp.asarray(value))

    for name, value in OUT_OF_RANGE:
        burden = hpvjax.equilibrium(changed(name, value))
        assert not burden.solved
        assert np.isnan(burden.standardised_rate("cancer"))
    for name, value in (("invasion", 0.0), ("never_screened", 1.0)):
        assert hpvjax.equilibrium(changed(name, value)).solved


def test_a_network_and_bauchs_model_refuse_them_too():
    with pytest.raises(hpvjax.InputError, match="immunity_female: 2 is out of range"):
        hpvjax.build_model(INFERENCE / "advise").with_parameters({"immunity_female": 2})
    with pytest.raises(hpvjax.InputError, match="coverage: 70 is out of range"):
        hpvjax.Bauch(coverage=70)
