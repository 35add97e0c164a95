"""The people whom a share is about."""

from typing import NamedTuple

from hpvjax.schema.terms import Types

MANY = 2**15 - 1
"""More partners than anyone has. It closes an open range."""


class Subgroup(NamedTuple):
    """The living people of one sex who meet every one of these conditions.

    Attributes:
        sex: "female" or "male".
        types: Infected with any of these HPV types. With none, infection does not matter.
        past_year: The fewest and the most partners in the past year, inclusive.
        lifetime: The fewest and the most partners so far in life, inclusive.
        unvaccinated: Whether only those who have had no vaccine count.
        partnered: Whether only those in a stable partnership count.
    """

    sex: str
    types: Types = ()
    past_year: tuple[int, int] = (0, MANY)
    lifetime: tuple[int, int] = (0, MANY)
    unvaccinated: bool = False
    partnered: bool = False
