"""Vaccine uptake by age and year, from a table of observed coverage, so that it can be replayed."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import xlogy
from jaxtyping import Array, ArrayLike, Bool, Float

from hpvjax.population.fitting import Maximum, maximise
from hpvjax.programmes.vaccination import vaccinated_shares
from hpvjax.schema.derived.replay import (
    OLDEST_REPLAYED_AGE,
    Uptake,
    ages_between,
    coverage_after_birthdays,
    goes_on_unchanged,
    has_one_age_group,
    one_year_older,
    uptake_from_table,
    uptake_to_reach,
    with_afterwards,
)
from hpvjax.schema.scenario import Afterwards
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE

BANDS = np.array([FIRST_AGE, 11, 13, 15, 18, 22, 27, OLDEST_REPLAYED_AGE + 1])
"""Fitted uptake is the same within these age bands, and 0 outside them."""

_BAND_OF_AGE = np.diff(np.arange(LAST_AGE) < BANDS[:, None], axis=0).astype(float)


@dataclass(frozen=True)
class DirectReplay:
    """One sex's uptake, where the table has one age group, whose coverage is taken as it stands.

    Such a table cannot tell at which ages the doses were given, so nothing is fitted.
    """

    rows: pd.DataFrame
    first_year: int
    converged = True

    def drawn(self, generator: np.random.Generator) -> Self:
        """With each row's coverage drawn from its posterior, under Jeffreys's prior."""
        vaccinated = self.rows.coverage * self.rows.n_eff
        coverage = generator.beta(vaccinated + 0.5, self.rows.n_eff - vaccinated + 0.5)
        return replace(self, rows=self.rows.assign(coverage=coverage))

    def uptake(self, afterwards: Afterwards | None, years: range) -> Uptake:
        uptake = uptake_from_table(self.rows, self.first_year, years)
        return with_afterwards(uptake, afterwards, self.rows.year_hi.max(), years)


@dataclass(frozen=True)
class FittedReplay:
    """One sex's uptake, fitted to a table of several age groups."""

    rows: pd.DataFrame
    years: range
    """From the first year of doses to the last of the table."""
    observed: Bool[np.ndarray, "year age"]
    """The years and ages that some row of the table covers."""
    maximum: Maximum
    """Of the log hazard of a first dose, by year and age band."""

    @property
    def converged(self) -> bool:
        return self.maximum.converged

    def drawn(self, generator: np.random.Generator) -> Self:
        """With the hazards drawn from the normal approximation around their estimate."""
        if not self.converged:
            return self
        fit = self.maximum
        drawn = generator.multivariate_normal(fit.estimate, fit.covariance, method="cholesky")
        return replace(self, maximum=replace(fit, estimate=drawn))

    def uptake(self, afterwards: Afterwards | None, years: range) -> Uptake:
        """Uptake in each of `years`. After the table, that of its last year goes on.

        The data bear on a dose only if the table observes that birth cohort, then or later. Other
        doses rest on smoothing alone, and year after year they would take a cohort towards 100%.
        So they take no cohort beyond the coverage that its age had when it was last observed.
        Smoothing may also give too few doses before the table's youngest age, so the coverage of
        that age is held after the table.
        """
        hazards = np.exp(self.maximum.estimate.reshape(len(self.years), -1))
        fitted = -np.expm1(-hazards) @ _BAND_OF_AGE * _ages_with_doses(self.observed)
        ceiling = self._last_observed_coverage(fitted)
        informed = self._observed_then_or_later()
        has_own_ceiling = goes_on_unchanged(self.rows, afterwards)

        uptake = np.zeros((len(years), LAST_AGE))
        coverage = np.zeros(LAST_AGE)
        for index, year in enumerate(years):
            if year < self.years.start:
                continue
            before = one_year_older(coverage)
            row = min(year - self.years.start, len(self.years) - 1)
            unlimited = informed[row] if year in self.years else has_own_ceiling
            needed = uptake_to_reach(ceiling, before)
            limited = np.minimum(fitted[row], needed)
            if year not in self.years:
                limited[self._youngest_age] = needed[self._youngest_age]
            uptake[index] = np.where(unlimited, fitted[row], limited)
            coverage = before + (1 - before) * uptake[index]
        return with_afterwards(uptake, afterwards, self.years[-1], years)

    @property
    def _youngest_age(self) -> int:
        return int(self.observed.any(axis=0).argmax())

    def _last_observed_coverage(self, fitted: Uptake) -> Float[np.ndarray, " age"]:
        """Each age's coverage in its last observed year. Younger ages take the youngest's."""
        last_rows = len(self.years) - 1 - self.observed[::-1].argmax(axis=0)
        coverage = coverage_after_birthdays(fitted)[last_rows, np.arange(LAST_AGE)]
        coverage[: self._youngest_age] = coverage[self._youngest_age]
        return coverage

    def _observed_then_or_later(self) -> Bool[np.ndarray, "year age"]:
        informed = self.observed.copy()
        for row in reversed(range(len(self.years) - 1)):
            informed[row, :-1] |= informed[row + 1, 1:]
        return informed


