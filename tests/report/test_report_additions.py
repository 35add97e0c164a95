"""Outcomes and targets that the report was not written for. Their numbers are synthetic."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from paths import TESTS

import hpvjax
from hpvjax.cli.text import run_summary
from hpvjax.outcomes.base import Outcome
from hpvjax.outcomes.targets import TargetDefinition
from hpvjax.registry import OUTCOMES, TARGETS
from hpvjax.report.page import render
from hpvjax.report.plots import available


@pytest.fixture(scope="module")
def stored():
    return hpvjax.load_run(TESTS / "data" / "run_format_1")


@pytest.fixture
def registered():
    """An outcome `biopsies`, and a target `biopsy_register` that observes it."""
    outcome = Outcome("Cervical biopsies", "per 1,000 women", lambda burden, series: None)
    OUTCOMES.add("biopsies", outcome)
    TARGETS.add("biopsy_register", TargetDefinition("biopsies", "cancer_incidence"))
    yield
    OUTCOMES.remove("biopsies")
    TARGETS.remove("biopsy_register")


def with_outcome(run, name):
    """The run with one more outcome, which is 7 a year in women aged 30-34 and 2 at 20-24."""
    years = pd.DataFrame({"year": run.study.spec.projection.years})
    ages = pd.DataFrame({"age_lo": [20, 30], "age_hi": [24, 34], "median": [2.0, 7.0]})
    rows = ages.merge(years, how="cross").assign(hpv_type="all", sex="female")
    rows = rows.assign(lower=rows["median"] - 1, upper=rows["median"] + 1)
    rows = rows.assign(scenario=run.scenarios.entries[0].name, outcome=name)
    summary = rows.tail(1)[["scenario", "outcome", "median", "lower", "upper"]]
    return dataclasses.replace(
        run,
        projections=pd.concat([run.projections, rows], ignore_index=True),
        summary=pd.concat([run.summary, summary], ignore_index=True),
    )


def page_of(run):
    return render(run, images={name: f"image-of-{name}" for name in available(run)})


def test_an_unregistered_outcome_is_drawn_at_the_ages_where_it_is_highest(stored):
    assert "other_outcomes" not in available(stored)
    run = with_outcome(stored, "cone_biopsies")
    (panel,) = hpvjax.plot(run, "other_outcomes").axes
    assert panel.get_title("left") == "Cone biopsies\nwomen 30-34"
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), 7)
    assert "image-of-other_outcomes" in page_of(run)
    assert "Cone biopsies, 2012: 7.00 (6.00 to 8.00)" in run_summary(run, Path())


def test_a_run_with_none_of_the_usual_outcomes_or_behaviour_is_still_reported(stored):
    run = with_outcome(stored, "cone_biopsies")
    run = dataclasses.replace(
        run,
        projections=run.projections.query("outcome == 'cone_biopsies'"),
        summary=run.summary.query("outcome == 'cone_biopsies'"),
        behaviour=run.behaviour.iloc[:0],
    )
    assert available(run) == ["fit", "other_outcomes", "priors", "chains"]
    assert "Cone biopsies, 2012" in page_of(run)


def test_a_registered_outcome_is_shown_with_its_label_and_unit(stored, registered):
    run = with_outcome(stored, "biopsies")
    (panel,) = hpvjax.plot(run, "other_outcomes").axes
    assert panel.get_title("left").startswith("Cervical biopsies")
    assert panel.get_ylabel() == "per 1,000 women"
    assert "Cervical biopsies, 2012 (per 1,000 women): 7.00" in run_summary(run, Path())


def test_a_registered_target_is_drawn_in_the_unit_of_its_outcome(stored, registered):
    rows = stored.fit.iloc[:2].assign(outcome="biopsy_register", observed=[3.0, 5.0])
    (panel,) = hpvjax.plot(dataclasses.replace(stored, fit=rows), "fit").axes
    assert panel.get_title("left").startswith("Cervical biopsies")
    assert panel.get_ylabel() == "per 1,000 women"
    (points,) = (line for line in panel.lines if line.get_label() == "Data")
    np.testing.assert_array_equal(points.get_ydata(), [3, 5])
