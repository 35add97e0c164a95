"""Splitting a table whose columns are lined up with spaces, as life tables often are."""

import re
from collections.abc import Sequence

from hpvjax.io.parsing import headers, layout

# With wide gaps between the columns, a cell may hold single spaces, as in "85 and over".
_CELLS = (re.compile(r"\S+(?: \S+)*"), re.compile(r"\S+"))


def split(text: str) -> list[list[str]] | None:
    """The cells of each line, or None if no header stands over lines of values."""
    lines = text.expandtabs().splitlines()
    first = next((n for n, line in enumerate(lines[: headers.SEARCHED]) if _is_data(line)), 0)
    for top in reversed(range(first)):
        for cell in _CELLS:
            titles = list(cell.finditer(lines[top]))
            is_header = headers.find({1: [title[0] for title in titles]})[1] >= 2
            if is_header and _under(titles, lines[first], cell):
                above = [[line] for line in lines[:top]]
                return above + [_cells(titles, line, cell) for line in lines[top:]]
    return None


def _is_data(line: str) -> bool:
    words = line.split()
    return len(words) > 1 and 2 * layout.values_in(words) > len(words)


def _cells(titles: Sequence[re.Match], line: str, cell: re.Pattern) -> list[str]:
    """A line that is neither data nor as wide as the header is a note, and stays whole."""
    cells = cell.findall(line)
    if len(cells) == len(titles):
        return cells
    if not _is_data(line):
        return [line]
    return _under(titles, line, cell) or cells


def _under(titles: Sequence[re.Match], line: str, cell: re.Pattern) -> list[str] | None:
    """A cell for each title. Where some are empty, each of the others must lie under one title."""
    found = list(cell.finditer(line))
    if len(found) == len(titles):
        return [each[0] for each in found]
    row = [""] * len(titles)
    for each in found:
        over = [
            index
            for index, title in enumerate(titles)
            if title.start() < each.end() and each.start() < title.end()
        ]
        if len(over) != 1 or row[over[0]]:
            return None
        row[over[0]] = each[0]
    return row
