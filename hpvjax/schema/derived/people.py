"""The people of a study, by year, sex and age, who turn rates into counts.

The number of people of an age is the size of their birth cohort times the share of a cohort who
survive to that age, by the study's death rates:

    people(year, age) = cohort_size(year, age) * survival(age)

A table of ages gives the size of every cohort that is alive in its year. A cohort that changes only
by those death rates keeps its size, so ageing a population is moving the sizes along by one age a
year. Migration, and death rates that differ from the study's, show as a change in a cohort's size
from one year of the table to the next.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from hpvjax.schema.study import Study
from hpvjax.schema.terms import LAST_AGE, SEXES

OLDEST = 120
"""An open age group of a table runs up to this birthday."""

POPULATION_AGE_GROUPS = (*((age, age + 4) for age in range(0, 85, 5)), (85, np.inf))
"""Whole years, inclusive, by which the population is reported."""

_POINTS_A_YEAR = 10
"""At which survival is taken, to integrate it over a year of age."""


def death_rates_of(study: Study) -> pd.DataFrame:
    """The study's table of death rates; without one, those that its model brings.

    The columns are `sex`, `age_lo` and `death_rate`, per person-year.
    """
    if "death_rates" in study.tables:
        return study.tables["death_rates"]
    death_rates = study.spec.definition.default_death_rates()
    assert death_rates is not None, "A model with no death rates must need the study's."
    return death_rates


def survival(
    death_rates: pd.DataFrame, ages: Float[np.ndarray, " age"]
) -> Float[np.ndarray, "sex age"]:
    """The share of those born who are alive at each exact age.

    It is exp(-sum(death rate * years spent in the age group)), with a constant rate in each group.

    Args:
        death_rates: A table from `death_rates_of`.
        ages: In years.
    """
    by_sex = []
    for sex in SEXES:
        rows = death_rates[death_rates.sex == sex].sort_values("age_lo")
        starts = rows.age_lo.to_numpy(float)
        widths = np.diff(starts, append=np.inf)
        years_in_each_group = np.clip(ages[:, None] - starts, 0, widths)
        by_sex.append(np.exp(-years_in_each_group @ rows.death_rate.to_numpy()))
    return np.array(by_sex)


def years_lived(death_rates: pd.DataFrame) -> Float[np.ndarray, "sex age"]:
    """The years that someone born can expect to live at each age from 0: a life table's L."""
    ages = (np.arange(OLDEST * _POINTS_A_YEAR) + 0.5) / _POINTS_A_YEAR
    return survival(death_rates, ages).reshape(len(SEXES), OLDEST, -1).mean(axis=-1)


def life_expectancy(death_rates: pd.DataFrame, age: int = 0) -> Float[np.ndarray, " sex"]:
    """The years of life that are left, on average, to someone on this birthday."""
    alive = survival(death_rates, np.array([float(age)]))[:, 0]
    return years_lived(death_rates)[:, age:].sum(axis=1) / alive