Replay = DirectReplay | FittedReplay


def replay_of(table: pd.DataFrame, sex: str, first_year: int) -> Replay:
    """One sex's uptake from a table of coverage, with the first dose in `first_year`."""
    rows = table[table.sex == sex]
    if has_one_age_group(rows):
        return DirectReplay(rows, first_year)
    return _fit_uptake(rows, first_year)


class _Observations(NamedTuple):
    """The rows of a table of coverage, as the likelihood reads them."""

    year_weights: Float[ArrayLike, "row year"]
    age_weights: Float[ArrayLike, "row age"]
    at_year_end: Bool[ArrayLike, " row"]
    coverage: Float[ArrayLike, " row"]
    n_eff: Float[ArrayLike, " row"]
    ages_with_doses: Bool[ArrayLike, " age"]


def _fit_uptake(rows: pd.DataFrame, first_year: int) -> FittedReplay:
    """Binomial maximum likelihood, smoothed over years and ages.

    Coverage in a cohort can fall from one survey to the next by chance; a hazard cannot undo a
    dose, so the fit passes between them.
    """
    years = range(first_year, int(rows.year_hi.max()) + 1)

    def within(values: np.ndarray, lo: pd.Series, hi: pd.Series) -> np.ndarray:
        return (values >= lo.to_numpy()[:, None]) & (values <= hi.to_numpy()[:, None])

    in_period = within(np.array(years), rows.year_lo, rows.year_hi)
    in_ages = within(np.arange(LAST_AGE), rows.age_lo, rows.age_hi)
    observed = in_period.T @ in_ages
    observations = _Observations(
        year_weights=in_period / (rows.year_hi - rows.year_lo + 1).to_numpy()[:, None],
        age_weights=in_ages / in_ages.sum(axis=1, keepdims=True),
        # By the middle of the first year, only half have had the birthday on which they get a
        # dose. A row of that year, if read at mid-year, would need twice its coverage.
        at_year_end=(rows.year_hi == first_year).to_numpy(),
        coverage=rows.coverage.to_numpy(),
        n_eff=rows.n_eff.to_numpy(),
        ages_with_doses=_ages_with_doses(observed),
    )
    start = np.full(len(years) * len(_BAND_OF_AGE), -3.0)
    return FittedReplay(rows, years, observed, maximise(_log_likelihood, start, observations))


def _ages_with_doses(observed: Bool[np.ndarray, "year age"]) -> Bool[np.ndarray, " age"]:
    """The ages that the table observes, and the younger ones that lead up to them."""
    ages = observed.any(axis=0)
    return ages | ages_between(0, int(ages.argmax()))


def _log_likelihood(raw: Array, data: tuple[Array, ...]) -> Array:
    year_weights, age_weights, at_year_end, coverage, n_eff, ages_with_doses = data
    log_hazards = raw.reshape(year_weights.shape[1], -1)
    uptake = -jnp.expm1(-jnp.exp(log_hazards)) @ _BAND_OF_AGE * ages_with_doses
    after_birthday = vaccinated_shares(uptake[None])[0]
    # At mid-year, half of those of an age had their birthday last year.
    mid_year = (after_birthday + jnp.pad(after_birthday[:-1], ((1, 0), (0, 0)))) / 2
    by_age = jnp.where(at_year_end[:, None], year_weights @ after_birthday, year_weights @ mid_year)
    # The floor is for reports of doses at ages that the vaccine cannot yet have reached.
    expected = 1e-6 + (1 - 2e-6) * (by_age * age_weights).sum(axis=1)
    binomial = n_eff @ (xlogy(coverage, expected) + xlogy(1 - coverage, 1 - expected))
    # From year to year a band's hazard changes by about a third, much as its neighbours' do.
    yearly = jnp.diff(log_hazards, axis=0)
    roughness = jnp.sum(yearly**2) / 0.4**2 + jnp.sum(jnp.diff(yearly, axis=1) ** 2) / 0.3**2
    mean = log_hazards.mean(axis=0)
    return binomial - (roughness + jnp.sum(jnp.diff(mean) ** 2) + (mean.mean() + 3) ** 2 / 9) / 2
