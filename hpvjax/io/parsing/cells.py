"""Parsers of one cell of a table.

Each takes the cell's text and returns its value, or raises a `SpecError` that says what to write.
A number arrives with a decimal point and no marks of thousands: see `numbers.NumberStyle`.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from hpvjax.schema.errors import SpecError
from hpvjax.schema.terms import HIGH_RISK_TYPES, label_types, parse_types

Parser = Callable[[str], Any]

LARGEST = 1e15
"""No count of people or of money comes near it, and squares of it do not overflow."""

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_SEXES = {
    **dict.fromkeys(("f", "w", "female", "females", "woman", "women", "girl", "girls"), "female"),
    **dict.fromkeys(("m", "male", "males", "man", "men", "boy", "boys"), "male"),
}
_DATE = re.compile(
    r"[0-9]{1,2}[-./ ]+[^\W\d]{3,9}\.?([-./ ]+[0-9]{2,4})?|[^\W\d]{3,9}[-./ ]+[0-9]{1,4}"
    r"|[0-9]{1,4}([-./])[0-9]{1,2}\2([0-9]{1,4}([ T][0-9:]+)?)?|[1-5][0-9]{4}([.,]0+)?",
)
"""The forms into which a spreadsheet turns "10-14": 14-Oct, Oct-14, 10/14/2024 or 45579."""

_MONTH = re.compile(
    r"[jg][ae]n|ene|f.[bv]|m.r|a[pvb]r|m[ae][yig]|ju|giu|lug|a[ugo]|se[pt]|o[ckt]t|nov|d.[cz]"
)
"""The first letters of the months, in several European languages."""

_WHOLE = r"([0-9]{1,3})(?:[.,]0+)?"


def number(text: str) -> float:
    """A number of either sign."""
    if not _NUMBER.fullmatch(text):
        problem = f"'{text}' is not a number" if text else "the cell is empty"
        raise SpecError(problem, "Write a plain number, such as 1234.5.")
    value = float(text)
    if abs(value) > LARGEST:
        raise SpecError(f"{text} is over the limit of {LARGEST:g}", "Correct it.")
    return value


def amount(text: str) -> float:
    """A number that is zero or more."""
    value = number(text)
    if value < 0:
        raise SpecError(f"{text} is negative", "Write zero or more.")
    return value


def positive(text: str) -> float:
    """A number above zero."""
    value = number(text)
    if value <= 0:
        raise SpecError(f"{text} is not above zero", "Correct it, or remove the row.")
    return value


def share(text: str) -> float:
    """A proportion between 0 and 1, written as 0.125 or as 12.5%."""
    is_percent = bool(text.endswith("%") and _NUMBER.fullmatch(text[:-1]))
    # A decimal shift is exact, so that 12.3% is the very same float as 0.123.
    value = float(Decimal(text[:-1]).scaleb(-2)) if is_percent else number(text)
    if not 0 <= value <= 1:
        problem = f"{text} is not between 0 and 1"
        if not is_percent and 1 < value <= 100:
            problem += ", and may be a percentage without its sign"
        remedy = "Write a proportion, 0.125, or a percentage, 12.5%."
        raise SpecError(problem, remedy)
    return value


def whole(text: str) -> float:
    """A whole number from 0 to 200, such as an age or a number of partners."""
    value = amount(text)
    if not value.is_integer() or value > 200:
        raise SpecError(f"{text} is not a whole number up to 200", "Write, say, 20.")
    return value


def or_empty(parse: Parser, meaning: float = math.inf) -> Parser:
    """A parser like `parse` that gives an empty cell a `meaning`, such as an open end."""
    return lambda text: parse(text) if text else meaning


def sex(text: str) -> str:
    """`female` or `male`, from any common English word or letter for them."""
    label = text.lower().removesuffix(".")
    if label not in _SEXES:
        problem = f"'{text}' is not a sex" if text else "the cell is empty"
        raise SpecError(problem, "Write female or male, in every row.")
    return _SEXES[label]


def _refuse_date(text: str, example: str) -> None:
    has_letters = any(map(str.isalpha, text.replace("T", "")))
    if _DATE.fullmatch(text) and (not has_letters or _MONTH.search(text.lower())):
        problem = f"'{text}' looks like a date, which a spreadsheet makes of {example}"
        raise SpecError(problem, "Format the column as text, and type it again.")


def hpv_type(text: str) -> str:
    """An HPV type or a group of them, as its standard label: "16/18" for "HPV 18 or 16"."""
    letters = re.sub(r"[\W_]|hpv|types?", "", text.lower())
    if letters in ("anyhighrisk", "highrisk", "anyhr", "hr"):
        return label_types(HIGH_RISK_TYPES)
    if re.fullmatch(r"(06/11|11/06)/[0-9]{2}|(6/11|11/6)/[23][0-9]", text):
        _refuse_date(text, "6/11")  # Its year may be the number of a type.
    without_words = re.sub(r"(hpv|type)[-_ ]*", "", text.lower())
    # A spreadsheet may write the type 16 as 16.0.
    types = [re.sub(r"[.,]0+ *$", "", hpv) for hpv in re.split(r"/| or ", without_words)]
    try:
        return label_types(parse_types("/".join(types)))
    except SpecError:
        _refuse_date(text, "6/11")
        raise


def span(text: str) -> tuple[float, float]:
    """Both ends of a range, inclusive, from text such as 20-24, 85+, "under 15" or 20."""
    plain = re.sub(r" *(years?|yrs?|y)\b\.?( old)?", "", text.lower()).strip()
    if match := re.fullmatch(rf"{_WHOLE}(?: *(?:-+|to) *{_WHOLE})?", plain):
        return whole(match[1]), whole(match[2] or match[1])
    and_over = r"\+|plus|(?:and|or|&) (?:over|older|above|more)"
    if match := re.fullmatch(rf"{_WHOLE} *(?:{and_over})|(?:>=|≥) *{_WHOLE}", plain):
        return whole(match[1] or match[2]), math.inf
    if match := re.fullmatch(r"(?:<|under|below|less than|younger than) *([1-9][0-9]?)", plain):
        return 0.0, whole(match[1]) - 1
    and_under = r"(?:and|or|&) (?:under|younger|below|less)"
    if match := re.fullmatch(rf"{_WHOLE} *{and_under}|(?:<=|≤|up to) *{_WHOLE}", plain):
        return 0.0, whole(match[1] or match[2])
    _refuse_date(text, "a range such as 10-14")
    problem = f"'{text}' is not a range" if text else "the cell is empty"
    raise SpecError(problem, "Write 20-24, or 85+.")


def plain_year(text: str) -> str:
    """A year that a spreadsheet formatted as a number, as 2,020 or 2020.0, in four digits."""
    match = re.fullmatch(r"([12])[,. ']?([0-9]{3})(?:[.,]0+)?", text)
    return match[1] + match[2] if match else text


def period(text: str) -> tuple[int, int]:
    """The first and last year of text such as 2007, 2007-2008 or 2015-16."""
    text = plain_year(text)
    # A survey is often dated 2015-16. But 2003-06 may be a month, so it is refused.
    if short := re.fullmatch(r"([0-9]{4})[-/]([0-9]{2})", text):
        first = int(short[1])
        length = (int(short[2]) - first) % 100
        if length == 1 or (int(short[2]) > 12 and length < 20):
            return first, first + length
    match = re.fullmatch(r"([0-9]{4})(?: *(?:-|to|/) *([0-9]{4}))?", text)
    if match:
        first = int(match[1])
        last = int(match[2] or first)
        if first <= last:
            return first, last
    _refuse_date(text, "2007-08")
    raise SpecError(f"'{text}' is not a period", "Write a year, or years as 2007-2008.")


def year(text: str) -> int:
    """One calendar year."""
    first, last = period(text)
    if first != last:
        raise SpecError(f"'{text}' is more than one year", "Give the year that the row is for.")
    return first


def word(text: str) -> str:
    """A label in lower case, with underscores in place of spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", text.lower())


def kind(text: str) -> str:
    """A label that the user chooses, in lower case. It may not be empty."""
    if not text:
        raise SpecError("the cell is empty", "Fill it in, in every row.")
    return unicodedata.normalize("NFC", text).lower().removesuffix(".")


def is_value(text: str) -> bool:
    """Whether a cell holds a sex, a type, a range or a period."""
    for parse in (sex, hpv_type, span, period):
        try:
            parse(text)
        except SpecError:
            continue
        return True
    return False
