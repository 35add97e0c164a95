"""Choosing one country's rows, or one year's, from a table that holds several."""

import re
from collections.abc import Iterable

from hpvjax.io import headers
from hpvjax.io.table_file import TableFile

BOTH_SEXES = ("total", "both", "both sexes")


def listed(values: Iterable[object]) -> str:
    """The distinct values for a message, cut short if they are many."""
    distinct = sorted({str(value) for value in values} - {""})
    if len(distinct) > 6:
        distinct = [*distinct[:3], "...", distinct[-1]]
    return ", ".join(distinct)


def choose_country(file: TableFile, country: str | None) -> None:
    """Keep the rows of `country`. A table with no column of countries is taken as that one's."""
    if not file.adopt("country", headers.COUNTRY):
        return
    countries = file.columns({"country": str.upper}).country
    if country in set(countries):
        file.pass_over(list(countries.index[countries != country]), "as of another country")
        return
    has_codes = any(re.fullmatch("[A-Z]{3}", name) for name in countries)
    if country is not None and has_codes:
        raise file.error(None, f"no row has the country {country}", f"It has: {listed(countries)}.")
    if countries.nunique() > 1:
        problem = f"'{file.title('country')}' has several values: {listed(countries)}"
        remedy = 'Choose one under [population], as in country = "KEN".'
        if not has_codes:
            remedy = "Keep one country's rows, or add a column `iso3_code` to choose by."
        raise file.error(None, problem, remedy)


def each_sex(file: TableFile) -> None:
    """Pass over the rows for both sexes together, which repeat the others."""
    sexes = file.columns({"sex": str.lower}).sex
    is_both = sexes.isin(BOTH_SEXES)
    if is_both.all():
        raise file.error(None, "all rows are for both sexes together", "Give each sex.")
    file.pass_over(list(sexes.index[is_both]), "as of both sexes together")
