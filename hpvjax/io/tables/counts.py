"""Proportions and rates, which a table may give as such or as the counts that they come from."""

from collections.abc import Mapping

import pandas as pd

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.cells import Parser
from hpvjax.io.parsing.table_file import TableFile

PER = 100_000
"""The person-years for which a rate of incidence is stated."""

RATE = "incidence_per_100k"


def weighted(file: TableFile, columns: Mapping[str, Parser]) -> pd.DataFrame:
    """Read `columns`, and a `weight` from the first of `effective_count`, `count` and `n`."""
    name = next((name for name in headers.WEIGHTS if file.has(name)), "count")
    table = file.columns({**columns, name: cells.amount}).rename(columns={name: "weight"})
    file.ignore(*headers.WEIGHTS)
    for sex, rows in table.groupby("sex"):
        if rows.weight.sum() == 0:
            raise file.error(rows.index[0], f"every {name} of sex '{sex}' is 0", "Give counts.")
    return table


def with_proportion(file: TableFile, keys: Mapping[str, Parser], name: str) -> pd.DataFrame:
    """Read a table of proportions, which may be given as such or as `positive` and `tested`.

    Args:
        file: The table.
        keys: The columns that say whom a row is about, with their parsers.
        name: The column of proportions, such as `prevalence`.

    Returns:
        The columns `keys`, `name`, and the sample size `n_eff`, indexed by row number.
    """
    file.need(keys, _hint(keys, name))
    return file.columns(keys).join(_proportion(file, keys, name))


def _hint(keys: Mapping[str, Parser], name: str) -> str:
    return f"{', '.join(keys)}, and then positive and tested, or {name} and n_eff"


def _proportion(file: TableFile, keys: Mapping[str, Parser], name: str) -> pd.DataFrame:
    """Read `name` and `n_eff` if the file has both, and else work them out from counts."""
    hint = _hint(keys, name)
    is_given = file.adopt(name, headers.PROPORTION) or file.has(name)
    if not (is_given and file.has("n_eff")) and has_counts(file):
        return from_counts(file, name)
    if not is_given and ("positive" in file.header or "tested" in file.header):
        # Counts seem to be meant, so name the one that is missing.
        file.columns({"positive": cells.amount, "tested": cells.positive}, hint)
    file.adopt("n_eff", (*headers.EFFECTIVE_SIZE, *headers.SAMPLE_SIZE))
    file.ignore("positive", "tested")
    return file.columns({name: cells.share, "n_eff": cells.positive}, hint)


def has_counts(file: TableFile) -> bool:
    """Whether there is a numerator and a denominator. They are then `positive` and `tested`."""
    if file.as_released:
        return "positive" in file.header and "tested" in file.header
    denominator = file.find("tested", *headers.SAMPLE_SIZE, "n_eff")
    numerator = file.find("positive", *headers.EVENTS)
    if numerator is None or denominator is None:
        return False
    file.rename(numerator, "positive")
    file.rename(denominator, "tested")
    return True


def from_counts(file: TableFile, name: str) -> pd.DataFrame:
    """Read `positive` and `tested`, as a proportion called `name` and its `n_eff`."""
    table = file.columns({"positive": cells.amount, "tested": cells.positive})
    impossible = table[table.positive > table.tested]
    if not impossible.empty:
        row = impossible.iloc[0]
        problem = (
            f"there are more {file.title('positive').lower()} ({row.positive:g}) "
            f"than {file.title('tested').lower()} ({row.tested:g})"
        )
        raise file.error(impossible.index[0], problem, "Correct one of the two.")
    return pd.DataFrame({name: table.positive / table.tested, "n_eff": table.tested})


def with_type_shares(file: TableFile, keys: Mapping[str, Parser]) -> pd.DataFrame:
    """Read `keys`, `share` and `n_eff`. Counts with no denominator are shares of their sum."""
    is_given = file.adopt("share", headers.PROPORTION) or file.has("share")
    if is_given or has_counts(file) or not file.adopt("positive", (*headers.EVENTS, "n")):
        return with_proportion(file, keys, "share")
    positives = file.columns({"positive": cells.amount}).positive
    total = positives.sum()
    if total == 0:
        raise file.error(None, "every count is 0", "Give the number found with each type.")
    return file.columns(keys).assign(share=positives / total, n_eff=total)


def has_person_years(file: TableFile) -> bool:
    """Whether the table gives person-years, or a population that may stand for them.

    A column in another unit is refused, so that it is not taken to be absent.
    """
    if file.adopt("person_years", headers.PERSON_YEARS) or file.has("person_years"):
        return True
    file.refuse_other_unit("person_years")
    file.refuse_other_unit("population")
    return file.adopt("population", headers.AT_RISK)


def person_years(file: TableFile) -> pd.Series:
    """Read `person_years`, or take a `population` to have been observed for one year."""
    if not has_person_years(file) or "person_years" in file.header:
        hint = "person_years or population, beside the counts"
        return file.columns({"person_years": cells.positive}, hint).person_years
    title = file.title("population")
    if file.adopt("period", headers.YEAR):
        periods = file.columns({"period": cells.period})
        longer = [row for row, (first, last) in periods.period.items() if first < last]
        if longer:
            problem = f"over several years, '{title}' may be people or person-years"
            remedy = "Give `person_years`: the people times the years in which events were counted."
            raise file.error(longer[0], problem, remedy)
    file.note(f"'{title}' is taken as person-years, so the events must be those of one year")
    return file.columns({"population": cells.positive}).population


def has_rates(file: TableFile) -> bool:
    """Whether the table gives rates of incidence, and not only cases."""
    return file.adopt(RATE, headers.INCIDENCE) or RATE in file.header


def with_incidence(
    file: TableFile, keys: Mapping[str, Parser], at_risk: pd.Series | None = None
) -> pd.DataFrame:
    """Read a table of incidence, which may be given as rates or as `cases`.

    Args:
        file: The table.
        keys: The columns that say whom a row is about, with their parsers.
        at_risk: Person-years by row number, for a table that has none of its own.

    Returns:
        The columns `keys`, `incidence_per_100k` and `person_years`, indexed by row number.
    """
    hint = f"{', '.join(keys)}, person_years, and then {RATE} or cases"
    name = "cases" if not has_rates(file) and file.adopt("cases", headers.CASES) else RATE
    table = file.columns({**keys, name: cells.amount}, hint)
    if at_risk is None:
        at_risk = person_years(file)
    if name == "cases":
        table[RATE] = PER * table.pop("cases") / at_risk
    return table.assign(person_years=at_risk)
