"""Plots of cervical cancer in individual women, from a run's table `lifetimes`."""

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
from hpvjax.report.cohort_plots import plotted_birth_cohorts


def _rows(run: Run, outcome: str, status: str = "all") -> pd.DataFrame:
    assert run.lifetimes is not None
    rows = run.lifetimes.query("outcome == @outcome and status == @status")
    return rows.sort_values("birth_year", kind="stable")


def cancer_risk(run: Run) -> Figure:
    """Draw the expected lifetime risk of cancer by year of birth, with the simulated as points."""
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
    for panel, (title, rows) in zip(axes, shown.items(), strict=True):
        half_interval = 1.96 * rows.monte_carlo_error
        panel.errorbar(
            rows.birth_year,
            1000 * rows.simulated,
            yerr=1000 * half_interval,
            fmt=".",
            ms=3,
            lw=0.6,
            color=DATA,
            zorder=3,
            label="Simulation",
        )
        scenario_bands(panel, run, rows, "birth_year", scale=1000)
        panel.margins(x=0.03)
        label(panel, title, "Year of birth", "Cervical cancers per 1,000 girls")
    legend(figure, axes[0])
    return figure


def cancer_hazard(run: Run) -> Figure:
    """Draw the incidence of cancer by age in unvaccinated women, with a panel for each scenario."""
    table = _rows(run, "cancer_hazard", "unvaccinated")
    names = [entry.name for entry in run.scenarios.entries]
    figure, axes = panels(len(names), 3)
    for panel, name in zip(axes, names, strict=True):
        for year, style in plotted_birth_cohorts(run).items():
            rows = table[(table.scenario == name) & (table.birth_year == year)]
            band(panel, middle_age(rows), rows, style, f"Born {year}")
        panel.set_ylim(0, 1.05 * table.upper.max() if len(table) else 1)
        label(panel, f"{name}\nUnvaccinated women", "Age", "Cervical cancers per 100,000 a year")
    legend(figure, axes[0])
    return figure
