"""Telling a table's data from the title, units, totals and notes around them."""

import re
from collections.abc import Sequence

from hpvjax.io.parsing import cells, headers, units
from hpvjax.io.parsing.numbers import is_number

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|all ages|overall):?")
_MARKED = re.compile(r"[#*†‡©`]|(notes?|sources?)\b")


def values_in(row: Sequence[str]) -> int:
    return sum(is_number(cell) or cells.is_value(cell) for cell in row if cell)


def is_rule(row: Sequence[str]) -> bool:
    """A line drawn across the table."""
    return all(re.fullmatch(r"|:?[-=_]{3,}:?", cell) for cell in row)


def is_units(row: Sequence[str], header: Sequence[str]) -> bool:
    """Only units that hpvjax takes anyway, or can convert. Any other is refused as a value."""
    names = [*header, *[""] * len(row)]
    return all(units.suits(cell, name) for cell, name in zip(row, names, strict=False))


def totals_in(row: Sequence[str], header: Sequence[str]) -> set[str]:
    """The columns in which a row says that it is a total."""
    labels = set(headers.KNOWN).difference(headers.FREE_TEXT)
    pairs = zip(row, header, strict=False)
    return {name for cell, name in pairs if name in labels and _TOTAL.fullmatch(cell.lower())}


def is_note(row: Sequence[str], header: Sequence[str]) -> bool:
    """Words with no value among them; or a sentence, split by chance, too short for a row."""
    first = next(cell for cell in row if cell)
    needed = len(headers.KNOWN.intersection(header))
    is_short = sum(map(bool, row)) < needed
    if not values_in(row):
        return is_short or len(first.split()) > 1
    is_prose = _MARKED.match(first.lower()) or len(first.split()) > 2
    in_own_column = row[0] and header[0] in headers.KNOWN and header[0] not in headers.FREE_TEXT
    return bool(is_prose and in_own_column and is_short and not cells.is_value(first))
