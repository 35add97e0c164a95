"""The one reader of CSV files: text in, typed columns out, every fault located."""

import csv
import io
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hpvjax.spec.errors import InputError, SpecError
from hpvjax.spec.terms import SEXES, label_types, parse_types

Parser = Callable[[str], Any]

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
        raise InputError(problem, "Check the name and the folder.", file=path) from None


def decode(content: bytes, path: Path) -> str:
    remedy = "Save the file as UTF-8 text."
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError("this is not UTF-8", remedy, file=path, place=f"line {line}") from None
    if "\0" in text:
        raise InputError("this is not UTF-8", remedy, file=path, place="line 1")
    return text


class CsvFile:
    """A header and rows of text. Rows are numbered as in a spreadsheet, the header being row 1."""

    def __init__(self, path: Path) -> None:
        self.path, self.content = path, read_bytes(path)
        reader = csv.reader(io.StringIO(decode(self.content, path), newline=""), strict=True)
        try:
            rows = {number: [cell.strip() for cell in row] for number, row in enumerate(reader, 1)}
        except csv.Error as error:
            raise self.error(reader.line_num, str(error), "Check the quotation marks.") from None
        self.rows = {number: row for number, row in rows.items() if any(row)}
        if len(self.rows) < 2:
            raise self.error(1, "there are no data", "Give a header and at least one row.")
        self.header_row = min(self.rows)
        self.header = [re.sub(r"[\s-]+", "_", n.lower()) for n in self.rows.pop(self.header_row)]
        if len(self.header) == 1:
            remedy = "Start with the header, and separate columns by commas."
            raise self.error(self.header_row, "there is only one column", remedy)
        for name in filter(None, self.header):
            if self.header.count(name) > 1:
                raise self.error(self.header_row, f"'{name}' heads two columns", "Remove one.")

    def error(self, row: int | None, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=self.path, place=f"row {row}" if row else "")

    def has(self, *names: str) -> bool:
        return set(names) <= set(self.header)

    def columns(self, parsers: Mapping[str, Parser], hint: str = "") -> pd.DataFrame:
        """These columns, parsed and indexed by row number. Others are passed over."""
        for name in parsers:
            if not self.has(name):
                remedy = f"The header needs {hint or ', '.join(parsers)}."
                raise self.error(self.header_row, f"the column '{name}' is missing", remedy)
        records = {number: self._parse(number, parsers) for number in self.rows}
        return pd.DataFrame.from_dict(records, orient="index")

    def _parse(self, number: int, parsers: Mapping[str, Parser]) -> dict[str, Any]:
        row, record = self.rows[number], {}
        if len(row) != len(self.header):
            problem = f"there are {len(row)} cells, but the header has {len(self.header)}"
            raise self.error(number, problem, "Give each column one cell; write decimals as 0.5.")
        for name, parse in parsers.items():
            try:
                record[name] = parse(row[self.header.index(name)])
            except SpecError as fault:
                raise self.error(number, f"in '{name}', {fault.problem}", fault.remedy) from None
        return record


def number(text: str) -> float:
    if not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        problem = f"'{text}' is not a number" if text else "the cell is empty"
        raise SpecError(problem, "Write a plain number, such as 1234.5.")
    return float(text)


def amount(text: str) -> float:
    if (value := number(text)) < 0:
        raise SpecError(f"{text} is negative", "Write zero or more.")
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise SpecError(f"{text} is not above zero", "Correct it, or remove the row.")
    return value


def share(text: str) -> float:
    if not 0 <= (value := number(text)) <= 1:
        raise SpecError(f"{text} is not between 0 and 1", "Write a proportion: 0.125 for 12.5%.")
    return value


def whole(text: str) -> float:
    if not (value := amount(text)).is_integer() or value > 200:
        raise SpecError(f"{text} is not a whole number up to 200", "Write, say, 20.")
    return value


def or_empty(parse: Parser, meaning: float = math.inf) -> Parser:
    """An empty cell leaves a range open."""
    return lambda text: parse(text) if text else meaning


def sex(text: str) -> str:
    if text.lower() not in SEXES:
        raise SpecError(f"'{text}' is not a sex", "Write female or male.")
    return text.lower()


def hpv_type(text: str) -> str:
    return label_types(parse_types(text))
