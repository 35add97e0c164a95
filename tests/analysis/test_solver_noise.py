"""Scenarios that differ only by the solver's tolerance are the same in every result."""

import numpy as np
import pytest
from studies import edit, small_study

import hpvjax
from hpvjax.report.findings import tables_of

GIRLS = {"vaccine": "nonavalent", "sex": "female", "age": 12, "coverage": 0.9, "start": 2010}
SCENARIOS = [
    {"name": "reaches_nobody", "screening": [{"start": 2010, "coverage": 0.7}]},
    {"name": "none"},
    {"name": "useless", "vaccination": [GIRLS | {"efficacy": 0.0}]},
    {"name": "girls", "vaccination": [GIRLS]},
    {
        "name": "girls_and_nobody_screened",
        "vaccination": [GIRLS],
        "screening": [{"start": 2010, "coverage": 0.5}],
    },
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def change(document):
        document["name"] = "A made-up country"
        document["priors"]["never_screened"]["value"] = 1.0
        document["fit"] = {"method": "lhs", "lhs": {"samples": 20, "keep": 2}}
        document["scenario"] = SCENARIOS

    path = small_study(tmp_path_factory.mktemp("study"), free=("clearance[16]",), types=("16",))
    return hpvjax.run(edit(path, change), progress=False)


@pytest.fixture(scope="module")
def analysis(run):
    return hpvjax.economics(run, "netherlands", progress=False)


def test_noise_decides_no_dominance(analysis):
    status = analysis.tables["frontier"].set_index("scenario").status
    assert status["none"] == status["girls"] == "efficient"
    assert status["reaches_nobody"] == status["girls_and_nobody_screened"] == "the same as the last"
    at_no_threshold = analysis.tables["acceptability"].query("threshold == 0").set_index("scenario")
    assert at_no_threshold.best.idxmax() == "none"
    assert list(at_no_threshold.probability[["none", "reaches_nobody"]]) == [0.5, 0.5]


def test_a_vaccine_that_averts_nothing_needs_infinitely_many(analysis):
    rows = analysis.tables["economics"].query("scenario == 'useless'").set_index("outcome")
    assert np.isinf(rows.loc["number_needed_to_vaccinate", ["mean", "lower"]].astype(float)).all()
    assert rows.loc["qalys", "mean"] == 0
    shown = tables_of(analysis)[0][1].set_index("Scenario")
    assert shown.loc["useless", "Vaccinated per cancer averted"] == "none"


def test_no_draw_averts_cancers_by_noise(run):
    averted = run.outcomes.query("outcome == 'cervical_cancer_cases_averted'")
    assert (averted[averted.scenario.isin(["reaches_nobody", "useless"])].value == 0).all()
    assert (averted[averted.scenario == "girls"].value > 100).all()


def test_economics_says_that_there_are_no_false_positives_and_whose_costs_these_are(analysis):
    said = " ".join(analysis.record["warnings"])
    assert "no false positives" in said
    assert "borrowed from the Netherlands" in said
