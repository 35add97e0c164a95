"""Death rates as the UN World Population Prospects publish them."""

import gzip
import math
import zlib
from pathlib import Path

import pandas as pd

from hpvjax.io import cells
from hpvjax.io.row_checks import refuse
from hpvjax.io.table_file import TableFile
from hpvjax.io.text_file import unreadable
from hpvjax.spec import limits
from hpvjax.spec.errors import InputError

WIDEST, OLDEST = 5, 80
"""A wider age group, or a younger last one, means that rows are missing."""


def open_download(path: Path, country: str) -> TableFile:
    """The UN's whole file is over the limit for a table, so other countries' rows are emptied."""
    try:
        if path.suffix.lower() != ".gz" and path.stat().st_size <= limits.TABLE_BYTES:
            return TableFile(path)
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            content, code = bytearray(file.readline(10_000)), country.encode()
            for number, line in enumerate(iter(lambda: file.readline(10_000), b"")):
                content += line if code in line else b"\n"
                if number > limits.LINES or len(content) > limits.TABLE_BYTES:
                    problem = "is far larger than the UN's abridged life tables"
                    raise InputError(problem, "Keep only your country's rows.", file=path)
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from None
    if code not in content:
        raise InputError(f"no row has the country {country}", "Give its ISO3_code.", file=path)
    return TableFile(path, bytes(content))


def _choose(file: TableFile, column: str, wanted: str | None, key: str) -> None:
    if not file.has(column):
        if wanted is not None:
            remedy = f"Add it, or remove the {key}."
            raise file.error(file.header_row, f"there is no column '{column}'", remedy)
        return
    values = file.columns({column: lambda text: text.upper().removesuffix(".0")})[column]
    found = sorted(set(values) - {""})
    some = ", ".join(found if len(found) < 7 else [*found[:3], "...", found[-1]])
    if wanted is None and values.nunique() > 1:
        remedy = f"Choose one: `{key}` under [population], or --year for init."
        raise file.error(None, f"'{column}' has several values: {some}", remedy)
    if wanted is not None and wanted not in found:
        raise file.error(None, f"no row has the {key} {wanted}", f"It has: {some}.")
    if wanted is not None:
        file.pass_over(list(values.index[values != wanted]), f"as of another {key}")


def death_rates(file: TableFile, country: str | None, year: int | None) -> pd.DataFrame:
    _choose(file, "iso3_code", country, "country")
    _choose(file, "time", None if year is None else str(year), "year")
    sexes = file.columns({"sex": str.lower}).sex
    both = sexes.isin(["total", "both", "both sexes"])
    if both.all():
        raise file.error(None, "all rows are for both sexes together", "Give each sex.")
    file.pass_over(list(sexes.index[both]), "as of both sexes together")
    table = file.columns({"sex": cells.sex, "age_grp_start": cells.whole, "mx": cells.amount})
    table = table.set_axis(["sex", "age_lo", "death_rate"], axis=1)
    twice = table[table.duplicated(["sex", "age_lo"])]
    refuse(file, twice, "age {age_lo:g} is given twice", "Keep one variant of the estimates.")
    following = table.sort_values("age_lo").groupby("sex").age_lo.shift(-1)
    table.insert(2, "age_hi", following.fillna(math.inf) - 1)
    is_last = table.age_hi == math.inf
    early = table.age_lo.where(is_last) < OLDEST
    gaps = table[early | (~is_last & (table.age_hi - table.age_lo >= WIDEST))]
    refuse(file, gaps, "no row has the age group after {age_lo:g}", "Add the missing ages.")
    return table
