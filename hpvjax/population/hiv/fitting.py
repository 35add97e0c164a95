"""Fit HIV incidence to a table of prevalence or incidence, by penalised least squares."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import optimize

from hpvjax.population.hiv import patterns
from hpvjax.population.hiv.coverage import check_coverage, coverage_by_year
from hpvjax.population.hiv.epidemic import Epidemic
from hpvjax.population.hiv.incidence import Adjustments, adjustments, detailed_incidence
from hpvjax.population.hiv.patterns import ADULTS, FIRST_YEAR
from hpvjax.population.hiv.prevalence import ByCell, Prevalence, mean_death_rates
from hpvjax.population.hiv.rates import follow_cohorts
from hpvjax.population.hiv.rows import GROUP, figures_of, membership, weighted_means
from hpvjax.population.hiv.targets import Targets
from hpvjax.schema.terms import LAST_AGE

Parameters = Float[np.ndarray, " parameter"]

_HIGHEST_INCIDENCE = 2.0
"""Per person-year. It is far above any epidemic's, and keeps a trial step from overflowing."""

_COVERAGE_SETTLED = 0.003
_MOST_ROUNDS = 12
_MOST_EVALUATIONS = 100


def fit_epidemic(
    table: pd.DataFrame,
    art_coverage: Mapping[int, float] | None,
    people: Float[np.ndarray, "year sex age"],
    last_year: int,
) -> Epidemic:
    """Find the HIV incidence and ART coverage, by year, sex and age, that agree with a table.

    Incidence is a smooth curve in time, times a pattern by age and sex. The pattern starts from
    that of EPP-ASM (Eaton 2019), and moves as far as rows by sex or age require. A table that has
    incidence by sex and narrow age group gives the starting point itself. Prevalence overrules
    incidence. After the last year that has either, incidence stays at its last level.

    Args:
        table: It has the columns `year`, `sex` ("female", "male" or "both"), `age_lo`, `age_hi`
            (inclusive, and may be infinite), `prevalence`, `incidence` (per uninfected
            person-year), `art_coverage`, `on_art` (people) and `is_upper_limit` (whether the
            prevalence is "at most"). Unknown figures are NaN. Rows about children are not used.
        art_coverage: By year, the share of all adults with HIV who are on ART. It is linear between
            its years and held outside them. The table's own figures replace it in the years that
            they span. With neither, there is no ART.
        people: The population by whole age from 0, in each year from `FIRST_YEAR` to `last_year`.
        last_year: The last year of the projection. Later rows are still fitted, with this year's
            population.

    Raises:
        InputError: If a figure is out of range, or none gives the level of HIV in adults.
    """
    stated = art_coverage or {}
    check_coverage(stated)
    figures, warnings = figures_of(table)
    years = range(FIRST_YEAR, last_year + 1)
    in_the_data = np.arange(figures.year.max() - FIRST_YEAR + 1)
    # Every group needs some weight, even one in which nobody is alive.
    people = np.maximum(people[np.minimum(in_the_data, len(people) - 1), :, :LAST_AGE], 1e-12)

    incidence, with_hiv, of_fit = _fit_incidence(figures, stated, people)
    held = np.minimum(np.arange(max(len(years), len(people))), len(people) - 1)
    coverage, of_coverage = coverage_by_year(figures, stated, with_hiv[held])
    return Epidemic(
        years=years,
        incidence=incidence[held[: len(years)]],
        art_coverage=coverage[: len(years)],
        fit=_compared(figures, incidence, coverage[: len(people)], people),
        warnings=(*warnings, *of_fit, *of_coverage),
    )


