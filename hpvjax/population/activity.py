"""Lasting levels of sexual activity, and their rates of new partners by age."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Float
from scipy.special import gammaln

from hpvjax._runtime.compiling import compiled
from hpvjax.population.debut import Hernes
from hpvjax.population.fitting import Maximum, maximise

KNOTS = np.array([18.0, 25.0, 35.0, 45.0, 60.0])


class Activity(eqx.Module):
    """One sex's activity levels. A person keeps one level for life.

    The log rate is linear between the ages in `KNOTS`. Before them it is held, as in Baussano et
    al. 2013; after them it keeps its last slope.
    """

    shares: Float[Array, " level"]
    log_rates: Float[Array, "level knot"]

    def partner_rates(self, age: Float[ArrayLike, " age"]) -> Float[Array, "level age"]:
        """New partners a year among those who have debuted, not counting the first."""
        return jnp.exp(self.log_rates @ _knot_weights(jnp.asarray(age)))


@dataclass(frozen=True)
class ActivityFit:
    """Activity levels fitted to one sex. The standard errors of rates are of their logarithms."""

    sex: str
    activity: Activity
    share_errors: Float[np.ndarray, " level"]
    log_rate_errors: Float[np.ndarray, "level knot"]
    maximum: Maximum


def _knot_weights(age: Float[Array, " age"]) -> Float[Array, "knot age"]:
    position = jnp.interp(age, KNOTS, np.arange(len(KNOTS), dtype=float), right="extrapolate")
    left = jnp.minimum(jnp.floor(position), len(KNOTS) - 2)
    knot = np.arange(len(KNOTS))[:, None]
    return (knot == left) * (1 + left - position) + (knot == left + 1) * (position - left)


def _unpack(raw: Array) -> tuple[Activity, Array]:
    """The levels, and by knot the three nuisance curves of `_past_year`.

    Levels share an age curve, and the gaps between them widen or narrow linearly with age.
    """
    knots = len(KNOTS)
    curves = raw[: 4 * knots].reshape(4, knots)
    log_shares, log_gaps, tilts = jnp.pad(raw[4 * knots :].reshape(3, -1), ((0, 0), (1, 0)))
    gaps = jnp.exp(log_gaps[:, None] + tilts[:, None] * (KNOTS - 35) / 40).at[0].set(0.0)
    return Activity(jax.nn.softmax(log_shares), curves[0] + jnp.cumsum(gaps, axis=0)), curves[1:]


def _poisson_within(mean: Array, lower: Array, upper: Array, most: int) -> Array:
    """P(lower <= N <= upper), where a finite bound is at most `most`. Rows are the last axis."""
    counts = np.arange(most + 1.0)
    mass = jnp.exp(counts * jnp.log(mean[..., None]) - mean[..., None] - gammaln(counts + 1))
    within = (counts >= lower[:, None]) & (counts <= upper[:, None])
    closed = (mass * within).sum(axis=-1)
    return jnp.where(jnp.isinf(upper), 1 - (mass * (counts < lower[:, None])).sum(axis=-1), closed)


class _Rows(eqx.Module):
    """Survey rows: respondents of one age, with a number of partners within a range."""

    age: Array
    lower: Array
    upper: Array
    weight: Array
    most: int = eqx.field(static=True)

    @staticmethod
    def of(table: pd.DataFrame) -> "_Rows":
        lower, upper = table.partners_lo.to_numpy(float), table.partners_hi.to_numpy(float)
        age = ((table.age_lo + table.age_hi + 1) / 2).to_numpy(float)
        most = int(max(lower.max(), upper[np.isfinite(upper)].max(initial=0)))
        age, lower, upper, weight = map(jnp.asarray, (age, lower, upper, table.weight.to_numpy()))
        return _Rows(age, lower, upper, weight, most)

    def chance(self, mean: Array, certain: int) -> Array:
        """Of the row's range, given `certain` partners and a Poisson number of others."""
        return _poisson_within(mean, self.lower - certain, self.upper - certain, self.most)


