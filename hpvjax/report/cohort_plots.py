"""Plots by birth cohort."""

import math

import pandas as pd
from matplotlib.figure import Figure

from hpvjax.io.folders.run_folder import Run
from hpvjax.report.canvas import band, label, legend, middle_age, panels, scenario_bands
from hpvjax.report.styles import Style, series_style

MOST_TYPES = 2
MOST_COHORTS = 6

TITLES = {
    "lifetime_risk_unvaccinated": "lifetime risk, unvaccinated",
    "indirect_protection": "indirect protection",
    "direct_protection": "direct protection",
}


def _table(run: Run) -> pd.DataFrame:
    """For the study's first two types."""
    assert run.cohorts is not None
    return run.cohorts[run.cohorts.hpv_type.isin(run.cohorts.hpv_type.unique()[:MOST_TYPES])]


def plotted_cohorts(run: Run) -> dict[int, Style]:
    """At most six years of birth, spread over the study's, each with its style."""
    born = sorted(run.study.spec.projection.birth_cohorts)
    chosen = born[:: math.ceil(len(born) / MOST_COHORTS)]
    return {year: series_style(index) for index, year in enumerate(chosen)}


def lifetime_risk(run: Run) -> Figure:
    table = _table(run).sort_values("birth_year", kind="stable")
    figure, axes = panels(len(TITLES) * table.hpv_type.nunique(), 3)
    panel = iter(axes)
    for hpv_type, rows in table.groupby("hpv_type", sort=False):
        for (outcome, title), each in zip(TITLES.items(), panel, strict=False):
            scenario_bands(each, run, rows[rows.outcome == outcome], "birth_year", 100)
            label(each, f"HPV {hpv_type}: {title}", "Year of birth", "%")
    legend(figure, axes[0])
    return figure


def force_of_infection(run: Run) -> Figure:
    """Of the first type under the last scenario, for at most six cohorts."""
    table = _table(run).query("outcome == 'force_of_infection'")
    hpv_type, scenario = table.hpv_type.iloc[0], table.scenario.iloc[-1]
    table = table[(table.hpv_type == hpv_type) & (table.scenario == scenario)]
    figure, axes = panels(table.level.nunique(), 3)
    for each, (level, rows) in zip(axes, table.groupby("level"), strict=True):
        for year, style in plotted_cohorts(run).items():
            cohort = rows[rows.birth_year == year]
            band(each, middle_age(cohort), cohort, style, f"Born {year}")
        each.set_ylim(bottom=0)
        title = f"{scenario}\nHPV {hpv_type}, level {level:g}"
        label(each, title, "Age", "Force of infection, per year")
    legend(figure, axes[0])
    return figure
