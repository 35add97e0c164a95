"""Plots of what happens to individual women."""

import pandas as pd
from matplotlib.figure import Figure

from hpvjax.io.folders.run_folder import Run
from hpvjax.report.canvas import (
    DATA,
    band,
    label,
    legend,
    middle_age,
    panels,
    scenario_bands,
)
from hpvjax.report.cohort_plots import plotted_cohorts


def _rows(run: Run, outcome: str, status: str = "all") -> pd.DataFrame:
    assert run.lifetimes is not None
    rows = run.lifetimes.query("outcome == @outcome and status == @status")
    return rows.sort_values("birth_year", kind="stable")


def cancer_risk(run: Run) -> Figure:
    shown = {
        "Lifetime risk: all women": _rows(run, "cancers"),
        "Lifetime risk: unvaccinated": _rows(run, "cancers", "unvaccinated"),
        "Lifetime risk: vaccinated": _rows(run, "cancers", "vaccinated"),
        "Averted in all": _rows(run, "cancers_averted"),
        "Averted indirectly, in the unvaccinated": _rows(run, "cancers_averted_indirectly"),
        "Averted directly, in the vaccinated": _rows(run, "cancers_averted_directly"),
    }
    shown = {title: rows for title, rows in shown.items() if len(rows)}
    figure, axes = panels(len(shown), 3)
    for each, (title, rows) in zip(axes, shown.items(), strict=True):
        points = (rows.birth_year, 1000 * rows.simulated, 1960 * rows.monte_carlo_error)
        each.errorbar(*points, fmt=".", ms=3, lw=0.6, color=DATA, zorder=3, label="Simulation")
        scenario_bands(each, run, rows, "birth_year", 1000)
        each.margins(x=0.03)
        label(each, title, "Year of birth", "Cervical cancers per 1,000 girls")
    legend(figure, axes[0])
    return figure


def cancer_hazard(run: Run) -> Figure:
    """In unvaccinated women, for at most six cohorts."""
    table = _rows(run, "cancer_hazard", "unvaccinated")
    names = [entry.name for entry in run.scenarios.entries]
    figure, axes = panels(len(names), 3)
    for each, name in zip(axes, names, strict=True):
        for year, style in plotted_cohorts(run).items():
            rows = table[(table.scenario == name) & (table.birth_year == year)]
            band(each, middle_age(rows), rows, style, f"Born {year}")
        each.set_ylim(0, 1.05 * table.upper.max() if len(table) else 1)
        label(each, f"{name}\nUnvaccinated women", "Age", "Cervical cancers per 100,000 a year")
    legend(figure, axes[0])
    return figure
