"""Three levels of activity between which people switch as they age (Bogaards et al. 2011).

The paper does not give its rates of switching. Here the share at each level is fitted to a survey
by age, and the rates are those that keep a birth cohort at these shares.
"""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int

from hpvjax.population.fitting import Maximum, maximise
from hpvjax.schema.terms import LEVEL_PARTNERS

_LEVELS = len(LEVEL_PARTNERS) + 1
_COEFFICIENTS = (2, _LEVELS - 1)
"""The shape of `LevelShares.coefficients`."""


class LevelShares(eqx.Module):
    """The share at each level, among those who have debuted.

    It is a multinomial logit that is linear in log(age / 25), and held beyond the ages surveyed.

    Attributes:
        coefficients: The intercepts and then the slopes, of each upper level against the lowest.
        surveyed_ages: The ages at which the survey starts and ends.
    """

    coefficients: Float[Array, "2 level-1"]
    surveyed_ages: Float[Array, " 2"]

    def __call__(self, age: Float[ArrayLike, " age"]) -> Float[Array, "level age"]:
        """Give the shares at these ages."""
        log_age = jnp.log(jnp.clip(jnp.asarray(age), *self.surveyed_ages) / 25)
        intercepts = self.coefficients[0, :, None]
        slopes = self.coefficients[1, :, None]
        logits = intercepts + slopes * log_age
        return jax.nn.softmax(jnp.pad(logits, ((1, 0), (0, 0))), axis=0)


@dataclass(frozen=True)
class LevelFit:
    """The shares of the levels fitted to one sex, with the maximum of their likelihood."""

    shares: LevelShares
    maximum: Maximum


def activity_levels(partners: pd.DataFrame) -> Int[np.ndarray, " row"]:
    """The level of each row of a table of partners in the past year, by `LEVEL_PARTNERS`."""
    return np.searchsorted(LEVEL_PARTNERS, partners.partners_lo, side="right")


def fit_level_shares(partners: pd.DataFrame, sex: str) -> LevelFit:
    """Fit the share at each level by age, by multinomial maximum likelihood.

    Args:
        partners: The study's table of the number of partners in the past year.
        sex: "female" or "male".
    """
    rows = partners[partners.sex == sex]
    surveyed = np.array([rows.age_lo.min(), rows.age_hi.max() + 1.0])
    ages = ((rows.age_lo + rows.age_hi + 1) / 2).to_numpy()
    counts = np.eye(_LEVELS)[:, activity_levels(rows)] * rows.weight.to_numpy()
    maximum = maximise(_log_likelihood, np.zeros(_COEFFICIENTS).ravel(), (surveyed, ages, counts))
    coefficients = jnp.asarray(maximum.estimate.reshape(_COEFFICIENTS))
    return LevelFit(LevelShares(coefficients, jnp.asarray(surveyed)), maximum)


def _log_likelihood(raw: Array, data: tuple[Array, ...]) -> Array:
    surveyed, ages, counts = data
    shares = LevelShares(raw.reshape(_COEFFICIENTS), surveyed)
    return (counts * jnp.log(shares(ages))).sum()


def switching_rates(
    shares: LevelShares,
    at_debut: Float[Array, " level"],
    debuts: Float[Array, " age"],
    edges: Float[np.ndarray, " age+1"],
    turnover: Float[Array, ""],
) -> Float[Array, "age to_level from_level"]:
    """Find rates between adjacent levels that keep a birth cohort at the surveyed shares.

    What the levels below a boundary lose over a cell, apart from debuts, is the net flow upwards
    across it. The survey fixes only that. On top of it people step down at the rate `turnover`,
    and as many step up.

    Args:
        shares: The surveyed shares.
        at_debut: The share who start at each level.
        debuts: The share of a birth cohort who debut in each cell of age.
        edges: The ages at which the cells meet.
        turnover: The rate of stepping down that the net flow does not need, per year.

    Returns:
        For each cell, a matrix of rates per year whose columns add up to zero.
    """
    debuted = jnp.pad(jnp.cumsum(debuts), (1, 0))
    mid_cell = shares((edges[1:] + edges[:-1]) / 2)
    gained = jnp.diff(debuted * shares(edges)) - at_debut[:, None] * debuts
    net_upwards = -jnp.cumsum(gained, axis=0)[:-1] / np.diff(edges) / (debuted[1:] - debuts / 2)
    up = (turnover * mid_cell[1:] + jax.nn.relu(net_upwards)) / mid_cell[:-1]
    down = turnover + jax.nn.relu(-net_upwards) / mid_cell[1:]

    # For each pair p of adjacent levels, these mark the lower one and the upper one.
    below = np.eye(_LEVELS)[:-1]
    above = np.eye(_LEVELS)[1:]
    stepping_up = jnp.einsum("pa,pt,pf->atf", up, above - below, below)
    stepping_down = jnp.einsum("pa,pt,pf->atf", down, below - above, above)
    return stepping_up + stepping_down
