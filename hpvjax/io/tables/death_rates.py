"""Death rates: in hpvjax's columns, as deaths and person-years, or from a life table."""

import math

import pandas as pd

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import counts, selection
from hpvjax.io.tables.life_ages import life_ages
from hpvjax.io.tables.row_checks import need_gapless, need_sexes, refuse
from hpvjax.schema.terms import SEXES

HIGHEST = 2
"""The highest death rate that is taken, per person-year."""

VERY_OLD = 95
"""From this age a national life table may rest on so few people that it has no usable rate."""


def death_rates(file: TableFile, year: int | None = None) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, death_rate` (per person-year), for `year` if there are several."""
    is_life_table = file.is_life_table
    if is_life_table or not file.as_released:
        selection.choose_year(file, year)
        selection.keep_each_sex(file)
    if selection.has_column_for_each_sex(file):
        table = _side_by_side(file)
    else:
        table = _stacked(file, is_life_table)
    need_sexes(file, table)
    if not file.as_released:
        table = pd.concat(_usable(file, rows) for _, rows in table.groupby("sex", sort=False))
        table = table.sort_index(kind="stable")
    refuse(file, table[table.death_rate.isna()], "there is no death rate", "Fill it in.")
    remedy = "Give deaths per person-year, not per 1,000 or 100,000."
    refuse(file, table[table.death_rate > HIGHEST], "{death_rate:g} is too high", remedy)
    for _, rows in table.groupby("sex"):
        need_gapless(file, rows, first=0)
    return table


def _rate(text: str) -> float:
    """The Human Mortality Database writes a point where nobody was alive."""
    return math.nan if text == "." else cells.amount(text)


def _side_by_side(file: TableFile) -> pd.DataFrame:
    """Read a table with a column of rates for each sex."""
    rates = file.columns(dict.fromkeys(SEXES, _rate))
    ages = life_ages(file, by=pd.DataFrame(index=rates.index))
    table = pd.concat(ages.assign(sex=sex, death_rate=rates[sex]) for sex in SEXES)
    return table[["sex", "age_lo", "age_hi", "death_rate"]]


def _stacked(file: TableFile, is_life_table: bool) -> pd.DataFrame:
    """Read a table with a column `sex`, and either rates or deaths and person-years."""
    name = "mx" if is_life_table else "death_rate"
    has_rates = file.adopt(name, headers.DEATH_RATE) or file.has(name)
    if has_rates and not file.has("sex"):
        remedy = (
            "Both sexes are needed. Put their rows in one table with a column `sex`, "
            "or give their death rates in two columns, `female` and `male`."
        )
        raise file.error(file.header_row, "the column 'sex' is missing", remedy)
    if not has_rates and file.adopt("deaths", headers.DEATHS):
        rates = file.columns({"deaths": cells.amount}).deaths / counts.person_years(file)
    else:
        hint = "sex, age_lo, age_hi, and then death_rate, or deaths and person_years"
        rates = file.columns({name: _rate}, hint)[name]
    table = file.columns({"sex": cells.sex})
    ages = life_ages(file, by=table, prefer_starts=is_life_table)
    return table.join(ages).assign(death_rate=rates)


def _usable(file: TableFile, rows: pd.DataFrame) -> pd.DataFrame:
    """One sex's rows, ended before the first very old age whose rate is missing or absurd."""
    is_usable = rows.death_rate.between(0, HIGHEST, inclusive="right")
    is_very_old = rows.age_lo >= VERY_OLD
    first_unusable = rows.age_lo[is_very_old & ~is_usable].min()
    # A slip of unit spoils the younger ages too, and is refused.
    has_wrong_unit = (rows.death_rate[~is_very_old] > HIGHEST).any()
    if math.isnan(first_unusable) or is_very_old.all() or has_wrong_unit:
        return rows
    kept = rows[rows.age_lo < first_unusable]
    oldest = kept.age_lo.max()
    file.note(
        f"the {rows.sex.iloc[0]} death rate at age {first_unusable:g} is missing, 0 or over "
        f"{HIGHEST}, so that of age {oldest:g} is used for all older ages"
    )
    return kept.assign(age_hi=kept.age_hi.mask(kept.age_lo == oldest, math.inf))
