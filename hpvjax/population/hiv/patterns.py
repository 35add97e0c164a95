"""What is assumed of HIV where a table is silent: who is infected, when, and who dies of it."""

import numpy as np
from jaxtyping import Float

from hpvjax.schema.terms import LAST_AGE

FIRST_YEAR = 1979
"""The last year with no HIV."""

ADULT_AGE = 15
"""The youngest age at which the default pattern has infections."""

ADULTS = slice(ADULT_AGE, 50)
"""Ages 15-49, for which adult prevalence and coverage are usually given."""

AGES = np.arange(LAST_AGE)
"""Whole years of age."""

_GROUP_MIDDLES = np.arange(17, 83, 5)
"""The middle ages of the groups 15-19 to 80-84."""

_WOMEN = (0.82, 1.05, 1.0, 0.67, 0.64, 0.55, 0.50, 0.38, 0.27, 0.19, 0.17, 0.19, 0.0, 0.0)
_MEN = (0.25, 0.76, 1.0, 1.35, 1.35, 0.74, 0.55, 0.40, 0.31, 0.29, 0.29, 0.28, 0.18, 0.0)
"""Incidence in each group over that at 25-29: the prior means of EPP-ASM (Eaton 2019)."""

_OLDER_WOMEN = {47: 1.0, 52: 0.8}
"""A factor by age, which brings women's incidence from age 50 to the estimates of UNAIDS."""

_GENERALISED_SEX_RATIO = 1.38
"""Women's incidence over men's at ages 15-49: the prior mean of EPP-ASM (Eaton 2019)."""

_CONCENTRATED_SEX_RATIO = 0.3
"""The same where HIV is rare. It gives women about the share that UNAIDS (2019) estimates there."""

_CONCENTRATED_UP_TO = 0.004
_GENERALISED_FROM = 0.025
"""Levels of an epidemic, as its highest prevalence at ages 15-49."""

_COURSE = {1980: 0.02, 1985: 0.2, 1990: 0.7, 1995: 1.0, 2000: 0.8, 2010: 0.48, 2024: 0.24}
"""Incidence over its peak. This is an assumption, which a series of prevalences overrides."""

_UNTREATED_DEATH_RATES = {15: 0.01, 22: 0.03, 27: 0.045, 32: 0.07, 40: 0.1, 50: 0.13, 70: 0.18}
"""Excess deaths per year by present age, in a mature epidemic with no ART.

The strata do not record the time since infection, so age stands for it: most young people with HIV
were infected recently. The rates are assumptions, guided by survival in Babiker 2000 and Todd 2007.
"""

_MATURITY = {1982: 0.1, 1990: 0.35, 2002: 1.0}
"""A factor on those rates by year, since most infections were recent while the epidemic grew."""

_LEFT_UNTREATED = 0.35
_SICKEST_SHARE = 0.2
"""ART goes to the sickest first, so the death rate of the untreated falls as coverage rises.

It falls towards `_LEFT_UNTREATED` of its first value, and by 63% of the way when coverage is
`_SICKEST_SHARE`. Both follow deaths per adult with HIV in the estimates of UNAIDS (2019).
"""

_TREATED_DEATH_RATES = {40: 0.008, 70: 0.015}
"""Excess deaths per year on ART, by age. Early starters have 0.005 to 0.013 in Stover 2014."""


def generalisation(highest_prevalence: float) -> float:
    """How far an epidemic is from concentrated (0) to generalised (1), on a log scale of level."""
    levels = np.log([_CONCENTRATED_UP_TO, _GENERALISED_FROM])
    return float(np.interp(np.log(max(highest_prevalence, _CONCENTRATED_UP_TO)), levels, [0, 1]))


def age_and_sex_pattern(generalised: float) -> Float[np.ndarray, "sex age"]:
    """Incidence relative to its mean over both sexes and the ages 15-49.

    Args:
        generalised: A result of `generalisation`.
    """
    # Starting from 0 at age 13 lets incidence rise through the teens, as sexual debut does.
    knots = [13, *_GROUP_MIDDLES]
    by_age = np.array([np.interp(AGES, knots, [0, *ratios]) for ratios in (_WOMEN, _MEN)])
    by_age[:, :ADULT_AGE] = 0
    by_age[0] *= _interpolated(_OLDER_WOMEN, AGES)
    by_age /= by_age[:, ADULTS].mean(axis=1, keepdims=True)
    # Women are infected much younger than men in generalised epidemics. Elsewhere we assume
    # that both sexes have the mean of the two patterns.
    by_age = generalised * by_age + (1 - generalised) * by_age.mean(axis=0)
    ratio = _GENERALISED_SEX_RATIO**generalised * _CONCENTRATED_SEX_RATIO ** (1 - generalised)
    return by_age * np.array([[ratio], [1]]) * 2 / (1 + ratio)


def default_course(years: Float[np.ndarray, " year"]) -> Float[np.ndarray, " year"]:
    """Incidence in each year over that at its peak. It is 0 up to `FIRST_YEAR`."""
    course = np.exp(np.interp(years, list(_COURSE), np.log(list(_COURSE.values()))))
    return np.where(years > FIRST_YEAR, course, 0)


def excess_death_rates(
    art_coverage: Float[np.ndarray, "year sex age"],
) -> tuple[Float[np.ndarray, "year sex age"], Float[np.ndarray, "year sex age"]]:
    """The deaths per person-year that HIV adds, in the untreated and in those on ART.

    Args:
        art_coverage: The share of people with HIV who are on ART, in each year from `FIRST_YEAR`.
    """
    years = FIRST_YEAR + np.arange(len(art_coverage))
    maturity = _interpolated(_MATURITY, years)[:, None, None]
    selection = _LEFT_UNTREATED + (1 - _LEFT_UNTREATED) * np.exp(-art_coverage / _SICKEST_SHARE)
    untreated = _interpolated(_UNTREATED_DEATH_RATES, AGES) * maturity * selection
    # Among the youngest, the rate without ART is below that of adults on it. ART does no harm.
    return untreated, np.minimum(_interpolated(_TREATED_DEATH_RATES, AGES), untreated)


def _interpolated(points: dict[int, float], at: np.ndarray) -> np.ndarray:
    return np.interp(at, list(points), list(points.values()))
