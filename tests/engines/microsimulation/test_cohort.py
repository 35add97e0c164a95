"""Individual women: the simulation, its expected values, and the common faults of both."""

import dataclasses

import cohort_numpy
import jax
import numpy as np
import pytest
from scipy import stats
from studies import AGES, dutch_cohort
from women import assert_within_monte_carlo_error, with_everything

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.calibration.priors import medians
from hpvjax.engines.microsimulation import cohort, sampling
from hpvjax.engines.microsimulation.lifetimes import OUTCOMES
from hpvjax.engines.microsimulation.sampling import (
    cumulative_limits,
    draw,
    hashed,
    search,
    short_limits,
    short_number,
)
from hpvjax.models.build import assemble
from hpvjax.models.surveys import fit_surveys

POSSIBLE = np.array([[1, 0, 0, 0, 0], [0, 1, 1, 0, 1], [1, 0, 1, 1, 0]], bool)

# Cancer is made common, so that a small simulation can tell a wrong step from a right one.
VALUES = {
    "transmission": 0.8,
    "persistence": 0.4,
    "cin1_progression": 0.4,
    "cin3_onset": 0.3,
    "cin3_years": 15,
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return hpvjax.read_study(dutch_cohort(tmp_path_factory.mktemp("one"), change=with_everything))


@pytest.fixture(scope="module")
def variant(study):
    surveys = in_64_bits(fit_surveys)(study).estimates()

    def build(cohort_steps=2, **settings):
        settings["cohort"] = study.spec.cohort.model_copy(update={"steps_per_year": cohort_steps})
        spec = study.spec.model_copy(update=settings)
        values = {
            n: VALUES.get(n.partition("[")[0], x) for n, x in medians(spec.parameters).items()
        }
        return in_64_bits(assemble)(dataclasses.replace(study, spec=spec), surveys, values)

    return build


@pytest.fixture(scope="module")
def model(variant):
    return variant()


@pytest.fixture(scope="module")
def plan(study):
    return hpvjax.build_plan(study, "everything")


def test_with_one_type_the_expected_value_model_is_the_simulations_mean(model, plan):
    runs = hpvjax.simulate_cohort(model, plan, 2000, women=16_384, runs=40)
    expectation = hpvjax.expect_cohort(model, plan, 2000)
    assert_within_monte_carlo_error(runs, expectation, ("unvaccinated", "vaccinated"))
    assert expectation.share("vaccinated") == pytest.approx(1 - 0.7 * 0.6)
    for outcome in OUTCOMES:
        assert expectation.risk(outcome) > 1e-3, outcome


@pytest.mark.validation
def test_a_seed_gives_the_same_women_in_any_chunks_on_any_cores(model, plan, monkeypatch):
    def tallies(seed=1):
        return hpvjax.simulate_cohort(model, plan, 2000, women=9001, seed=seed).tallies

    baseline = tallies()
    assert (baseline != tallies(seed=2)).any()
    for chunk, cores in ((8192, 1), (1000, 3)):
        monkeypatch.setattr(cohort, "CHUNK", chunk)
        monkeypatch.setattr(cohort, "cores", lambda cores=cores: cores)
        np.testing.assert_array_equal(tallies(), baseline)


def test_scenarios_share_their_random_numbers(model, plan):
    plans = (plan, plan.with_vaccination(efficacy=0.8 * plan.campaigns[0].protection.efficacy[16]))
    one, other = (
        hpvjax.simulate_cohort(model, scenario, 2000, women=8192, runs=20).risk("cancers")
        for scenario in plans
    )
    assert other.mean() > one.mean()
    assert (other - one).std() < 0.4 * np.hypot(one.std(), other.std())


def test_histories_are_the_lives_that_were_counted(model, plan):
    told = hpvjax.cohort_histories(model, plan, 2000, women=3000, seed=3)
    counted = hpvjax.simulate_cohort(model, plan, 2000, women=3000, seed=3)
    visits, health = (told[told.event == event] for event in ("visit", "health"))
    assert health.detail.str.startswith("figo").sum() == round(
        3000 * counted.risk("cancers").item()
    )
    assert visits.detail.str.count("look: [np]").sum() == round(
        3000 * counted.risk("via_tests").item()
    )
    assert set(told.query("event == 'vaccination'").age) == {12, 24}
    never = told.query("event == 'screening_class' and detail == 'never'").woman
    assert stats.binomtest(len(never), 3000, 0.1).pvalue > 0.001
    assert not visits.woman.isin(never).any()
    assert not visits.duplicated(["woman", "age"]).any()
    assert (visits.age <= visits.woman.map(health.groupby("woman").age.min()).fillna(100)).all()


@pytest.mark.validation
def test_prevalence_is_the_transmission_models(model):
    """With no screening in either, and no lesion going on to the stages that only women have."""
    model = model.with_parameters({"cin3_onset": 0, "never_attends": 1})
    model = dataclasses.replace(
        model, screening=dataclasses.replace(model.screening, coverage=0 * model.screening.coverage)
    )
    expected = hpvjax.equilibrium(model).prevalence("16", "female", AGES)
    np.testing.assert_allclose(hpvjax.expect_cohort(model).prevalence(AGES), expected, rtol=0.01)


@pytest.mark.validation
def test_halving_the_step_moves_the_risk_of_cancer_by_under_3_percent(model, variant):
    coarse, fine = (hpvjax.expect_cohort(version) for version in (model, variant(cohort_steps=4)))
    for outcome in ("cancers", "cancer_deaths", "screens", "treatments"):
        np.testing.assert_allclose(coarse.risk(outcome), fine.risk(outcome), rtol=0.03)


def test_screening_prevents_cancer_finds_it_earlier_and_misses_the_never_screened(model):
    """Without hysterectomy, only a race between symptoms and progression sets the stage."""
    intact = model.by_age | {"hysterectomy": 0 * model.by_age["hysterectomy"]}
    model = dataclasses.replace(model, by_age=intact)
    some, none = (
        hpvjax.expect_cohort(model.with_parameters({"never_attends": x})) for x in (0.1, 1)
    )
    assert none.risk("screens") == 0
    assert 0.1 * none.risk("cancers") < some.risk("cancers") < 0.8 * none.risk("cancers")
    early = [lives.risk("figo1_cancers") / lives.risk("cancers") for lives in (some, none)]
    assert early[1] == pytest.approx(0.163 / (0.163 + 0.15), rel=0.03)
    assert early[0] > 1.1 * early[1]
    dying = 0.09 * some.risk("figo1_cancers") + 0.58 * some.risk("figo2_cancers")
    assert 0.95 * dying < some.risk("cancer_deaths") < dying


@pytest.mark.validation
def test_calendar_years_are_made_of_the_birth_cohorts(model, plan):
    course = hpvjax.time_course(model, plan)
    before = hpvjax.equilibrium(model)
    for outcome, name in (("cancer", "cancers"), ("death", "cancer_deaths"), ("smears", "smears")):
        born = [
            hpvjax.expect_cohort(model, plan, year).rate(name, [(46, 46)]) for year in (1998, 1999)
        ]
        assert min(born) * 0.999 < course.rate(outcome, [(46, 46)])[2045 - 2010] < max(born) * 1.001
        np.testing.assert_allclose(
            course.rate(outcome, [(80, 99)])[0], before.rate(outcome, [(80, 99)]), rtol=1e-6
        )
    tests = course.rate("hpv_tests", [(55, 55)])[:, 0]
    assert np.flatnonzero(tests)[0] == 2045 - 2010
    assert min(rate.min() for rate in (course.flows | course.events).values()) > -1e-12


@pytest.mark.validation
def test_the_expected_value_models_gradient_matches_central_differences(model):
    names = ("transmission[16]", "cin3_years", "never_attends", "figo1_symptoms")
    start = np.array([model.parameters[name] for name in names])

    def deaths(values):
        changed = model.with_parameters(dict(zip(names, values, strict=True)))
        return hpvjax.expect_cohort(changed).risk("cancer_deaths")[0]

    steps = 1e-4 * np.diag(start)
    differences = [(deaths(start + h) - deaths(start - h)) / 2 / h.sum() for h in steps]
    np.testing.assert_allclose(jax.grad(deaths)(start), differences, rtol=1e-4)


def test_the_expected_value_model_matches_an_independent_simulation_in_numpy(model):
    laid_out = cohort.lay_out_cohort(model, None, None)
    runs = [cohort_numpy.simulate(model, *laid_out, 10_000, seed) for seed in range(16)]
    expectation = hpvjax.expect_cohort(model)
    for name in runs[0]:
        assert (
            stats.ttest_1samp([run[name] for run in runs], expectation.risk(name).item()).pvalue
            > 1e-4
        )


def test_bad_arguments_are_named(model, plan):
    with pytest.raises(ValueError, match="new partners until 2085"):
        hpvjax.expect_cohort(model, plan, 2010)
    with pytest.raises(ValueError, match="`women` must be a whole number"):
        hpvjax.simulate_cohort(model, women=1e5)
    with pytest.raises(ValueError, match="Did you mean 'cancers'"):
        hpvjax.expect_cohort(model).risk("cancer")
    with pytest.raises(ValueError, match="cannot be solved"):
        hpvjax.simulate_cohort(model.with_parameters({"cin3_years": 0.0}))


@pytest.mark.parametrize("name", ["simulate_cohort", "cohort_histories"])
def test_women_are_not_simulated_under_a_plan_that_holds_nan(model, plan, name):
    spoilt = jax.jit(lambda efficacy: plan.with_vaccination(efficacy=efficacy))(1.5)
    with pytest.raises(hpvjax.InputError, match="plan: vaccination 1 holds NaN"):
        getattr(hpvjax, name)(model, spoilt, plan.years.start - 10, women=10)


def test_the_random_numbers_are_uniform_and_independent():
    """Also for keys that differ by a single bit, which random keys seldom do."""
    rng = np.random.default_rng(0)
    women = rng.integers(2**32, size=(2, 200_000), dtype=np.uint32)
    occasions = np.array([*rng.integers(2**32, size=4), 0, 1, 2**16, 2**31], np.uint32)
    bits = np.asarray(hashed(women, occasions))
    p_values = []
    for shift in (28, 14, 2):
        cells = (bits >> shift & 15).astype(int)
        pairs = [16 * cells[i] + cells[j] for i in range(len(cells)) for j in range(i)]
        pairs += [16 * row[::2] + row[1::2] for row in cells]
        p_values += [stats.chisquare(np.bincount(pair, minlength=256)).pvalue for pair in pairs]
    assert min(p_values) > 0.001 / len(p_values)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.parametrize("small", [0, 256])
def test_a_search_inverts_the_distribution(small, monkeypatch):
    monkeypatch.setattr(sampling, "SMALL", small)
    rng = np.random.default_rng(0)
    probabilities = POSSIBLE * rng.random(POSSIBLE.shape)
    cumulative = (probabilities / probabilities.sum(axis=1, keepdims=True)).cumsum(axis=1)
    bits = np.array([0, 2**32 - 1, *rng.integers(2**32, size=997)] * 3, np.uint32)
    row = np.arange(3).repeat(999)
    expected = ((bits[:, None] + 0.5) / 2**32 > cumulative[row]).sum(axis=1)
    np.testing.assert_array_equal(search(cumulative_limits(probabilities), row, bits), expected)


def test_a_short_draw_keeps_probabilities_far_below_its_resolution():
    """Over every number that can be drawn, and roundings spread evenly."""
    probabilities = np.array(
        [[1, 0, 0, 0, 0], [0, 2e-6, 0.7, 0, 0.3 - 2e-6], [0.5, 0, 0.5 - 4e-6, 4e-6, 0]]
    )
    roundings = np.arange(512, dtype=np.uint32) << 23
    limits = short_limits(cumulative_limits(probabilities)[..., None], roundings)[..., None]
    numbers = np.broadcast_to(short_number(np.arange(2**15, dtype=np.uint32) << 17), (512, 2**15))
    for row, expected in enumerate(probabilities):
        shares = (
            np.bincount(np.ravel(draw(limits, POSSIBLE, row, numbers)), minlength=5) / numbers.size
        )
        np.testing.assert_allclose(shares, expected, rtol=0, atol=1e-7)
        assert not shares[expected == 0].any()
