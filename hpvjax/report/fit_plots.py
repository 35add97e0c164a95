"""Plots of a fit: data against model, priors against posteriors, and the chains."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.calibration.priors import quantile
from hpvjax.io.folders.run_folder import Run
from hpvjax.report.canvas import (
    DATA,
    MODEL,
    PEOPLE,
    WIDTH,
    band,
    grow,
    label,
    legend,
    middle_age,
    panels,
)
from hpvjax.report.lettering import line_count, line_height, wrap
from hpvjax.report.styles import Style, series_style
from hpvjax.report.words import TITLES, age_group
from hpvjax.schema.terms import HIGH_RISK_TYPES, label_types, stored_name

PREDICTED = "Model: median and 95% predictive interval"
MOST_NARROW_TYPES = 5
"""The shares of more types than this get a panel as wide as the figure."""


def fit(run: Run) -> Figure:
    table = run.fit[run.fit.use != "held back"] if "use" in run.fit else run.fit
    return _against_data(run, table)


def held_back(run: Run) -> Figure:
    return _against_data(run, run.fit[run.fit.use == "held back"])


def _title(run: Run, outcome: str, hpv_type: str, sex: str, group: str) -> str:
    spec = run.study.spec
    people = PEOPLE[sex]
    if outcome == "prevalence":
        if spec.targets["prevalence"].levels == "highest":
            people = f"the most active {people}"
        return f"HPV {_type_name(hpv_type)}, {people}\n{group}".strip()
    title = TITLES.get(outcome, outcome.replace("_", " ").capitalize())
    if group:
        title += f": {group}"
    if outcome == "cervical_cancer_incidence" and spec.cancer_share < 1:
        return f"{title}: {100 * spec.cancer_share:g}% of the registry's rates"
    if outcome.startswith(("cervical", "cin23", "abnormal", "adeno")):
        return title
    if hpv_type == "all":
        return f"{title}\n{people}"
    return f"{title}\nHPV {_type_name(hpv_type)}, {people}"


def _type_name(types: str) -> str:
    return "of any high-risk type" if types == label_types(HIGH_RISK_TYPES) else types


def _against_data(run: Run, table: pd.DataFrame) -> Figure:
    targets = run.study.spec.targets
    is_share = table.outcome.isin([n for n in targets if targets[n].likelihood == "multinomial"])
    apart = table.get("group", table.get("period"))
    table = table.assign(group="" if apart is None else apart.fillna(""))
    shares = [rows for _, rows in table[is_share].groupby("outcome", sort=False)]
    curves = list(table[~is_share].groupby(["outcome", "hpv_type", "sex", "group"], sort=False))
    count = len(curves) + len(shares)
    crowded = count > 12
    columns = 4 if crowded else 3
    wide = len(shares) if any(len(rows) > MOST_NARROW_TYPES for rows in shares) else 0
    figure, axes = panels(count - wide, columns, height=2.0 if crowded else 2.9, wide=wide)
    size = 8 if crowded else 10
    for each, ((outcome, *whom), rows) in zip(axes, curves, strict=False):
        rows, scale = rows.sort_values("age_lo"), 1 if outcome.endswith("incidence") else 100
        band(each, middle_age(rows), rows, Style(MODEL), PREDICTED, scale)
        each.plot(middle_age(rows), scale * rows.observed, "o", color=DATA, ms=4, label="Data")
        unit = "Prevalence (%)" if outcome.startswith("prevalence") else "%"
        unit = "Per 100,000 a year" if scale == 1 else unit
        label(each, _title(run, outcome, *whom), "Age", unit, size)
        each.set_ylim(bottom=0)
        if len(rows) == 1:
            each.set_xticks(middle_age(rows), [age_group(*rows[["age_lo", "age_hi"]].iloc[0])])
    for each, rows in zip(axes[len(curves) :], shares, strict=True):
        _type_shares(each, rows, size, WIDTH if wide else WIDTH / columns)
    legend(figure, axes[0])
    return figure


def _type_shares(axes: Axes, rows: pd.DataFrame, size: int, panel_width: float) -> None:
    tick_size = 8 if len(rows) <= 15 else 7
    room = 0.9 * (panel_width - 0.7) / len(rows)
    names = [wrap(_type_name(name), room, tick_size) for name in rows.hpv_type]
    figure = axes.figure
    assert isinstance(figure, Figure)
    grow(figure, (max(map(line_count, names)) - 1) * line_height(tick_size))
    place = np.arange(len(rows))
    axes.bar(place, 100 * (rows.upper - rows.lower), 0.5, 100 * rows.lower, color=MODEL, alpha=0.2)
    axes.plot(place, 100 * rows["median"], "_", color=MODEL, ms=22, label=PREDICTED)
    axes.plot(place, 100 * rows.observed, "o", color=DATA, ms=4, label="Data")
    axes.set_xticks(place, names, fontsize=tick_size)
    axes.set_xlim(-0.5, len(rows) - 0.5)
    axes.set_ylim(0, 110 * max(rows.upper.max(), rows.observed.max()))
    label(axes, TITLES[rows.outcome.iloc[0]], "HPV type", "Share (%)", size)


def _draws(run: Run, parameter: str) -> np.ndarray:
    return run.posterior["posterior"].to_dataset()[stored_name(parameter)].values


def priors(run: Run) -> Figure:
    stated = run.study.spec.parameters
    kept = "Kept" if run.record["method"] == "lhs" else "Posterior"
    columns = 5
    names = run.parameters.parameter
    titles = [wrap(name.replace("[", "\n["), 0.88 * WIDTH / columns, 8) for name in names]
    title_height = max(map(line_count, titles)) * line_height(8)
    figure, axes = panels(len(names), columns)
    for each, name, title in zip(axes, names, titles, strict=True):
        draws = _draws(run, name).ravel()
        prior = quantile(stated[name], np.linspace(0.0005, 0.9995, 4000))
        both = np.concatenate([prior[20:-20], draws])
        # Rates span orders of magnitude; their bins are equal in the logarithm.
        is_rate = np.isinf(stated[name].support[1])
        edges = (np.geomspace if is_rate else np.linspace)(both.min(), both.max(), 31)
        for values, colour, kind in ((prior, "#999999", "Prior"), (draws, MODEL, kept)):
            shares = np.histogram(values, edges)[0] / len(values)
            each.stairs(shares, edges, fill=True, color=colour, alpha=0.55, label=kind)
        if is_rate:
            each.set_xscale("log")
            ticks = np.geomspace(edges[2], edges[-3], 3)
            each.set_xticks(
                [float(f"{tick:.2g}") for tick in ticks], [f"{tick:.2g}" for tick in ticks]
            )
            each.minorticks_off()
        each.set_yticks([])
        each.spines["left"].set_visible(False)
        each.set_title(title, fontsize=8, parse_math=False)
    # With so many panels, fixed margins draw several times faster than a fitted layout.
    plot_height = 0.8
    gap = 0.45 + title_height
    above = 0.45 + title_height
    below = 0.65
    rows = math.ceil(len(names) / columns)
    height = above + rows * plot_height + (rows - 1) * gap + below
    figure.set_figheight(height)
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        0.03, below / height, 0.97, 1 - above / height, wspace=0.2, hspace=gap / plot_height
    )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=2, frameon=False)
    return figure


def chains(run: Run) -> Figure:
    """The six parameters on which the chains agree least."""
    worst = run.parameters.sort_values("r_hat", ascending=False).head(6)
    figure, axes = panels(len(worst), 3, height=2.0)
    for each, row in zip(axes, worst.itertuples(), strict=True):
        for chain, draws in enumerate(_draws(run, row.parameter)):
            style = series_style(chain)
            each.plot(
                draws,
                color=style.colour,
                linestyle=style.dashes,
                marker=style.marker,
                markersize=3,
                markevery=max(len(draws) // 6, 1),
                lw=0.4,
                alpha=0.7,
            )
        label(
            each, row.parameter, "Draw" + f" (R-hat {row.r_hat:.3f})" * bool(np.isfinite(row.r_hat))
        )
    return figure