@dataclass(frozen=True)
class _Problem:
    """The residuals of the targets and of the priors, as functions of the parameters."""

    baseline: ByCell
    adjustments: Adjustments
    prevalences: Targets
    incidences: Targets

    def incidence(self, parameters: Parameters) -> ByCell:
        log_factor = np.einsum("ysap,p->ysa", self.adjustments.basis, parameters)
        return np.minimum(self.baseline * np.exp(np.minimum(log_factor, 50)), _HIGHEST_INCIDENCE)

    def fitted(self, incidence: ByCell, prevalence: ByCell) -> tuple[np.ndarray, np.ndarray]:
        """The model's figures for the targets of prevalence, and for those of incidence."""
        return (
            weighted_means(self.prevalences.members, prevalence, np.ones(prevalence.shape)),
            weighted_means(self.incidences.members, incidence, 1 - prevalence),
        )

    def residuals(self, parameters: Parameters, death_rates: ByCell) -> np.ndarray:
        incidence = self.incidence(parameters)
        prevalences, incidences = self.fitted(incidence, Prevalence(incidence, death_rates).values)
        return np.concatenate(
            [
                self.prevalences.residuals(prevalences),
                self.incidences.residuals(incidences),
                self.adjustments.penalty @ parameters,
            ]
        )

    def jacobian(self, parameters: Parameters, death_rates: ByCell) -> np.ndarray:
        incidence = self.incidence(parameters)
        prevalence = Prevalence(incidence, death_rates)
        prevalences, incidences = self.fitted(incidence, prevalence.values)
        by_cell = (incidence.size, len(parameters))
        basis = self.adjustments.basis
        slopes = prevalence.derivatives(basis).reshape(by_cell)
        members = self.prevalences.members
        of_prevalences = members @ slopes / members.sum(axis=1)[:, None]

        # A group's incidence is its infections over its uninfected people, and both change.
        members = self.incidences.members
        uninfected = 1 - prevalence.values.ravel()
        of_infections = members.multiply(incidence.ravel() * uninfected) @ basis.reshape(by_cell)
        of_infections -= members.multiply(incidence.ravel()) @ slopes
        of_incidences = of_infections + incidences[:, None] * (members @ slopes)
        of_incidences /= np.maximum(members @ uninfected, 1e-30)[:, None]
        return np.vstack(
            [
                self.prevalences.jacobian(prevalences, of_prevalences),
                self.incidences.jacobian(incidences, of_incidences),
                self.adjustments.penalty,
            ]
        )


def _fit_incidence(
    figures: pd.DataFrame, stated: Mapping[int, float], people: ByCell
) -> tuple[ByCell, ByCell, list[str]]:
    """The incidence and the number of people with HIV in the table's years, and any warnings."""
    levels = figures[figures.measure.isin(["prevalence", "incidence"])]
    if not levels.observed.any():
        return np.zeros(people.shape), np.zeros(people.shape), []
    # Until the number with HIV is known, numbers on ART say nothing of coverage.
    coverage, _ = coverage_by_year(figures[figures.measure != "on_art"], stated, people)
    problem = _problem(levels, people, mean_death_rates(coverage))
    parameters = np.zeros(problem.adjustments.basis.shape[-1])
    # Coverage from numbers on ART depends on the fit, and the fit on coverage. So they alternate.
    for _ in range(_MOST_ROUNDS):
        death_rates = mean_death_rates(coverage)
        solution = optimize.least_squares(
            problem.residuals,
            parameters,
            problem.jacobian,
            args=(death_rates,),
            # MINPACK uses no threads. With the default method's, busy cores are far slower.
            method="lm",
            x_scale=1.0,
            ftol=1e-4,
            max_nfev=_MOST_EVALUATIONS,
        )
        parameters = solution.x
        incidence = problem.incidence(parameters)
        prevalence = Prevalence(incidence, death_rates).values
        assumed = coverage
        coverage, _ = coverage_by_year(figures, stated, prevalence * people)
        is_settled = np.abs(coverage - assumed).max() < _COVERAGE_SETTLED
        if is_settled:
            break
    prevalences, incidences = problem.fitted(incidence, prevalence)
    warnings = problem.prevalences.warnings(prevalences) + problem.incidences.warnings(incidences)
    if not (solution.success and is_settled):
        warnings.append("The fit of HIV incidence did not converge. Compare it with the table.")
    return incidence, prevalence * people, warnings


