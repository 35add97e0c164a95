"""The one reader of tables: a file in, typed columns out, every fault located."""

import difflib
import functools
import itertools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hpvjax.io import cells, headers, layout, numbers
from hpvjax.io.cells import Parser
from hpvjax.io.grids import read_grid
from hpvjax.io.text_file import read_bytes
from hpvjax.spec import limits
from hpvjax.spec.errors import InputError, SpecError

_LOG = logging.getLogger("hpvjax")


def split_sheet(name: str) -> tuple[str, str | None]:
    """`data.xlsx#Prevalence` names a sheet."""
    end = name.lower().find(".xlsx#") + len(".xlsx")
    return (name[:end], name[end + 1 :]) if end >= len(".xlsx") else (name, None)


class TableFile:
    """A header and rows of text, numbered as in a spreadsheet.

    With `as_released`, a column that version 0.1.0 did not read stays unread, so that the study in
    one of its run folders keeps the meaning that it was fitted with.
    """

    def __init__(
        self, path: str | Path, content: bytes | None = None, *, as_released: bool = False
    ) -> None:
        self.as_released = as_released
        name, self.sheet = split_sheet(str(path))
        self.path = Path(name)
        self.content = read_bytes(self.path, limits.TABLE_BYTES) if content is None else content
        self.rows, self.separator = read_grid(self.content, self.path, self.sheet)
        self.header_row, known = headers.find(self.rows)
        if known < 2:
            self.header_row = next((n for n, row in self.rows.items() if any(row[1:])), 0)
        if self.rows and not self.header_row:
            remedy = "Separate columns by commas, semicolons or tabs."
            raise self.error(min(self.rows), "there is only one column", remedy)
        titles = self.rows.pop(self.header_row, [])
        self.header = headers.names(titles)
        if as_released:
            self.header = [
                name if name in headers.KNOWN or not name else "unread" for name in self.header
            ]
        self._titles = titles
        self._percent = {
            n for n, t in zip(self.header, titles, strict=True) if headers.in_percent(t)
        }
        for name in (n for n in self.header if n in headers.KNOWN and self.header.count(n) > 1):
            raise self.error(self.header_row, f"'{name}' heads two columns", "Remove one.")
        self._keep_only_data()
        if not self.rows:
            remedy = "Give a header and at least one row."
            raise self.error(self.header_row or 1, "there are no data", remedy)

    def error(self, row: int | None, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=self._name, place=f"row {row}" if row else "")

    @property
    def _name(self) -> str:
        return f"{self.path}" + f"#{self.sheet}" * (self.sheet is not None)

    def pass_over(self, rows: Sequence[int], reason: str) -> None:
        """No row is left out in silence."""
        if not rows:
            return
        text = " ".join(filter(None, self.rows[min(rows)]))[:60]
        more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        _LOG.warning(f"{self._name}: passed over row {min(rows)} ({text!r}){more}, {reason}.")
        for number in rows:
            del self.rows[number]

    def _keep_only_data(self) -> None:
        above = [number for number in self.rows if number < self.header_row]
        known = len(headers.KNOWN.intersection(self.header))
        for number in (n for n in above if layout.values_in(self.rows[n]) >= max(2, known - 1)):
            remedy = f"Keep one table in the file, below its header (row {self.header_row})."
            raise self.error(number, "there are data above the header", remedy)
        for row in (self.rows[n] for n in above[-1:] if sum(map(bool, self.rows[n])) > 1):
            self._note_percentages(row)
        self.pass_over(above, "above the header")
        self.pass_over([n for n, row in self.rows.items() if layout.is_rule(row)], "as a rule")
        for number in [n for n in list(self.rows)[:1] if layout.is_units(self.rows[n])]:
            self._note_percentages(self.rows[number])
            self.pass_over([number], "as units")
        for reason, test in (("as notes", layout.is_note), ("as a total", layout.is_total)):
            last = itertools.takewhile(
                lambda n, test=test: test(self.rows[n], self.header),  # type: ignore[misc]
                reversed(self.rows),
            )
            self.pass_over(list(last), reason)

    def _note_percentages(self, row: Sequence[str]) -> None:
        pairs = zip(self.header, row, strict=False)
        self._percent |= {name for name, cell in pairs if cell.strip("()[]") in ("%", "percent")}

    def _joined(self, name: str) -> str | None:
        """The column that holds both ends of a range, if this end has none of its own."""
        stem, _, end = name.rpartition("_")
        apart = {f"{stem}_lo", f"{stem}_hi"} & set(self.header)
        is_end = end in ("lo", "hi") and stem in headers.RANGES
        return stem if is_end and stem in self.header and not apart else None

    def has(self, *names: str) -> bool:
        """A column that is nearly so named is refused, lest it be passed over."""
        missing = [name for name in names if name not in self.header and not self._joined(name)]
        strangers = [name for name in self.header if name not in headers.KNOWN]
        for name in missing:
            for close in difflib.get_close_matches(name, strangers, n=1, cutoff=0.85):
                problem = f"the column '{name}' is missing, and '{close}' is unknown"
                raise self.error(self.header_row, problem, f"Did you mean '{name}'? Rename it.")
        return not missing

    def adopt(self, name: str, other_names: Sequence[str] = ()) -> bool:
        """Whether there is a column of this name, or of another that it then replaces."""
        if self.as_released:
            return False
        if name in self.header:
            return True
        spelt = [headers.letters(each) for each in self.header]
        for other in (headers.letters(name), *other_names):
            if other in spelt:
                self.header[spelt.index(other)] = name
                return True
        return False

    def title(self, name: str) -> str:
        """A column's title as it is written in the file."""
        return self._titles[self.header.index(name)]

    def columns(self, parsers: Mapping[str, Parser], hint: str = "") -> pd.DataFrame:
        """These columns, parsed and indexed by row number. Others are not read."""
        for name in (name for name in parsers if not self.has(name)):
            remedy = f"The header needs {hint or ', '.join(parsers)}."
            raise self.error(self.header_row, f"the column '{name}' is missing", remedy)
        for number in self.rows:
            self._check_width(number)
        read = {name: self._column(name, parse) for name, parse in parsers.items()}
        return pd.DataFrame(read, index=list(self.rows))

    @functools.cached_property
    def _named(self) -> int:
        return max(index for index, name in enumerate(self.header, 1) if name)

    def _check_width(self, number: int) -> None:
        """A stray separator, as from a decimal comma, would shift the cells after it."""
        row, width, named = self.rows[number], len(self.header), self._named
        is_shifted = len(row) < named or any(row[width:])
        if self.separator and len(row) > named and not is_shifted:
            unread = (
                self.header[named - 1] not in headers.KNOWN or self.header[named - 1] == "source"
            )
            spilt = row[named - (unread and len(row) > width) :]
            is_shifted = any(map(numbers.is_number, spilt))
        if is_shifted and layout.is_note(row, self.header):
            raise self.error(number, "there is a note among the data", "Move it below the table.")
        if is_shifted:
            problem = f"there are {len(row)} cells, but the header has {named}"
            raise self.error(number, problem, "Give each column one cell; write decimals as 0.5.")

    def _cells(self, name: str) -> list[str]:
        index = self.header.index(name)
        return [row[index] for row in self.rows.values()]

    @functools.cached_property
    def _marks(self) -> numbers.Marks:
        named = (name for name in self.header if name in headers.NUMBERS)
        return numbers.Marks.of([cell for name in named for cell in self._cells(name)])

    def _column(self, name: str, parse: Parser) -> list[Any]:
        if joined := self._joined(name):
            return [ends[name.endswith("_hi")] for ends in self._spans(joined)]
        if name not in (*headers.NUMBERS, *headers.FURTHER_NUMBERS):
            return self._parsed(name, parse)
        style = (self._marks, self.separator, name in self._percent)
        column = numbers.Column(self._cells(name), *style)
        return self._parsed(name, lambda text: parse(column.plain(text)))

    def _parsed(self, name: str, parse: Parser) -> list[Any]:
        values, parse = [], functools.lru_cache(maxsize=1024, typed=True)(parse)
        for number, text in zip(self.rows, self._cells(name), strict=True):
            try:
                values.append(parse(text))
            except SpecError as fault:
                raise self.error(number, f"in '{name}', {fault.problem}", fault.remedy) from None
        return values

    def _spans(self, name: str) -> list[tuple[float, float]]:
        spans = self._parsed(name, cells.span)
        bare = {
            lo for (lo, _), c in zip(spans, self._cells(name), strict=True) if numbers.is_number(c)
        }
        closed = {lo for lo, hi in spans if hi < float("inf")}
        if "age" in name and len(bare) > 1 and bare == closed and not bare & {a + 1 for a in bare}:
            problem = f"'{name}' may hold single ages, or the starts of age groups"
            raise self.error(min(self.rows), problem, "Give both ends: 20-24, or 20-20.")
        return spans
