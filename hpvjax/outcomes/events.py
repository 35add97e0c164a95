"""Outcomes made from an event: its rate, its count, and the number that a scenario averts."""

import dataclasses
from typing import Any

from hpvjax.outcomes.base import RATE_UNIT, AbstractBurden, Outcome, Series


def rate_of(event: str, label: str, **options: Any) -> Outcome:
    """The outcome that is an event's rate by age group, per 100,000 people a year.

    Args:
        event: The `outcome` of some flows, or another event that an engine counts.
        label: The outcome's name in words.
        **options: Any other fields of `Outcome`.
    """

    def measure(burden: AbstractBurden, series: Series) -> Any:
        return burden.event_rate(event, series)

    return Outcome(label, RATE_UNIT, measure, **options)


def count_of(event: str, label: str, **options: Any) -> Outcome:
    """The outcome that is an event's number in each year, at all ages.

    Args:
        event: The `outcome` of some flows, or another event that an engine counts.
        label: The outcome's name in words.
        **options: Any other fields of `Outcome`. With a `cost_item`, economics values it.
    """

    def measure(burden: AbstractBurden, series: Series) -> Any:
        return burden.event_count(event, series)

    return Outcome(label, "number a year", measure, by_age=False, **options)


def averted(count: Outcome) -> Outcome:
    """The outcome that is the number of a count's events that a scenario has averted so far."""
    return dataclasses.replace(
        count,
        label=f"{count.label} averted",
        unit="number so far",
        comparison="averted",
        cost_item=None,
    )
