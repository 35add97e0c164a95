"""New infections and the prevalence of lesions, which a model reports when asked."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from studies import dutch_cohort, plan_of

import hpvjax
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory

INFECTION = Flow("well", "ill", FORCE_OF_INFECTION)
SIS = NaturalHistory(("well", "ill"), ("ill",), (INFECTION, Flow("ill", "well", "clearance")))
WITH_LESIONS = NaturalHistory(
    states=("well", "ill", "early", "late"),
    infected=("ill", "early", "late"),
    flows=(
        INFECTION,
        Flow("ill", "well", "clearance"),
        Flow("ill", "early", "cin1_onset"),
        Flow("early", "late", "cin1_onset"),
        Flow("early", "well", "clearance", outcome="regression"),
        Flow("late", "well", "clearance", outcome="regression"),
    ),
    grades=(("early", "cin2"), ("late", "cin2")),
)
LEAKY = {"vaccine": "nonavalent", "sex": "female", "age": 12, "coverage": 0.7, "start": 2005} | {
    "protection": "leaky",
    "efficacy": 0.6,
}


def counting_states(model):
    return model.counting({"infections", "lesions"})


def susceptible_shares(model, burden):
    """By [year, status, level, age], of all women. Whoever has debuted is infected or well."""
    population = model.population
    debuted = population.level_shares[0][:, None] * population.active[0]
    by_status = burden.status_shares[..., 0, :, None, :] * debuted
    return by_status * (1 - burden.infected[..., 0, 0, :, 0, :, :])


@pytest.mark.parametrize(
    ("settings", "end", "tolerance"),
    [
        # Along cohorts, the count differs from this product of means at second order in the step.
        pytest.param({"steps_per_year": 2}, 2025, 0.01, id="along cohorts"),
        # Here the first to be vaccinated in each class are those who aged fastest, and fewer of
        # them have debuted. `susceptible_shares` holds only once that front has passed every age.
        pytest.param({"ageing": "rate"}, 2205, 1e-9, id="at a rate"),
    ],
)
@pytest.mark.validation
def test_infections_are_the_force_times_the_susceptible(small, settings, end, tolerance):
    study = dataclasses.replace(small, spec=small.spec.model_copy(update=settings))
    model = dataclasses.replace(hpvjax.build_model(study), histories=(WITH_LESIONS, SIS))
    assert model.population.grid.at_rate == ("ageing" in settings)
    model = counting_states(model)
    adults = model.population.grid.within(18, 99) > 0

    steady = hpvjax.equilibrium(model)
    expected = (steady.force[0, 0] * susceptible_shares(model, steady)[0]).sum(axis=0)
    assert expected.max() > 0.01
    np.testing.assert_allclose(steady.flows["infections"][0, adults], expected[adults], tolerance)

    # Everyone who has had a leaky vaccine keeps the same share of her susceptibility.
    course = hpvjax.time_course(model, plan_of(study, LEAKY, end=end))
    susceptible = susceptible_shares(model, course)[-1]
    assert susceptible[1].max() > 0.1
    at_risk = susceptible[0] + (1 - LEAKY["efficacy"]) * susceptible[1]
    expected = (course.force[-1, 0, 0] * at_risk).sum(axis=0)
    counted = course.flows["infections"][-1, 0]
    np.testing.assert_allclose(counted[adults], expected[adults], tolerance)

    # Both states of grade CIN2 regress at one rate, so their flows tell how many are in them.
    for burden in (steady, course):
        assert set(burden.flows) == {"regression", "infections", "cin2"}
        regressions = burden.flows["cin2"][..., 0, :] * model.parameters["clearance[16]"]
        np.testing.assert_allclose(regressions, burden.flows["regression"][..., 0, :], 1e-12)


def test_a_model_counts_no_infections_unless_asked(model):
    assert not {"infections", "cin1"} & set(hpvjax.equilibrium(model).flows)


def test_an_outcome_of_the_same_name_is_refused(model):
    clears = Flow("ill", "well", "clearance", outcome="infections")
    history = dataclasses.replace(SIS, flows=(INFECTION, clears))
    with pytest.raises(hpvjax.InputError, match="another name"):
        counting_states(dataclasses.replace(model, histories=(history, SIS)))


@pytest.mark.validation
def test_individual_women_keep_the_counts_of_the_transmission_model(tmp_path):
    model = counting_states(hpvjax.build_model(hpvjax.read_study(dutch_cohort(tmp_path))))
    with_women = hpvjax.equilibrium(model)
    without = hpvjax.equilibrium(dataclasses.replace(model, cohort=None))
    assert "screens" in with_women.events
    for outcome in ("infections", "cin2"):
        assert jnp.max(without.flows[outcome]) > 0
        np.testing.assert_allclose(with_women.flows[outcome], without.flows[outcome], 1e-9)
