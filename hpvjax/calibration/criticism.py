"""Signs that a fit should not be trusted although it has converged, in plain words.

Convergence says that the sampler found the posterior. These checks ask whether that posterior
agrees with the data, and with the priors.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import special

from hpvjax.calibration.priors import cumulative, quantile
from hpvjax.calibration.targets import Target
from hpvjax.schema.priors import Prior
from hpvjax.schema.terms import label_range, shown_name

Values = Float[np.ndarray, " draw"]

Z_95 = special.ndtri(0.975)

MISFIT_PROBABILITY = 0.001
"""It is a misfit if a right model would have so many rows outside their intervals less often."""

FAR_OFF = 5.0
"""One row this many predictive standard deviations from the model is a misfit by itself."""

CONFLICT = 3.0
"""A shift from prior to posterior is a conflict if it is this many times the expected shift."""

AT_THE_EDGE = 0.1
"""A posterior pressed against a bound has half its draws in this share of the prior, next to it."""

PRESSED_CHAINS = 0.15
"""The 5% quantile of the distance to a bound, over the median distance, in a pressed posterior.

It is 0.07 for a density that falls exponentially from the bound, and 0.09 for half a normal.
"""

PRESSED_NORMAL = 0.3
"""The same limit for draws from a normal approximation.

A normal on the logit scale cannot reach a bound, and gives about 0.2 and 0.3 for those two shapes.
"""

NEARLY_AT = 0.05
"""A share this close to 0 or 1, against its prior, is as good as on the bound."""

FEWEST_DRAWS = 20
"""Fewer draws say too little of a posterior's shape."""

PRESSED_REMEDY = (
    "Such a bound, and not the data, sets the interval. Widen the prior if values beyond it are "
    "possible. If not, check the data and the fixed parameters."
)
CONFLICT_REMEDY = "Check the units of data and prior, and whether the prior suits this population."


def misfit_warnings(fit: pd.DataFrame, targets: Sequence[Target]) -> list[str]:
    """A warning for each target that the model misses, or for all of them together.

    Args:
        fit: The table of `fit.csv`.
        targets: Those that were fitted. Rows that were held back are passed over.

    Returns:
        The warnings, each of which names the worst row and says what to check.
    """
    tables = [
        _with_distance(fit[fit.outcome == target.outcome], np.asarray(target.sizes))
        for target in targets
    ]
    missed = {f"`{rows.outcome.iloc[0]}`": rows for rows in tables if _is_misfit(rows)}
    everything = pd.concat(tables, ignore_index=True)
    if not missed and _is_misfit(everything):
        missed = {"the targets together": everything}
    return [_misfit_message(name, rows) for name, rows in missed.items()]


def _with_distance(rows: pd.DataFrame, sizes: Float[np.ndarray, " row"]) -> pd.DataFrame:
    """The rows, with each observation's `distance` from its prediction in standard deviations.

    It is measured in square roots of counts, which are nearly normal. Each interval is widened by
    half a count, since predicted counts are whole and effective counts need not be.
    """
    observed = np.sqrt(rows.observed * sizes)
    median = np.sqrt(rows["median"] * sizes)
    lower = np.sqrt(np.maximum(rows.lower * sizes - 0.5, 0))
    upper = np.sqrt(rows.upper * sizes + 0.5)
    half_width = np.where(observed < median, median - lower, upper - median)
    return rows.assign(distance=Z_95 * np.abs(observed - median) / half_width)


def _is_misfit(rows: pd.DataFrame) -> bool:
    """Whether too many rows lie outside their 95% intervals, or one lies very far outside."""
    outside = int((rows.distance > Z_95 * (1 + 1e-9)).sum())
    probability = special.bdtrc(outside - 1, len(rows), 0.05)
    return bool(probability < MISFIT_PROBABILITY or rows.distance.max() > FAR_OFF)


def _misfit_message(name: str, rows: pd.DataFrame) -> str:
    inside = rows.observed.between(rows.lower, rows.upper).sum()
    worst = rows.loc[rows.distance.idxmax()]
    ages = label_range(float(worst.age_lo), float(worst.age_hi))
    who = [worst.outcome, worst.sex, f"ages {ages}"]
    if worst.hpv_type != "all":
        who.append(f"HPV {worst.hpv_type}")
    who += [worst[key] for key in ("group", "period") if isinstance(worst.get(key), str)]
    return (
        f"Misfit: the model does not fit the data of {name}. Rows inside their 95% predictive "
        f"intervals: {inside} of {len(rows)}. The furthest row ({', '.join(who)}) is "
        f"{worst.observed:.3g}, where the model expects {worst.lower:.3g} to {worst.upper:.3g}. "
        "Check the table and its units, and whether the priors and fixed values can reach it. "
        "Until then, the intervals of the results may be wrong."
    )


