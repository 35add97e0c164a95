"""Tables of results as CSV files, and the check that a file is still as it was written."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hpvjax.io.folders import first_release
from hpvjax.io.folders.records import NOT_A_RUN, is_of_first_release, read_result
from hpvjax.io.folders.writing import checksum, has_checksum
from hpvjax.schema.errors import InputError

CHANGED = "has been cut short or changed since it was written, perhaps by a spreadsheet"
_TEXT_COLUMNS = ("scenario", "hpv_type", "group", "detail", "against", "vaccine", "period")


def as_csv(table: pd.DataFrame, caveat: str) -> bytes:
    if "age_hi" in table:
        table = table.assign(age_hi=table.age_hi.replace(np.inf, np.nan))
    if caveat:
        table = table.assign(caveat=caveat)
    return (
        _in_text(table, r"^(?=\s*[=+@-]|['\t\r])", "'")
        .to_csv(index=False, float_format="%.8g", lineterminator="\n")
        .encode()
    )


def read_table(
    path: Path, record: Mapping[str, Any] | None = None, remedy: str = NOT_A_RUN
) -> pd.DataFrame:
    """Read a table of results. Given its `record`, refuse it if it is not as it was written."""
    table = read_result(path, _parse, remedy)
    if record is not None and not _is_intact(path, table, record):
        raise InputError(CHANGED, remedy, file=path)
    return table.drop(columns="caveat", errors="ignore")


def _is_intact(path: Path, table: pd.DataFrame, record: Mapping[str, Any]) -> bool:
    """A file that was saved again with the same values, as with other line ends, is intact."""
    if is_of_first_release(record):
        return first_release.has_its_layout(path, table)
    expected = record["files"].get(path.name)
    return has_checksum(path, expected) or checksum(as_csv(table, "")) == expected


def _parse(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(_TEXT_COLUMNS, str)
    table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""], low_memory=False)
    if "age_hi" in table:
        table["age_hi"] = table.age_hi.mask(table.age_hi.isna() & table.age_lo.notna(), np.inf)
    return _in_text(table, "^'", "")


def _in_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    """An apostrophe keeps a spreadsheet from taking text for a formula. Reading removes it."""
    text = table.select_dtypes(["object", "string"])
    changes = {
        name: {
            v: new
            for v in column.unique()
            if isinstance(v, str) and (new := re.sub(pattern, replacement, v)) != v
        }
        for name, column in text.items()
    }
    return table.replace({name: each for name, each in changes.items() if each})
