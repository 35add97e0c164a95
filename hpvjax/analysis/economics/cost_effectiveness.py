"""Cost-effectiveness, from what each scenario changes at each draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from hpvjax.outcomes.intervals import interval
from hpvjax.outcomes.series import NOISE
from hpvjax.schema.costs import CANCER, DOSE, LIFE_YEAR, Costs

PRICINGS = 25
"""The sets of costs that are drawn for each draw of the model."""

THRESHOLDS = np.linspace(0, 5, 101)
"""As multiples of the stated one."""

ByScenario = Float[np.ndarray, "draw scenario"]


def drawn(
    means: pd.Series, sds: pd.Series, count: int, generator: np.random.Generator
) -> Float[np.ndarray, "draw item"]:
    """Independent gammas, stratified so that their means have next to no noise."""
    chances = stats.qmc.LatinHypercube(len(means), rng=generator).random(count)
    values, unsure = np.tile(means.to_numpy(float), (count, 1)), (sds > 0).to_numpy()
    shape = (means / sds).to_numpy()[unsure] ** 2
    values[:, unsure] *= stats.gamma.ppf(chances[:, unsure], shape) / shape
    return values


def without_noise(
    tallies: Float[np.ndarray, "scenario 3 item"],
) -> Float[np.ndarray, "scenario 3 item"]:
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
    names: Sequence[str], costs: np.ndarray, qalys: np.ndarray, baseline: int = 0
) -> pd.DataFrame:
    """In order of cost. An efficient one's ICER is against the efficient one before it.

    Of scenarios that tie, the `baseline`, which changes nothing, comes first.
    """
    table = pd.DataFrame({"scenario": names, "cost": costs, "qalys": qalys})
    table = table.iloc[_baseline_first(len(names), baseline)]
    table = table.sort_values(["cost", "qalys"], ascending=[True, False], ignore_index=True)
    cost, gain = table.cost.to_numpy(), table.qalys.to_numpy()
    status, kept = ["efficient"] * len(table), list[int]()

    def icer(dearer: int, cheaper: int) -> float:
        return (cost[dearer] - cost[cheaper]) / (gain[dearer] - gain[cheaper])

    for row in table.index:
        if row and gain[row] <= gain[:row].max():
            twin = (cost[row], gain[row]) == (cost[row - 1], gain[row - 1])
            status[row] = "the same as the last" if twin else "dominated"
            continue
        while len(kept) > 1 and icer(row, kept[-1]) < icer(kept[-1], kept[-2]):
            status[kept.pop()] = "extendedly dominated"
        kept.append(row)
    before = pd.Series(kept[:-1], kept[1:], int)
    icers = pd.Series([icer(*pair) for pair in before.items()], before.index, float)
    return table.assign(status=status, against=before.map(table.scenario), icer=icers)


def acceptability(
    names: Sequence[str],
    costs: ByScenario,
    qalys: ByScenario,
    thresholds: np.ndarray,
    baseline: int = 0,
) -> pd.DataFrame:
    """Scenarios that tie in a draw share it. Of those that tie on average, the baseline is best."""
    tables = []
    order = _baseline_first(len(names), baseline)
    for threshold in thresholds:
        benefit = threshold * qalys - costs
        wins, expected = benefit == benefit.max(axis=1, keepdims=True), benefit.mean(axis=0)
        best = order[expected[order].argmax()]
        columns = {
            "probability": (wins / wins.sum(axis=1, keepdims=True)).mean(axis=0),
            "best": np.arange(len(names)) == best,
            "evpi": (benefit.max(axis=1) - benefit[:, best]).mean(),
        }
        tables.append(pd.DataFrame({"threshold": threshold, "scenario": names} | columns))
    return pd.concat(tables, ignore_index=True)


def _baseline_first(scenarios: int, baseline: int) -> list[int]:
    return [baseline, *(index for index in range(scenarios) if index != baseline)]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> dict:
    """Infinite where nothing is gained. Its mean is a ratio of means."""
    tops, bottoms = (np.append(each, each.mean()) for each in (top, bottom))
    ratios = np.where(bottoms > 0, tops / np.where(bottoms > 0, bottoms, 1), np.inf)
    return {"mean": ratios[-1], **interval(ratios[:-1], exact=True)}


def _spread(draws: np.ndarray) -> dict:
    return {"mean": draws.mean(), **interval(draws)}


def economic_tables(
    names: Sequence[str],
    changes: Float[np.ndarray, "draw scenario 3 item"],
    costs: Costs,
    generator: np.random.Generator,
    baseline: int = 0,
) -> dict[str, pd.DataFrame]:
    """`changes` are tallies less that of the scenario at `baseline`, which changes nothing.

    All scenarios of a draw share its costs.
    """
    table, items, threshold = costs.table, list(costs.table.index), costs.spec.threshold
    repeated = np.repeat(changes[..., :-1], PRICINGS, axis=0)
    prices, losses = (
        drawn(table[column], table[f"{column}_sd"], len(repeated), generator)[:, None]
        for column in ("cost", "qaly_loss")
    )
    spent, is_dose = repeated[:, :, 0] * prices, np.array([i.endswith(DOSE) for i in items])
    cost, qalys = spent.sum(axis=-1), -(repeated[:, :, 1] * losses).sum(axis=-1)
    benefit, rows, used = threshold * qalys - cost, [], []
    for index, name in enumerate(names):
        own = changes[:, index]
        amounts = {"cost": cost, "qalys": qalys, "net_benefit": benefit}
        results = {outcome: _spread(each[:, index]) for outcome, each in amounts.items()}
        if LIFE_YEAR in items:
            results["life_years"] = _spread(-own[:, 1, items.index(LIFE_YEAR)])
        if own[:, 2, -1].all():
            if CANCER in items:
                averted = -own[:, 2, :-1] @ [item.endswith("_cancer") for item in items]
                results["number_needed_to_vaccinate"] = _ratio(own[:, 2, -1], averted)
            before_doses = benefit[:, index] + spent[:, index] @ is_dose
            results["break_even_price"] = _ratio(before_doses, repeated[:, index, 0] @ is_dose)
        rows += [{"scenario": name, "outcome": key, **each} for key, each in results.items()]
        used += [
            {"scenario": name, "item": item, **_spread(own[:, 2, column])}
            for column, item in enumerate((*items, "vaccinated"))
        ]
    tables = {
        "economics": pd.DataFrame(rows),
        "frontier": frontier(names, cost.mean(axis=0), qalys.mean(axis=0), baseline),
        "acceptability": acceptability(names, cost, qalys, threshold * THRESHOLDS, baseline),
        "resources": pd.DataFrame(used),
    }
    # Adding zero turns -0 into 0.
    return {
        key: each.apply(lambda column: column + 0.0 if column.dtype == float else column)
        for key, each in tables.items()
    }
