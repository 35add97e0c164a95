"""Plots of what drives the results, and of what the data can tell."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.io.folders.analysis_folder import Analysis
from hpvjax.report.canvas import COLOURS, DATA, MODEL, label, legend, mark_years, middle_age, panels
from hpvjax.report.lettering import line_count, line_height, wrap

MOST_BARS = 10
MOST_INPUTS_BY_VARIANCE = 8

MARKERS = "ox+s^v"
"""The markers keep apart lines that coincide, as those of coverage and efficacy can."""

NAME_WIDTH = 1.9
NAME_SIZE = 7
"""The inches and points of the inputs' names. Longer names are wrapped."""

GLOBAL_MEASURES = {
    "sobol_first": "Sobol, first order",
    "sobol_total": "Sobol, total",
    "derivative_bound": "Bound on the total",
    "quadratic_index": "Quadratic regression",
}


def _title(analysis: Analysis, scenario: str, outcome: str) -> str:
    meaning = analysis.record["outcomes"][scenario].get(outcome, outcome)
    return f"{scenario}\n{_shortened(meaning)}"


def _shortened(outcome: str) -> str:
    return outcome.replace("cervical_", "").replace("_", " ")


def _row_height(names: pd.Series) -> float:
    """The inches that hold the tallest of these names, with a gap."""
    lines = max(line_count(wrap(name, NAME_WIDTH, NAME_SIZE)) for name in names.unique())
    return 0.04 + lines * line_height(NAME_SIZE)


def _name_rows(axes: Axes, names: pd.Index | pd.Series) -> np.ndarray:
    """Write the names down the vertical axis, and return their places on it."""
    wrapped = [wrap(name, NAME_WIDTH, NAME_SIZE) for name in names]
    places = -np.arange(len(wrapped))
    axes.set_yticks(places, wrapped, fontsize=NAME_SIZE, parse_math=False)
    axes.axvline(0, color=DATA, lw=0.6)
    return places


