"""Checks across the rows of a table."""

import itertools
from collections.abc import Sequence

import pandas as pd

from hpvjax.io.parsing import cells
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, SEXES


def refuse(file: TableFile, rows: pd.DataFrame, problem: str, remedy: str) -> None:
    """Refuse the first of these rows, if there is one. `problem` may name its cells in braces."""
    for number, row in rows.iterrows():
        raise file.error(number, problem.format(**row), remedy)


def disjoint(file: TableFile, table: pd.DataFrame, by: Sequence[str] = (), of: str = "age") -> None:
    """Within each group of rows, ranges run upwards and do not overlap."""
    lo, hi = f"{of}_lo", f"{of}_hi"
    refuse(file, table[table[lo] > table[hi]], f"{lo} is above {hi}", "Put the lower one first.")
    for _, rows in table.groupby(list(by)) if by else [(None, table)]:
        ranges = rows.sort_values(lo, kind="stable")[[lo, hi]].itertuples()
        for (first, _, end), (second, start, _) in itertools.pairwise(ranges):
            if start <= end:
                problem = f"its {of} range overlaps that of {file.row_name(min(first, second))}"
                remedy = "Ranges are inclusive, as in 20-24 and 25-29; count each person once."
                if rows[lo].duplicated().any():
                    remedy = _unread_difference(file, first, second) or remedy
                raise file.error(max(first, second), problem, remedy)


def repeated(file: TableFile, table: pd.DataFrame, keys: list[str], problem: str) -> None:
    """Refuse a row with the same `keys` as an earlier one. `problem` may name them in braces."""
    for number, row in table[table.duplicated(keys)].iterrows():
        earlier = table.index[(table[keys] == row[keys]).all(axis=1)][0]
        remedy = _unread_difference(file, earlier, number) or "Remove one of the rows."
        raise file.error(number, problem.format(**row), remedy)


def _unread_difference(file: TableFile, first: int, second: int) -> str | None:
    """The remedy for two rows that clash, if an unread column of labels tells them apart."""
    differences = [
        f"'{title}' ({column[first]} and {column[second]})"
        for title, column in file.unread().items()
        if column[first] != column[second] and 2 * len(set(column.values())) <= len(column) + 2
    ]
    if not differences:
        return None
    return (
        f"The two rows differ in {', '.join(differences[:4])}, by which this table cannot be "
        "divided. Keep the rows of one such group, or pool them."
    )


def gapless(file: TableFile, table: pd.DataFrame, first: int) -> None:
    """Age groups run without a gap from `first` or younger to an open one."""
    disjoint(file, table)
    rows = table.sort_values("age_lo")
    late = rows[rows.age_lo > rows.age_hi.shift(fill_value=first - 1) + 1]
    refuse(file, late, "no row covers the ages just below {age_lo:g}", "Add the missing ages.")
    closed = rows.tail(1).query("age_hi < @LAST_AGE - 1")
    refuse(file, closed, "no row covers ages above {age_hi:g}", "Leave the last age_hi empty.")


def modelled_ages(file: TableFile, table: pd.DataFrame) -> None:
    from_birth = table[(table.age_lo < FIRST_AGE) & (table.age_hi > FIRST_AGE)]
    problem = f"the model starts at age {FIRST_AGE}, and this group is open below or starts earlier"
    remedy = "Give the youngest age that was sampled: for example, 15-24 in place of <25."
    refuse(file, from_birth, problem, remedy)
    outside = table[~table.age_lo.between(FIRST_AGE, LAST_AGE - 1)]
    remedy = f"The model covers ages {FIRST_AGE}-{LAST_AGE - 1}; remove the row."
    refuse(file, outside, "age {age_lo:g} is outside the model", remedy)


def without_children(file: TableFile, table: pd.DataFrame, is_nil: pd.Series) -> pd.DataFrame:
    """Pass over the rows of children too young for the model, where `is_nil`."""
    children = table.index[(table.age_lo < FIRST_AGE) & (table.age_hi <= FIRST_AGE) & is_nil]
    file.pass_over(list(children), f"as of children under {FIRST_AGE + 1}")
    return table.drop(children)


def closed_ages(file: TableFile, table: pd.DataFrame) -> None:
    modelled_ages(file, table)
    refuse(file, table[table.age_hi >= LAST_AGE], "the age group is open", "Give the oldest age.")


def need_sexes(file: TableFile, table: pd.DataFrame, sexes: Sequence[str] = SEXES) -> None:
    for sex in sexes:
        if sex not in set(table.sex):
            raise file.error(None, f"there are no rows for sex '{sex}'", "Add them.")


def women(file: TableFile) -> None:
    if file.has("sex"):
        men = file.columns({"sex": cells.sex}).query("sex == 'male'")
        refuse(file, men, "this table is about women", "Remove the row.")
