"""From delimited text or a workbook to rows of text, numbered as in a spreadsheet."""

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from hpvjax.io.parsing import aligned, headers
from hpvjax.io.parsing.numbers import Stored
from hpvjax.io.parsing.text_file import decode
from hpvjax.schema import limits
from hpvjax.schema.errors import InputError, suggest

Rows = dict[int, list[str]]

SEPARATORS = ",;\t|"
_OLD_OR_LOCKED, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_PLAIN = {
    **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)},
    **dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), " "),
    **dict.fromkeys((*range(0x2010, 0x2015), 0x2212), "-"),
    **dict.fromkeys((0x200B, 0x200E, 0x200F, 0xFEFF)),
}
"""Look-alikes. Unicode's own folding would also make a footnote's raised 2 a digit."""


class Grid(NamedTuple):
    rows: Rows
    """Those that are not empty."""
    separator: str
    """Empty for a workbook."""


def read_grid(content: bytes, path: Path, sheet: str | None) -> Grid:
    if content.startswith(_OLD_OR_LOCKED):
        problem = "is an old or password-protected workbook"
        raise InputError(problem, "Save it as .xlsx with no password, or as CSV.", file=path)
    if content.startswith(_ZIP):
        return Grid(_workbook(content, path, sheet), "")
    if sheet is not None:
        raise InputError("is text, and has no sheets", f"Remove '#{sheet}'.", file=path)
    text = decode(content, path, code_pages=True).removesuffix("\x1a")
    stated = re.match(r"\"?sep=(.)\"?\s*[\r\n]", text)
    fits = {each: _fit(text, each) for each in SEPARATORS}
    separator = stated[1] if stated else max(fits, key=fits.__getitem__)
    is_header_split = stated or fits[separator][1] >= 2
    if not is_header_split and (lined_up := aligned.split(text)):
        return Grid(_numbered(lined_up, path), " ")
    rows = _numbered(_delimited(text, separator, path), path)
    if stated:
        del rows[1]
    return Grid(rows, separator)


def _reader(text: str, separator: str) -> Any:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _fit(text: str, separator: str) -> tuple[bool, int, int]:
    """How well a separator splits the header; failing that, how often it occurs."""
    start, rows = text[:200_000], dict[int, list[str]]()
    if separator not in start:
        return False, 0, 0
    for number, line in enumerate(itertools.islice(filter(None, start.splitlines()), 1000)):
        if len(rows) == headers.SEARCHED:
            break
        with contextlib.suppress(csv.Error):
            row = next(csv.reader([line], delimiter=separator))[: limits.COLUMNS]
            rows |= {number: [_tidy(cell) for cell in row]} if any(row) else {}
    known = headers.find(rows)[1]
    return headers.has_common_names(rows), known if known > 1 else 0, start.count(separator)


def _delimited(text: str, separator: str, path: Path) -> Iterator[list[str]]:
    reader = _reader(text, separator)
    for number in itertools.count(1):
        try:
            yield next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            remedy = "Check the quotation marks."
            raise InputError(str(error), remedy, file=path, place=f"row {number}") from None


def _tidy(cell: str) -> str:
    if isinstance(cell, Stored):
        return cell
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip()


def _numbered(rows: Iterable[list[str]], path: Path) -> Rows:
    kept: Rows = {}
    for number, row in enumerate(rows, 1):
        if any(row[limits.COLUMNS :]) or len(kept) > limits.ROWS or number > limits.LINES:
            problem = f"is over the limit of {limits.ROWS:,} rows or {limits.COLUMNS} columns"
            remedy = "Keep only what the study uses, or choose a `country` under [population]."
            raise InputError(problem, remedy, file=path, place=f"row {number}")
        if row and any(cells := [_tidy(cell) for cell in row[: limits.COLUMNS]]):
            kept[number] = cells
    return kept


def _workbook(content: bytes, path: Path, sheet: str | None) -> Rows:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
                problem = f"unpacks to over the limit of {limits.UNPACKED_BYTES / 1e6:g} MB"
                raise InputError(problem, "Save the one sheet by itself.", file=path)
            warnings.simplefilter("ignore")  # They are about styles and charts.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            title = _chosen({each.title: each for each in values.worksheets}, sheet, path)
            pairs = zip(_rows(values[title]), _rows(formulas[title]), strict=True)
            rows = _numbered((list(map(_shown, *pair)) for pair in pairs), path)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any way.
        remedy = "Save it again as .xlsx, or as CSV."
        raise InputError("is not a workbook that can be read", remedy, file=path) from error
    width = max(map(len, rows.values()), default=0)
    return {number: row + [""] * (width - len(row)) for number, row in rows.items()}


def _rows(sheet: Any) -> Iterator[tuple]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    return itertools.islice(sheet.iter_rows(), limits.LINES + 1)


def _chosen(sheets: dict[str, Any], wanted: str | None, path: Path) -> str:
    """The sheet that was named, or the only one with a table."""
    if wanted is not None:
        for title in (title for title in sheets if title.lower() == wanted.lower()):
            return title
        raise InputError(f"has no sheet '{wanted}'", suggest(wanted, sheets), file=path)
    tops = {
        title: ([_shown(c, c) for c in row] for row in itertools.islice(_rows(sheet), 1000))
        for title, sheet in sheets.items()
    }
    grids = {title: _numbered(top, path) for title, top in tops.items()}
    tables = [title for title, rows in grids.items() if headers.has_common_names(rows)]
    tables = tables or [title for title, rows in grids.items() if headers.find(rows)[1] > 1]
    if len(tables) > 1:
        remedy = f"Name the sheet, as in '{path.name}#{tables[0]}'."
        raise InputError(f"has tables on the sheets {', '.join(tables)}", remedy, file=path)
    return (tables or list(sheets))[0]


def _shown(cell: Any, formula: Any) -> str:
    """As the user sees it, but with every digit. A formula is never computed."""
    value = cell.value
    if value is None:
        is_unsaved = formula.data_type == "f" and cell.data_type != "str"
        return "a formula with no saved value" * is_unsaved
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).removesuffix(" 00:00:00")
    if "%" not in (style := cell.number_format):
        return Stored(value)
    scaled = "%" in re.sub(r'"[^"]*"|\\.', "", style)
    return Stored(f"{Decimal(str(value)).scaleb(2 * scaled):f}%")
