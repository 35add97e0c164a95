"""ART coverage in every year, from a table's figures and from a study's own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from hpvjax.population.hiv.patterns import ADULTS, AGES, FIRST_YEAR
from hpvjax.population.hiv.rows import between_years, by_cell, describe, membership
from hpvjax.schema.errors import InputError

CEILING = 0.98
"""The highest coverage that is inferred from a number of people on ART."""

_USUAL_START = 2003
_EARLY_START = 1996
"""The last year with no ART: in most countries, and in those that had it from the first."""

_FASTEST_RISE = 0.06
"""Per year. Where coverage would have had to rise faster since 2003, ART started earlier."""


def check_coverage(by_year: Mapping[int, float]) -> None:
    """Raise `InputError` unless every coverage is a share."""
    for year, share in by_year.items():
        if not 0 <= share <= 1:
            raise InputError(
                f"ART coverage is {share:g}",
                "Give a share between 0 and 1, such as 0.8 for 80%.",
                place=f"year {year}",
            )


def coverage_by_year(
    figures: pd.DataFrame,
    stated: Mapping[int, float],
    with_hiv: Float[np.ndarray, "year sex age"],
) -> tuple[Float[np.ndarray, "year sex age"], list[str]]:
    """The share of people with HIV who are on ART, in each year from `FIRST_YEAR`.

    Coverage is linear between the years that have a figure, and held after the last. Before the
    first, it is held if that figure is stated, and rises from 0 if it is the table's.

    Args:
        figures: A table from `figures_of`.
        stated: Coverage of all adults by year. It counts only outside the span of the table's.
        with_hiv: The number of people with HIV, which turns numbers on ART into shares.

    Returns:
        The coverage, and a warning if some numbers on ART had to be lowered.
    """
    known, warnings = _in_the_table(figures, with_hiv)
    first = min(known, default=np.inf)
    last = max(known, default=-np.inf)
    for year, share in stated.items():
        if not first <= year <= last:
            known[year] = np.full(with_hiv.shape[1:], float(share))
    if not known:
        return np.zeros(with_hiv.shape), warnings
    if min(known) == first:
        # The start moves smoothly with coverage. A jump would keep the fit from settling.
        years_of_rise = known[first][:, ADULTS].mean() / _FASTEST_RISE
        start = min(np.clip(first - years_of_rise, _EARLY_START, _USUAL_START), first - 1)
        known[start] = np.zeros(with_hiv.shape[1:])
    known_years = sorted(known)
    in_order = np.array([known[year] for year in known_years])
    years = FIRST_YEAR + np.arange(len(with_hiv))
    return between_years(in_order, np.array(known_years), years), warnings


def _in_the_table(
    figures: pd.DataFrame, with_hiv: Float[np.ndarray, "year sex age"]
) -> tuple[dict[float, Float[np.ndarray, "sex age"]], list[str]]:
    """Coverage in each year for which the table has a figure. A share overrides a number."""
    years = len(with_hiv)
    given = figures[figures.measure == "art_coverage"]
    coverage = by_cell(given, given.observed.to_numpy(), years)
    counted = figures[figures.measure == "on_art"]
    members = membership(counted, years)
    on_art = counted.observed.to_numpy()
    implied = on_art / np.maximum(members @ with_hiv.ravel(), 1e-9)
    is_used = members @ np.isnan(coverage).ravel() > 0
    too_many = np.flatnonzero((implied > CEILING) & is_used)
    warnings = []
    if len(too_many):
        worst = too_many[implied[too_many].argmax()]
        warnings.append(
            f"In {len(too_many)} of the table's rows, the number on ART is over {CEILING:.0%} of "
            f"the model's people with HIV, so coverage was set to {CEILING:.0%}. The worst is "
            f"{describe(counted.iloc[worst])}: {on_art[worst]:,.0f} on ART, and "
            f"{(members @ with_hiv.ravel())[worst]:,.0f} with HIV. Give ART coverage as a share, "
            "or check the prevalence."
        )
    from_counts = by_cell(counted, np.minimum(implied, CEILING), years)
    coverage = np.where(np.isnan(coverage), from_counts, coverage)
    known: dict[float, Float[np.ndarray, "sex age"]] = {}
    has_figures = ~np.isnan(coverage).all(axis=(1, 2))
    is_broad = _covers_most_adult_ages(coverage)
    broad_rows = np.flatnonzero(is_broad)
    of_broad_rows = np.array([_filled(coverage[row]) for row in broad_rows])
    for row in np.flatnonzero(has_figures):
        if is_broad[row] or not is_broad[:row].any():
            in_year = _filled(coverage[row])
        else:
            # A figure for a few ages, such as the young, says little of the other ages.
            (of_other_years,) = between_years(of_broad_rows, broad_rows, np.array([row]))
            in_year = np.where(np.isnan(coverage[row]), of_other_years, coverage[row])
        known[FIRST_YEAR + int(row)] = in_year
    return known, warnings


def _covers_most_adult_ages(
    coverage: Float[np.ndarray, "year sex age"],
) -> Bool[np.ndarray, " year"]:
    """Whether each year has a figure, in either sex, for at least half of the ages 15-49."""
    has_figure = ~np.isnan(coverage[:, :, ADULTS])
    share_of_ages = has_figure.any(axis=1).mean(axis=1)
    return share_of_ages >= 0.5


def _filled(coverage: Float[np.ndarray, "sex age"]) -> Float[np.ndarray, "sex age"]:
    """Fill in unknown ages from the ages beside them, and an unknown sex from the other."""
    by_sex = []
    for own, other in zip(coverage, coverage[::-1], strict=True):
        by_age = other if np.isnan(own).all() else own
        is_known = ~np.isnan(by_age)
        by_sex.append(np.interp(AGES, AGES[is_known], by_age[is_known]))
    return np.array(by_sex)
