"""Tables of population and behaviour: their columns, and what must hold of their rows."""

import difflib
import math

import numpy as np
import pandas as pd

from hpvjax.io import cells, wpp
from hpvjax.io.age_distribution import age_distribution as age_distribution
from hpvjax.io.cells import Parser
from hpvjax.io.row_checks import (
    closed_ages,
    disjoint,
    gapless,
    modelled_ages,
    need_sexes,
    refuse,
    women,
)
from hpvjax.io.table_file import TableFile
from hpvjax.spec.terms import (
    FIRST_AGE,
    LAST_AGE,
    LEVEL_PARTNERS,
)

AGES: dict[str, Parser] = {"age_lo": cells.whole, "age_hi": cells.or_empty(cells.whole)}
SEX_AND_AGES = {"sex": cells.sex, **AGES}
WEIGHTS = ("effective_count", "count", "n")
PARTNERS = {**SEX_AND_AGES, "partners_lo": cells.whole, "partners_hi": cells.or_empty(cells.whole)}


def weighted(file: TableFile, columns: dict[str, Parser]) -> pd.DataFrame:
    """Rows weighted by `effective_count` if it is there, else by `count` or `n`."""
    name = next((name for name in WEIGHTS if file.has(name)), "count")
    table = file.columns({**columns, name: cells.amount}).rename(columns={name: "weight"})
    for sex, rows in table.groupby("sex"):
        if rows.weight.sum() == 0:
            raise file.error(rows.index[0], f"every {name} of sex '{sex}' is 0", "Give counts.")
    return table


def death_rates(
    file: TableFile, country: str | None = None, year: int | None = None
) -> pd.DataFrame:
    """`country` and `year` choose among the rows of a table with the UN's columns."""
    if file.has("mx") and not file.has("death_rate"):
        table = wpp.death_rates(file, country, year)
    elif year:
        remedy = "Remove `year`, or give a table with the UN's columns."
        raise file.error(file.header_row, "this table has no years to choose", remedy)
    else:
        table = file.columns({**SEX_AND_AGES, "death_rate": cells.amount})
    need_sexes(file, table)
    remedy = "Give deaths per person-year, not per 1,000 or 100,000."
    refuse(file, table[table.death_rate > 2], "{death_rate:g} is too high", remedy)
    for _, rows in table.groupby("sex"):
        gapless(file, rows, 0)
    return table


def hysterectomy(file: TableFile) -> pd.DataFrame:
    women(file)
    table = file.columns({**AGES, "share": cells.share, "n_eff": cells.positive})
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def cancer_survival(file: TableFile) -> pd.DataFrame:
    table = file.columns({**AGES, "five_year_survival": cells.share})
    gapless(file, table, FIRST_AGE)
    hopeless = table[table.five_year_survival < 0.05]
    refuse(file, hopeless, "survival is under 0.05", "Give at least 0.05.")
    return table.sort_values("age_lo")


def debut(file: TableFile) -> pd.DataFrame:
    """With no column of weights, each row is one person."""
    lower, upper = cells.or_empty(cells.amount, -math.inf), cells.or_empty(cells.amount)
    columns = {"sex": cells.sex, "lower": lower, "upper": upper}
    near = (*WEIGHTS, "weight", "frequency", "freq", "number", "people", "total")
    if any(difflib.get_close_matches(name, near, cutoff=0.8) for name in file.header):
        table = weighted(file, columns)
    else:
        table = file.columns(columns).assign(weight=1.0)
    remedy = "Give the age at first sex as [lower, upper): 16 and 17 for 'at 16'."
    refuse(file, table[table.lower > table.upper], "lower is above upper", remedy)
    refuse(file, table[np.isinf(table.lower) & np.isinf(table.upper)], "there is no age", remedy)
    finite = table[["lower", "upper"]].replace(math.inf, 0).max(axis=1)
    refuse(file, table[finite > LAST_AGE], f"an age is above {LAST_AGE}", "Give ages in years.")
    return table


def need_three_levels(file: TableFile, table: pd.DataFrame) -> None:
    remedy = "This model's levels are 0-1, 2-4, and 5 or more partners; split the row."
    for least in LEVEL_PARTNERS:
        across = table[(table.partners_lo < least) & (table.partners_hi >= least)]
        refuse(file, across, "these partners span two levels", remedy)


def partners(file: TableFile) -> pd.DataFrame:
    return _by_partners(file, weighted(file, PARTNERS))


def new_partners(file: TableFile) -> pd.DataFrame:
    table = file.columns({**PARTNERS, "share": cells.share, "n_eff": cells.positive})
    remedy = "This table is about those with a partner in the past year; remove the row."
    refuse(file, table[table.partners_hi == 0], "these people had no partner", remedy)
    return _by_partners(file, table)


def _by_partners(file: TableFile, table: pd.DataFrame) -> pd.DataFrame:
    need_sexes(file, table)
    closed_ages(file, table)
    disjoint(file, table.drop_duplicates(list(SEX_AND_AGES)), ["sex"])
    disjoint(file, table, list(SEX_AND_AGES), "partners")
    return table


def age_preference(file: TableFile) -> pd.DataFrame:
    """Partners by `age_gap`, or by `partner_age_lo` and `partner_age_hi`."""
    columns = {"partnerships": cells.kind} if file.has("partnerships") else {}
    by_gap = not file.has("partner_age_lo")
    ranges = {"partner_age_lo": cells.whole, "partner_age_hi": cells.or_empty(cells.whole)}
    table = weighted(
        file, columns | SEX_AND_AGES | ({"age_gap": cells.number} if by_gap else ranges)
    )
    if "partnerships" not in table:
        table.insert(0, "partnerships", "all")
    respondents = ["partnerships", *SEX_AND_AGES]
    closed_ages(file, table)
    disjoint(file, table.drop_duplicates(respondents), respondents[:2])
    if by_gap:
        refuse(file, table[table.age_gap % 1 != 0], "the gap is not whole", "Give whole years.")
        twice = table[table.duplicated([*respondents, "age_gap"])]
        refuse(file, twice, "a gap of {age_gap:g} is given twice", "Remove one of the rows.")
        oldest_partner = table.age_hi + 1 + table.age_gap
    else:
        disjoint(file, table, respondents, "partner_age")
        oldest_partner = table.partner_age_hi
    too_young = table[(oldest_partner < FIRST_AGE + by_gap) & (table.weight > 0)]
    refuse(file, too_young, f"these partners are under {FIRST_AGE}", "Correct or remove the row.")
    return table


def vaccination_coverage(file: TableFile) -> pd.DataFrame:
    columns = {
        "period": cells.period,
        **SEX_AND_AGES,
        "coverage": cells.share,
        "n_eff": cells.positive,
    }
    table = file.columns(columns)
    disjoint(file, table, ["period", "sex"])
    modelled_ages(file, table)
    return with_years(table)


def with_years(table: pd.DataFrame) -> pd.DataFrame:
    """In place of its periods."""
    first, last = zip(*table.pop("period"), strict=True)
    return table.assign(year_lo=first, year_hi=last)
