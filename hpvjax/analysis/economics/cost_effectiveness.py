"""Cost-effectiveness, from what each scenario changes at each draw."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from hpvjax.analysis.economics.resources import AS_COSTS, AS_HEALTH, UNDISCOUNTED, VACCINATED
from hpvjax.outcomes.intervals import interval
from hpvjax.outcomes.series import NOISE
from hpvjax.schema.costs import CANCER, DOSE, LIFE_YEAR, Costs

PRICINGS = 25
"""The sets of costs that are drawn for each draw of the model, which is far dearer to repeat."""

THRESHOLDS = np.linspace(0, 5, 101)
"""The thresholds of the acceptability curves, as multiples of the stated one."""

ByScenario = Float[np.ndarray, "draw scenario"]
Tallies = Float[np.ndarray, "scenario discounting item"]


def drawn(
    means: pd.Series, sds: pd.Series, count: int, generator: np.random.Generator
) -> Float[np.ndarray, "draw item"]:
    """Draws of each item's cost or loss of QALYs, from independent gamma distributions.

    A gamma has shape (mean / sd)^2, and is never negative. The draws are stratified by a Latin
    hypercube, so that their means have next to no noise. An item whose sd is 0 keeps its mean.

    Args:
        means: The mean of each item, in money or in QALYs.
        sds: Their standard deviations, in the same order and units.
        count: The number of draws.
        generator: The source of random numbers.
    """
    levels = stats.qmc.LatinHypercube(len(means), rng=generator).random(count)
    values = np.tile(means.to_numpy(float), (count, 1))
    is_uncertain = (sds > 0).to_numpy()
    shape = (means / sds).to_numpy()[is_uncertain] ** 2
    values[:, is_uncertain] *= stats.gamma.ppf(levels[:, is_uncertain], shape) / shape
    return values


def without_noise(tallies: Tallies) -> Tallies:
    """Each count, made equal to an earlier scenario's if only the solver's tolerance parts them.

    Otherwise that noise would decide which of two like scenarios dominates, and would make a
    finite ratio of what is in truth a division by zero.
    """
    kept = tallies.copy()
    for later in range(1, len(kept)):
        # The first scenario comes last, so that it decides between several that are close.
        for earlier in reversed(range(later)):
            is_noise = np.isclose(tallies[later], kept[earlier], rtol=NOISE, atol=0)
            kept[later] = np.where(is_noise, kept[earlier], kept[later])
    return kept


def frontier(
    names: Sequence[str],
    costs: Float[np.ndarray, " scenario"],
    qalys: Float[np.ndarray, " scenario"],
    baseline: int = 0,
) -> pd.DataFrame:
    """The table `frontier.csv`: the scenarios in order of cost, with their status and ICER.

    A scenario is dominated if a cheaper one gains as many QALYs. It is extendedly dominated if a
    dearer one has a lower ICER. The ICER of an efficient one is against the efficient one before.

    Args:
        names: The scenarios' names.
        costs: Their mean added costs.
        qalys: Their mean QALYs gained.
        baseline: The position of the one that changes nothing. It comes first among any that tie.
    """
    table = pd.DataFrame({"scenario": names, "cost": costs, "qalys": qalys})
    table = table.iloc[_baseline_first(len(names), baseline)]
    table = table.sort_values(["cost", "qalys"], ascending=[True, False], ignore_index=True)
    cost = table.cost.to_numpy()
    gain = table.qalys.to_numpy()

    def icer(dearer: int, cheaper: int) -> float:
        return (cost[dearer] - cost[cheaper]) / (gain[dearer] - gain[cheaper])

    status = ["efficient"] * len(table)
    efficient: list[int] = []
    for row in table.index:
        if row and gain[row] <= gain[:row].max():
            is_tie = cost[row] == cost[row - 1] and gain[row] == gain[row - 1]
            status[row] = "the same as the last" if is_tie else "dominated"
            continue
        while len(efficient) > 1 and icer(row, efficient[-1]) < icer(efficient[-1], efficient[-2]):
            status[efficient.pop()] = "extendedly dominated"
        efficient.append(row)

    steps = list(itertools.pairwise(efficient))
    comparator = pd.Series({dearer: cheaper for cheaper, dearer in steps}, dtype=int)
    icers = pd.Series({dearer: icer(dearer, cheaper) for cheaper, dearer in steps}, dtype=float)
    return table.assign(status=status, against=comparator.map(table.scenario), icer=icers)


def acceptability(
    names: Sequence[str],
    costs: ByScenario,
    qalys: ByScenario,
    thresholds: Float[np.ndarray, " threshold"],
    baseline: int = 0,
) -> pd.DataFrame:
    """The table `acceptability.csv`, with a row for each threshold and scenario.

    `probability` is the share of draws in which a scenario has the highest net benefit, and those
    that tie share a draw. `best` marks the highest mean. `evpi`, the expected value of perfect
    information, is the mean of each draw's highest net benefit less the mean of the best's.

    Args:
        names: The scenarios' names.
        costs: Their added costs at each draw.
        qalys: Their QALYs gained at each draw.
        thresholds: What a QALY may be worth.
        baseline: The position of the one that changes nothing. It is the best of any that tie.
    """
    order = _baseline_first(len(names), baseline)
    tables = []
    for threshold in thresholds:
        benefit = threshold * qalys - costs
        is_highest = benefit == benefit.max(axis=1, keepdims=True)
        best = order[benefit.mean(axis=0)[order].argmax()]
        columns = {
            "threshold": threshold,
            "scenario": names,
            "probability": (is_highest / is_highest.sum(axis=1, keepdims=True)).mean(axis=0),
            "best": np.arange(len(names)) == best,
            "evpi": (benefit.max(axis=1) - benefit[:, best]).mean(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _baseline_first(scenarios: int, baseline: int) -> list[int]:
    return [baseline, *(index for index in range(scenarios) if index != baseline)]


def _summary(draws: Float[np.ndarray, " draw"]) -> dict:
    return {"mean": draws.mean(), **interval(draws)}


def _summary_of_ratio(top: Float[np.ndarray, " draw"], bottom: Float[np.ndarray, " draw"]) -> dict:
    """The ratio is infinite where nothing is gained. Its `mean` is the ratio of the two means."""

    def divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
        is_gain = denominator > 0
        return np.where(is_gain, numerator / np.where(is_gain, denominator, 1), np.inf)

    of_means = float(divide(np.asarray(top.mean()), np.asarray(bottom.mean())))
    return {"mean": of_means, **interval(divide(top, bottom), exact=True)}


def economic_tables(
    names: Sequence[str],
    changes: Float[np.ndarray, "draw scenario discounting item"],
    costs: Costs,
    generator: np.random.Generator,
    baseline: int = 0,
) -> dict[str, pd.DataFrame]:
    """The tables `economics`, `frontier`, `acceptability` and `resources`.

    Args:
        names: The scenarios' names.
        changes: Each scenario's `Tally` at each draw, less that of the one that changes nothing.
        costs: The values of the items. All scenarios of a draw share their drawn costs.
        generator: Draws the costs and the losses of QALYs.
        baseline: The position of the scenario that changes nothing.
    """
    table = costs.table
    items = list(table.index)
    threshold = costs.spec.threshold
    is_dose = np.array([item.endswith(DOSE) for item in items])
    is_cancer = np.array([item.endswith("_cancer") for item in items])

    of_items = changes[..., :-1]
    repeated = np.repeat(of_items, PRICINGS, axis=0)
    prices = drawn(table.cost, table.cost_sd, len(repeated), generator)[:, None]
    qaly_losses = drawn(table.qaly_loss, table.qaly_loss_sd, len(repeated), generator)[:, None]
    spent_by_item = repeated[:, :, AS_COSTS] * prices
    added_cost = spent_by_item.sum(axis=-1)
    qalys_gained = -(repeated[:, :, AS_HEALTH] * qaly_losses).sum(axis=-1)
    net_benefit = threshold * qalys_gained - added_cost

    economics = []
    resources = []
    for index, name in enumerate(names):
        results = {
            "cost": _summary(added_cost[:, index]),
            "qalys": _summary(qalys_gained[:, index]),
            "net_benefit": _summary(net_benefit[:, index]),
        }
        if LIFE_YEAR in items:
            results["life_years"] = _summary(-of_items[:, index, AS_HEALTH, items.index(LIFE_YEAR)])
        vaccinated = changes[:, index, UNDISCOUNTED, -1]
        if vaccinated.all():
            if CANCER in items:
                averted = -of_items[:, index, UNDISCOUNTED] @ is_cancer
                results["number_needed_to_vaccinate"] = _summary_of_ratio(vaccinated, averted)
            benefit_if_free = net_benefit[:, index] + spent_by_item[:, index] @ is_dose
            doses = repeated[:, index, AS_COSTS] @ is_dose
            results["break_even_price"] = _summary_of_ratio(benefit_if_free, doses)
        for outcome, summary in results.items():
            economics.append({"scenario": name, "outcome": outcome, **summary})
        for column, item in enumerate((*items, VACCINATED)):
            used = changes[:, index, UNDISCOUNTED, column]
            resources.append({"scenario": name, "item": item, **_summary(used)})

    thresholds = threshold * THRESHOLDS
    tables = {
        "economics": pd.DataFrame(economics),
        "frontier": frontier(names, added_cost.mean(axis=0), qalys_gained.mean(axis=0), baseline),
        "acceptability": acceptability(names, added_cost, qalys_gained, thresholds, baseline),
        "resources": pd.DataFrame(resources),
    }
    return {name: _without_negative_zeros(result) for name, result in tables.items()}


def _without_negative_zeros(table: pd.DataFrame) -> pd.DataFrame:
    """Adding zero turns -0 into 0."""
    return table.apply(lambda column: column + 0.0 if column.dtype == float else column)
