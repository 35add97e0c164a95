"""Decimal marks, thousands and percentages: what a column of numbers means."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hpvjax.schema.errors import SpecError

_END = r"(?P<end>(?:[eE][+-]?[0-9]+)? ?%?)"
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SIMPLE = re.compile(rf"(?P<whole>[+-]?[0-9]*)(?:(?P<mark>[.,])(?P<part>[0-9]*))?{_END}")
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9][0-9]{0,2}(?P<group>[.,' \u2019])(?:[0-9]{2,3}(?P=group))*[0-9]{3})"
    rf"(?:(?!(?P=group))(?P<mark>[.,])(?P<part>[0-9]*))?{_END}"
)


class Stored(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""

    __slots__ = ()


def _match(text: str) -> re.Match | None:
    match = _SIMPLE.fullmatch(text) or _GROUPED.fullmatch(text)
    return match if match and (match["whole"].strip("+-") or match["part"]) else None


def is_number(text: str) -> bool:
    return _match(text) is not None


def rough_value(text: str) -> float:
    """The size of a number, with a lone comma or point as its decimal mark. Otherwise 0."""
    match = _match(text)
    return float(_joined(match).removesuffix("%")) if match else 0.0


class Marks(NamedTuple):
    """What some cells prove of the comma and the point."""

    decimal: set[str]
    thousands: set[str]

    @staticmethod
    def of(cells: Sequence[str]) -> "Marks":
        typed = (c for c in cells if not (isinstance(c, Stored) or _EITHER.fullmatch(c)))
        found = [match.groupdict() for match in map(_match, set(typed)) if match]
        return Marks(*({each.get(key) or "" for each in found} - {""} for key in ("mark", "group")))


class Column:
    """Rewrites each cell of a column as a plain number, perhaps with a percent sign."""

    def __init__(self, cells: Sequence[str], table: Marks, separator: str, titled: bool) -> None:
        """`titled` is whether the header says that these are percentages."""
        own, self.titled = Marks.of(cells), titled
        self.decimal, self.thousands = set(own.decimal), own.thousands - own.decimal
        if not (own.decimal or own.thousands):
            self.decimal = table.decimal or ({"."} if separator == "," else set())
            # Among whole numbers, 1,234 may have been typed in another convention than the rest.
            if self.decimal == {","} and any(cell.isdigit() for cell in cells):
                self.decimal = set()
        filled = [cell for cell in cells if cell]
        self.signed = 2 * sum(cell.endswith("%") for cell in filled) >= len(filled)
        self.over_one = titled and any(map(self._is_over_one, filled))

    def read_commas_as_thousands(self) -> None:
        """Take 41,000 as 41000, if the table has decimal points."""
        if self.decimal == {"."}:
            self.thousands.add(",")

    def _is_over_one(self, text: str) -> bool:
        match = _SIMPLE.fullmatch(text)
        return bool(match and is_number(text) and not match["end"] and float(_joined(match)) > 1)

    def plain(self, text: str) -> str:
        """What is no number is left for the column's parser to refuse."""
        if (match := _match(text)) is None:
            return text
        number = _joined(match)
        if (either := _EITHER.fullmatch(text)) and not isinstance(text, Stored):
            if either[1] in self.thousands:
                number = text.replace(either[1], "")
            elif self.decimal != {either[1]}:
                whole = text.replace(either[1], "")
                problem = f"'{text}' is ambiguous: it may mark thousands or decimals"
                raise SpecError(problem, f"Write {whole}, or {number}0.")
        if number.endswith("%") or not (self.titled or self.signed) or float(number) == 0:
            return number
        if self.over_one:
            return f"{number}%"
        where = "under a header with one" if self.titled else "among percentages"
        problem = f"'{text}' has no percent sign, {where}, so it may be a proportion"
        raise SpecError(problem, "Give every cell its sign, or write proportions with none.")


def _joined(match: re.Match) -> str:
    whole = re.sub(r"[^0-9+-]", "", match["whole"])
    return whole + (f".{match['part']}" if match["mark"] else "") + match["end"].replace(" ", "")
