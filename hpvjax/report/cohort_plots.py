"""Plots by birth cohort."""

import pandas as pd
from matplotlib.figure import Figure

from hpvjax.io.run_folder import Run
from hpvjax.report.canvas import COLOURS, band, label, legend, middle_age, panels, scenario_bands

TITLES = {
    "lifetime_risk_unvaccinated": "lifetime risk, unvaccinated",
    "indirect_protection": "indirect protection",
    "direct_protection": "direct protection",
}


def _table(run: Run) -> pd.DataFrame:
    """For the study's first two types."""
    assert run.cohorts is not None
    return run.cohorts[run.cohorts.hpv_type.isin(run.cohorts.hpv_type.unique()[:2])]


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
    born = sorted(set(table.birth_year))
    figure, axes = panels(table.level.nunique(), 3)
    for each, (level, rows) in zip(axes, table.groupby("level"), strict=True):
        for year, colour in zip(born[:: -(-len(born) // 6)], COLOURS, strict=False):
            cohort = rows[rows.birth_year == year]
            band(each, middle_age(cohort), cohort, colour, f"Born {year}")
        each.set_ylim(bottom=0)
        label(each, f"HPV {hpv_type}, level {level:g}", "Age", "Force of infection, per year")
        each.set_title(scenario, loc="right", fontsize=8, parse_math=False)
    legend(figure, axes[0])
    return figure
