"""The population by sex and age: as shares or as people, in one year or in several."""

import pandas as pd

from hpvjax.io.parsing import cells, headers, units
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import selection
from hpvjax.io.tables.life_ages import life_ages
from hpvjax.io.tables.row_checks import need_gapless
from hpvjax.schema.terms import SEXES

_IN_THOUSANDS = ("popfemale", "popmale")
"""The UN's columns, whose titles do not state their unit."""


def age_distribution(file: TableFile, *, has_size: bool = True) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, share`, and `population` and `year` if the file gives them.

    `share` is of the whole population of its year, and `population` is in people. A file with both
    is read by its shares if they are enough: it has one year, and the study states its size.
    `has_size` says whether it does.
    """
    if not file.as_released:
        selection.keep_each_sex(file)
    has_years = file.adopt("year", headers.YEAR)
    years = file.columns({"year": cells.year} if has_years else {})
    has_several_years = has_years and years.year.nunique() > 1
    has_shares = file.adopt("share", headers.PROPORTION) or file.has("share")
    shares_suffice = has_shares and has_size and not has_several_years

    _name_without_scale(file)
    if selection.has_column_for_each_sex(file):
        table = _side_by_side(file, years)
    else:
        if not shares_suffice and file.adopt("population", headers.PEOPLE):
            values = _people(file, "population").to_frame()
        else:
            hint = "sex, age_lo, age_hi, and then population or share"
            values = file.columns({"share": cells.share}, hint)
        sexes = file.columns({"sex": cells.sex})
        table = sexes.join([life_ages(file, sexes.join(years)), values])
    if has_several_years and "population" not in table:
        problem = "shares in several years do not say how the population grows"
        remedy = "Give the people in each row, in a column `population`; or keep one year."
        raise file.error(file.header_row, problem, remedy)

    if not has_years:
        return _one_year(file, table, when="").reset_index(drop=True)
    table = table.join(years)
    by_year = [_one_year(file, rows, when=f" in {year}") for year, rows in table.groupby("year")]
    return pd.concat(by_year, ignore_index=True)


def _name_without_scale(file: TableFile) -> None:
    """Let "Population (thousands)" be found as `population`. `_people` applies its scale."""
    names = {"population": ("pop", "people", "persons"), **headers.SEX_COLUMNS}
    for column in list(file.header):
        for name, others in names.items():
            is_scaled = units.scale(column) in ({"1000"}, {"1000000"}) and "per" not in column
            if is_scaled and units.stem(column) in (name, *others) and name not in file.header:
                file.rename(column, name)


def _people(file: TableFile, name: str) -> pd.Series:
    """Read a column as numbers of people, though its title may say thousands or millions."""
    title = file.title(name)
    factor = 1000 if headers.letters(title) in _IN_THOUSANDS else 1
    for stated in units.scale(title) & {"1000", "1000000"}:
        factor = int(stated)
    if factor > 1:
        file.note(f"'{title}' is read in units of {factor:,} people")
    return factor * file.columns({name: cells.amount})[name]


def _side_by_side(file: TableFile, years: pd.DataFrame) -> pd.DataFrame:
    """A column for each sex holds people, unless it has percentages or no value is over 1."""
    if any(file.in_percent(sex) for sex in SEXES):
        values = file.columns(dict.fromkeys(SEXES, cells.share))
    else:
        values = pd.DataFrame({sex: _people(file, sex) for sex in SEXES})
    name = "population" if values.max(axis=None) > 1 else "share"
    ages = life_ages(file, years)
    table = pd.concat(ages.assign(sex=sex, **{name: values[sex]}) for sex in SEXES)
    return table[["sex", "age_lo", "age_hi", name]]


def _one_year(file: TableFile, table: pd.DataFrame, when: str) -> pd.DataFrame:
    """Check that a year's population is whole, and give it its shares. `when` is for messages."""
    for sex in SEXES:
        rows = table[table.sex == sex]
        if rows.empty:
            raise file.error(None, f"there are no rows for sex '{sex}'{when}", "Add them.")
        need_gapless(file, rows, first=0)
        if "population" in rows and rows.population.sum() == 0:
            raise file.error(rows.index[0], f"nobody is {sex}{when}", "Give the people.")
    if "population" in table:
        table = table.copy()
        table.insert(3, "share", table.population / table.population.sum())
    elif abs(table.share.sum() - 1) > 0.01:
        remedy = "Give shares of the whole population, both sexes together."
        raise file.error(None, f"the shares add up to {table.share.sum():.3f}", remedy)
    return table