@compiled
def _past_year(raw: Array, debut: Hernes, rows: _Rows) -> tuple[Array, Array]:
    """The chance of each row's number of partners in a year, and of that with a new one reported.

    Someone who debuted earlier has a Poisson number of new partners, may have a steady one, and
    keeps a Poisson number of others from before. Someone who debuted within the year has the
    first partner, and half a year of new ones. Not everyone with a new partner reports one: even
    among those with ten or more partners in a year, a fifth report none.
    """
    activity, nuisance = _unpack(raw)
    steady, kept, reported = nuisance @ _knot_weights(rows.age)
    new = activity.partner_rates(rows.age)
    others = new * jnp.exp(kept)
    earlier = debut.ever(rows.age - 1) / debut.ever(rows.age)

    means = jnp.stack([new + others, others, new / 2])
    has_steady = jax.nn.sigmoid(steady)
    plus_one = rows.chance(means, 1)
    with_steady = has_steady * plus_one + (1 - has_steady) * rows.chance(means, 0)
    total = earlier * with_steady[0] + (1 - earlier) * plus_one[2]
    none_new = earlier * jnp.exp(-new) * with_steady[1]
    return activity.shares @ total, activity.shares @ (total - none_new) * jax.nn.sigmoid(reported)


def _log_likelihood(raw: Array, data: tuple[Hernes, _Rows, Array]) -> Array:
    """The rows are those of the table of partners, and then those of the table of new partners."""
    debut, rows, share_new = data
    split = len(rows.age) - len(share_new)
    chance, with_new = _past_year(raw, debut, rows)
    with_new = with_new[split:] / chance[split:]
    binomial = xlogy(share_new, with_new) + xlogy(1 - share_new, 1 - with_new)
    total = rows.weight @ jnp.concatenate([jnp.log(chance[:split]), binomial])
    # A weak pull towards smooth curves decides the knots at ages that a survey does not reach.
    slopes = jnp.diff(raw[: 4 * len(KNOTS)].reshape(4, -1), axis=1)
    return total - jnp.sum(slopes**2) / 8 - jnp.sum(raw**2) / 200


def fit_activity(
    partners: pd.DataFrame, new_partners: pd.DataFrame, debut: Hernes, sex: str, levels: int
) -> ActivityFit:
    """Fit the number of partners in the past year, and the share who report a new one."""
    new_partners = new_partners[new_partners.sex == sex]
    rows = pd.concat(
        [partners[partners.sex == sex], new_partners.assign(weight=new_partners.n_eff)]
    )
    curves = np.linspace(-1.5, -4, len(KNOTS)), np.repeat([1.5, -1.0, 1.5], len(KNOTS))
    gaps = np.full(levels - 1, np.log(4.5 / max(levels - 1, 1)))
    start = np.concatenate([*curves, -np.arange(1, levels), gaps, 0 * gaps])
    maximum = maximise(_log_likelihood, start, (debut, _Rows.of(rows), new_partners.share.values))

    activity, slopes = _with_slopes(maximum.estimate)
    share_errors, log_rate_errors = (
        np.sqrt(np.einsum("...i,ij,...j->...", slope, maximum.covariance, slope))
        for slope in map(np.asarray, (slopes.shares, slopes.log_rates))
    )
    return ActivityFit(sex, activity, share_errors, log_rate_errors, maximum)


@compiled
def _with_slopes(raw: Array) -> tuple[Activity, Activity]:
    return _unpack(raw)[0], jax.jacfwd(lambda raw: _unpack(raw)[0])(raw)


def past_year_shares(
    fit: ActivityFit, debut: Hernes, partners: pd.DataFrame
) -> Float[np.ndarray, " row"]:
    """The fitted share of each row of a table of partners, within its age group."""
    return np.asarray(_past_year(fit.maximum.estimate, debut, _Rows.of(partners))[0])
