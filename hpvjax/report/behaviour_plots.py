"""Plots of sexual behaviour: the surveys beside what was fitted, and simulated partnerships."""

from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.io.folders.run_folder import Run
from hpvjax.population.debut_observed import observed_debut
from hpvjax.report.canvas import PEOPLE, SEX_COLOURS, label, legend, middle_age, panels


class _Panel(NamedTuple):
    """One panel of the plot `behaviour`.

    Attributes:
        title: What is shown.
        unit: The label of the vertical axis.
        scale: The factor from the table's numbers to that unit.
        rows: With `sex`, `age`, `observed` and `fitted`, and perhaps `stated`. A panel with no
            rows is left out.
    """

    title: str
    unit: str
    scale: float
    rows: pd.DataFrame


def has_surveys(run: Run) -> bool:
    """Whether a run's behaviour was fitted to surveys before the rest of its model."""
    return run.study.spec.engine.uses_surveys and not run.behaviour.empty


def has_simulated_rates(run: Run) -> bool:
    """Whether a run has rates of new partners that its engine simulated."""
    return not run.study.spec.engine.uses_surveys and not _partner_rate_rows(run).empty


def behaviour(run: Run) -> Figure:
    """Draw behaviour by age and sex. Points are what a survey found, and lines are fitted."""
    table = run.behaviour
    gaps = table[table.quantity == "mean_age_gap"]
    hysterectomy = table[table.quantity == "hysterectomy"]
    candidates = [
        _debut(run),
        _several_partners(table),
        _new_partners(table),
        _Panel("Partner's age minus own", "Mean, in years", 1, _at_middle_age(gaps)),
        _Panel("Have had a hysterectomy", "%", 100, _at_middle_age(hysterectomy)),
    ]
    shown = [panel for panel in candidates if len(panel.rows)]
    figure, axes = panels(len(shown), 3)
    for panel_axes, panel in zip(axes, shown, strict=True):
        _draw(panel_axes, panel)
    legend(figure, axes)
    return figure


def _draw(axes: Axes, panel: _Panel) -> None:
    for sex, rows in panel.rows.sort_values("age").groupby("sex"):
        colour = SEX_COLOURS[sex]
        people = PEOPLE[sex].capitalize()
        surveyed = rows[rows.observed.notna()]
        if len(surveyed):
            values = panel.scale * surveyed.observed
            axes.plot(surveyed.age, values, "o", color=colour, ms=3, label=f"{people}: survey")
        axes.plot(rows.age, panel.scale * rows.fitted, color=colour, label=f"{people}: model")
        if "stated" in rows:
            name = f"{people}: model, before balancing"
            axes.plot(rows.age, rows.stated, "--", color=colour, label=name)
    label(axes, panel.title, "Age", panel.unit)


def _at_middle_age(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(age=middle_age(rows))


def _debut(run: Run) -> _Panel:
    """The share who have had sex, with points only at the ages that the survey informs.

    The points come from the survey itself, since the table of release 0.1.0 has one at every age.
    """
    table = run.behaviour[run.behaviour.quantity == "ever_had_sex"]
    by_sex = []
    for sex, rows in table.groupby("sex"):
        survey = run.study.tables["debut"]
        observed = observed_debut(survey[survey.sex == sex], rows.age_lo.to_numpy())
        by_sex.append(rows.assign(age=rows.age_lo, observed=rows.age_lo.map(observed)))
    return _Panel("Have had sex", "%", 100, pd.concat(by_sex) if by_sex else table)


def _several_partners(table: pd.DataFrame) -> _Panel:
    """The share with two or more, or with the next number at which the survey's groups divide."""
    rows = table[table.quantity.isin(["partners_past_year", "level_share_by_age"])]
    if rows.empty:
        return _Panel("Several partners", "%", 100, rows)
    # A group is named by its least number of partners, or by its level. Level 2 starts at two.
    rows = rows.assign(least=rows.group.str.extract(r"(\d+)", expand=False).astype(int))
    least = rows.least[rows.least >= 2].min()
    sex_and_ages = ["sex", "age_lo", "age_hi"]
    divided_there = rows.loc[rows.least == least, sex_and_ages]
    several = rows[rows.least >= least].merge(divided_there)
    shares = several.groupby(sex_and_ages, as_index=False)[["observed", "fitted"]].sum(min_count=1)
    title = f"{least:g} or more partners in the past year"
    return _Panel(title, "% of those who have had sex", 100, _at_middle_age(shares))


def _new_partners(table: pd.DataFrame) -> _Panel:
    """The rates of new partners. No survey observes them: they are fitted to partner counts."""
    rows = table[table.quantity == "new_partners"]
    stated = table[table.quantity == "new_partners_stated"].fitted
    if stated.empty:
        # Release 0.1.0 wrote the rates before balancing into this column.
        stated = rows.observed
    rows = rows.assign(stated=stated.to_numpy(), observed=float("nan"))
    return _Panel("New partners", "A year", 1, _at_middle_age(rows))


def _partner_rate_rows(run: Run) -> pd.DataFrame:
    return run.behaviour[run.behaviour.quantity.isin(["new_partners", "new_partners_stated"])]


def partner_rates(run: Run) -> Figure:
    """Draw the rates of new partners that the parameters state, and those that were simulated."""
    figure, (axes,) = panels(1, 1, height=3.2)
    for (quantity, sex), rows in _partner_rate_rows(run).groupby(["quantity", "sex"]):
        is_stated = quantity == "new_partners_stated"
        kind = "stated" if is_stated else "achieved"
        dashes = "--" if is_stated else "-"
        name = f"{PEOPLE[sex].capitalize()}: {kind}"
        axes.plot(middle_age(rows), rows.fitted, dashes, color=SEX_COLOURS[sex], label=name)
    label(axes, "New partners", "Age", "A year")
    legend(figure, axes)
    return figure
