"""Shares, spans and lists as they are written in a sentence."""

from collections.abc import Iterable


def percentage(share: float) -> str:
    """Write a share as a percentage, to a tenth of a point, such as 86% or 31.7%."""
    return f"{round(100 * share, 1):g}%"


def span(first: float, last: float) -> str:
    """Years or ages with both ends included, such as 2030, 13-17 or 35+."""
    if last == float("inf"):
        return f"{first:g}+"
    return f"{first:g}" if first == last else f"{first:g}-{last:g}"


def listed(items: Iterable[object]) -> str:
    """Join one or more items as in a sentence, such as "1, 2 and 3"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last
