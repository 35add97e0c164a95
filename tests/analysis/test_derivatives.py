"""The derivatives of `sensitivity` against central differences, in every deterministic model."""

import jax
import numpy as np
import pytest
from decisions import GIRLS, as_if_fitted, central_differences, until
from studies import Published, dutch_cohort, plan_of

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax._runtime.reverse import value_and_jacobian
from hpvjax.analysis.response import Response
from hpvjax.analysis.sensitivity.evaluation import gradients_at_points, values_at_points
from hpvjax.outcomes.readings import YEAR, default_readings, elimination_time
from hpvjax.programmes.settings import plan_with_steps

WANING = GIRLS | {"duration": 40}
BOYS = GIRLS | {"vaccine": "bivalent", "sex": "male", "protection": "leaky", "efficacy": 0.7}
CATCH_UP = {key: value for key, value in GIRLS.items() if key != "age"} | {"ages": [13, 20]}
STEP = 1e-5


@pytest.fixture(autouse=True)
def _the_native_back_end_never_refuses(caplog):
    yield
    assert not [record for record in caplog.get_records("call") if "runs it instead" in record.msg]


def assert_sensitivity_agrees_with_jax(response, point, values, gradients, sizes):
    """Where it can, `sensitivity` takes its values and its gradients from the native back end."""
    rows = np.arange(len(values))
    (with_gradients,), (found,) = gradients_at_points(response, point[None], [None], rows)
    (alone,) = values_at_points(response, point[None], [None])
    np.testing.assert_allclose([with_gradients, alone], [values, values], rtol=1e-6)
    as_elasticity = sizes / np.abs(values)[:, None]
    np.testing.assert_allclose(
        found * as_elasticity, gradients * as_elasticity, rtol=1e-6, atol=1e-8
    )


@in_64_bits
def worst_error(response):
    """Each slope is held to itself, unless its elasticity is below what differences resolve."""
    point = response.point({})
    values, ours = value_and_jacobian(response, point)
    sizes = np.where(response.sizes(point) == 0, 0.01, np.abs(response.sizes(point)))
    assert_sensitivity_agrees_with_jax(response, point, values, ours, sizes)
    smooth = ~np.isin(response.inputs, [each.name for each in response.settings if each.whole])
    theirs = central_differences(response, point, STEP * sizes * smooth)
    assert np.isfinite(values).all()
    values = values - 2000 * (np.array(response.outcomes) == YEAR)
    floor = 1e-4 * np.abs(values)[:, None] / sizes
    errors = (np.abs(ours - theirs) / np.maximum(np.abs(theirs), floor))[:, smooth]
    assert ((np.abs(theirs) > floor).sum(axis=1) > 3).all()
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    where = (response.outcomes[row], np.array(response.inputs)[smooth][column])
    print(f"{response.name}: {errors.size} derivatives, within {errors.max():.1e}, at {where}")
    return errors.max()


def of_scenario(study, model, *vaccination, valued=True, **more):
    fitted, scenario = as_if_fitted(study, model, *vaccination, valued=valued, **more)
    return fitted.response(scenario, default_readings(study, 2012, valued))


@pytest.mark.validation
def test_of_the_equilibrium_and_the_log_likelihood(small, model):
    assert worst_error(Response(small, model)) < 1e-4


@pytest.mark.validation
def test_of_a_scenario_in_parameters_settings_and_costs(small, model):
    response = of_scenario(until(small, 2075), model, WANING | {"coverage": 0.9})
    assert response.outcomes == ["prevalence", "cervical_cancer_cases_averted", YEAR, "net_benefit"]
    assert {"vaccination[1].waning", "screening.coverage", "cost[screen]"} < set(response.inputs)
    assert worst_error(response) < 1e-4


@pytest.mark.parametrize(
    ("name", "step", "changed", "more"),
    [
        ("vaccination[1].coverage", 0.1, {"coverage": 0.7}, {}),
        ("vaccination[1].efficacy", -0.15, {"efficacy": 0.8}, {}),
        ("vaccination[1].waning", 0.025, {"duration": 20}, {}),
        ("vaccination[1].age", 1, {"age": 13}, {}),
        ("vaccination[1].start", 1, {"start": 2013}, {}),
        ("screening.coverage", -0.2, {}, {"coverage": 0.8}),
        ("screening.first_age", 1, {}, {"ages": [19, 64]}),
        ("screening.frequency[seldom]", 0.125, {}, {"interval": {"seldom": 4}}),
        ("screening.cin3_sensitivity", 0.2, {}, {"sensitivity": {"cin3": 0.73}}),
    ],
)
def test_a_moved_setting_is_the_scenario_written_so(small, model, name, step, changed, more):
    response = of_scenario(small, model, WANING)
    (setting,) = [each for each in response.settings if each.name == name]
    ours = plan_with_steps([setting], response.planner.estimate, np.array([step], float))
    screening = [more | {"start": 2005}] if more else []
    written = plan_of(small, WANING | changed, end=2045, screening=screening)
    for pair in zip(jax.tree.leaves(ours), jax.tree.leaves(written), strict=True):
        np.testing.assert_allclose(*pair, atol=1e-14)


def test_the_time_of_elimination_lies_between_mid_years():
    assert elimination_time(np.array([6, 5, 4.5, 2.5, 1])) == pytest.approx(2.25)
    assert elimination_time(np.array([6.0, 5, 4])) == np.inf
    assert np.isnan(elimination_time(np.array([6, np.nan, np.nan])))


@pytest.mark.validation
def test_with_every_kind_of_setting(small, model):
    more = {
        "other_types": {"replacement": 1.1, "oncogenicity": 1.2},
        "screening": [{"start": 2020, "interval": {"never": 20}, "vaccinated": 0.8}],
    }
    both = WANING | {"vaccine": "quadrivalent", "coverage": 0.9}
    late = CATCH_UP | {"vaccine": "bivalent"}
    response = of_scenario(until(small, 2090), model, both, BOYS, late, **more)
    assert {"other_types.replacement", "screening.vaccinated"} < set(response.inputs)
    assert worst_error(response) < 1e-4


@pytest.mark.validation
@pytest.mark.parametrize(
    ("name", "types", "settings"),
    [
        ("guzzetta", ["16/18"], {}),
        ("baussano", ["16"], {"duration_classes": 4}),
        ("bogaards", ["16"], {}),
        ("bogaards", ["16"], {"ageing": "rate"}),
    ],
)
def test_in_the_published_models(name, types, settings, tmp_path):
    study, model = Published(name, tmp_path, types, {"transmission": 0.9}).variant(**settings)
    study = until(study, 2040)
    assert worst_error(Response(study, model)) < 1e-4
    assert worst_error(of_scenario(study, model, WANING, valued=name != "baussano")) < 1e-4


@pytest.mark.validation
def test_in_the_expected_values_of_individual_women(tmp_path):
    """HPV16 alone causes only part of the cancer, and so has no year of elimination."""
    path = dutch_cohort(tmp_path, change=lambda document: document.update(cancer_share=0.6))
    study = until(hpvjax.read_study(path), 2040)
    model = hpvjax.build_model(study)
    assert worst_error(Response(study, model)) < 1e-4
    response = of_scenario(study, model, WANING)
    assert "programme[1].attendance" in response.inputs
    assert worst_error(response) < 1e-4
