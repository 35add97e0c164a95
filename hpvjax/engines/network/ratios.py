"""What an outcome asks of a simulated population: one count over another.

A network counts only the subgroups that it is asked about, so it must know them before it runs.
They are found by measuring each outcome on a stand-in burden, which records what it is asked.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpvjax.outcomes.base import ALL_AGES, AgeGroups, Series
from hpvjax.outcomes.series import outcome_named
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.terms import SEXES, Types, parse_types

PER_100K = 100_000

HISTOLOGIES = ("squamous", "adenocarcinoma")
_HISTOLOGIES_OF_EVENT = {"cancer": HISTOLOGIES, "adenocarcinoma": ("adenocarcinoma",)}


class Cancers(NamedTuple):
    """The cervical cancers of some histologies that some types cause."""

    histologies: tuple[str, ...]
    types: Types


Count = Subgroup | Cancers | str
"""People, cancers, or another event by its name, such as "screens"."""


class Ratio(NamedTuple):
    """`scale` times the count `top` over the count `bottom`, both within one age group."""

    top: Count
    bottom: Count
    ages: tuple[float, float]
    scale: float = 1.0


def selected_types(series: Series, modelled: Types) -> Types:
    """The types that a series is about, where "all" means all that are modelled."""
    return modelled if series.hpv_type == "all" else parse_types(series.hpv_type)


class _Recorder:
    """A burden that gives every ratio the value `answer`, and keeps those that it was asked for."""

    def __init__(self, types: Types, answer: float = 1.0) -> None:
        self.types = types
        self.answer = answer
        self.ratios: list[Ratio] = []

    def _record(self, top: Count, bottom: Count, ages: AgeGroups, scale: float = 1.0) -> Any:
        self.ratios += [Ratio(top, bottom, group, scale) for group in ages]
        return np.full(len(ages), self.answer)

    def _count(self, event: str, types: Types) -> Count:
        if event in _HISTOLOGIES_OF_EVENT:
            return Cancers(_HISTOLOGIES_OF_EVENT[event], types)
        return event

    def share_infected(self, series: Series) -> Any:
        infected = Subgroup(series.sex, selected_types(series, self.types))
        return self._record(infected, Subgroup(series.sex), series.ages)

    def share_vaccinated(self, series: Series) -> Any:
        unvaccinated = Subgroup(series.sex, unvaccinated=True)
        return 1 - self._record(unvaccinated, Subgroup(series.sex), series.ages)

    def share_of(self, part: Subgroup, whole: Subgroup, series: Series) -> Any:
        return self._record(part, whole, series.ages)

    def separate_infections(self, series: Series) -> list[str]:
        return [str(hpv) for hpv in selected_types(series, self.types)]

    def event_rate(self, event: str, series: Series) -> Any:
        events = self._count(event, selected_types(series, self.types))
        return self._record(events, Subgroup(series.sex), series.ages, PER_100K)

    def event_count(self, event: str, series: Series) -> Any:
        return np.ones(1)

    def event_ratio(self, event: str, per: str, series: Series) -> Any:
        types = selected_types(series, self.types)
        return self._record(self._count(event, types), self._count(per, types), series.ages)

    def type_weight(self, event: str, series: Series) -> Any:
        of_these = self._count(event, selected_types(series, self.types))
        return self._record(of_these, self._count(event, self.types), ALL_AGES)


def ratios_of(series: Series, types: Types) -> list[Ratio]:
    """The ratios from which a series is measured, in a model of these `types`."""
    recorder = _Recorder(types)
    outcome_named(series.outcome).measure(recorder, series)
    return recorder.ratios


def as_one_ratio(series: Series, types: Types) -> Ratio | None:
    """The ratio that a series of one age group is; or None, if it is anything more than that."""
    # Arithmetic on a ratio, such as one minus it or its square, would change this value.
    recorder = _Recorder(types, answer=0.3)
    value = outcome_named(series.outcome).measure(recorder, series)
    if len(recorder.ratios) != 1 or not np.allclose(value, recorder.answer):
        return None
    return recorder.ratios[0]


def subgroups_in(ratios: Sequence[Ratio]) -> tuple[Subgroup, ...]:
    """Each subgroup that the ratios count, once, and women's first as the census wants them."""
    counts = [count for ratio in ratios for count in (ratio.top, ratio.bottom)]
    subgroups = dict.fromkeys(count for count in counts if isinstance(count, Subgroup))
    return tuple(sorted(subgroups, key=lambda subgroup: SEXES.index(subgroup.sex)))
