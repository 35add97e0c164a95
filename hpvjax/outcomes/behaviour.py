"""The outcomes of sexual behaviour, which an engine has if it follows each person's partners."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from hpvjax.outcomes.base import AbstractBurden, Outcome, Series
from hpvjax.outcomes.infection import types_of
from hpvjax.outcomes.subgroups import MANY, Subgroup
from hpvjax.schema.terms import SEXES, parse_range

if TYPE_CHECKING:
    from jaxtyping import Array

ONE_OR_MORE = (1, MANY)


def _sexually_active(series: Series) -> Subgroup:
    return Subgroup(series.sex, lifetime=ONE_OR_MORE)


def _by_past_year(series: Series) -> Subgroup:
    """The sexually active whose partners in the past year are in the series' range."""
    return _sexually_active(series)._replace(past_year=parse_range(series.group, MANY))


def _ever_had_sex(burden: AbstractBurden, series: Series) -> Array:
    return burden.share_of(_sexually_active(series), Subgroup(series.sex), series)


def _in_stable_partnership(burden: AbstractBurden, series: Series) -> Array:
    return burden.share_of(Subgroup(series.sex, partnered=True), Subgroup(series.sex), series)


def _partners_past_year(burden: AbstractBurden, series: Series) -> Array:
    return burden.share_of(_by_past_year(series), _sexually_active(series), series)


def _partners_lifetime(burden: AbstractBurden, series: Series) -> Array:
    fewest, most = parse_range(series.group, MANY)
    in_range = Subgroup(series.sex, lifetime=(max(fewest, 1), most))
    return burden.share_of(in_range, _sexually_active(series), series)


def _prevalence_by_past_year(burden: AbstractBurden, series: Series) -> Array:
    people = _by_past_year(series)
    return burden.share_of(people._replace(types=types_of(burden, series)), people, series)


def _prevalence_by_lifetime(burden: AbstractBurden, series: Series) -> Array:
    people = Subgroup(series.sex, lifetime=parse_range(series.group, MANY))
    return burden.share_of(people._replace(types=types_of(burden, series)), people, series)


def _share(
    label: str,
    measure: Callable[[AbstractBurden, Series], Array],
    *,
    by_group: bool = False,
    by_type: bool = False,
) -> Outcome:
    return Outcome(
        label,
        "proportion",
        measure,
        needs=("partners",),
        by_group=by_group,
        by_type=by_type,
        sexes=SEXES,
        is_share_with_any_type=by_type,
    )


OUTCOMES = {
    "ever_had_sex": _share("Ever had sex", _ever_had_sex),
    "in_stable_partnership": _share("In a stable partnership", _in_stable_partnership),
    "partners_past_year": _share("Partners in the past year", _partners_past_year, by_group=True),
    "partners_lifetime": _share("Lifetime partners", _partners_lifetime, by_group=True),
    "prevalence_by_past_year_partners": _share(
        "HPV prevalence by partners in the past year",
        _prevalence_by_past_year,
        by_group=True,
        by_type=True,
    ),
    "prevalence_by_lifetime_partners": _share(
        "HPV prevalence by lifetime partners", _prevalence_by_lifetime, by_group=True, by_type=True
    ),
}
