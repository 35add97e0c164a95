"""The share who have had sex by each age, as far as a survey shows it without any model."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

MOST_FRACTIONAL_AGES = 30
"""A table with more such ages lists individuals, and is summarised at birthdays alone."""

_MOST_ITERATIONS = 20_000
_TOLERANCE = 1e-10

Ages = Float[np.ndarray, " age"]
Ends = Float[np.ndarray, " interval"]


def observed_debut(rows: pd.DataFrame, birthdays: Int[np.ndarray, " birthday"]) -> pd.Series:
    """The share who had sex before each age, at those ages alone that the survey informs.

    The shares are Turnbull's (1976) nonparametric estimate for censored ages. It says how many
    debuts fall in each of some intervals, but not where in them. So a survey with the shares
    at 15, 18 and 20 gives those three back, and nothing at 16 or 30.

    Args:
        rows: One sex of a debut table. Each row is `weight` people whose first sex was in
            [`lower`, `upper`), or at exactly that age if the two are equal.
        birthdays: The ages that are wanted. A table of shares by ages such as 17.5 adds its own.

    Returns:
        Proportions, indexed by age in years.
    """
    rows = rows[rows.weight > 0].groupby(["lower", "upper"], as_index=False).weight.sum()
    lower = rows.lower.to_numpy(float)
    upper = rows.upper.to_numpy(float)
    is_exact = lower == upper
    ages = np.union1d(birthdays, _fractional_ends(lower[~is_exact], upper[~is_exact]))
    # An exact age becomes the shortest half-open interval that holds it.
    upper = np.where(is_exact, np.nextafter(upper, np.inf), upper)

    starts, stops = _innermost_intervals(lower, upper)
    first = np.searchsorted(starts, lower)
    after_last = np.searchsorted(stops, upper, side="right")
    shares = _shares_of_intervals(first, after_last, rows.weight.to_numpy(float), len(starts))

    is_informed = ~_is_inside(ages, starts, stops) & (
        _is_near_an_end(ages, lower, upper) | ~_is_inside(ages, lower, upper)
    )
    ages = ages[is_informed]
    cumulative = np.concatenate([[0], np.cumsum(shares)])
    return pd.Series(cumulative[np.searchsorted(stops, ages, side="right")], index=ages)


def _fractional_ends(lower: Ends, upper: Ends) -> Ages:
    ends = np.union1d(lower, upper)
    fractional = ends[ends != np.floor(ends)]
    return fractional if len(fractional) <= MOST_FRACTIONAL_AGES else np.empty(0)


def _innermost_intervals(lower: Ends, upper: Ends) -> tuple[Ends, Ends]:
    """Those from a lower end to an upper end with no end between, which hold all the estimate."""
    ends = np.union1d(lower, upper)
    is_innermost = np.isin(ends[:-1], lower) & np.isin(ends[1:], upper)
    return ends[:-1][is_innermost], ends[1:][is_innermost]


def _shares_of_intervals(
    first: Int[np.ndarray, " row"],
    after_last: Int[np.ndarray, " row"],
    weights: Float[np.ndarray, " row"],
    count: int,
) -> Float[np.ndarray, " interval"]:
    """Expectation-maximisation: share each row among its intervals, as the last estimate does.

    A row covers a run of neighbouring intervals, so running sums take the place of a matrix.
    """
    weights = weights / weights.sum()
    shares = np.full(count, 1 / count)
    for _ in range(_MOST_ITERATIONS):
        cumulative = np.concatenate([[0], np.cumsum(shares)])
        ratios = weights / (cumulative[after_last] - cumulative[first])
        changes = np.bincount(first, ratios, count + 1) - np.bincount(after_last, ratios, count + 1)
        updated = shares * np.cumsum(changes)[:-1]
        if np.abs(updated - shares).max() < _TOLERANCE:
            break
        shares = updated
    return updated


def _is_inside(ages: Ages, lower: Ends, upper: Ends) -> Bool[np.ndarray, " age"]:
    """Whether some interval leaves it open if a debut came before the age."""
    is_open = (lower < ages[:, None]) & (ages[:, None] < upper)
    return np.asarray(is_open.any(axis=1))


def _is_near_an_end(ages: Ages, lower: Ends, upper: Ends) -> Bool[np.ndarray, " age"]:
    """Far from every reported age, the estimate is flat only because nobody was asked."""
    return (np.abs(np.union1d(lower, upper) - ages[:, None]) < 1).any(axis=1)
