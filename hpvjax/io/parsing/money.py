"""Prices that are typed with their currency, in the cells, the header or a row of units."""

import itertools
import re
from collections.abc import Sequence

from hpvjax.io.parsing import headers, numbers, units
from hpvjax.io.parsing.table_file import TableFile


def remove_currency(file: TableFile, names: Sequence[str], stated: str | None) -> None:
    """Leave plain numbers in some columns of prices. Nothing is converted.

    Args:
        file: The table. A title such as "Cost (USD 2020)" is then read as `cost`.
        names: The columns of prices.
        stated: The currency of the costs file. Prices in another one get a note.

    Raises:
        InputError: If the table has prices in two currencies.
    """
    sign = units.CURRENCY
    if stated:
        sign += rf"|(?i:{re.escape(stated)})"
    sign = f"(?:{sign})"

    for column in list(file.header):
        bare_title = headers.letters(re.sub(rf"{sign}|(19|20)[0-9]{{2}}", "", column))
        for name in names:
            if bare_title == headers.letters(name) and name not in file.header:
                file.rename(column, name)
    present = [name for name in names if name in file.header]

    _check_currencies(file, _first_rows(file, present), stated)
    for name in present:
        file.rewrite(name, lambda cell: _plain(cell, sign))


def _first_rows(file: TableFile, names: list[str]) -> dict[str, int]:
    """Each currency in these columns or in a column `currency`, with a row that names it."""
    texts = [(file.header_row, f"{file.title(name)} {file.unit(name)}") for name in names]
    currency_column = file.find("currency")
    if currency_column is not None:
        names = [*names, currency_column]
    for name in names:
        texts += file.cells(name).items()

    first_rows: dict[str, int] = {}
    for row, text in texts:
        if currency := units.currency(text):
            first_rows.setdefault(currency, row)
    return first_rows


def _check_currencies(file: TableFile, first_rows: dict[str, int], stated: str | None) -> None:
    for one, other in itertools.combinations(first_rows, 2):
        if not units.may_be_same_currency(one, other):
            problem = f"this price is in {other}, but {file.row_name(first_rows[one])} has {one}"
            raise file.error(first_rows[other], problem, "Convert all the costs to one currency.")
    if not stated:
        return
    expected = units.currency(stated) or stated
    for currency, row in first_rows.items():
        if not units.may_be_same_currency(currency, expected):
            file.note(
                f"{file.row_name(row)} has {currency}, but the costs file says {stated}. Nothing "
                "is converted: correct `currency` there, or convert the prices"
            )


def _plain(cell: str, sign: str) -> str:
    """A price without its currency, for which `sign` is a pattern. Other text is left alone."""
    number = re.sub(rf"^{sign} ?| ?{sign}$", "", cell)
    if number == cell or not numbers.is_number(number):
        return cell
    # Where the sign comes first and is a dollar or a pound, a comma marks thousands.
    if re.fullmatch(r"[A-Z]*[$£] ?[1-9][0-9]{0,2},[0-9]{3}", cell):
        return number.replace(",", "")
    return number
