"""Survival, the number of women, and hysterectomy by age."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Float

from hpvjax.population.fitting import Maximum, maximise
from hpvjax.schema.derived.people import People
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES


class Hazard(eqx.Module):
    """A rate that is constant within each age group. It is zero before the first group.

    Attributes:
        starts: The age at which each group starts, in rising order. The last group never ends.
        rates: The rate in each group, per year.
    """

    starts: Float[Array, " group"]
    rates: Float[Array, " group"]

    def cumulative(self, age: Float[ArrayLike, " age"]) -> Float[Array, " age"]:
        """The integral of the rate, from birth to each age."""
        widths = jnp.diff(self.starts, append=jnp.inf)
        return jnp.clip(jnp.asarray(age)[:, None] - self.starts, 0.0, widths) @ self.rates

    def mean(self, edges: Float[ArrayLike, " age+1"]) -> Float[Array, " age"]:
        """The mean rate between each edge and the next."""
        return jnp.diff(self.cumulative(edges)) / jnp.diff(jnp.asarray(edges))


class Demography(eqx.Module):
    """Death rates that do not change, and the women in whom cases are counted.

    Unless a study gives its people by year, transmission takes place in the stationary population
    of these death rates, in which as many girls as boys are born.

    Attributes:
        mortality: The death rates of women, and of men.
        first_year: The calendar year of the first row of `female_cohort_sizes`.
        female_cohort_sizes: The women of each whole age, divided by their survival to that age.
            There is a row for each year until the numbers stop changing.
    """

    mortality: tuple[Hazard, Hazard]
    first_year: int = eqx.field(static=True)
    female_cohort_sizes: Float[Array, "year age"]

    def survival(self, age: Float[ArrayLike, " age"]) -> Float[Array, "sex age"]:
        """The probability of living from birth to each age."""
        return jnp.exp(-jnp.stack([hazard.cumulative(age) for hazard in self.mortality]))

    def women_per_year_of_age(self, age: Float[np.ndarray, " age"]) -> Float[Array, "year age"]:
        """The number of women at each exact age, per year of age, from `first_year` on."""
        return self.female_cohort_sizes[:, age.astype(int)] * self.survival(age)[0]


def study_demography(study: Study) -> Demography:
    """Take a study's death rates, and its women from the first year of its projection."""
    people = People.of(study)
    hazards = []
    for sex in SEXES:
        rows = people.death_rates[people.death_rates.sex == sex].sort_values("age_lo")
        starts = jax.device_put(rows.age_lo.to_numpy(float))
        hazards.append(Hazard(starts, jax.device_put(rows.death_rate.to_numpy())))
    first_year = study.spec.projection.start
    sizes = people.cohort_sizes(people.years_of_change(first_year))
    female_mortality, male_mortality = hazards
    return Demography(
        mortality=(female_mortality, male_mortality),
        first_year=first_year,
        female_cohort_sizes=jax.device_put(sizes[:, SEXES.index("female")]),
    )


def middle_ages(table: pd.DataFrame) -> Float[np.ndarray, " row"]:
    """The middle of each row's age group. An open group is taken to be ten years wide."""
    ends = np.where(np.isinf(table.age_hi), table.age_lo + 10, table.age_hi + 1)
    return (table.age_lo.to_numpy() + ends) / 2


def fit_hysterectomy(table: pd.DataFrame) -> tuple[Hazard, Maximum]:
    """Fit the rates of hysterectomy that give the shares of women who have had one.

    The share at an age is `1 - exp(-H)`, where `H` is the cumulative rate, and the likelihood is
    binomial. Observed shares may fall with age, by chance or between birth cohorts. So the rates
    are fitted as logarithms, with a penalty on the differences between neighbouring age groups.

    Args:
        table: The study's table of hysterectomy, with `share` and `n_eff` by age group.

    Returns:
        The rates, in the table's own age groups; and the maximum of the penalised likelihood.
    """
    table = table.sort_values("age_lo")
    starts = table.age_lo.to_numpy(float)
    data = (starts, middle_ages(table), table.share.to_numpy(), table.n_eff.to_numpy())
    maximum = maximise(_hysterectomy_log_likelihood, np.full(len(table), -5.0), data)
    return Hazard(jax.device_put(starts), jax.device_put(np.exp(maximum.estimate))), maximum


def _hysterectomy_log_likelihood(log_rates: Array, data: tuple[Array, ...]) -> Array:
    starts, middles, share, n_eff = data
    cumulative = Hazard(starts, jnp.exp(log_rates)).cumulative(middles)
    binomial = n_eff * (xlogy(share, -jnp.expm1(-cumulative)) - (1 - share) * cumulative)
    # The last term only keeps a table of zeros from sending the rates to minus infinity.
    roughness = jnp.sum(jnp.diff(log_rates) ** 2) + (log_rates.mean() + 5) ** 2 / 25
    return binomial.sum() - roughness / 2
