"""The surveys of behaviour, beside what was fitted to them."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from hpvjax.io.folders.run_folder import Run
from hpvjax.population.debut_observed import observed_debut
from hpvjax.report.canvas import PEOPLE, SEX_COLOURS, label, legend, middle_age, panels


class _Panel(NamedTuple):
    title: str
    unit: str
    scale: float
    rows: pd.DataFrame
    """With `observed` and `fitted`, and perhaps `stated`."""


def behaviour(run: Run) -> Figure:
    """Points are what a survey found, and lines are fitted."""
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
    for each, panel in zip(axes, shown, strict=True):
        for sex, rows in panel.rows.sort_values("age").groupby("sex"):
            colour = SEX_COLOURS[sex]
            people = PEOPLE[sex].capitalize()
            surveyed = rows[rows.observed.notna()]
            if len(surveyed):
                values = panel.scale * surveyed.observed
                each.plot(surveyed.age, values, "o", color=colour, ms=3, label=f"{people}: survey")
            each.plot(rows.age, panel.scale * rows.fitted, color=colour, label=f"{people}: model")
            if "stated" in rows:
                name = f"{people}: model, before balancing"
                each.plot(rows.age, rows.stated, "--", color=colour, label=name)
        label(each, panel.title, "Age", panel.unit)
    legend(figure, axes)
    return figure


def _at_middle_age(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(age=middle_age(rows))


def _debut(run: Run) -> _Panel:
    """The points come from the survey itself, as a folder of release 0.1.0 has one at every age."""
    survey = run.study.tables["debut"]
    parts = []
    for sex, rows in run.behaviour[run.behaviour.quantity == "ever_had_sex"].groupby("sex"):
        observed = observed_debut(survey[survey.sex == sex], rows.age_lo.to_numpy())
        parts.append(rows.assign(age=rows.age_lo, observed=rows.age_lo.map(observed)))
    return _Panel("Have had sex", "%", 100, pd.concat(parts))


def _several_partners(table: pd.DataFrame) -> _Panel:
    """The share with two or more, or with the next number at which the survey's groups divide."""
    rows = table[table.quantity.isin(["partners_past_year", "level_share_by_age"])]
    # A group is named by its least number of partners, or by its level. Level 2 starts at two.
    rows = rows.assign(least=rows.group.str.extract(r"(\d+)")[0].astype(int))
    least = rows.least[rows.least >= 2].min()
    age_group = ["sex", "age_lo", "age_hi"]
    divided_there = rows.loc[rows.least == least, age_group]
    several = rows[rows.least >= least].merge(divided_there)
    shares = several.groupby(age_group, as_index=False)[["observed", "fitted"]].sum(min_count=1)
    title = f"{least:g} or more partners in the past year"
    return _Panel(title, "% of those who have had sex", 100, _at_middle_age(shares))


def _new_partners(table: pd.DataFrame) -> _Panel:
    """No survey observes these rates. They are fitted to the numbers of partners."""
    rows = table[table.quantity == "new_partners"]
    stated = table[table.quantity == "new_partners_stated"].fitted
    if stated.empty:
        # Release 0.1.0 wrote the rates before balancing into this column.
        stated = rows.observed
    rows = rows.assign(stated=stated.to_numpy(), observed=float("nan"))
    return _Panel("New partners", "A year", 1, _at_middle_age(rows))