def _problem(levels: pd.DataFrame, people: ByCell, death_rates: ByCell) -> _Problem:
    """Choose the baseline, the adjustments and the targets for rows of prevalence and incidence."""
    years = FIRST_YEAR + np.arange(len(people))
    last_known = int(levels.year.max())
    course = patterns.default_course(np.minimum(years, last_known))[:, None, None]
    # The pattern depends on the epidemic's level, so that is first judged with a middling one.
    rough = _scaled(course * patterns.age_and_sex_pattern(0.5), levels, people, death_rates)
    generalised = patterns.generalisation(_highest_prevalence(rough, people, death_rates))
    pattern = patterns.age_and_sex_pattern(generalised)
    detailed = detailed_incidence(levels, years, pattern)
    if detailed is None:
        baseline = _scaled(course * pattern, levels, people, death_rates)
    else:
        baseline, rows_in_baseline = detailed
        levels = levels.drop(rows_in_baseline)
    is_prevalence = levels.measure == "prevalence"
    is_overruled = bool((is_prevalence & ~levels.is_upper_limit).any())
    leading = levels[is_prevalence] if is_overruled else levels
    return _Problem(
        baseline,
        adjustments(years, last_known, generalised, is_by_age=bool((leading.age_lo >= 25).any())),
        Targets.of_prevalence(levels[is_prevalence], people),
        Targets.of_incidence(levels[~is_prevalence], people, is_overruled),
    )


def _scaled(shape: ByCell, levels: pd.DataFrame, people: ByCell, death_rates: ByCell) -> ByCell:
    """Scale an incidence so that, summed over the table's rows, it roughly agrees with them.

    Prevalences are used if any is positive and exact, and otherwise incidences. If there are only
    upper limits, the prevalence comes to half of its limit where it is nearest to one.
    """
    is_known = (levels.observed > 0) & ~levels.is_upper_limit
    is_prevalence = levels.measure == "prevalence"
    if (is_known & ~is_prevalence).any() and not (is_known & is_prevalence).any():
        rows = levels[~is_prevalence]
        fitted = weighted_means(membership(rows, len(people)), shape, people)
        return shape * rows.observed.sum() / max(fitted.sum(), 1e-3)
    rows = levels[is_prevalence & (is_known if is_known.any() else levels.observed > 0)]
    members = membership(rows, len(people))
    observed = rows.observed.to_numpy()
    incidence = shape * 1e-3
    # Prevalence is nearly proportional to incidence, so a few corrections are enough.
    for _ in range(4):
        fitted = weighted_means(members, Prevalence(incidence, death_rates).values, people)
        excess = fitted.sum() / observed.sum() if is_known.any() else 2 * (fitted / observed).max()
        incidence = np.minimum(incidence / max(excess, 1e-3), _HIGHEST_INCIDENCE)
    return incidence


def _highest_prevalence(incidence: ByCell, people: ByCell, death_rates: ByCell) -> float:
    """The highest prevalence at ages 15-49 in any year."""
    adults = np.s_[..., ADULTS]
    prevalence = Prevalence(incidence, death_rates).values
    return float(np.average(prevalence[adults], axis=(1, 2), weights=people[adults]).max())


def _compared(
    figures: pd.DataFrame, incidence: ByCell, coverage: ByCell, people: ByCell
) -> pd.DataFrame:
    """The table's figures beside those of the three strata, as an engine will find them."""
    _, shares = follow_cohorts(incidence, coverage)
    without_hiv, untreated, treated = np.moveaxis(shares, 2, 0)
    with_hiv = untreated + treated
    on_art = np.divide(treated, with_hiv, out=coverage.copy(), where=with_hiv > 0)
    members = membership(figures, len(people))
    by_measure = {
        "prevalence": weighted_means(members, with_hiv, people),
        "incidence": weighted_means(members, incidence, without_hiv * people),
        # The tiny weight gives a group with no HIV the coverage that it would have.
        "art_coverage": weighted_means(members, on_art, (with_hiv + 1e-30) * people),
        "on_art": members @ (treated * people).ravel(),
    }
    is_measure = [figures.measure == measure for measure in by_measure]
    fitted = np.select(is_measure, list(by_measure.values()))
    return figures[[*GROUP, "measure", "observed"]].assign(fitted=fitted)
