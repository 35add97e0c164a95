"""Lasting levels of sexual activity, and their rates of new partners by age.

Surveys ask how many partners someone had in the past year, and not how many of them were new. The
fit here explains those counts by a mixture of a few levels, each with its own rate of new partners.
"""

from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Float
from scipy.special import gammaln

from hpvjax._runtime.compiling import compiled_briefly
from hpvjax.population.debut import Hernes
from hpvjax.population.fitting import Maximum, maximise

KNOTS = np.array([18.0, 25.0, 35.0, 45.0, 60.0])
"""The ages at which each curve of age has a fitted value. It is linear between them."""

_CURVES = 4
"""The curves of age that are fitted: the lowest level's log rate, and the three of `_Reporting`."""


class Activity(eqx.Module):
    """One sex's levels of sexual activity. A person keeps one level for life.

    The log rate is linear between the ages in `KNOTS`. Before them it is held, as in Baussano et
    al. 2013; after them it keeps its last gradient.

    Attributes:
        shares: The share of people at each level, from the least active to the most.
        log_rates: The logarithm of new partners a year, at each knot.
    """

    shares: Float[Array, " level"]
    log_rates: Float[Array, "level knot"]

    def partner_rates(self, age: Float[ArrayLike, " age"]) -> Float[Array, "level age"]:
        """New partners a year among those who have debuted, not counting the first."""
        return jnp.exp(self.log_rates @ _knot_weights(jnp.asarray(age)))


@dataclass(frozen=True)
class ActivityFit:
    """Levels of activity, fitted to one sex.

    Attributes:
        sex: "female" or "male".
        activity: The estimates.
        share_errors: The standard errors of `activity.shares`.
        log_rate_errors: The standard errors of `activity.log_rates`.
        maximum: The maximum of the likelihood, on the unbounded scale of the fit.
    """

    sex: str
    activity: Activity
    share_errors: Float[np.ndarray, " level"]
    log_rate_errors: Float[np.ndarray, "level knot"]
    maximum: Maximum


def fit_activity(
    partners: pd.DataFrame, new_partners: pd.DataFrame, debut: Hernes, sex: str, levels: int
) -> ActivityFit:
    """Fit levels of activity to two surveys at once, by penalised maximum likelihood.

    Args:
        partners: The study's table of the number of partners in the past year.
        new_partners: Its table of the share who report a new partner, by that number.
        debut: This sex's age at first sex.
        sex: "female" or "male".
        levels: The number of levels.

    Returns:
        The estimates, with standard errors by the delta method.
    """
    new_partners = new_partners[new_partners.sex == sex]
    table = pd.concat(
        [partners[partners.sex == sex], new_partners.assign(weight=new_partners.n_eff)]
    )
    data = (debut, _partner_rows(table), new_partners.share.values)
    maximum = maximise(_log_likelihood, _starting_values(levels), data)
    activity, jacobian = _activity_and_jacobian(maximum.estimate)

    def standard_errors(gradients: Array) -> np.ndarray:
        rows = np.asarray(gradients)
        return np.sqrt(np.einsum("...i,ij,...j->...", rows, maximum.covariance, rows))

    return ActivityFit(
        sex=sex,
        activity=activity,
        share_errors=standard_errors(jacobian.shares),
        log_rate_errors=standard_errors(jacobian.log_rates),
        maximum=maximum,
    )


def past_year_shares(
    fit: ActivityFit, debut: Hernes, partners: pd.DataFrame
) -> Float[np.ndarray, " row"]:
    """The fitted share of each row of one sex's table of partners, within its age group.

    Args:
        fit: That sex's fit, from `fit_activity`.
        debut: Its age at first sex.
        partners: Its rows of the study's table of partners in the past year.
    """
    shares, _ = _past_year(fit.maximum.estimate, debut, _partner_rows(partners))
    return np.asarray(shares)


def _knot_weights(age: Float[Array, " age"]) -> Float[Array, "knot age"]:
    """The weights that interpolate linearly between the knots."""
    position = jnp.interp(age, KNOTS, np.arange(len(KNOTS), dtype=float), right="extrapolate")
    left = jnp.minimum(jnp.floor(position), len(KNOTS) - 2)
    knot = np.arange(len(KNOTS))[:, None]
    return (knot == left) * (1 + left - position) + (knot == left + 1) * (position - left)


class _Reporting(NamedTuple):
    """What links new partners to a survey's answers. These are fitted, but no model uses them."""

    logit_steady: Array
    """Of the probability of having a steady partner."""
    log_kept: Array
    """Of the other partners kept from before the year, for each new one."""
    logit_reported: Array
    """Of the probability that someone with a new partner reports one."""


def _starting_values(levels: int) -> Float[np.ndarray, " parameter"]:
    """In the order in which `_unpack` reads them."""
    lowest_log_rate = np.linspace(-1.5, -4, len(KNOTS))
    reporting = np.repeat([1.5, -1.0, 1.5], len(KNOTS))
    log_shares = -np.arange(1, levels)
    log_gaps = np.full(levels - 1, np.log(4.5 / max(levels - 1, 1)))
    return np.concatenate([lowest_log_rate, reporting, log_shares, log_gaps, 0 * log_gaps])


