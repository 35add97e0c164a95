"""The population by sex and age: as shares or as people, in one year or in several."""

import pandas as pd

from hpvjax.io import cells, headers, selection
from hpvjax.io.row_checks import gapless
from hpvjax.io.table_file import TableFile
from hpvjax.spec.terms import SEXES

_AGES = {"age_lo": cells.whole, "age_hi": cells.or_empty(cells.whole)}
_UN_COLUMNS = {"female": "popfemale", "male": "popmale"}


def age_distribution(file: TableFile, *, has_size: bool = True) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, share`, and `population` and `year` if the file gives them.

    `share` is of the whole population of its year, and `population` is in people. A file with both
    is read by its shares if they are enough: it has one year, and the study states its size.
    """
    years = None
    if file.adopt("year", headers.YEAR):
        years = file.columns({"year": cells.year}).year
    has_several_years = years is not None and years.nunique() > 1
    shares_suffice = has_size and not has_several_years and file.has("share")

    if not shares_suffice and all(file.adopt(name) for name in _UN_COLUMNS.values()):
        table = _un_people(file)
    elif not shares_suffice and file.adopt("population", headers.PEOPLE):
        selection.each_sex(file)
        table = file.columns({"sex": cells.sex, **_AGES, "population": cells.amount})
    else:
        hint = "sex, age_lo, age_hi, and then population or share"
        table = file.columns({"sex": cells.sex, **_AGES, "share": cells.share}, hint)
        if has_several_years:
            problem = "shares in several years do not say how the population grows"
            remedy = "Give the people in each row, in a column `population`; or keep one year."
            raise file.error(file.header_row, problem, remedy)

    if years is None:
        return _one_year(file, table, "")
    table = table.join(years)
    by_year = [_one_year(file, rows, f" in {year}") for year, rows in table.groupby("year")]
    # The UN's rows give both sexes, so their numbers repeat.
    return pd.concat(by_year, ignore_index=True)


def _un_people(file: TableFile) -> pd.DataFrame:
    """The UN gives each sex a column, in thousands."""
    by_sex = []
    for sex, name in _UN_COLUMNS.items():
        rows = file.columns({**_AGES, name: cells.amount})
        rows["population"] = 1000 * rows.pop(name)
        rows.insert(0, "sex", sex)
        by_sex.append(rows)
    return pd.concat(by_sex)


def _one_year(file: TableFile, table: pd.DataFrame, when: str) -> pd.DataFrame:
    """Check that a year's population is whole, and give it its shares."""
    for sex in SEXES:
        rows = table[table.sex == sex]
        if rows.empty:
            raise file.error(None, f"there are no rows for sex '{sex}'{when}", "Add them.")
        gapless(file, rows, 0)
        if "population" in rows and rows.population.sum() == 0:
            raise file.error(rows.index[0], f"nobody is {sex}{when}", "Give the people.")
    if "population" in table:
        table = table.copy()
        table.insert(3, "share", table.population / table.population.sum())
    elif abs(table.share.sum() - 1) > 0.01:
        remedy = "Give shares of the whole population, both sexes together."
        raise file.error(None, f"the shares add up to {table.share.sum():.3f}", remedy)
    return table
