"""Checks across the rows of a table."""

import itertools
from collections.abc import Sequence

import pandas as pd

from hpvjax.io.parsing import cells
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, SEXES


def refuse(file: TableFile, rows: pd.DataFrame, problem: str, remedy: str) -> None:
    """Raise an `InputError` for the first of some faulty rows, if there is one.

    Args:
        file: The table that they were read from.
        rows: The faulty rows, indexed by row number.
        problem: What is wrong. It may name the row's cells in braces, as in "age {age_lo:g}".
        remedy: What to do about it.
    """
    if len(rows) > 0:
        raise file.error(rows.index[0], problem.format(**rows.iloc[0]), remedy)


def need_disjoint(
    file: TableFile, table: pd.DataFrame, by: Sequence[str] = (), of: str = "age"
) -> None:
    """Refuse ranges that run backwards, or that overlap within a group of rows.

    Args:
        file: The table as it was opened.
        table: Its rows, indexed by row number.
        by: The columns that divide the rows into groups, such as `sex`.
        of: What the ranges are of. Their ends, both inclusive, are `{of}_lo` and `{of}_hi`.
    """
    low = f"{of}_lo"
    high = f"{of}_hi"
    backwards = table[table[low] > table[high]]
    refuse(file, backwards, f"{low} is above {high}", "Put the lower one first.")

    groups = [rows for _, rows in table.groupby(list(by))] if by else [table]
    for rows in groups:
        ranges = rows.sort_values(low, kind="stable")[[low, high]].itertuples()
        for (first, _, end), (second, next_start, _) in itertools.pairwise(ranges):
            if next_start > end:
                continue
            problem = f"its {of} range overlaps that of {file.row_name(min(first, second))}"
            remedy = "Ranges are inclusive, as in 20-24 and 25-29; count each person once."
            if rows[low].duplicated().any():
                remedy = _unread_difference(file, first, second) or remedy
            raise file.error(max(first, second), problem, remedy)


def refuse_repeats(file: TableFile, table: pd.DataFrame, keys: list[str], problem: str) -> None:
    """Refuse a row with the same `keys` as an earlier one. `problem` may name them in braces."""
    repeats = table[table.duplicated(keys)]
    if repeats.empty:
        return
    is_same = (table[keys] == repeats[keys].iloc[0]).all(axis=1)
    remedy = _unread_difference(file, table.index[is_same][0], repeats.index[0])
    refuse(file, repeats, problem, remedy or "Remove one of the rows.")


def _unread_difference(file: TableFile, first: int, second: int) -> str | None:
    """The remedy for two rows that clash, if an unread column of labels tells them apart."""
    differences = []
    for title, column in file.unread().items():
        # Labels repeat. A column in which most cells differ holds measurements.
        holds_labels = 2 * len(set(column.values())) <= len(column) + 2
        if holds_labels and column[first] != column[second]:
            differences.append(f"'{title}' ({column[first]} and {column[second]})")
    if not differences:
        return None
    return (
        f"The two rows differ in {', '.join(differences[:4])}, by which this table cannot be "
        "divided. Keep the rows of one such group, or pool them."
    )


def need_gapless(file: TableFile, table: pd.DataFrame, first: int) -> None:
    """Refuse age groups unless they run without a gap from age `first`, or younger, to the last."""
    need_disjoint(file, table)
    rows = table.sort_values("age_lo")
    previous_end = rows.age_hi.shift(fill_value=first - 1)
    late = rows[rows.age_lo > previous_end + 1]
    refuse(file, late, "no row covers the ages just below {age_lo:g}", "Add the missing ages.")
    closed = rows.tail(1).query("age_hi < @LAST_AGE - 1")
    refuse(file, closed, "no row covers ages above {age_hi:g}", "Leave the last age_hi empty.")


def need_modelled_ages(file: TableFile, table: pd.DataFrame) -> None:
    """Refuse an age group that starts before or after the ages that the model has."""
    from_birth = table[(table.age_lo < FIRST_AGE) & (table.age_hi > FIRST_AGE)]
    problem = f"the model starts at age {FIRST_AGE}, and this group is open below or starts earlier"
    remedy = "Give the youngest age that was sampled: for example, 15-24 in place of <25."
    refuse(file, from_birth, problem, remedy)
    outside = table[~table.age_lo.between(FIRST_AGE, LAST_AGE - 1)]
    remedy = f"The model covers ages {FIRST_AGE}-{LAST_AGE - 1}; remove the row."
    refuse(file, outside, "age {age_lo:g} is outside the model", remedy)


def without_children(file: TableFile, table: pd.DataFrame, is_nil: pd.Series) -> pd.DataFrame:
    """The table without the rows of children who are too young for the model, with a note.

    Args:
        file: The table as it was opened.
        table: Its rows, with `age_lo` and `age_hi`.
        is_nil: For each row, whether it observed next to nothing. Only such rows are left out.
    """
    children = table.index[(table.age_lo < FIRST_AGE) & (table.age_hi <= FIRST_AGE) & is_nil]
    file.pass_over(list(children), f"as of children under {FIRST_AGE + 1}")
    return table.drop(children)


def need_closed_ages(file: TableFile, table: pd.DataFrame) -> None:
    """Refuse an age group that is open, or that ends outside the model's ages."""
    need_modelled_ages(file, table)
    refuse(file, table[table.age_hi >= LAST_AGE], "the age group is open", "Give the oldest age.")


def need_sexes(file: TableFile, table: pd.DataFrame, sexes: Sequence[str] = SEXES) -> None:
    """Refuse a table that has no rows for one of these sexes."""
    for sex in sexes:
        if sex not in set(table.sex):
            raise file.error(None, f"there are no rows for sex '{sex}'", "Add them.")


def need_women(file: TableFile) -> None:
    """In a table about women, refuse a row that is marked as of men."""
    if file.has("sex"):
        men = file.columns({"sex": cells.sex}).query("sex == 'male'")
        refuse(file, men, "this table is about women", "Remove the row.")
