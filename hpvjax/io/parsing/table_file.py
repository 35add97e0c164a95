"""The one reader of tables: a file in, typed columns out, every fault located."""

import difflib
import functools
import io
import itertools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hpvjax.io.parsing import cells, headers, layout, numbers, units
from hpvjax.io.parsing.cells import Parser
from hpvjax.io.parsing.grids import read_grid
from hpvjax.io.parsing.packing import load, unpack
from hpvjax.schema.errors import InputError, SpecError

_LOG = logging.getLogger("hpvjax")


def split_sheet(name: str) -> tuple[str, str | None]:
    """`data.xlsx#Prevalence` names a sheet."""
    end = name.lower().find(".xlsx#") + len(".xlsx")
    return (name[:end], name[end + 1 :]) if end >= len(".xlsx") else (name, None)


class TableFile:
    """A header and rows of text, numbered as in a spreadsheet.

    With `as_released`, a column that version 0.1.0 did not read stays unread, so that the study in
    one of its run folders keeps the meaning that it was fitted with. With the ISO code of a
    `country`, most rows of other countries in a large table are dropped before they are parsed.
    """

    def __init__(
        self,
        path: str | Path,
        content: bytes | None = None,
        *,
        as_released: bool = False,
        country: str | None = None,
    ) -> None:
        self.as_released = as_released
        name, self.sheet = split_sheet(str(path))
        self.path = Path(name)
        country = None if as_released else country
        self.content = load(self.path, country) if content is None else content
        table = unpack(io.BytesIO(self.content), self.path, country)
        self.rows, self.separator = read_grid(table, self.path, self.sheet)
        self.header_row, known = headers.find(self.rows)
        if known < 2:
            self.header_row = next((n for n, row in self.rows.items() if any(row[1:])), 0)
        if self.rows and not self.header_row:
            remedy = "Give a header, and separate columns by commas, semicolons, tabs or spaces."
            raise self.error(min(self.rows), "no header of two or more columns was found", remedy)
        titles = self.rows.pop(self.header_row, [])
        self.header = headers.names(titles)
        if as_released:
            self.header = [
                name if name in headers.KNOWN or not name else "unread" for name in self.header
            ]
        self.assumptions: list[str] = []
        self._titles = titles
        self._units: list[str] = []
        self._used: set[str] = set()
        self._renamed: set[str] = set()
        self._widths_are_checked = False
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

    @property
    def is_life_table(self) -> bool:
        return "mx" in self.header and "death_rate" not in self.header

    def note(self, sentence: str) -> None:
        """Tell the user how something in the file was understood."""
        printable = "".join(each if each.isprintable() else "?" for each in sentence)
        _LOG.warning(f"{self._name}: {printable}.")

    def assume(self, sentence: str) -> None:
        """Note a number that the file lacks, and keep the sentence for the study's report."""
        self.note(sentence)
        self.assumptions.append(f"{sentence[0].upper()}{sentence[1:]}.")

    def pass_over(self, rows: Sequence[int], reason: str) -> None:
        """No row is left out in silence."""
        if not rows:
            return
        text = " ".join(filter(None, self.rows[min(rows)]))[:60]
        more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        if len(rows) == len(self.rows) and min(rows) > self.header_row:
            problem = f"no data are left once rows are passed over {reason}"
            raise self.error(min(rows), problem, "Give at least one row of data.")
        self.note(f"passed over row {min(rows)} ({text!r}){more}, {reason}")
        self.remove(rows)

    def remove(self, rows: Iterable[int]) -> None:
        """For a caller that gives its own note."""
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
        for number in list(self.rows)[:1]:
            if layout.is_units(self.rows[number], self.header):
                self._units = self.rows[number]
                self._note_percentages(self._units)
                self.pass_over([number], "as units")
        notes = itertools.takewhile(
            lambda number: layout.is_note(self.rows[number], self.header), reversed(self.rows)
        )
        self.pass_over(list(notes), "as notes")
        self.pass_over(self._totals(), "as a total")

    def _totals(self) -> list[int]:
        """The rows at the end that add up others, and any row for all ages."""
        totals = {number: layout.totals_in(row, self.header) for number, row in self.rows.items()}
        # A word that every row has marks none of them, and in HPVsim `total` is a genotype.
        unmarked = set.intersection(*totals.values()) if totals else set()
        if "name" in self.header and "value" in self.header:
            unmarked.add("hpv_type")
        totals = {number: names - unmarked for number, names in totals.items()}
        last = itertools.takewhile(totals.get, reversed(self.rows))
        of_all_ages = (number for number, names in totals.items() if "age" in names)
        return sorted({*last} if self.as_released else {*last, *of_all_ages})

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
        for name in missing:
            for close in difflib.get_close_matches(name, self._strangers(), n=1, cutoff=0.85):
                raise self._near_miss(name, close)
        return not missing

    def _strangers(self) -> list[str]:
        taken = headers.KNOWN | self._used | self._renamed
        return [name for name in self.header if name not in taken]

    def refuse_other_unit(self, name: str) -> None:
        """Refuse a column that is the missing one, `name`, with another unit in its title."""
        for other in self._strangers():
            is_alike = units.stem(other).startswith(units.stem(name))
            if is_alike and units.scale(other) - units.scale(name):
                raise self._near_miss(name, other)

    def _near_miss(self, name: str, close: str) -> InputError:
        """The values under a title that is nearly right may be in another unit, so say which."""
        problem = f"the column '{name}' is missing, and '{close}' is unknown"
        meaning = self.meanings([name])
        if units.scale(close) != units.scale(name):
            remedy = (
                f"Its title names another unit, so a new title is not enough. {meaning} "
                "Convert the values, and put them in a column of that name."
            )
        elif meaning:
            remedy = f"Did you mean '{name}'? {meaning} If yours is too, correct its title."
        else:
            remedy = f"Did you mean '{name}'? If so, correct its title."
        return self.error(self.header_row, problem, remedy.replace("  ", " "))

    def meanings(self, names: Iterable[str] | None = None) -> str:
        """Sentences that give the unit of these columns, or else of the table's values."""
        if names is None:
            names = (name for name in self.header if not name.startswith("age"))
        return " ".join(f"`{n}` is {units.MEANINGS[n]}." for n in names if n in units.MEANINGS)

    def find(self, *names: str) -> str | None:
        """The first unused column with the letters of one of these names, if there is one."""
        if self.as_released:
            return None
        for name in names:
            for column in self.header:
                is_same = column and headers.letters(column) == headers.letters(name)
                if is_same and (column == names[0] or column not in self._used):
                    return column
        return None

    def adopt(self, name: str, other_names: Sequence[str] = ()) -> bool:
        """Whether there is a column of this name, or of another that it then replaces."""
        column = self.find(name, *other_names)
        if column is not None:
            self.rename(column, name)
        return column is not None

    def rename(self, column: str, name: str) -> None:
        """Read a column under another name. Messages still give its own title."""
        if column == name:
            return
        self.header[self.header.index(column)] = name
        self._renamed.add(name)
        if column in self._percent:
            self._percent.add(name)
        self.__dict__.pop("_marks", None)

    def rewrite(self, name: str, change: Callable[[str], str]) -> None:
        """Change each cell of a column before it is parsed."""
        index = self.header.index(name)
        for number, cell in self.cells(name).items():
            if (changed := change(cell)) != cell:
                is_stored = isinstance(cell, numbers.Stored)
                self.rows[number][index] = numbers.Stored(changed) if is_stored else changed
        self.__dict__.pop("_marks", None)

    def title(self, name: str) -> str:
        """A column's title as it is written in the file."""
        return self._titles[self.header.index(name)]

    def unit(self, name: str) -> str:
        """A column's cell in the row of units, if there is one."""
        return dict(zip(self.header, self._units, strict=False)).get(name, "")

    def in_percent(self, name: str) -> bool:
        return name in self._percent or any(cell.endswith("%") for cell in self._cells(name))

    def cells(self, name: str) -> dict[int, str]:
        """A column as it is written, by row number."""
        self._check_widths()
        self._used.add(name)
        return dict(zip(self.rows, self._cells(name), strict=True))

    def ignore(self, *names: str) -> None:
        """These columns only repeat what others say, so they need no note."""
        self._used.update(names)

    def unread(self) -> dict[str, dict[int, str]]:
        """The cells of each column that has not been read, by title. Remarks are left out."""
        self._check_widths()
        return {
            title: {number: row[index] for number, row in self.rows.items()}
            for index, (name, title) in enumerate(zip(self.header, self._titles, strict=True))
            if name not in self._used and not headers.REMARKS.fullmatch(headers.letters(title))
        }

    def need(self, names: Iterable[str], hint: str = "") -> None:
        """Refuse a table that lacks any of these columns. `hint` says what a header needs."""
        names = list(names)
        missing = [name for name in names if not self.has(name)]
        if not missing:
            return
        for name in missing:
            self.refuse_other_unit(name)
        problem = f"the column '{missing[0]}' is missing"
        if others := [f"'{name}'" for name in missing[1:]]:
            problem += f", and so {'is' if len(others) == 1 else 'are'} {', '.join(others)}"
        remedy = f"The header needs {hint or ', '.join(names)}. {self.meanings(missing)}"
        raise self.error(self.header_row, problem, remedy.strip())

    def columns(self, parsers: Mapping[str, Parser], hint: str = "") -> pd.DataFrame:
        """These columns, parsed and indexed by row number. Others are not read."""
        self.need(parsers, hint)
        self._check_widths()
        read = {name: self._column(name, parse) for name, parse in parsers.items()}
        return pd.DataFrame(read, index=list(self.rows))

    def _check_widths(self) -> None:
        if not self._widths_are_checked:
            for number in self.rows:
                self._check_width(number)
            self._widths_are_checked = True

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
        if name in headers.TEXT:
            return self._parsed(name, parse)
        style = (self._marks, self.separator, name in self._percent)
        column = numbers.Column(self._cells(name), *style)
        if name in headers.NEVER_THREE_DECIMALS:
            column.read_commas_as_thousands()
        return self._parsed(name, lambda text: parse(column.plain(text)))

    def _parsed(self, name: str, parse: Parser) -> list[Any]:
        values, parse = [], functools.lru_cache(maxsize=1024, typed=True)(parse)
        for number, text in self.cells(name).items():
            try:
                values.append(parse(text))
            except SpecError as fault:
                raise self._bad_cell(number, name, fault) from None
        return values

    def _bad_cell(self, number: int, name: str, fault: SpecError) -> InputError:
        title = self.title(name) if name in self._renamed else name
        remedy = fault.remedy
        row = self.rows[number]
        if number == min(self.rows) and not layout.values_in(row) and units.scale(" ".join(row)):
            remedy = f"If this row gives units, convert the values and remove it. {self.meanings()}"
        return self.error(number, f"in '{title}', {fault.problem}", remedy.strip())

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
