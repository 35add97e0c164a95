"""The inputs of HPV-ADVISE's emulator: quantities to which the network responds in a simple way.

Most are logarithms of rates, since prevalence and incidence are close to products of those. The
small numbers added to them keep the logarithms finite where a prior reaches 0. Some quantities
appear with two such offsets, which gives the emulator two curvatures to choose from.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.engines.network.infection import WEEKS_PER_YEAR
from hpvjax.engines.network.model import Features
from hpvjax.engines.network.state import AGES

if TYPE_CHECKING:
    from hpvjax.models.advise.model import AdviseModel

_TINY = 1e-9
"""Keeps a quotient finite where all the rates in its denominator are 0."""


class _UntreatedCourse(NamedTuple):
    """The mean years that an infection spends in each state, and the share that reach CIN3."""

    years_without_lesion: Float[Array, " kind"]
    years_in_cin1: Float[Array, " kind"]
    years_in_cin2: Float[Array, " kind"]
    cin3_risk: Float[Array, " kind"]


def emulator_features(model: AdviseModel) -> Features:
    """The inputs of the emulator at the model's parameters."""
    course = _untreated_course(model.values("female"))
    risks = [jnp.ones_like(course.cin3_risk), course.cin3_risk, model.adenocarcinoma_risks()]
    return Features(
        behaviour=_behaviour_features(model),
        biology=_biology_features(model, course),
        risks=jnp.stack(risks, axis=-1),
    )


def _at_ages(table: Float[Array, "age column"], *ages: int) -> Float[Array, "row column"]:
    return table[np.array(ages) - AGES[0]]


def _behaviour_features(model: AdviseModel) -> Float[Array, " behaviour"]:
    behaviour = model.behaviour()
    tables = (
        behaviour.level_shares + 1e-3,
        _at_ages(model.partner_rates("female"), 14, 19, 27) + 0.1,
        _at_ages(behaviour.seeking, 19, 22, 27, 45) + 0.1,
        _at_ages(behaviour.separation, 22) + 0.05,
        _at_ages(behaviour.stable, 22) + 0.01,
        _at_ages(behaviour.debut, 17),
        model.parameters["assortativity"] + 1,
    )
    return jnp.log(jnp.concatenate([table.ravel() for table in tables]))


def _untreated_course(rates: dict[str, Array]) -> _UntreatedCourse:
    """The course of an infection in a woman of 25 who is not screened.

    The time in a state, times the rate of leaving it, equals the flow into it. These equations are
    solved from CIN2 down, for one infection.
    """
    leaves_cin2 = rates["cin3_onset"] + rates["cin2_regression"] + rates["cin2_clearance"]
    cin2_per_cin1 = rates["cin2_onset"] / (leaves_cin2 + _TINY)
    leaves_cin1 = (
        rates["cin2_onset"] + rates["cin1_regression"] - rates["cin2_regression"] * cin2_per_cin1
    )
    cin1_per_infected = rates["cin1_onset"] / (leaves_cin1 + _TINY)
    back_to_infected = rates["cin1_regression"] * (1 - rates["cin1_clears"])
    clearance = _at_ages(rates["clearance"], 25)[0]
    leaves_infected = rates["cin1_onset"] + clearance - back_to_infected * cin1_per_infected

    without_lesion = 1 / (leaves_infected + _TINY)
    in_cin1 = without_lesion * cin1_per_infected
    in_cin2 = in_cin1 * cin2_per_cin1
    return _UntreatedCourse(without_lesion, in_cin1, in_cin2, in_cin2 * rates["cin3_onset"])


def _biology_features(model: AdviseModel, course: _UntreatedCourse) -> Float[Array, "kind biology"]:
    parameters = model.parameters
    women = model.values("female")
    men = model.values("male")
    per_act = model.per_act()
    features: list[Array] = []

    # For each sex, the probability of transmission in a casual partnership, and in three months.
    for acts in (parameters["casual_acts"], parameters["weekly_acts"] * WEEKS_PER_YEAR / 4):
        by_sex = 1 - (1 - 0.999 * per_act) ** acts
        features += [probability + 1e-3 for probability in by_sex]
    for values in (women, men):
        features += [rate + 0.01 for rate in _at_ages(values["clearance"], 20, 50)]
    features += [
        women["immunity"] + 0.1,
        men["immunity"] + 0.1,
        women["immunity"] + 0.02,
        men["immunity"] + 0.02,
        women["immunity"] + men["immunity"] + 0.03,
        1.2 - women["immunity"],
        1.2 - men["immunity"],
        course.years_without_lesion + course.years_in_cin1 + course.years_in_cin2,
        course.years_in_cin1 + 0.02,
        course.years_in_cin2 + 0.02,
        course.cin3_risk + 0.02,
        parameters["cin3_years"],
        parameters["cin3_spread"] + 0.01,
        parameters["never_screened"] + 0.03,
    ]
    return jnp.log(jnp.stack(jnp.broadcast_arrays(*features), axis=-1))
