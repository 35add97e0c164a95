"""Three levels of activity between which people switch as they age (Bogaards et al. 2011)."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.fitting import Maximum, maximise
from hpvjax.schema.terms import LEVEL_PARTNERS


class LevelShares(eqx.Module):
    """Among those who have debuted: a multinomial logit in log age, held beyond the survey."""

    coefficients: Float[Array, "2 level-1"]
    """At 25, and the slope, for the upper levels against the lowest."""
    surveyed_ages: Float[Array, " 2"]

    def __call__(self, age: Float[ArrayLike, " age"]) -> Float[Array, "level age"]:
        trend = jnp.log(jnp.clip(jnp.asarray(age), *self.surveyed_ages) / 25)
        logits = self.coefficients[0, :, None] + self.coefficients[1, :, None] * trend
        return jax.nn.softmax(jnp.pad(logits, ((1, 0), (0, 0))), axis=0)


@dataclass(frozen=True)
class LevelFit:
    shares: LevelShares
    maximum: Maximum


def level_of(partners: pd.DataFrame) -> np.ndarray:
    """For each row of a table of partners in the past year."""
    return np.searchsorted(LEVEL_PARTNERS, partners.partners_lo, side="right")


def fit_level_shares(partners: pd.DataFrame, sex: str) -> LevelFit:
    rows = partners[partners.sex == sex]
    surveyed = np.array([rows.age_lo.min(), rows.age_hi.max() + 1.0])
    ages = ((rows.age_lo + rows.age_hi + 1) / 2).to_numpy()
    counts = np.eye(3)[:, level_of(rows)] * rows.weight.to_numpy()
    maximum = maximise(_log_likelihood, np.zeros(4), (surveyed, ages, counts))
    coefficients = jnp.asarray(maximum.estimate.reshape(2, 2))
    return LevelFit(LevelShares(coefficients, jnp.asarray(surveyed)), maximum)


def _log_likelihood(raw: Array, data: tuple[Array, ...]) -> Array:
    surveyed, ages, counts = data
    return (counts * jnp.log(LevelShares(raw.reshape(2, 2), surveyed)(ages))).sum()


def switching_rates(
    shares: LevelShares,
    at_debut: Float[Array, " level"],
    debuts: Float[Array, " age"],
    edges: Float[np.ndarray, " age+1"],
    turnover: Float[Array, ""],
) -> Float[Array, "age to_level from_level"]:
    """Rates between adjacent levels that keep a cohort at the surveyed shares.

    The survey fixes only the net flow. On top of it people step down at the rate `turnover`, and
    as many step up.
    """
    ever = jnp.pad(jnp.cumsum(debuts), (1, 0))
    middle = shares((edges[1:] + edges[:-1]) / 2)
    gained = jnp.diff(ever * shares(edges)) - at_debut[:, None] * debuts
    upwards = -jnp.cumsum(gained, axis=0)[:-1] / np.diff(edges) / (ever[1:] - debuts / 2)
    up = (turnover * middle[1:] + jax.nn.relu(upwards)) / middle[:-1]
    down = turnover + jax.nn.relu(-upwards) / middle[1:]
    lower, upper = np.eye(3)[:-1], np.eye(3)[1:]
    return jnp.einsum("pa,pt,pf->atf", up, upper - lower, lower) + jnp.einsum(
        "pa,pt,pf->atf", down, lower - upper, upper
    )
