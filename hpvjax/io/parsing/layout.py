"""Telling a table's data from the title, units, totals and notes around them."""

import itertools
import re
from collections.abc import Sequence

from hpvjax.io.parsing import cells, headers, units
from hpvjax.io.parsing.numbers import is_number

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|all ages|overall):?")
_MARKED = re.compile(r"[#*†‡©`]|(notes?|sources?)\b")


def values_in(row: Sequence[str]) -> int:
    """How many cells of a row hold a number, a sex, a type, a range or a period."""
    return sum(is_number(cell) or cells.is_value(cell) for cell in row if cell)


def is_rule(row: Sequence[str]) -> bool:
    """Whether a row is a line drawn across the table, as in Markdown."""
    return all(re.fullmatch(r"|:?[-=_]{3,}:?", cell) for cell in row)


def is_units(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row gives the units of the columns named in `header`.

    Only units that hpvjax takes anyway, or can convert, count. Any other is refused as a value.
    """
    names = itertools.chain(header, itertools.repeat(""))
    return all(units.suits(cell, name) for cell, name in zip(row, names, strict=False))


def totals_in(row: Sequence[str], header: Sequence[str]) -> set[str]:
    """The columns in which a row says that it is a total."""
    labels = set(headers.KNOWN).difference(headers.FREE_TEXT)
    pairs = zip(row, header, strict=False)
    return {name for cell, name in pairs if name in labels and _TOTAL.fullmatch(cell.lower())}


def is_note(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row is a remark, and not data.

    A remark is words with no value among them. It may also be a sentence that its commas have split
    into cells, if those are too few for a row of the columns named in `header`.
    """
    first = next(cell for cell in row if cell)
    needed = len(headers.KNOWN.intersection(header))
    is_short = sum(map(bool, row)) < needed
    if not values_in(row):
        return is_short or len(first.split()) > 1
    is_prose = _MARKED.match(first.lower()) or len(first.split()) > 2
    is_in_value_column = row[0] and header[0] in headers.KNOWN.difference(headers.FREE_TEXT)
    return bool(is_prose and is_in_value_column and is_short and not cells.is_value(first))
