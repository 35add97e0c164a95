"""Plots of infection by birth cohort, from a run's table `cohorts`."""

import itertools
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


def _plotted_rows(run: Run) -> pd.DataFrame:
    """The rows of the study's first two types."""
    assert run.cohorts is not None
    types = run.cohorts.hpv_type.unique()[:MOST_TYPES]
    return run.cohorts[run.cohorts.hpv_type.isin(types)]


def plotted_birth_cohorts(run: Run) -> dict[int, Style]:
    """At most six years of birth, spread over the study's, each with its style."""
    born = sorted(run.study.spec.projection.birth_cohorts)
    chosen = born[:: math.ceil(len(born) / MOST_COHORTS)]
    return {year: series_style(index) for index, year in enumerate(chosen)}


def lifetime_risk(run: Run) -> Figure:
    """Draw a woman's risk of ever being infected, and her protection, with a row for each type."""
    table = _plotted_rows(run).sort_values("birth_year", kind="stable")
    keys = list(itertools.product(table.hpv_type.unique(), TITLES))
    figure, axes = panels(len(keys), len(TITLES))
    for panel, (hpv_type, outcome) in zip(axes, keys, strict=True):
        rows = table[(table.hpv_type == hpv_type) & (table.outcome == outcome)]
        scenario_bands(panel, run, rows, "birth_year", scale=100)
        label(panel, f"HPV {hpv_type}: {TITLES[outcome]}", "Year of birth", "%")
    legend(figure, axes[0])
    return figure


def force_of_infection(run: Run) -> Figure:
    """Draw the force of infection on women by age, with a panel for each level of activity.

    It is of the first type under the last scenario, for at most six birth cohorts.
    """
    table = _plotted_rows(run).query("outcome == 'force_of_infection'")
    hpv_type = table.hpv_type.iloc[0]
    scenario = table.scenario.iloc[-1]
    table = table[(table.hpv_type == hpv_type) & (table.scenario == scenario)]
    figure, axes = panels(table.level.nunique(), 3)
    for panel, (level, rows) in zip(axes, table.groupby("level"), strict=True):
        for year, style in plotted_birth_cohorts(run).items():
            birth_cohort = rows[rows.birth_year == year]
            band(panel, middle_age(birth_cohort), birth_cohort, style, f"Born {year}")
        panel.set_ylim(bottom=0)
        title = f"{scenario}\nHPV {hpv_type}, level {level:g}"
        label(panel, title, "Age", "Force of infection, per year")
    legend(figure, axes[0])
    return figure
