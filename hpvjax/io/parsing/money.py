"""Prices that are typed with their currency, in the cells, the header or a row of units."""

import itertools
import re
from collections.abc import Sequence

from hpvjax.io.parsing import headers, numbers, units
from hpvjax.io.parsing.table_file import TableFile


def remove_currency(file: TableFile, names: Sequence[str], stated: str | None) -> None:
    """Leave plain numbers in the columns `names`, if all their prices are in one currency.

    `stated` is the currency of the costs file. Nothing is converted.
    """
    own = rf"|(?i:{re.escape(stated)})" if stated else ""
    sign = rf"(?:{units.CURRENCY}{own})"
    rows: dict[str, int] = {}

    def record(row: int, text: str) -> None:
        if currency := units.currency(text):
            rows.setdefault(currency, row)

    for column in list(file.header):
        bare = headers.letters(re.sub(rf"{sign}|(19|20)[0-9]{{2}}", "", column))
        for name in names:
            if bare == headers.letters(name) and name not in file.header:
                file.rename(column, name)
    present = [name for name in names if name in file.header]
    for name in present:
        record(file.header_row, f"{file.title(name)} {file.unit(name)}")
    for name in [*present, *filter(None, [file.find("currency")])]:
        for row, cell in file.cells(name).items():
            record(row, cell)

    for one, other in itertools.combinations(rows, 2):
        if not units.may_be_same_currency(one, other):
            problem = f"this price is in {other}, but row {rows[one]} has {one}"
            raise file.error(rows[other], problem, "Convert all the costs to one currency.")
    expected = units.currency(stated or "") or stated
    for currency, row in rows.items():
        if expected and not units.may_be_same_currency(currency, expected):
            file.note(
                f"row {row} has {currency}, but the costs file says {stated}. Nothing is "
                "converted: correct `currency` there, or convert the prices"
            )
    for name in present:
        file.rewrite(name, lambda cell: _plain(cell, sign))


def _plain(cell: str, sign: str) -> str:
    number = re.sub(rf"^{sign} ?| ?{sign}$", "", cell)
    if number == cell or not numbers.is_number(number):
        return cell
    # Where the sign comes first and is a dollar or a pound, a comma marks thousands.
    if re.fullmatch(r"[A-Z]*[$£] ?[1-9][0-9]{0,2},[0-9]{3}", cell):
        return number.replace(",", "")
    return number
