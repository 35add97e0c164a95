"""The family of incidences that is fitted: a baseline, times smooth adjustments with priors.

    incidence(year, sex, age) = baseline(year, sex, age) * exp(basis(year, sex, age) @ parameters)

Each adjustment is piecewise linear between knots. Its prior is normal, and centred on no change.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import linalg

from hpvjax.population.hiv.patterns import ADULT_AGE, ADULTS, AGES, FIRST_YEAR, default_course
from hpvjax.population.hiv.rows import between_years, by_cell, widths

_YEARS_BETWEEN_KNOTS = 2
_YEARS_BETWEEN_PATTERNS = 8
_AGE_KNOTS = np.array([15, 18, 22, 27, 32, 37, 42, 47, 52, 57, 65])

# Standard deviations of the priors, on the scale of log incidence. Where there are two, they are
# for the years of `_ERAS`: epidemics rose and turned fast, but have changed slowly since. The stiff
# end also keeps the last level from following the rounding of the last few prevalences.
_ERAS = (1995, 2010)
_LEVEL_SD = 3.0
_SLOPE_SD = (0.8, 0.2)
_BEND_SD = (0.3, 0.08)
_AGE_SD = 0.3
_AGE_CORRELATION_YEARS = 8.0
_SEX_RATIO_SD = (0.6, 0.25)
"""In a concentrated epidemic and in a generalised one."""
_SEX_DRIFT_SD = 0.15
_YOUTH_DRIFT_SD = 0.15

_YEARS_OF_DETAIL = 5
"""A table is detailed if it gives incidence by sex and narrow age group in this many years."""


class Adjustments(NamedTuple):
    """The adjustments to log incidence.

    Attributes:
        basis: What one unit of each parameter adds.
        penalty: Times the parameters, it gives terms that are standard normal under the prior.
    """

    basis: Float[np.ndarray, "year sex age parameter"]
    penalty: Float[np.ndarray, "term parameter"]


def adjustments(
    years: np.ndarray, last_known: int, generalised: float, is_by_age: bool
) -> Adjustments:
    """Adjustments by year, by sex and year, by sex and age, and for the young by sex and year.

    Args:
        years: All years from `FIRST_YEAR` that are wanted.
        last_known: The last year of data. No adjustment changes after it.
        generalised: From 0 for a concentrated epidemic to 1 for a generalised one.
        is_by_age: Whether any row tells one adult age from another. If none does, there is no
            adjustment by age, since the trend of adult prevalence alone would bend it wrongly.
    """
    knots = _knots(last_known, _YEARS_BETWEEN_KNOTS)
    identity = np.eye(len(knots))
    course = [
        identity.mean(axis=0, keepdims=True) / _LEVEL_SD,
        np.diff(identity, axis=0) / np.interp(knots[1:], _ERAS, _SLOPE_SD)[:, None],
        np.diff(identity, 2, axis=0) / np.interp(knots[1:-1], _ERAS, _BEND_SD)[:, None],
    ]
    everyone = np.ones((2, len(AGES), 1))
    parts = [(_hats(years, knots), everyone, np.vstack(course))]

    knots = _knots(last_known, _YEARS_BETWEEN_PATTERNS)
    drifting = _hats(years, knots)
    mean = np.full((1, len(knots)), 1 / len(knots))
    drift = np.diff(np.eye(len(knots)), axis=0)
    sex_ratio_sd = np.interp(generalised, [0, 1], _SEX_RATIO_SD)
    women_over_men = everyone * np.array([0.5, -0.5])[:, None, None]
    parts.append(
        (drifting, women_over_men, np.vstack([mean / sex_ratio_sd, drift / _SEX_DRIFT_SD]))
    )

    distances = np.abs(_AGE_KNOTS[:, None] - _AGE_KNOTS)
    covariance = _AGE_SD**2 * np.exp(-distances / _AGE_CORRELATION_YEARS)
    by_age = np.linalg.inv(np.linalg.cholesky(covariance))
    youth = np.interp(AGES, [22, 32], [1, 0])[:, None]
    for is_of_sex in np.eye(2)[:, :, None, None]:
        if is_by_age:
            parts.append((np.ones((len(years), 1)), is_of_sex * _hats(AGES, _AGE_KNOTS), by_age))
        parts.append((drifting, is_of_sex * youth, np.vstack([mean, drift]) / _YOUTH_DRIFT_SD))
    # In each part, only one of the two factors has several columns.
    basis = np.concatenate([in_time[:, None, None] * whom for in_time, whom, _ in parts], axis=-1)
    return Adjustments(basis, linalg.block_diag(*(penalty for _, _, penalty in parts)))


def detailed_incidence(
    figures: pd.DataFrame, years: np.ndarray, pattern: Float[np.ndarray, "sex age"]
) -> tuple[Float[np.ndarray, "year sex age"], pd.Index] | None:
    """The table's own incidence, if it is detailed enough to be the baseline.

    It must cover ages 15-49 of each sex, in groups of at most five years of age. Other adult ages
    follow the default pattern, and earlier years follow the default course.

    Args:
        figures: A table from `figures_of`.
        years: All years from `FIRST_YEAR` that are wanted.
        pattern: The default pattern by sex and age.

    Returns:
        The incidence and the labels of the rows that gave it; or None.
    """
    is_narrow = (figures.sex != "both") & (widths(figures) <= 5)
    rows = figures[(figures.measure == "incidence") & is_narrow]
    given = by_cell(rows, rows.observed.to_numpy(), len(years))
    is_complete = ~np.isnan(given[..., ADULTS]).any(axis=(1, 2))
    if is_complete.sum() < _YEARS_OF_DETAIL:
        return None
    known_years = years[is_complete]
    given = given[is_complete]
    level = given[..., ADULTS].sum(axis=-1) / pattern[:, ADULTS].sum(axis=-1)
    given = np.where(np.isnan(given), level[..., None] * pattern, given)
    given[..., :ADULT_AGE] = 0
    rise = default_course(np.minimum(years, known_years[0])) / default_course(known_years[:1])
    incidence = between_years(given, known_years, years) * rise[:, None, None]
    return incidence, rows.index[rows.year.isin(known_years)]


def _knots(last_known: int, spacing: int) -> np.ndarray:
    """Years at equal distances, back from the last year of data to the start of the epidemic."""
    return np.arange(last_known, FIRST_YEAR + 1 - spacing, -spacing)[::-1]


def _hats(points: np.ndarray, knots: np.ndarray) -> Float[np.ndarray, "point knot"]:
    """The weights of linear interpolation between knots, which holds its value outside them."""
    return np.array([np.interp(points, knots, unit) for unit in np.eye(len(knots))]).T
