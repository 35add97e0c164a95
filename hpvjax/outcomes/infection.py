"""The outcomes of infection, of the lesions that it causes, and of vaccination."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpvjax.outcomes.base import AbstractBurden, Outcome, Series
from hpvjax.outcomes.events import count_of, rate_of
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.terms import SEXES, Types, parse_types

if TYPE_CHECKING:
    from jaxtyping import Array

LESION_GRADES = ("cin1", "cin2", "cin3")


def types_of(burden: AbstractBurden, series: Series) -> Types:
    """The HPV types that a series is about, with "all" spelt out."""
    return tuple(hpv for label in burden.separate_infections(series) for hpv in parse_types(label))


def _prevalence(burden: AbstractBurden, series: Series) -> Array:
    return burden.share_infected(series)


def _unvaccinated_prevalence(burden: AbstractBurden, series: Series) -> Array:
    unvaccinated = Subgroup(series.sex, unvaccinated=True)
    infected = unvaccinated._replace(types=types_of(burden, series))
    return burden.share_of(infected, unvaccinated, series)


def _infections_per_woman(burden: AbstractBurden, series: Series) -> Array:
    """Unlike prevalence, this counts a woman once for each type that she has."""
    infections = burden.separate_infections(series)
    first, *others = (burden.share_infected(series._replace(hpv_type=hpv)) for hpv in infections)
    return sum(others, first)


def _coverage(burden: AbstractBurden, series: Series) -> Array:
    return burden.share_vaccinated(series)


def _lesion_prevalence(grade: str) -> Outcome:
    def measure(burden: AbstractBurden, series: Series) -> Array:
        return burden.event_rate(grade, series) / 100_000

    # Types are solved apart, so a woman with such a lesion from two types counts twice.
    return Outcome(
        f"Prevalence of {grade.upper()}", "lesions per woman", measure, needs=("lesions",)
    )


OUTCOMES = {
    "prevalence": Outcome(
        "HPV prevalence", "proportion", _prevalence, sexes=SEXES, is_share_with_any_type=True
    ),
    "overall_prevalence": Outcome(
        "HPV prevalence", "proportion", _prevalence, sexes=SEXES, is_share_with_any_type=True
    ),
    "overall_prevalence_reduction": Outcome(
        "Reduction in HPV prevalence", "proportion", _prevalence, "reduction", sexes=SEXES
    ),
    "unvaccinated_prevalence": Outcome(
        "HPV prevalence in the unvaccinated",
        "proportion",
        _unvaccinated_prevalence,
        needs=("vaccination_status",),
        sexes=SEXES,
        is_share_with_any_type=True,
    ),
    "infection_type_share": Outcome(
        "Infections by type", "infections per woman", _infections_per_woman, needs=("type_shares",)
    ),
    "infections": count_of("infections", "New infections", needs=("infections",)),
    "infection_incidence": rate_of("infections", "Incidence of infection", needs=("infections",)),
    **{f"{grade}_prevalence": _lesion_prevalence(grade) for grade in LESION_GRADES},
    "vaccination_coverage": Outcome(
        "Share vaccinated", "proportion", _coverage, by_type=False, sexes=SEXES
    ),
}
