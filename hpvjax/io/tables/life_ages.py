"""The age groups of a table that covers the whole of life, such as death rates or a population."""

import math

import pandas as pd

from hpvjax.io.parsing import cells, headers, numbers
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables.row_checks import refuse, refuse_repeats

AGES = {"age_lo": cells.whole, "age_hi": cells.or_empty(cells.whole)}

UN_WIDEST = 5
"""The years in the widest age group of the UN's tables, but for the last."""

OLDEST = 80
"""A younger last group, unless it is written as open, means that rows are missing."""


def life_ages(file: TableFile, by: pd.DataFrame, *, prefer_starts: bool = False) -> pd.DataFrame:
    """Read `age_lo` and `age_hi`, from ranges or from the first age of each group.

    Such a table has no gaps, so ages 0, 5, 10 can only be the starts of groups.

    Args:
        file: The table.
        by: The columns, if any, that divide the rows into whole lives, such as sex and year.
        prefer_starts: Whether to read the UN's `AgeGrpStart` even if the table has ranges too.
    """
    file.adopt("age", headers.AGE)
    has_ends = "age_lo" in file.header or "age_hi" in file.header
    if "age_grp_start" in file.header and (prefer_starts or not has_ends):
        starts = file.columns({"age_grp_start": cells.whole}).age_grp_start
        file.ignore("age")
        return _groups(file, by.assign(age_lo=starts, is_open=False), UN_WIDEST)
    if "age" in file.header and not has_ends and not file.as_released:
        written = file.cells("age").values()
        if all(numbers.is_number(cell.removesuffix("+")) for cell in written):
            starts, ends = zip(*file.columns({"age": cells.span}).age, strict=True)
            is_open = [end == math.inf for end in ends]
            return _groups(file, by.assign(age_lo=starts, is_open=is_open), None)
    return file.columns(AGES)


def _groups(file: TableFile, table: pd.DataFrame, widest: float | None) -> pd.DataFrame:
    """End each group where the next starts. One wider than `widest`, or than most, hides a gap."""
    table = table.assign(life=0)  # So that there is always a column to group by.
    lives = [name for name in table if name not in ("age_lo", "is_open")]
    refuse_repeats(file, table, [*lives, "age_lo"], "age {age_lo:g} is given twice")
    next_start = table.sort_values("age_lo").groupby(lives).age_lo.shift(-1).sort_index()
    widths = next_start - table.age_lo
    ends_early = next_start.isna() & (table.age_lo < OLDEST) & ~table.is_open
    has_gap = widths > (widest or widths.median())
    remedy = "Add the missing ages, or give both ends of each group in `age_lo` and `age_hi`."
    refuse(file, table[ends_early | has_gap], "no row has the age group after {age_lo:g}", remedy)
    return pd.DataFrame({"age_lo": table.age_lo, "age_hi": next_start.fillna(math.inf) - 1})
