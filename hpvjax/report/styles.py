"""Colours, dashes and markers, by which a reader tells series apart."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from hpvjax.schema.scenario import Scenario

COLOURS = ("#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""A grey for the baseline, then six of Okabe and Ito's colours, which suit colour blindness."""

DASHES = ("-", "--", ":", "-.")
MARKERS = ("s", "^", "D", "v", "P", "X", "*", "<", ">", "p", "d")


class Style(NamedTuple):
    """How one series is drawn.

    Attributes:
        colour: One of `COLOURS`, or any colour of Matplotlib's if there is no marker.
        dashes: A line style of Matplotlib's.
        marker: A marker of Matplotlib's, or "" for none.
    """

    colour: str
    dashes: str = "-"
    marker: str = ""


BASELINE = Style(COLOURS[0])
"""The solid grey line of the series with which the others are compared."""


def series_style(index: int) -> Style:
    """A style that no other of the first 270 series has.

    The first six are solid lines. Each further six change both the dashes and the marker, since
    a short line hides its dashes. The numbers of dashes and of markers have no common factor, so
    all 4 x 11 pairs are used before one comes again: 6 + 6 x 44 = 270.
    """
    colours = COLOURS[1:]
    round_number, place = divmod(index, len(colours))
    marker = MARKERS[(round_number - 1) % len(MARKERS)] if round_number else ""
    return Style(colours[place], DASHES[round_number % len(DASHES)], marker)


def named_styles(names: Sequence[str], baseline: str | None) -> dict[str, Style]:
    """A style for each name. Grey is kept for the baseline."""
    counter = itertools.count()
    return {name: BASELINE if name == baseline else series_style(next(counter)) for name in names}


def scenario_styles(scenarios: Sequence[Scenario]) -> dict[str, Style]:
    """A style for each scenario, by name. The first in which nothing changes is grey."""
    baseline = next((scenario.name for scenario in scenarios if scenario.changes_nothing), None)
    return named_styles([scenario.name for scenario in scenarios], baseline)
