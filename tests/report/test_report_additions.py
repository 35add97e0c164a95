"""Outcomes and targets that the report was not written for. Their numbers are synthetic."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from paths import TESTS

import hpvjax
from hpvjax.cli.text import run_summary
from hpvjax.report.page import render
from hpvjax.report.plots import available


@pytest.fixture(scope="module")
def stored():
    return hpvjax.load_run(TESTS / "data" / "run_format_1")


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
    run = with_outcome(stored, "biopsy_rate")
    (panel,) = hpvjax.plot(run, "other_outcomes").axes
    assert panel.get_title("left") == "Biopsy rate\nwomen 30-34"
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), 7)
    assert "image-of-other_outcomes" in page_of(run)
    assert "Biopsy rate, 2012: 7.00 (6.00 to 8.00)" in run_summary(run, Path())


def test_a_run_with_none_of_the_usual_outcomes_or_behaviour_is_still_reported(stored):
    run = with_outcome(stored, "biopsy_rate")
    run = dataclasses.replace(
        run,
        projections=run.projections.query("outcome == 'biopsy_rate'"),
        summary=run.summary.query("outcome == 'biopsy_rate'"),
        behaviour=run.behaviour.iloc[:0],
    )
    assert available(run) == ["fit", "other_outcomes", "priors", "chains"]
    assert "Biopsy rate, 2012" in page_of(run)
