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
from hpvjax.io.parsing.packing import ZIP
from hpvjax.io.parsing.text_file import decode
from hpvjax.schema import limits
from hpvjax.schema.errors import InputError, suggest

Rows = dict[int, list[str]]

SEPARATORS = ",;\t|"

_OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"
"""The first bytes of an .xls file, and of a workbook with a password."""

_PLAIN = {
    **{wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)},
    **dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), " "),
    **dict.fromkeys((*range(0x2010, 0x2015), 0x2212), "-"),
    **dict.fromkeys((0x200B, 0x200E, 0x200F, 0xFEFF)),
}
"""Plain characters for full-width ones, odd spaces, dashes and invisible marks.

Unicode's own folding is not used, since it would also make a footnote's raised 2 a digit.
"""


class Grid(NamedTuple):
    """The cells of a file.

    Attributes:
        rows: The cells of each row that is not empty, by its number, counted from 1.
        separator: The character between cells. It is empty for a workbook.
    """

    rows: Rows
    separator: str


class _SeparatorScore(NamedTuple):
    """How well a separator suits a text. The fields are compared in this order."""

    has_common_names: bool
    known_names: int
    occurrences: int


def read_grid(content: bytes, path: Path, sheet: str | None) -> Grid:
    """Split a workbook, delimited text or text that is lined up with spaces into its cells.

    Args:
        content: The bytes of the file, unpacked. They decide its kind, and its name does not.
        path: The file, for messages.
        sheet: The workbook's sheet. With None, the only one that holds a table is read.

    Raises:
        InputError: If the file is of none of these kinds, is damaged, or is too large.
    """
    if content.startswith(_OLD_OR_LOCKED):
        problem = "is an old or password-protected workbook"
        raise InputError(problem, "Save it as .xlsx with no password, or as CSV.", file=path)
    if content.startswith(ZIP):
        return Grid(_workbook(content, path, sheet), "")
    if sheet is not None:
        raise InputError("is text, and has no sheets", f"Remove '#{sheet}'.", file=path)

    text = decode(content, path, code_pages=True).removesuffix("\x1a")  # DOS ends a file so.
    # Excel lets the first line state the separator, as in "sep=;".
    stated = re.match(r"\"?sep=(.)\"?\s*[\r\n]", text)
    scores = {separator: _score(text, separator) for separator in SEPARATORS}
    separator = stated[1] if stated else max(scores, key=scores.__getitem__)
    is_header_split = stated or scores[separator].known_names >= 2
    if not is_header_split and (lined_up := aligned.split(text)):
        return Grid(_numbered(lined_up, path), " ")
    rows = _numbered(_delimited(text, separator, path), path)
    if stated:
        del rows[1]
    return Grid(rows, separator)


def _score(text: str, separator: str) -> _SeparatorScore:
    """How well a separator splits the header, and how often it occurs near the start of a text."""
    start = text[:200_000]
    if separator not in start:
        return _SeparatorScore(has_common_names=False, known_names=0, occurrences=0)
    rows: Rows = {}
    for number, line in enumerate(itertools.islice(filter(None, start.splitlines()), 1000)):
        if len(rows) == headers.SEARCHED:
            break
        with contextlib.suppress(csv.Error):
            row = next(csv.reader([line], delimiter=separator))[: limits.COLUMNS]
            if any(row):
                rows[number] = [_tidy(cell) for cell in row]
    known_names = headers.find(rows).known_names
    return _SeparatorScore(
        has_common_names=headers.has_common_names(rows),
        known_names=known_names if known_names > 1 else 0,  # One name shows no splitting.
        occurrences=start.count(separator),
    )


def _delimited(text: str, separator: str, path: Path) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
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
    """The rows that are not empty, tidied, by their numbers."""
    kept: Rows = {}
    for number, row in enumerate(rows, 1):
        if any(row[limits.COLUMNS :]) or len(kept) > limits.ROWS or number > limits.LINES:
            problem = f"is over the limit of {limits.ROWS:,} rows or {limits.COLUMNS} columns"
            remedy = "Keep only what the study uses, or choose a `country` under [population]."
            raise InputError(problem, remedy, file=path, place=f"row {number}")
        cells = [_tidy(cell) for cell in row[: limits.COLUMNS]]
        if any(cells):
            kept[number] = cells
    return kept


def _workbook(content: bytes, path: Path, sheet: str | None) -> Rows:
    import openpyxl  # It is slow to import, and few studies have a workbook.

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
                problem = f"unpacks to over the limit of {limits.UNPACKED_BYTES / 1e6:g} MB"
                raise InputError(problem, "Save the one sheet by itself.", file=path)
            warnings.simplefilter("ignore")  # They are about styles and charts.
            values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=False)
            title = _chosen_sheet({page.title: page for page in values.worksheets}, sheet, path)
            pairs = zip(_rows(values[title]), _rows(formulas[title]), strict=True)
            rows = _numbered(
                (list(map(_shown, row, formula_row)) for row, formula_row in pairs), path
            )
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


def _chosen_sheet(sheets: dict[str, Any], wanted: str | None, path: Path) -> str:
    """The title of the sheet that was named, or else of the only one with a table."""
    if wanted is not None:
        for title in sheets:
            if title.lower() == wanted.lower():
                return title
        raise InputError(f"has no sheet '{wanted}'", suggest(wanted, sheets), file=path)

    tops = {}
    for title, sheet in sheets.items():
        top = itertools.islice(_rows(sheet), 1000)
        tops[title] = _numbered(([_shown(cell, cell) for cell in row] for row in top), path)
    tables = [title for title, rows in tops.items() if headers.has_common_names(rows)]
    if not tables:
        tables = [title for title, rows in tops.items() if headers.find(rows).known_names > 1]
    if len(tables) > 1:
        remedy = f"Name the sheet, as in '{path.name}#{tables[0]}'."
        raise InputError(f"has tables on the sheets {', '.join(tables)}", remedy, file=path)
    return tables[0] if tables else next(iter(sheets))


def _shown(cell: Any, as_formula: Any) -> str:
    """A workbook's cell as the user sees it, but with every digit. A formula is never computed.

    Args:
        cell: The cell, with its saved value.
        as_formula: The same cell, with its formula if it has one.
    """
    value = cell.value
    if value is None:
        is_unsaved = as_formula.data_type == "f" and cell.data_type != "str"
        return "a formula with no saved value" if is_unsaved else ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).removesuffix(" 00:00:00")
    if "%" not in cell.number_format:
        return Stored(value)
    # A format's percent sign multiplies the value by 100, unless it is quoted or escaped.
    shown = Decimal(str(value))
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        shown = shown.scaleb(2)
    return Stored(f"{shown:f}%")