def prior_warnings(priors: Mapping[str, Prior], posterior: xr.Dataset, method: str) -> list[str]:
    """One warning for the parameters pressed against a bound, and one for those in conflict.

    Args:
        priors: The study's, by parameter.
        posterior: The draws of each parameter that was fitted.
        method: The method that made the draws.

    Returns:
        No, one or two warnings. Each ends with its remedy.
    """
    limit = PRESSED_NORMAL if method in ("map", "svi") else PRESSED_CHAINS
    pressed = []
    conflicts = []
    for stored, draws in posterior.items():
        name = shown_name(str(stored))
        values = draws.values.ravel()
        if len(values) < FEWEST_DRAWS:
            continue
        prior = priors[name]
        # A posterior can only trouble the end of its prior towards which it has moved.
        is_upper = bool(np.median(values) > quantile(prior, 0.5))
        if _stops_abruptly(prior, is_upper):
            if _is_pressed(prior, values, is_upper, limit):
                pressed.append(_pressed_message(name, prior, values, is_upper))
        elif _conflicts(prior, values):
            conflicts.append(_conflict_message(name, prior, values))
            if _is_nearly_at_bound(prior, values, is_upper):
                pressed.append(_pressed_message(name, prior, values, is_upper))
    by_remedy = {PRESSED_REMEDY: pressed, CONFLICT_REMEDY: conflicts}
    return [" ".join([*findings, remedy]) for remedy, findings in by_remedy.items() if findings]


def _stops_abruptly(prior: Prior, is_upper: bool) -> bool:
    """Whether the density is cut off at that end. Otherwise it fades away in a tail."""
    if prior.distribution == "uniform":
        return True
    # Near a bound, a beta's or a gamma's density goes as the distance to the power shape - 1.
    shape = prior.beta if is_upper else (prior.alpha or prior.shape)
    return shape is not None and shape <= 1


def _is_pressed(prior: Prior, values: Values, is_upper: bool, limit: float) -> bool:
    """Whether the draws pile up against one bound of their prior.

    Being near the bound is not enough: a narrow posterior can lie at one end of a wide prior.
    """
    below = cumulative(prior, values)
    nearest, median = np.quantile(1 - below if is_upper else below, [0.05, 0.5])
    return bool(median < AT_THE_EDGE and nearest <= limit * median)


def _conflicts(prior: Prior, values: Values) -> bool:
    """Whether the data have moved a parameter further than its prior expects.

    On the scale where the prior is a standard normal, data that agree with it move the centre
    with a variance of 1 less the posterior's variance. So a firm prior that hardly yields can
    conflict too. The median must also have left the prior's central 95%.
    """
    scores = special.ndtri(np.clip(cumulative(prior, values), 1e-15, 1 - 1e-15))
    shift = abs(np.median(scores))
    return bool(shift > Z_95 and shift**2 > CONFLICT**2 * (1 - scores.var()))


def _is_nearly_at_bound(prior: Prior, values: Values, is_upper: bool) -> bool:
    """Whether a share is close to 0 or 1, and ten times closer than its prior's median is."""
    if prior.support != (0, 1):
        return False
    bound = 1.0 if is_upper else 0.0
    distance = abs(np.median(values) - bound)
    return bool(distance < min(NEARLY_AT, abs(quantile(prior, 0.5) - bound) / 10))


def _pressed_message(name: str, prior: Prior, values: Values, is_upper: bool) -> str:
    low, high = prior.support
    side = "upper" if is_upper else "lower"
    bound = high if is_upper else low
    return (
        f"`{name}` is pressed against the {side} bound of its prior, {bound:g}: "
        f"its median is {np.median(values):.4g}."
    )


def _conflict_message(name: str, prior: Prior, values: Values) -> str:
    lower, upper = quantile(prior, np.array([0.025, 0.975]))
    return (
        f"The data conflict with the prior of `{name}`: its fitted median is "
        f"{np.median(values):.3g}, and 95% of its prior lies from {lower:.3g} to {upper:.3g}."
    )
