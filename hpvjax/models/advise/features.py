"""What an emulator is told of a parameter set: quantities that the network responds to simply."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.engines.network.infection import WEEKS
from hpvjax.engines.network.state import AGES
from hpvjax.models.advise.model import AdviseModel
from hpvjax.schema.terms import SEXES


class Features(NamedTuple):
    behaviour: Float[Array, "*run behaviour"]
    biology: Float[Array, "*run kind biology"]
    risks: Float[Array, "*run kind 3"]
    """What prevalence, squamous cancer and adenocarcinoma are nearly in proportion to."""


def _at(table: Array, *ages: int) -> Array:
    return table[np.array(ages) - AGES[0]]


def features_of(model: AdviseModel) -> Features:
    given, behaviour = model.parameters, model.behaviour()
    rates = (
        behaviour.level_shares + 1e-3,
        _at(model.partner_rates(SEXES[0]), 14, 19, 27) + 0.1,
        _at(behaviour.seeking, 19, 22, 27, 45) + 0.1,
        _at(behaviour.separation, 22) + 0.05,
        _at(behaviour.stable, 22) + 0.01,
        _at(behaviour.debut, 17),
        given["assortativity"] + 1,
    )

    hers, his = map(model.values, SEXES)
    # The mean years that an untreated infection at 25 spends in each state.
    back = hers["cin1_regression"] * (1 - hers["cin1_clears"])
    to_cin2 = hers["cin2_onset"] / (
        hers["cin3_onset"] + hers["cin2_regression"] + hers["cin2_clearance"] + 1e-9
    )
    leaves_cin1 = hers["cin2_onset"] + hers["cin1_regression"] - hers["cin2_regression"] * to_cin2
    to_cin1 = hers["cin1_onset"] / (leaves_cin1 + 1e-9)
    infected = 1 / (hers["cin1_onset"] + _at(hers["clearance"], 25)[0] - back * to_cin1 + 1e-9)
    cin1, cin2 = infected * to_cin1, infected * to_cin1 * to_cin2
    cin3, per_act = cin2 * hers["cin3_onset"], model.per_act()
    acts = (given["casual_acts"], given["weekly_acts"] * WEEKS / 4)
    positive = (
        *(each + 1e-3 for count in acts for each in 1 - (1 - 0.999 * per_act) ** count),
        *(each + 0.01 for values in (hers, his) for each in _at(values["clearance"], 20, 50)),
        *(values["immunity"] + 0.1 for values in (hers, his)),
        *(values["immunity"] + 0.02 for values in (hers, his)),
        hers["immunity"] + his["immunity"] + 0.03,
        *(1.2 - values["immunity"] for values in (hers, his)),
        *(infected + cin1 + cin2, cin1 + 0.02, cin2 + 0.02, cin3 + 0.02),
        *(given["cin3_years"], given["cin3_spread"] + 0.01, given["never_screened"] + 0.03),
    )
    return Features(
        jnp.log(jnp.concatenate([each.ravel() for each in rates])),
        jnp.log(jnp.stack(jnp.broadcast_arrays(*positive), axis=-1)),
        jnp.stack([jnp.ones_like(cin3), cin3, model.adenocarcinoma_risks()], axis=-1),
    )
