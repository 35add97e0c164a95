"""The columns that a reader left unread. None is ignored in silence if it may change a meaning."""

import re

from hpvjax.io.parsing import cells, headers, numbers, units
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables.selection import listed
from hpvjax.schema.errors import SpecError

_EVERYONE = re.compile(r"|(all|any|both|general)([ _].*)?|total|overall|unknown|hr.?hpv")
"""Labels which say that a row is not limited to a subgroup."""

_MOST_PEOPLE = re.compile(r"no|0|false|neg(ative)?|hiv ?(-|neg(ative)?)|unvaccinated|normal")
"""Labels of a subgroup that holds most of a population."""

_SUBGROUP = re.compile(
    r"hiv(status|positive)?|vaccinated|vaccin(e|ation)status|cytology|lesion|histology|stage"
    r"|riskgroup|subgroup|hpvtype"
)
"""The titles of columns that may limit a row to a subgroup."""

_OTHER_MEASURES = {
    **dict.fromkeys(("incidence_per_100k", "cases"), re.compile("deaths?|mortality|prevalence")),
    "hpv_type": re.compile(r"sero(logy|prevalence|positivity)|antibod(y|ies)|oral"),
}
"""For the tables that have each column, the labels which say that a row is of something else."""

_TITLES_OF_UNITS = (
    "unit",
    "units",
    "per",
    "scale",
    "multiplier",
    "unitofmeasure",
    "unitmultiplier",
)


def review(file: TableFile) -> None:
    """Refuse an unread column that gives rows another unit or subgroup, and name the others."""
    if file.as_released:
        return
    not_read = []
    for title, column in file.unread().items():
        name = headers.letters(headers.names([title])[0])
        _need_same_measure(file, title, column)
        if name in _TITLES_OF_UNITS:
            _need_same_unit(file, title, column)
        elif _SUBGROUP.fullmatch(name):
            _need_everyone(file, title, column)
        elif "sex" not in file.header:
            _need_no_men(file, title, column)
        values = set(column.values())
        if len(values) > 1:
            not_read.append(f"'{title}'")
            continue
        only = values.pop()
        if not _EVERYONE.fullmatch(only.lower()):
            not_read.append(f"'{title}' (always {only[:30]!r})")
    if not_read:
        file.note(f"these columns are not read, so they change nothing: {', '.join(not_read)}")


def _need_same_measure(file: TableFile, title: str, column: dict[int, str]) -> None:
    """An export may have deaths beside cases, or antibodies beside infections, under any title."""
    patterns = [pattern for name, pattern in _OTHER_MEASURES.items() if name in file.header]
    for row, cell in column.items():
        if any(pattern.fullmatch(cell.lower()) for pattern in patterns):
            problem = f"'{title}' says '{cell}', which is not what this table is read as"
            raise file.error(row, problem, "Give rows of the target's own measure.")


def _need_same_unit(file: TableFile, title: str, column: dict[int, str]) -> None:
    # Each is the result of `units.scale` for a unit in which the values are read anyway.
    accepted = [set(), {"1"}]
    if "incidence_per_100k" in file.header:
        accepted = [set(), units.scale("incidence_per_100k")]
    if any(file.in_percent(name) for name in file.header if name in headers.NUMBERS):
        accepted.append({"%"})
    for row, unit in column.items():
        if units.scale(unit) not in accepted:
            problem = f"'{title}' says '{unit}', which is not the unit that the values are read in"
            remedy = f"Convert the values, and then remove the column. {file.meanings()}"
            raise file.error(row, problem, remedy.strip())


def _need_everyone(file: TableFile, title: str, column: dict[int, str]) -> None:
    """Refuse a mix of subgroups. A table that is wholly of one may be meant to stand for all."""
    values = {cell.lower() for cell in column.values()}
    filled = values - {""}
    # Numbers under `vaccinated` count people, unless they are codes such as 0 and 1.
    is_count = all(map(numbers.is_number, filled)) and not filled <= {"0", "1", "2"}
    if is_count and headers.names([title]) != ["hpv_type"]:
        return
    if len(values) == 1:
        only = values.pop()
        if not (_EVERYONE.fullmatch(only) or _MOST_PEOPLE.fullmatch(only)):
            file.assume(
                f"a table is limited to a subgroup ('{title}' is "
                f"{only[:30]!r}), and is taken to stand for the whole population"
            )
        return
    for row, cell in column.items():
        if not _EVERYONE.fullmatch(cell.lower()):
            problem = (
                f"'{title}' limits rows to a subgroup ({listed(column.values())}), "
                "but they would be used for the whole population"
            )
            remedy = "Give rows for everyone. If these are to stand for them, remove the column."
            raise file.error(row, problem, remedy)


def _need_no_men(file: TableFile, title: str, column: dict[int, str]) -> None:
    """In a table with no column `sex`, refuse a row that another column marks as of men."""
    try:
        men = [row for row, cell in column.items() if cells.sex(cell) == "male"]
    except SpecError:
        return  # This is not a column of sexes.
    if men:
        problem = f"'{title}' says that this row is about men, but the table is about women"
        raise file.error(men[0], problem, "Remove the row.")
