"""Plots of a fit: data against model, priors against posteriors, and the chains."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.calibration.priors import quantile
from hpvjax.io.run_folder import Run
from hpvjax.report.canvas import (
    COLOURS,
    DATA,
    MODEL,
    PEOPLE,
    SEX_COLOURS,
    band,
    label,
    legend,
    middle_age,
    panels,
)
from hpvjax.report.words import TITLES, age_group
from hpvjax.spec.targets import TYPE_SHARES
from hpvjax.spec.terms import HIGH_RISK_TYPES, label_types, stored_name

PREDICTED = "Model: median and 95% predictive interval"


def fit(run: Run) -> Figure:
    return _against_data(run.fit[run.fit.use != "held back"] if "use" in run.fit else run.fit)


def held_back(run: Run) -> Figure:
    return _against_data(run.fit[run.fit.use == "held back"])


def _title(outcome: str, hpv_type: str, sex: str, group: str) -> str:
    if outcome == "prevalence":
        return f"HPV {_short(hpv_type, 18)}, {PEOPLE[sex]}" + f"\n{group}" * bool(group)
    title = TITLES[outcome] + f": {group}" * bool(group)
    if outcome.startswith(("cervical", "cin23", "abnormal", "adeno")):
        return title
    return f"{title}\n" + f"HPV {_short(hpv_type, 18)}, " * (hpv_type != "all") + PEOPLE[sex]


def _short(types: str, most: int) -> str:
    if types == label_types(HIGH_RISK_TYPES):
        return "of any high-risk type"
    return types if len(types) < most else f"{types[: most - 3]}..."


def _against_data(table: pd.DataFrame) -> Figure:
    is_share, apart = table.outcome.isin(TYPE_SHARES), table.get("group", table.get("period"))
    table = table.assign(group="" if apart is None else apart.fillna(""))
    shares = [rows for _, rows in table[is_share].groupby("outcome", sort=False)]
    curves = list(table[~is_share].groupby(["outcome", "hpv_type", "sex", "group"], sort=False))
    count = len(curves) + len(shares)
    crowded = count > 12
    figure, axes = panels(count, 4, height=2.0) if crowded else panels(count, 3)
    size = 8 if crowded else 10
    for each, ((outcome, *whom), rows) in zip(axes, curves, strict=False):
        rows, scale = rows.sort_values("age_lo"), 1 if outcome.endswith("incidence") else 100
        band(each, middle_age(rows), rows, MODEL, PREDICTED, scale)
        each.plot(middle_age(rows), scale * rows.observed, "o", color=DATA, ms=4, label="Data")
        unit = "Prevalence (%)" if outcome.startswith("prevalence") else "%"
        unit = "Per 100,000 a year" if scale == 1 else unit
        label(each, _title(outcome, *whom), "Age", unit, size)
        each.set_ylim(bottom=0)
        if len(rows) == 1:
            each.set_xticks(middle_age(rows), [age_group(*rows[["age_lo", "age_hi"]].iloc[0])])
    for each, rows in zip(axes[len(curves) :], shares, strict=True):
        _type_shares(each, rows, size)
    legend(figure, axes[0])
    return figure


def _type_shares(axes: Axes, rows: pd.DataFrame, size: int) -> None:
    names = [_short(name, 7) for name in rows.hpv_type]
    place = np.arange(len(rows))
    axes.bar(place, 100 * (rows.upper - rows.lower), 0.5, 100 * rows.lower, color=MODEL, alpha=0.2)
    axes.plot(place, 100 * rows["median"], "_", color=MODEL, ms=22, label=PREDICTED)
    axes.plot(place, 100 * rows.observed, "o", color=DATA, ms=4, label="Data")
    axes.set_xticks(place, names)
    axes.set_ylim(0, 110 * max(rows.upper.max(), rows.observed.max()))
    label(axes, TITLES[rows.outcome.iloc[0]], "HPV type", "Share (%)", size)


def _draws(run: Run, parameter: str) -> np.ndarray:
    return run.posterior["posterior"].to_dataset()[stored_name(parameter)].values


def priors(run: Run) -> Figure:
    stated = run.study.spec.parameters
    kept = "Kept" if run.record["method"] == "lhs" else "Posterior"
    figure, axes = panels(len(run.parameters), 5, height=1.5)
    for each, name in zip(axes, run.parameters.parameter, strict=True):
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
        each.set_title(name.replace("[", "\n["), fontsize=8)
    # With so many panels, fixed margins draw several times faster than a fitted layout.
    inch = 1 / figure.get_figheight()
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.02, 0.65 * inch, 0.98, 1 - 0.85 * inch, wspace=0.15, hspace=0.95)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=2, frameon=False)
    return figure


def chains(run: Run) -> Figure:
    """The six parameters on which the chains agree least."""
    worst = run.parameters.sort_values("r_hat", ascending=False).head(6)
    figure, axes = panels(len(worst), 3, height=2.0)
    for each, row in zip(axes, worst.itertuples(), strict=True):
        for chain, draws in enumerate(_draws(run, row.parameter)):
            each.plot(draws, color=COLOURS[1 + chain % 6], lw=0.4, alpha=0.7)
        label(
            each, row.parameter, "Draw" + f" (R-hat {row.r_hat:.3f})" * bool(np.isfinite(row.r_hat))
        )
    return figure


_BEHAVIOUR = {
    "ever_had_sex": ("Have had sex", "%", 100),
    "two_or_more": ("Two or more partners in the past year", "% of those who have had sex", 100),
    "new_partners": ("New partners, once balanced", "A year", 1),
    "mean_age_gap": ("Partner's age minus own", "Mean, in years", 1),
    "hysterectomy": ("Have had a hysterectomy", "%", 100),
}


def behaviour(run: Run) -> Figure:
    table = run.behaviour
    # Both two partners and the second level start at that number.
    counts = table[table.quantity.isin(["partners_past_year", "level_share_by_age"])]
    several = counts[counts.group.str.extract(r"(\d+)")[0].astype(int) >= 2]
    several = several.groupby(["sex", "age_lo", "age_hi"])[["observed", "fitted"]].sum()
    table = pd.concat([table, several.reset_index().assign(quantity="two_or_more")])
    shown = {key: each for key, each in _BEHAVIOUR.items() if key in set(table.quantity)}
    figure, axes = panels(len(shown), 3)
    for each, (quantity, (title, unit, scale)) in zip(axes, shown.items(), strict=True):
        for sex, rows in table[table.quantity == quantity].groupby("sex"):
            ages = rows.age_lo if quantity == "ever_had_sex" else middle_age(rows)
            colour, people = SEX_COLOURS[sex], PEOPLE[sex].capitalize()
            each.plot(
                ages, scale * rows.observed, "o", color=colour, ms=3, label=f"{people}: survey"
            )
            each.plot(ages, scale * rows.fitted, color=colour, label=f"{people}: model")
        label(each, title, "Age", unit)
    legend(figure, axes[0])
    return figure
