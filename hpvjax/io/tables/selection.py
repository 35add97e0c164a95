"""Choosing one country's rows, or one year's, from a table that holds several."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, Self

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.schema.study_spec import StudySpec

BOTH_SEXES = ("total", "both", "both sexes")


class Country(NamedTuple):
    """How a table may name the country that is wanted.

    Attributes:
        code: Its three-letter ISO code, if that is known.
        name: The name of its study, if there is one.
    """

    code: str | None = None
    name: str | None = None

    @classmethod
    def of(cls, study: StudySpec) -> Self:
        """The country of a study."""
        return cls(study.population.country, study.name)

    @property
    def likely_code(self) -> str | None:
        """The stated code, or else a name that looks like one, as a new country's study has."""
        is_named_by_code = self.name and re.fullmatch("[A-Z]{3}", self.name)
        return self.code or (self.name if is_named_by_code else None)


def listed(values: Iterable[object]) -> str:
    """The distinct values for a message, cut short if they are many."""
    distinct = sorted({str(value) for value in values} - {""})
    if len(distinct) > 6:
        distinct = [*distinct[:3], "...", distinct[-1]]
    return ", ".join(distinct)


def _has_codes(column: Iterable[str]) -> bool:
    """Whether most of a column is ISO codes. A column of names may well include "USA"."""
    distinct = set(column) - {""}
    return 2 * sum(bool(re.fullmatch("[A-Za-z]{3}", cell)) for cell in distinct) > len(distinct)


def choose_country(file: TableFile, country: Country, *, may_borrow: bool = False) -> None:
    """Keep the rows of `country`. A table with no column of countries is taken as that one's.

    Args:
        file: The table. The rows of other countries are dropped from it, in place.
        country: The code and the name by which the table may know the country.
        may_borrow: Whether a table of just one other country is read, with a note.
    """
    titles = [name for name in file.header if headers.letters(name) in headers.COUNTRY]
    columns = {name: _without_marks(file.cells(name)) for name in titles}
    if not columns:
        return
    coded = [name for name, column in columns.items() if _has_codes(column.values())]
    # A stated code outranks the study's name, which may be anything.
    searched = titles
    wanted = {text.casefold() for text in country if text}
    if coded and country.code:
        searched = coded
        wanted = {country.code.casefold()}
    for name in searched:
        rows = [row for row, cell in columns[name].items() if cell.casefold() in wanted]
        if rows:
            _keep_country(file, columns[name], rows)
            return

    name = (coded or titles)[0]
    present = {cell.upper() if coded else cell for cell in columns[name].values()} - {""}
    if len(present) <= 1 and (country.code is None or not coded or may_borrow):
        if present and any(country):
            file.note(
                f"the rows of '{listed(present)}' are used for {country.code or country.name}"
            )
        return
    if country.code is not None and coded:
        problem = f"no row has the country {country.code}"
        raise file.error(None, problem, f"It has: {listed(present)}.")
    remedy = "Keep only one country's rows."
    if country.name and coded:
        remedy = 'Choose one under [population], as in country = "KEN".'
    elif country.name:
        remedy = "Give the study one of these as its `name`, or keep only one country's rows."
    raise file.error(None, f"'{file.title(name)}' has several values: {listed(present)}", remedy)


def _without_marks(names: dict[int, str]) -> dict[int, str]:
    """A full stop or a detached accent must not make a row another country's."""
    return {row: unicodedata.normalize("NFKC", name).strip(".*") for row, name in names.items()}


def _keep_country(file: TableFile, countries: dict[int, str], kept: list[int]) -> None:
    others = set(countries).difference(kept)
    if not others:
        return
    following = min((row for row in others if row > kept[0]), default=None)
    if len(kept) == 1 and following is not None and not countries[following]:
        # These may be the cells of a merged range, or a name that was typed only once.
        remedy = "Give the country in every row, or remove the column."
        raise file.error(following, "this row has no country", remedy)
    file.note(f"read the rows of {countries[kept[0]]}, and passed over the other countries")
    file.remove(others)


def choose_year(file: TableFile, year: int | None) -> None:
    """Keep the rows of `year`, or of the latest period that includes it."""
    if not (file.adopt("time", headers.YEAR) or file.has("time")):
        if year is not None:
            file.note(f"the table has no column of years, so it is taken to be of {year}")
        return
    times = {row: cells.plain_year(cell) for row, cell in file.cells("time").items()}
    present = set(times.values())
    if year is None:
        if len(present) > 1:
            problem = f"'{file.title('time')}' has several values: {listed(present)}"
            raise file.error(None, problem, "Choose one with `year` under [population].")
        return
    # A time is one year, or a period such as 2005-2010.
    years_in = {time: [int(end) for end in re.findall("[0-9]{4}", time)] for time in present}
    including = [time for time, ends in years_in.items() if ends and ends[0] <= year <= ends[-1]]
    if not including:
        dated = [time for time in present if years_in[time]]
        nearest = sorted(dated, key=lambda time: (abs(years_in[time][0] - year), time))[:2]
        remedy = f"The nearest are: {listed(nearest)}." if dated else f"It has: {listed(present)}."
        raise file.error(None, f"no row has the year {year}", remedy)
    chosen = str(year) if str(year) in present else max(including)
    if len(present) > 1:
        file.note(f"read the rows of {chosen}, and passed over the other years")
        file.remove([row for row, time in times.items() if time != chosen])


def keep_each_sex(file: TableFile) -> None:
    """Pass over the rows for both sexes together, which repeat the others."""
    if not file.has("sex"):
        return
    sexes = file.cells("sex")
    together = [row for row, sex in sexes.items() if sex.lower() in BOTH_SEXES]
    if len(together) == len(sexes):
        raise file.error(None, "all rows are for both sexes together", "Give each sex.")
    file.pass_over(together, "as of both sexes together")


def has_column_for_each_sex(file: TableFile) -> bool:
    """Whether the sexes stand side by side. Their columns are then named `female` and `male`."""
    if "sex" in file.header:
        return False
    return all(file.adopt(sex, others) for sex, others in headers.SEX_COLUMNS.items())
