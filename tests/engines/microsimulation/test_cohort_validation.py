"""Long checks of individual women: `make validate`. Each prints its figures."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from counts import assert_cases_are_rates_times_women
from scipy import stats
from studies import AGES, INFERENCE, Published, command, dutch_cohort, edit, small_study
from women import EVERYTHING, STEPS, assert_within_monte_carlo_error

import hpvjax
from hpvjax.engines.microsimulation.lifetimes import OUTCOMES
from hpvjax.report.plots import available

pytestmark = pytest.mark.validation

SWITCH = """
[[scenario]]
name = "switch"

[[scenario.programme]]
algorithm = "primary_hpv"
start = 2030
replaces = ["dutch_cytology"]

[[scenario.vaccination]]
vaccine = "bivalent"
sex = "female"
age = 12
coverage = 0.6
start = 2010
"""


def unscreened(model):
    """In the women and in the transmission model alike."""
    screening = dataclasses.replace(model.screening, coverage=0 * model.screening.coverage)
    return dataclasses.replace(model, screening=screening).with_parameters({"never_attends": 1})


@pytest.fixture(scope="module")
def one_type(tmp_path_factory):
    return hpvjax.build_model(dutch_cohort(tmp_path_factory.mktemp("one")))


@pytest.mark.parametrize("screened", [True, False])
def test_a_million_women_with_one_type_match_the_expected_value_model(one_type, screened):
    model = one_type if screened else unscreened(one_type)
    runs = hpvjax.simulate_cohort(model, women=20_000, runs=50)
    expectation = hpvjax.expect_cohort(model)
    scores = assert_within_monte_carlo_error(runs, expectation)
    print(f"{len(scores)} figures, within {np.abs(scores).max():.1f} Monte Carlo errors")


def test_their_prevalence_matches_the_transmission_model(one_type):
    model = unscreened(one_type).with_parameters({"cin3_onset": 0})
    runs = hpvjax.simulate_cohort(model, women=20_000, runs=50).prevalence(AGES)
    expected = hpvjax.equilibrium(model).prevalence("16", "female", AGES)
    print("simulated over transmission:", (runs.mean(axis=0) / expected).round(3))
    assert (np.abs(runs.mean(axis=0) - expected) < 0.02 * expected + 3 * stats.sem(runs)).all()


@pytest.mark.parametrize("algorithm", ["dutch_cytology", "primary_hpv"])
def test_the_expected_value_models_error_with_14_types(algorithm):
    study = hpvjax.read_study(INFERENCE / "bogaards_cohort")
    programme = study.spec.programmes[0].model_copy(update={"algorithm": algorithm})
    spec = study.spec.model_copy(update={"programmes": [programme]})
    model = hpvjax.build_model(dataclasses.replace(study, spec=spec))
    runs = hpvjax.simulate_cohort(model, women=200_000, runs=50)
    expectation = hpvjax.expect_cohort(model)
    for name in (name for name in OUTCOMES if expectation.risk(name) > 0):
        ratios = np.asarray(runs.risk(name) / expectation.risk(name))[:, 0]
        print(f"{name}: expectation off by {1 / ratios.mean() - 1:+.1%} ± {stats.sem(ratios):.1%}")
        assert abs(ratios.mean() - 1) < 0.05


def test_halving_the_step_with_14_types():
    study = hpvjax.read_study(INFERENCE / "bogaards_cohort")
    risks = []
    for steps in (2, 4):
        cohort = study.spec.cohort.model_copy(update={"steps_per_year": steps})
        spec = study.spec.model_copy(update={"cohort": cohort})
        model = hpvjax.build_model(dataclasses.replace(study, spec=spec))
        risks.append(hpvjax.expect_cohort(model).risk("cancers").item())
    print(f"halving the step moves lifetime risk by {risks[1] / risks[0] - 1:+.2%}")
    assert risks[1] == pytest.approx(risks[0], rel=0.03)


@pytest.mark.parametrize("name", ["default", "guzzetta", "baussano"])
def test_women_can_live_under_any_transmission_model(name, tmp_path):
    def add_women(document):
        document["cohort"] = {"classes": {"keen": 0.6, "loath": 0.4}}
        document["programme"] = [{"algorithm": "dutch_cytology"}]
        document["algorithms"] = {"mine": {"step": STEPS}}
        document["vaccines"] = {"only_16_18": {"types": [16, 18]}}
        document["scenario"] = [EVERYTHING]
        document["projection"].update(end=2075, birth_cohorts=[2000])
        document["population"]["hysterectomy"] = "us:hysterectomy.csv"

    if name == "default":
        study = hpvjax.read_study(edit(small_study(tmp_path, types=("16",)), add_women))
    else:
        study = Published(
            name, tmp_path, ("16/18" if name == "guzzetta" else "16",), {}, add_women
        ).study
    model = hpvjax.build_model(study)
    plan = hpvjax.build_plan(study, "everything")
    expectation = hpvjax.expect_cohort(model, plan, 2000)
    assert_within_monte_carlo_error(
        hpvjax.simulate_cohort(model, plan, 2000, women=32_768, runs=40), expectation
    )
    herd = expectation.risk("cancers", [(10, 21)], "unvaccinated") / hpvjax.expect_cohort(
        model
    ).risk("cancers", [(10, 21)])
    print(name, "risk by 22 in the unvaccinated, over that before vaccination:", herd)
    assert 0 < herd < 1


def test_run_and_project_recover_a_known_rate_and_report_both_engines(tmp_path):
    """The registry and the lesions found at screening are synthetic, from a known cin3_onset.

    It alone is fitted, since these data cannot tell it from the rates before it in the chain.
    """

    def small(document):
        document["scenario"] = document["scenario"][:2]
        document["fit"] = {}
        document["projection"] = {
            "start": 2010,
            "end": 2085,
            "draws": 20,
            "birth_cohorts": [1990, 2010],
        }
        del document["targets"]["prevalence"]

    path = dutch_cohort(tmp_path, change=small)
    model = hpvjax.build_model(path).with_parameters({"cin3_onset": 0.2})
    fixed = {
        name: {"distribution": "fixed", "value": float(value), "assumption": "For tests."}
        for name, value in model.parameters.items()
        if name != "cin3_onset"
    }
    edit(path, lambda document: document.update(priors=fixed))
    truth = hpvjax.equilibrium(model)
    ages = [(age, age + 4) for age in range(20, 65, 5)]
    for name, column, values in (
        ("cancer_incidence", "incidence_per_100k", truth.rate("cancer", ages)),
        (
            "cin23_detection",
            "found_per_screen",
            truth.rate("cin23_found", [(30, 64)]) / truth.rate("screens", [(30, 64)]),
        ),
    ):
        file = path.parent / f"{name}.csv"
        pd.read_csv(file).assign(**{column: np.asarray(values)}).to_csv(file, index=False)

    status, _, err = command("run", path, "--out", tmp_path / "run")
    assert status == 0, err
    run = hpvjax.load_run(tmp_path / "run")
    onset = run.parameters.set_index("parameter").loc["cin3_onset"]
    assert 0.1 < onset.lower < 0.2 < onset.upper
    assert {"cancer_risk", "cancer_hazard", "screening"} <= set(available(run))
    assert set(run.histories.woman) == set(range(20))
    assert_cases_are_rates_times_women(run, "girls_50")
    (warning,) = run.record["warnings"]
    assert "HPV 16 is taken to cause 100% of cervical cancers" in warning

    (tmp_path / "switch.toml").write_text(SWITCH)
    arguments = ("--scenarios", tmp_path / "switch.toml", "--out", tmp_path / "new")
    assert command("project", tmp_path / "run", *arguments)[0] == 0
    yearly = pd.read_csv(tmp_path / "new" / "projections.csv").query("outcome == 'hpv_tests'")
    assert yearly.year[yearly["median"] > 0].min() == 2030
    table = pd.read_csv(tmp_path / "new" / "lifetimes.csv")
    of = table.query("birth_year == 2010 and status == 'all'").set_index("outcome")
    parts = of.expected[
        [f"cancers_averted_{x}" for x in ("by_screening", "indirectly", "directly")]
    ]
    assert (parts > 0).all()
    assert parts.sum() == pytest.approx(of.expected["cancers_averted"])
    sound = table[table.outcome.isin(OUTCOMES) & (table.expected > 1e-3)]
    scores = (sound.simulated - sound.expected) / sound.monte_carlo_error
    print(f"{len(scores)} rows differ by {np.sqrt((scores**2).mean()):.2f} Monte Carlo errors")
    assert 0.5 < np.sqrt((scores**2).mean()) < 1.6