@dataclass(frozen=True)
class People:
    """A study's population in any year. Ages are whole years from 0, at mid-year.

    Attributes:
        death_rates: A table from `death_rates_of`.
        known_years: The years, in order, in which the population is given.
        known_sizes: The sizes of the birth cohorts in those years.
        is_stationary: Whether the study has no table of ages, so that all birth cohorts are of
            one size.
    """

    death_rates: pd.DataFrame
    known_years: tuple[int, ...]
    known_sizes: Float[np.ndarray, "known_year sex age"]
    is_stationary: bool

    @staticmethod
    def of(study: Study) -> "People":
        """Read a study's population. A table of ages with no year is of the projection's first."""
        death_rates = death_rates_of(study)
        lived = years_lived(death_rates)
        first_year = study.spec.projection.start
        size = study.spec.population.size
        table = study.tables.get("age_distribution")
        if table is None:
            births = np.full((1, *lived.shape), size / lived.sum())
            return People(death_rates, (first_year,), births, is_stationary=True)
        if "population" not in table:
            table = table.assign(population=table.share * size)
        if "year" not in table:
            table = table.assign(year=first_year)
        years = tuple(sorted(set(table.year)))
        sizes = [_cohort_sizes(table[table.year == year], lived) for year in years]
        return People(death_rates, years, np.array(sizes), is_stationary=False)

    def years_of_change(self, first_year: int) -> range:
        """The years from this one until the population no longer changes, within `LAST_AGE`."""
        if self.is_stationary:
            return range(first_year, first_year + 1)
        return range(first_year, max(self.known_years[-1] + LAST_AGE, first_year) + 1)

    def cohort_sizes(self, years: range) -> Float[np.ndarray, "year sex age"]:
        """The people of each age, over the share of a cohort who survive to it."""
        return np.array([self._cohort_sizes_in(year) for year in years])

    def by_age(self, years: range) -> Float[np.ndarray, "year sex age"]:
        """The number of people of each age, in each of these years."""
        return self.cohort_sizes(years) * years_lived(self.death_rates)

    def by_age_group(self, years: range) -> Float[np.ndarray, "year sex group"]:
        """The people in each of `POPULATION_AGE_GROUPS`."""
        starts = [youngest for youngest, _ in POPULATION_AGE_GROUPS]
        return np.add.reduceat(self.by_age(years), starts, axis=-1)

    def at_middle_ages(self, years: range) -> Float[np.ndarray, "year sex age"]:
        """The people of each age under `LAST_AGE`, with survival to the middle of that age.

        The engines weigh their ages in this way.
        """
        return self.cohort_sizes(years)[..., :LAST_AGE] * self._alive_at_middle_ages

    def birthdays(self, years: range) -> Float[np.ndarray, "year sex age"]:
        """The people who reach each age under `LAST_AGE` in each year, and may then be vaccinated.

        At mid-year, half of them are of that age and half are a year younger. Taking both halves
        gives the doses to the very people in whom cancers are later counted.
        """
        sizes = self.cohort_sizes(years)[..., :LAST_AGE]
        a_year_younger = np.concatenate([sizes[..., :1], sizes[..., :-1]], axis=-1)
        return (sizes + a_year_younger) / 2 * self._alive_at_middle_ages

    @property
    def _alive_at_middle_ages(self) -> Float[np.ndarray, "sex age"]:
        return survival(self.death_rates, np.arange(LAST_AGE) + 0.5)

    def _cohort_sizes_in(self, year: int) -> Float[np.ndarray, "sex age"]:
        """Between two known years, each cohort grows or shrinks at a constant rate.

        Interpolating at a fixed age instead would smear a large cohort over its neighbours.
        """
        later = int(np.searchsorted(self.known_years, year))
        if later == len(self.known_years):
            return self._carried(later - 1, year)
        if later == 0 or self.known_years[later] == year:
            return self._carried(later, year)
        earlier = later - 1
        since = year - self.known_years[earlier]
        until = self.known_years[later] - year
        ages = np.arange(OLDEST)
        # A cohort that is in only one of the two tables takes its size from that one.
        progress = np.full(OLDEST, since / (since + until))
        progress[ages + until >= OLDEST] = 0
        progress[ages < since] = 1
        before = self._carried(earlier, year)
        after = self._carried(later, year)
        geometric = before ** (1 - progress) * after**progress
        linear = before * (1 - progress) + after * progress
        return np.where((before > 0) & (after > 0), geometric, linear)

    def _carried(self, known: int, year: int) -> Float[np.ndarray, "sex age"]:
        """The cohorts of one known year, at their ages in another.

        Those not yet born are as large as the youngest, which keeps births constant.
        """
        ages_then = np.arange(OLDEST) - (year - self.known_years[known])
        return self.known_sizes[known][:, np.clip(ages_then, 0, OLDEST - 1)]


def _cohort_sizes(
    table: pd.DataFrame, lived: Float[np.ndarray, "sex age"]
) -> Float[np.ndarray, "sex age"]:
    """From one year's people. The cohorts within an age group are taken to be of one size."""
    by_sex = []
    for sex, years_by_age in zip(SEXES, lived, strict=True):
        rows = table[table.sex == sex].sort_values("age_lo")
        group = np.searchsorted(rows.age_lo, np.arange(OLDEST), side="right") - 1
        years_in_group = np.bincount(group, years_by_age)
        by_sex.append(rows.population.to_numpy()[group] / years_in_group[group])
    return np.array(by_sex)