def _largest(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of one measure and outcome that are largest in size.

    The log-likelihood's gradients lie about 0 over the posterior, so their spread is their size.
    """
    by_spread = ((rows.outcome == "log_likelihood") & (rows.measure == "elasticity")).all()
    sizes = rows.upper - rows.lower if by_spread else rows["median"].abs()
    return rows.loc[sizes.nlargest(MOST_BARS).index]


def _tornadoes(analysis: Analysis, measure: str, unit: str) -> Figure:
    """Draw one measure's largest values as bars, with a panel for each scenario and outcome."""
    table = analysis.tables["sensitivity"]
    by_outcome = table[table.measure == measure].groupby(["scenario", "outcome"], sort=False)
    groups = [(key, _largest(rows)) for key, rows in by_outcome]
    row_height = max(_row_height(rows.parameter) for _, rows in groups)
    most_rows = max(len(rows) for _, rows in groups)
    figure, axes = panels(len(groups), 2, height=max(1.8, 0.8 + 1.1 * most_rows * row_height))
    parameters = set(analysis.tables["contraction"].parameter)
    for panel, ((scenario, outcome), rows) in zip(axes, groups, strict=True):
        colours = [MODEL if name in parameters else COLOURS[2] for name in rows.parameter]
        places = _name_rows(panel, rows.parameter)
        panel.barh(places, rows["median"], height=0.7, color=colours)
        panel.hlines(places, rows.lower, rows.upper, color=DATA, lw=1)
        panel.locator_params("x", nbins=4)
        label(panel, _title(analysis, scenario, outcome), unit, size=9, margin=NAME_WIDTH + 0.3)
    return figure


def tornado(analysis: Analysis) -> Figure:
    """Draw the largest elasticities: the % change in an outcome for a 1% rise in an input."""
    return _tornadoes(analysis, "elasticity", "Elasticity")


def prior_shift(analysis: Analysis) -> Figure:
    """Draw the largest changes in an outcome from moving a prior up by its standard deviation."""
    return _tornadoes(analysis, "prior_shift", "Change in the posterior mean")


def variance(analysis: Analysis) -> Figure:
    """Draw the shares of each outcome's variance over the prior that its main inputs cause."""
    table = analysis.tables["sensitivity"]
    groups = list(
        table[table.measure.isin(GLOBAL_MEASURES)].groupby(["scenario", "outcome"], sort=False)
    )
    row_height = max(0.25, *(_row_height(rows.parameter) for _, rows in groups))
    figure, axes = panels(len(groups), 2, height=0.8 + 9 * row_height)
    for panel, ((scenario, outcome), rows) in zip(axes, groups, strict=True):
        rows = rows.set_index(["measure", "parameter"])
        names = rows.loc["sobol_total", "median"].nlargest(MOST_INPUTS_BY_VARIANCE).index
        places = _name_rows(panel, names)
        for index, (measure, name) in enumerate(GLOBAL_MEASURES.items()):
            shares = rows.loc[measure].loc[names]
            # An input's four measures lie one above another, about its place.
            heights = places + 0.27 - 0.18 * index
            panel.hlines(heights, shares.lower, shares.upper, color=COLOURS[1 + index], lw=0.8)
            panel.plot(shares["median"], heights, "o", color=COLOURS[1 + index], ms=3, label=name)
        panel.set_xlim(-0.1, max(1, 1.05 * rows.loc["sobol_total", "median"].max()))
        label(
            panel,
            _title(analysis, scenario, outcome),
            "Share of the variance",
            size=9,
            margin=NAME_WIDTH + 0.3,
        )
    legend(figure, axes[0])
    return figure


def profiles(analysis: Analysis) -> Figure:
    """Draw the largest elasticities through time and by age."""
    table = analysis.tables["profiles"]
    groups = list(table.groupby(["scenario", "by"], sort=False))
    legend_height = len(MARKERS) * (_row_height(table.parameter) + 0.02)
    figure, axes = panels(len(groups), 2, height=max(2.8, 1 + legend_height))
    for panel, ((scenario, by), rows) in zip(axes, groups, strict=True):
        names = rows.elasticity.abs().groupby(rows.parameter).mean().nlargest(len(MARKERS)).index
        for name, colour, marker in zip(names, COLOURS[1:], MARKERS, strict=False):
            profile = rows[rows.parameter == name]
            x = profile.year if by == "time" else middle_age(profile)
            wrapped = wrap(name, NAME_WIDTH, NAME_SIZE)
            panel.plot(
                x, profile.elasticity, marker=marker, color=colour, mfc="none", label=wrapped
            )
        if by == "time":
            mark_years(panel, rows.year)
        panel.axhline(0, color=DATA, lw=0.6)
        drawn = panel.legend(
            fontsize=NAME_SIZE, frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
        for text in drawn.get_texts():
            text.set_parse_math(False)
        outcome = _shortened(rows.outcome.iloc[0])
        when = "" if by == "time" else f" in {rows.year.iloc[0]}"
        x_name = "Year" if by == "time" else "Age"
        label(panel, f"{scenario}\n{outcome}{when}", x_name, "Elasticity", size=9, margin=2)
    return figure


def contraction(analysis: Analysis) -> Figure:
    """Draw how far the data narrow and move each parameter, and what wider priors would do."""
    rows = analysis.tables["contraction"].sort_values("contraction", ascending=False)
    figure, axes = panels(3, 3, height=max(2.0, 0.8 + _row_height(rows.parameter) * len(rows)))
    columns = {
        "contraction": ("Learnt from the data", "Share of the prior's variance removed"),
        "shift": ("Moved by the data", "Prior standard deviations"),
        "prior_width": ("Moved by wider priors", "Posterior standard deviations"),
    }
    for panel, (column, (title, unit)) in zip(axes, columns.items(), strict=True):
        # The panels share their rows, so only the first names them.
        names = rows.parameter if panel is axes[0] else pd.Series("", index=rows.index)
        places = _name_rows(panel, names)
        panel.barh(places, rows[column], height=0.7, color=MODEL)
        panel.margins(y=0.01)
        label(panel, title, unit)
    return figure
