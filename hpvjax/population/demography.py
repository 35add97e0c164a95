"""Survival, head counts and hysterectomy by age."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.fitting import Maximum, maximise
from hpvjax.spec.terms import LAST_AGE, SEXES


class Hazard(eqx.Module):
    """A rate per year that is constant within age groups, zero before them; the last is open."""

    starts: Float[Array, " group"]
    rates: Float[Array, " group"]

    def cumulative(self, age: Float[ArrayLike, " age"]) -> Float[Array, " age"]:
        widths = jnp.diff(self.starts, append=jnp.inf)
        return jnp.clip(jnp.asarray(age)[:, None] - self.starts, 0.0, widths) @ self.rates

    def mean(self, edges: Float[ArrayLike, " age+1"]) -> Float[Array, " age"]:
        """The mean rate between each edge and the next."""
        return jnp.diff(self.cumulative(edges)) / jnp.diff(jnp.asarray(edges))


class Demography(eqx.Module):
    """A stationary population: as many girls as boys are born, and death rates do not change.

    `women` and `starts` give the number of women in each age group, which turns rates into
    counts. Without them, the stationary population is scaled to `size`.
    """

    mortality: tuple[Hazard, Hazard]
    size: Float[Array, ""]
    starts: Float[Array, " group"] | None = None
    women: Float[Array, " group"] | None = None

    def survival(self, age: Float[ArrayLike, " age"]) -> Float[Array, "sex age"]:
        return jnp.exp(-jnp.stack([hazard.cumulative(age) for hazard in self.mortality]))

    def women_per_year_of_age(self, age: Float[ArrayLike, " age"]) -> Float[Array, " age"]:
        every_age = np.arange(0.05, 120, 0.1)
        everyone = 0.1 * self.survival(every_age)
        if self.starts is None or self.women is None:
            return self.size * self.survival(age)[0] / everyone.sum()
        group_of_every_age = jnp.searchsorted(self.starts, every_age, side="right") - 1
        stationary = jnp.zeros_like(self.women).at[group_of_every_age].add(everyone[0])
        group = jnp.searchsorted(self.starts, jnp.asarray(age), side="right") - 1
        return self.survival(age)[0] * (self.women / stationary)[group]


def demography_from(
    death_rates: pd.DataFrame, size: float, age_distribution: pd.DataFrame | None
) -> Demography:
    def rows(table: pd.DataFrame, sex: str, column: str) -> tuple[Array, Array]:
        table = table[table.sex == sex].sort_values("age_lo")
        return jnp.asarray(table.age_lo.to_numpy(float)), jnp.asarray(table[column].to_numpy())

    female, male = (Hazard(*rows(death_rates, sex, "death_rate")) for sex in SEXES)
    if age_distribution is None:
        return Demography((female, male), jnp.asarray(size))
    starts, shares = rows(age_distribution, "female", "share")
    return Demography((female, male), jnp.asarray(size), starts, size * shares)


def head_counts(
    death_rates: pd.DataFrame, size: float, age_distribution: pd.DataFrame | None
) -> Float[Array, "sex age"]:
    """At each year of age from 0."""
    swap, counts = dict(zip(SEXES, SEXES[::-1], strict=True)), []
    for _ in SEXES:
        demography = demography_from(death_rates, size, age_distribution)
        counts.append(demography.women_per_year_of_age(np.arange(LAST_AGE) + 0.5))
        death_rates = death_rates.replace({"sex": swap})
        if age_distribution is not None:
            age_distribution = age_distribution.replace({"sex": swap})
    return jnp.stack(counts)


def middle_ages(table: pd.DataFrame) -> Float[np.ndarray, " row"]:
    """An open age group is taken to be ten years wide."""
    ends = np.where(np.isinf(table.age_hi), table.age_lo + 10, table.age_hi + 1)
    return (table.age_lo.to_numpy() + ends) / 2


def fit_hysterectomy(table: pd.DataFrame) -> tuple[Hazard, Maximum]:
    """Rates of hysterectomy that give the shares of women who have had one.

    The shares may fall with age, by chance or by cohort, so the rates are fitted as logarithms,
    each age group's drawn towards its neighbours'.
    """
    table = table.sort_values("age_lo")
    starts = table.age_lo.to_numpy(float)
    data = (starts, middle_ages(table), table.share.to_numpy(), table.n_eff.to_numpy())
    maximum = maximise(_hysterectomy_log_likelihood, np.full(len(table), -5.0), data)
    return Hazard(jnp.asarray(starts), jnp.exp(maximum.estimate)), maximum


def _hysterectomy_log_likelihood(log_rates: Array, data: tuple[Array, ...]) -> Array:
    starts, middles, share, n_eff = data
    cumulative = Hazard(starts, jnp.exp(log_rates)).cumulative(middles)
    binomial = n_eff * (xlogy(share, -jnp.expm1(-cumulative)) - (1 - share) * cumulative)
    # The last term only keeps a table of zeros from sending the rates to minus infinity.
    roughness = jnp.sum(jnp.diff(log_rates) ** 2) + (log_rates.mean() + 5) ** 2 / 25
    return binomial.sum() - roughness / 2