def _curves(raw: Array) -> Float[Array, "curve knot"]:
    return raw[: _CURVES * len(KNOTS)].reshape(_CURVES, len(KNOTS))


def _unpack(raw: Array) -> tuple[Activity, Float[Array, "3 knot"]]:
    """Read the levels, and the curves of `_Reporting`, from the fit's unbounded parameters.

    Each level's log rate lies a positive gap above that of the level below, which keeps the levels
    in order. The logarithm of a gap is linear in age.
    """
    curves = _curves(raw)
    upper_levels = raw[curves.size :].reshape(3, -1)
    log_shares, log_gaps, gap_trends = jnp.pad(upper_levels, ((0, 0), (1, 0)))
    gaps = jnp.exp(log_gaps[:, None] + gap_trends[:, None] * (KNOTS - 35) / 40).at[0].set(0.0)
    shares = jax.nn.softmax(log_shares)
    lowest_log_rate = curves[0]
    return Activity(shares, lowest_log_rate + jnp.cumsum(gaps, axis=0)), curves[1:]


@compiled_briefly
def _activity_and_jacobian(raw: Array) -> tuple[Activity, Activity]:
    def activity(raw: Array) -> Activity:
        return _unpack(raw)[0]

    return activity(raw), jax.jacfwd(activity)(raw)


class _PartnerRows(eqx.Module):
    """Survey rows: respondents of one age, with a number of partners within an inclusive range."""

    age: Float[Array, " row"]
    lower: Float[Array, " row"]
    upper: Float[Array, " row"]
    weight: Float[Array, " row"]
    most: int = eqx.field(static=True)
    """The largest finite end of any range."""

    def probability(self, mean: Float[Array, "*shape row"], certain: int) -> Array:
        """Of each row's range, given `certain` partners and a Poisson number of others."""
        lower = self.lower - certain
        upper = self.upper - certain
        counts = np.arange(self.most + 1.0)
        mass = jnp.exp(counts * jnp.log(mean[..., None]) - mean[..., None] - gammaln(counts + 1))
        within = (counts >= lower[:, None]) & (counts <= upper[:, None])
        if_closed = (mass * within).sum(axis=-1)
        is_open = jnp.isinf(upper)
        if_open = 1 - (mass * (counts < lower[:, None])).sum(axis=-1)
        return jnp.where(is_open, if_open, if_closed)


def _partner_rows(table: pd.DataFrame) -> _PartnerRows:
    lower = table.partners_lo.to_numpy(float)
    upper = table.partners_hi.to_numpy(float)
    return _PartnerRows(
        age=jax.device_put(((table.age_lo + table.age_hi + 1) / 2).to_numpy(float)),
        lower=jax.device_put(lower),
        upper=jax.device_put(upper),
        weight=jax.device_put(table.weight.to_numpy()),
        most=int(max(lower.max(), upper[np.isfinite(upper)].max(initial=0))),
    )


@compiled_briefly
def _past_year(raw: Array, debut: Hernes, rows: _PartnerRows) -> tuple[Array, Array]:
    """The probability of each row's partners in a year, and of that with a new one reported.

    Someone who debuted earlier has a Poisson number of new partners, may have a steady one, and
    keeps a Poisson number of others from before. Someone who debuted within the year has the
    first partner, and half a year of new ones. Not everyone with a new partner reports one: even
    among those with ten or more partners in a year, a fifth report none.
    """
    activity, curves = _unpack(raw)
    reporting = _Reporting(*(curves @ _knot_weights(rows.age)))
    new = activity.partner_rates(rows.age)
    kept = new * jnp.exp(reporting.log_kept)
    debuted_earlier = debut.ever(rows.age - 1) / debut.ever(rows.age)

    # The three Poisson means are stacked, so that their probabilities are compiled once.
    means = jnp.stack([new + kept, kept, new / 2])
    new_and_kept, only_kept, first_year = range(len(means))
    has_steady = jax.nn.sigmoid(reporting.logit_steady)
    one_more = rows.probability(means, certain=1)
    maybe_steady = has_steady * one_more + (1 - has_steady) * rows.probability(means, certain=0)
    total = (
        debuted_earlier * maybe_steady[new_and_kept] + (1 - debuted_earlier) * one_more[first_year]
    )
    none_new = debuted_earlier * jnp.exp(-new) * maybe_steady[only_kept]
    probability = activity.shares @ total
    with_new = activity.shares @ (total - none_new)
    return probability, with_new * jax.nn.sigmoid(reporting.logit_reported)


def _log_likelihood(raw: Array, data: tuple[Hernes, _PartnerRows, Array]) -> Array:
    """The rows are those of the table of partners, and then those of the table of new partners."""
    debut, rows, observed_new = data
    split = len(rows.age) - len(observed_new)
    probability, with_new = _past_year(raw, debut, rows)
    fitted_new = with_new[split:] / probability[split:]
    binomial = xlogy(observed_new, fitted_new) + xlogy(1 - observed_new, 1 - fitted_new)
    total = rows.weight @ jnp.concatenate([jnp.log(probability[:split]), binomial])
    # A weak pull towards smooth curves decides the knots at ages that a survey does not reach.
    changes = jnp.diff(_curves(raw), axis=1)
    return total - jnp.sum(changes**2) / 8 - jnp.sum(raw**2) / 200
