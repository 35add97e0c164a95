"""Tables that are given, or handed back, as pandas data frames.

A data frame is written as CSV text in memory, and that text is read as any file is. So it gets the
same checks, and the copy in a run folder holds exactly what was fitted.
"""

import csv
import io
import math
import re
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.schema import limits
from hpvjax.schema.errors import InputError, SpecError

_HEADER_ROW = 1
_OPEN_ENDS = {
    "age_hi": math.inf,
    "partners_hi": math.inf,
    "partner_age_hi": math.inf,
    "lower": -math.inf,
    "upper": math.inf,
}
"""The columns in which an empty cell leaves a range open, with the infinity that says the same."""

_YEAR_COLUMNS = ("year", "year_lo", "year_hi", "time")


class DataFrameTable(TableFile):
    """A data frame, read as a table. Messages name its rows as pandas does.

    Args:
        frame: The table. The named levels of its index count as columns. It is not changed.
        name: The name that the settings give it, from which its copy is named.
        label: What messages call it, such as `tables['debut.csv']`.
        country: As for `TableFile`.
    """

    def __init__(
        self, frame: pd.DataFrame, name: str, label: str, country: str | None = None
    ) -> None:
        self._label = label
        self._index = frame.index
        super().__init__(_csv_name(name), as_csv(frame, label), country=country)

    @property
    def name(self) -> str:
        """What messages call the table."""
        return self._label

    def row_name(self, number: int) -> str:
        """A row by its label in the index, or by its position if labels repeat."""
        if number == _HEADER_ROW:
            return "its columns"
        position = number - _HEADER_ROW - 1
        if not self._index.is_unique:
            return f"row .iloc[{position}]"
        label = self._index[position : position + 1].tolist()[0]
        return f"row .loc[{label!r}]"


def _csv_name(name: str) -> str:
    """The name of a CSV file, even if the data frame stands for a workbook's sheet."""
    file_name = PurePath(name.replace("\\", "/")).name.removesuffix(".csv")
    return re.sub(r"(?i)\.xlsx#", "_", file_name or "table") + ".csv"


def as_csv(frame: pd.DataFrame, label: str) -> bytes:
    """A data frame as CSV text in UTF-8, with every float exact.

    Args:
        frame: The table. The named levels of its index become its first columns.
        label: What messages call it.

    Raises:
        InputError: If it has too few or too many columns or rows, or several levels of columns.
    """
    if frame.columns.nlevels > 1:
        remedy = "Give each column one name, such as `prevalence`."
        raise InputError("its columns have several levels", remedy, file=label)
    columns = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    columns += frame.items()
    if len(columns) < 2:
        remedy = "Add the others. An index counts as a column only if it has a name."
        raise InputError("has fewer than two columns", remedy, file=label)
    if len(frame) > limits.ROWS or len(columns) > limits.COLUMNS:
        problem = f"is over the limit of {limits.ROWS:,} rows or {limits.COLUMNS} columns"
        raise InputError(problem, "Keep only what the study uses.", file=label)

    titles = [str(title) for title, _ in columns]
    column_texts = []
    for name, (_, values) in zip(headers.names(titles), columns, strict=True):
        open_end = _OPEN_ENDS.get(name)
        column_texts.append([_cell_text(value, open_end) for value in values.tolist()])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(titles)
    writer.writerows(zip(*column_texts, strict=True))
    return text.getvalue().encode(errors="replace")


def _cell_text(value: Any, open_end: float | None) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value).replace("\r", "\n")
    if math.isnan(value) or value == open_end:
        return ""
    # One missing value turns a column of whole numbers, such as years or HPV types, into floats.
    return repr(float(value)).removesuffix(".0")


def as_data_frame(file: TableFile) -> pd.DataFrame:
    """The rows of a table under its own titles, with numbers as numbers and empty ones as NaN.

    Titles, notes and totals around the data are left out. Labels, such as HPV types, stay text, and
    so does a column of percentages. `DataFrameTable` reads the result as the file was read.
    """
    columns = []
    for position, name in enumerate(file.header):
        if name:
            values = _values(file, name, file.cells_at(position))
            columns.append(pd.Series(values, name=file.titles[position]))
    return pd.concat(columns, axis="columns")


def _values(file: TableFile, name: str, written: list[str]) -> list[Any]:
    """A column as numbers if every cell is one or is empty, and otherwise as text."""
    texts = [str(cell) for cell in written]
    if name in headers.TEXT and name not in _YEAR_COLUMNS:
        return texts
    try:
        if name not in headers.TEXT:
            style = file.number_style(name, written)
            texts = [str(style.plain(cell)) for cell in written]
        numbers = [cells.number(text) if text else math.nan for text in texts]
    except SpecError:
        return texts
    if all(text.lstrip("+-").isdecimal() for text in texts):
        return [int(number) for number in numbers]
    return numbers
