"""An analysis's results as short tables of text, for the report and the command line alike."""

import math
from collections.abc import Iterator

import pandas as pd

from hpvjax.io.folders.analysis_folder import Analysis
from hpvjax.report import words

Tables = Iterator[tuple[str, pd.DataFrame]]
ECONOMICS = {
    "cost": "Added cost",
    "qalys": "QALYs gained",
    "life_years": "Life-years gained",
    "net_benefit": "Net benefit",
    "number_needed_to_vaccinate": "Vaccinated per cancer averted",
    "break_even_price": "Break-even price of a dose",
}
PLANS = {"best": "Best", "even": "Shared evenly", "best_less_even": "Gain"}


def _amount(value: float) -> str:
    if not math.isfinite(value):
        return "none" if math.isinf(value) else ""
    for size, name in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{words.number(value / size)} {name}"
    return words.number(value)


def _mean(row: pd.Series) -> str:
    mean, lower, upper = (_amount(row[name]) for name in ("mean", "lower", "upper"))
    return mean if lower == upper == mean else f"{mean} ({lower} to {upper})"


def _combination(rows: pd.DataFrame) -> dict[str, str]:
    terms = (f"{row.weight:+.2f} {row.parameter}" for row in rows.head(4).itertuples())
    return {"Variance removed": f"{rows.contraction.iloc[0]:.1%}", "Largest terms": " ".join(terms)}


def _sensitivity(analysis: Analysis) -> Tables:
    if (table := analysis.tables.get("sensitivity")) is not None:
        rows = []
        elasticities = table[(table.measure == "elasticity") & (table.outcome != "log_likelihood")]
        for (scenario, outcome), own in elasticities.groupby(["scenario", "outcome"], sort=False):
            top = own.loc[own["median"].abs().nlargest(3).index]
            terms = (f"{row.parameter} {words.number(row.median, 2)}" for row in top.itertuples())
            meaning = analysis.record["outcomes"][scenario].get(outcome, outcome)
            rows.append({"Scenario": scenario, "Outcome": meaning, "Inputs": "; ".join(terms)})
        yield "The largest elasticities", pd.DataFrame(rows)
    each = [
        _combination(rows) for _, rows in analysis.tables["combinations"].groupby("combination")
    ]
    count = min(3, (len(each) + 1) // 2)
    yield (
        "The combinations of parameters that the data tell least about",
        pd.DataFrame(each[:count]),
    )
    yield "And those that they fix best", pd.DataFrame(each[::-1][:count])


def _economics(analysis: Analysis) -> Tables:
    costs, tables = analysis.record["costs"], analysis.tables
    results = tables["economics"].assign(text=tables["economics"].apply(_mean, axis=1))
    wide = results.pivot(index="scenario", columns="outcome", values="text").fillna("")
    wide = wide.loc[list(analysis.record["scenarios"]), [c for c in ECONOMICS if c in wide]]
    title = f"Means and 95% intervals, against no change, in {costs['currency']}"
    yield (
        title,
        wide.rename(columns=ECONOMICS).rename_axis(index="Scenario", columns=None).reset_index(),
    )
    curves, rows = tables["acceptability"], tables["frontier"]
    here = curves[(curves.threshold / costs["threshold"] - 1).abs() < 1e-6].set_index("scenario")
    columns = {
        "Scenario": rows.scenario,
        "Status": rows.status,
        "Against": rows.against.fillna(""),
        "ICER": rows.icer.map(_amount),
        "Chance of being best": rows.scenario.map(here.probability).map("{:.0%}".format),
    }
    title = (
        f"At {_amount(costs['threshold'])} a QALY, the best on average is {here.best.idxmax()}, "
        f"and perfect information would be worth {_amount(here.evpi.iloc[0])}"
    )
    yield title, pd.DataFrame(columns)


def _allocation(analysis: Analysis) -> Tables:
    table, record = analysis.tables["allocation"], analysis.record
    ((kind, limit),) = record["supply"].items()
    columns = {
        "Campaign": [words.campaign(row) for _, row in table.iterrows()],
        "Coverage": table.coverage.map("{:.1%}".format),
        "Allowed": table.most.map("{:.0%}".format),
        "Doses in its busiest year": table.most_doses_a_year.map(_amount),
    }
    unit = "doses" if kind == "doses" else record["costs"]["currency"]
    title = f"The best use of {_amount(limit)} {unit} a year takes up to {record['share_used']:.0%}"
    yield title, pd.DataFrame(columns)
    results = analysis.tables["allocation_results"]
    columns = {
        "Plan": results.plan.map(PLANS),
        "Outcome": results.outcome.str.replace("_", " "),
        "Result": results.apply(_mean, axis=1),
    }
    yield "Means and 95% intervals", pd.DataFrame(columns)


def _coverage(share: float) -> str:
    return f"{share:.1%}" if math.isfinite(share) else "over 100%"


def _least_coverage(analysis: Analysis) -> Tables:
    table = analysis.tables["least_coverage"]
    median, lower, upper = (table[name].map(_coverage) for name in ("median", "lower", "upper"))
    columns = {
        "Scenario": table.scenario,
        "Aim": table.aim,
        "Least coverage": median + " (" + lower + " to " + upper + ")",
        "Chance that 100% is enough": table.chance_enough.map("{:.0%}".format),
    }
    yield "The median and its 95% interval", pd.DataFrame(columns)


def tables_of(analysis: Analysis) -> list[tuple[str, pd.DataFrame]]:
    """Each under its title."""
    makers = (_sensitivity, _economics, _allocation, _least_coverage)
    return [*next(f for f in makers if f.__name__ == f"_{analysis.kind}")(analysis)]
