"""Decimal marks, thousands and percentages: what a column of numbers means.

The text `1,234` is over a thousand in London and under two in Paris. It is read only if other cells
show which is meant, and is refused otherwise.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hpvjax.schema.errors import SpecError

_END = r"(?P<end>(?:[eE][+-]?[0-9]+)? ?%?)"

_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}(?P<mark>[.,])[0-9]{3}")
"""One mark before three digits, as in 1,234 or 1.234."""

_SIMPLE = re.compile(rf"(?P<whole>[+-]?[0-9]*)(?:(?P<mark>[.,])(?P<fraction>[0-9]*))?{_END}")
"""A number with at most one mark, as in 1234,5."""

_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9][0-9]{0,2}(?P<group>[.,' \u2019])(?:[0-9]{2,3}(?P=group))*[0-9]{3})"
    rf"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>[0-9]*))?{_END}"
)
"""A number whose digits are grouped, as in 1,234,567.8 or India's 12,34,567."""


class Stored(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""

    __slots__ = ()


def is_number(text: str) -> bool:
    """Whether a cell is a number or a percentage, in any country's way of writing one."""
    return _match(text) is not None


def rough_value(text: str) -> float:
    """The size of a number, with a lone comma or point as its decimal mark. Otherwise 0."""
    match = _match(text)
    return float(_with_decimal_point(match).removesuffix("%")) if match else 0.0


class Marks(NamedTuple):
    """The characters that some cells prove to be decimal marks, and marks of thousands."""

    decimal: set[str]
    thousands: set[str]

    @staticmethod
    def of(cells: Sequence[str]) -> "Marks":
        """What these cells prove. An ambiguous cell, or a workbook's number, proves nothing."""
        marks = Marks(decimal=set(), thousands=set())
        for cell in {cell for cell in cells if not isinstance(cell, Stored)}:
            match = _match(cell)
            if match is None or _AMBIGUOUS.fullmatch(cell):
                continue
            if match["mark"]:
                marks.decimal.add(match["mark"])
            if match.re is _GROUPED:
                marks.thousands.add(match["group"])
        return marks


class NumberStyle:
    """The way in which one column writes its numbers.

    Args:
        cells: The column's cells.
        table_marks: What the whole table proves. It is used if the column proves nothing.
        separator: The character between cells. A file with commas there has decimal points.
        has_percent_title: Whether the header says that these are percentages.
    """

    def __init__(
        self, cells: Sequence[str], *, table_marks: Marks, separator: str, has_percent_title: bool
    ) -> None:
        marks = Marks.of(cells)
        self._decimal = set(marks.decimal)
        self._thousands = marks.thousands - marks.decimal
        if not (marks.decimal or marks.thousands):
            self._decimal = table_marks.decimal or ({"."} if separator == "," else set())
            # Among whole numbers, 1,234 may have been typed in another convention than the rest.
            if self._decimal == {","} and any(cell.isdigit() for cell in cells):
                self._decimal = set()

        filled = [cell for cell in cells if cell]
        self._has_percent_title = has_percent_title
        self._half_have_percent_sign = 2 * sum(cell.endswith("%") for cell in filled) >= len(filled)
        # Under such a title people write proportions too, so only a value over 1 settles it.
        self._are_bare_percentages = has_percent_title and any(map(_is_over_one, filled))

    def read_commas_as_thousands(self) -> None:
        """Take 41,000 as 41000, if the table has decimal points."""
        if self._decimal == {"."}:
            self._thousands.add(",")

    def plain(self, text: str) -> str:
        """A cell with a decimal point, no thousands, and a percent sign if it is a percentage.

        A cell that is no number is returned as it is, for the column's parser to refuse.

        Raises:
            SpecError: If the cell could mean two numbers.
        """
        match = _match(text)
        if match is None:
            return text
        number = _with_decimal_point(match)

        ambiguous = _AMBIGUOUS.fullmatch(text)
        if ambiguous and not isinstance(text, Stored):
            mark = ambiguous["mark"]
            as_thousands = text.replace(mark, "")
            if mark in self._thousands:
                number = as_thousands
            elif self._decimal != {mark}:
                problem = f"'{text}' is ambiguous: it may mark thousands or decimals"
                raise SpecError(problem, f"Write {as_thousands}, or {number}0.")

        may_be_percentage = self._has_percent_title or self._half_have_percent_sign
        if number.endswith("%") or not may_be_percentage or float(number) == 0:
            return number
        if self._are_bare_percentages:
            return f"{number}%"
        where = "under a header with one" if self._has_percent_title else "among percentages"
        problem = f"'{text}' has no percent sign, {where}, so it may be a proportion"
        raise SpecError(problem, "Give every cell its sign, or write proportions with none.")


def _match(text: str) -> re.Match | None:
    match = _SIMPLE.fullmatch(text) or _GROUPED.fullmatch(text)
    has_digits = match and (match["whole"].strip("+-") or match["fraction"])
    return match if has_digits else None


def _is_over_one(text: str) -> bool:
    """Whether a cell is a number above 1, with no thousands, exponent or percent sign."""
    match = _SIMPLE.fullmatch(text)
    if match is None or match["end"] or not is_number(text):
        return False
    return float(_with_decimal_point(match)) > 1


def _with_decimal_point(match: re.Match) -> str:
    whole = re.sub(r"[^0-9+-]", "", match["whole"])
    fraction = f".{match['fraction']}" if match["mark"] else ""
    return whole + fraction + match["end"].replace(" ", "")
