"""The report says which population it assumed, and how sound the fit is. The data are synthetic."""

import dataclasses
import html
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from paths import TESTS

import hpvjax
from hpvjax.report.page import render
from hpvjax.report.plots import available

FOLDERS = TESTS / "released" / "folders"
AGES = [*((age, age + 4) for age in range(0, 85, 5)), (85, np.inf)]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Runs from 2005 that an earlier release wrote, so they have no rows for the population."""
    runs = {}
    for name in ("stationary", "pyramid"):
        folder = tmp_path_factory.mktemp(name)
        with zipfile.ZipFile(FOLDERS / f"{name}.zip") as archive:
            archive.extractall(folder)
        runs[name] = hpvjax.load_run(folder)
    return runs


def people_in(years):
    """Each age group has a million women and half a million men, and grows by as many a decade."""
    rows = [
        (sex, *ages, year, size * (1 + (year - 2005) / 10))
        for sex, size in (("female", 1e6), ("male", 5e5))
        for ages in AGES
        for year in years
    ]
    return pd.DataFrame(rows, columns=["sex", "age_lo", "age_hi", "year", "population"])


def with_people(run, table=None):
    rows = people_in(range(2005, 2031)).rename(columns={"population": "median"})
    rows = rows.assign(outcome="population", hpv_type="all")
    by_scenario = [rows.assign(scenario=entry.name) for entry in run.scenarios.entries]
    run = dataclasses.replace(run, projections=pd.concat([run.projections, *by_scenario]))
    if table is None:
        return run
    tables = run.study.tables | {"age_distribution": table}
    return dataclasses.replace(run, study=dataclasses.replace(run.study, tables=tables))


def page_of(run):
    return render(run, images=dict.fromkeys(available(run), ""))


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def population_section(run):
    return text_of(re.search('<h2 id="population">.*?<h2', page_of(run), re.DOTALL)[0])


def alerts(run):
    """The text in boxes of warning above the findings."""
    top = page_of(run).partition("<h2")[0]
    return text_of(" ".join(re.findall('role="alert">(.*?)</div>', top, re.DOTALL)))


def test_the_plot_counts_each_person_once_and_draws_both_pyramids_on_one_scale(released):
    totals, first, last = hpvjax.plot(with_people(released["pyramid"]), "population").axes
    everyone, women, men = (line.get_ydata()[[0, -1]] for line in totals.lines)
    assert totals.get_ylabel() == "Millions of people"
    np.testing.assert_allclose([everyone, women, men], [[27, 94.5], [18, 63], [9, 31.5]])
    for axes, year, growth in ((first, 2005, 1), (last, 2030, 3.5)):
        assert axes.get_title("left") == f"Ages in {year}"
        widths = [bar.get_width() for bar in axes.patches]
        np.testing.assert_allclose(widths, growth * np.repeat([-0.5, 1], len(AGES)))
    assert first.get_xlim() == last.get_xlim()


@pytest.mark.parametrize(
    ("years", "said", "not_said"),
    [
        ([2005], ["27,000,000 people in 2005", "After 2005", "births stay"], ["interp", "Before"]),
        ([2020], ["one year, 2020", "Before 2020", "After 2020"], ["interpolated"]),
        ([2005, 2030], ["94,500,000 in 2030", "interpolated"], ["births stay", "Before"]),
        ([2010, 2015, 2020], ["3 years", "Before 2010", "interpolated", "After 2020"], []),
        (range(2005, 2031), ["26 years", "taken as given"], ["interpolated", "births stay"]),
    ],
)
def test_the_report_says_how_the_years_outside_a_table_were_filled(released, years, said, not_said):
    text = population_section(with_people(released["pyramid"], people_in(years)))
    assert all(words in text for words in said), text
    assert not any(words in text for words in not_said), text


def test_a_pyramid_with_no_year_is_said_to_be_of_the_first(released):
    run = with_people(released["pyramid"])
    assert "has no year, so its ages are taken to be those of 2005" in population_section(run)
    assert "295,000,000 people in 2005" in population_section(run)
    assert "never change" not in alerts(run)


def test_a_study_with_no_ages_is_said_to_be_stationary(released):
    run = released["stationary"]
    assert "295,000,000 people in every year" in population_section(run)
    assert "population is stationary" in population_section(run)
    assert "never change" not in alerts(run)


def test_projections_that_froze_a_pyramid_are_flagged_and_not_drawn_as_if_it_aged(released):
    run = released["pyramid"]
    assert "never change" in alerts(run)
    assert "earlier release" in population_section(run)
    assert "population" not in available(run)


def test_every_warning_is_in_a_box_above_the_findings(released):
    warnings = ["Only 1 of 9 rows fits.", "invasion is at its bound (< 0.5).", "A prior conflicts."]
    run = released["stationary"]
    run = dataclasses.replace(run, record=run.record | {"warnings": warnings})
    assert alerts(run) == " ".join(warnings)


@pytest.mark.parametrize("recorded", [{}, {"min_ess_tail": None}, {"min_ess_tail": 61.2}])
def test_the_tail_ess_is_shown_if_it_was_recorded(released, recorded):
    run = released["stationary"]
    record = run.record | {"diagnostics": run.record["diagnostics"] | recorded}
    text = text_of(page_of(dataclasses.replace(run, record=record)))
    if recorded.get("min_ess_tail"):
        assert "tail ESS) 61 at least 400" in text
    else:
        assert "tail ESS" not in text
