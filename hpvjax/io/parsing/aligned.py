"""Splitting a table whose columns are lined up with spaces, as life tables often are."""

import re
from collections.abc import Sequence

from hpvjax.io.parsing import headers, layout

# With wide gaps between the columns, a cell may hold single spaces, as in "85 and over".
_CELLS = (re.compile(r"\S+(?: \S+)*"), re.compile(r"\S+"))


def split(text: str) -> list[list[str]] | None:
    """The cells of each line, or None if no header stands over lines of values."""
    lines = text.expandtabs().splitlines()
    searched = enumerate(lines[: headers.SEARCHED])
    first_data = next((position for position, line in searched if _is_data(line)), 0)
    for top in reversed(range(first_data)):
        for cell in _CELLS:
            titles = list(cell.finditer(lines[top]))
            header = headers.find({1: [title.group() for title in titles]})
            if header.known_names >= 2 and _under(titles, lines[first_data], cell):
                above = [[line] for line in lines[:top]]
                return above + [_cells(titles, line, cell) for line in lines[top:]]
    return None


def _is_data(line: str) -> bool:
    """Whether most of a line's words are values."""
    words = line.split()
    return len(words) > 1 and 2 * layout.values_in(words) > len(words)


def _cells(titles: Sequence[re.Match], line: str, cell: re.Pattern) -> list[str]:
    """The cells of a line. A note, which is neither data nor as wide as the header, stays whole."""
    cells = cell.findall(line)
    if len(cells) == len(titles):
        return cells
    if not _is_data(line):
        return [line]
    return _under(titles, line, cell) or cells


def _under(titles: Sequence[re.Match], line: str, cell: re.Pattern) -> list[str] | None:
    """A cell for each title. Where some are empty, each of the others must lie under one title."""
    matches = list(cell.finditer(line))
    if len(matches) == len(titles):
        return [match.group() for match in matches]
    row = [""] * len(titles)
    for match in matches:
        over = [
            index
            for index, title in enumerate(titles)
            if title.start() < match.end() and match.start() < title.end()
        ]
        if len(over) != 1 or row[over[0]]:
            return None
        row[over[0]] = match.group()
    return row
