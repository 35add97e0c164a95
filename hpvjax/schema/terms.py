"""Sexes, ages and HPV types, as every part of hpvjax names them."""

import re

from hpvjax.schema.errors import SpecError

SEXES = ("female", "male")
"""The order of every `sex` axis."""

STATUSES = ("unvaccinated", "vaccinated")
"""The order of every `status` axis."""

FIRST_AGE = 9
"""People enter the model on this birthday, the youngest for which a vaccine is licensed."""

COHORT_AGE = 10
"""Individual women are followed from this birthday (Bogaards et al. 2011)."""

LAST_AGE = 100
"""They leave it on this one. An open age group runs up to here."""

LAST_PARTNER_AGE = 75
"""No new partnership starts after this birthday (Baussano et al. 2013)."""

LEVEL_PARTNERS = (2, 5)
"""The partners in a year from which someone is in the high or the very high of three levels."""

KNOWN_TYPES = (6, 11, 16, 18, 26, 31, 33, 35, 39, 45, 51, 52, 53, 56, 58, 59, 66, 68, 70, 73, 82)

LOW_RISK_TYPES = (6, 11)
"""No HPV test for screening looks for them."""

HIGH_RISK_TYPES = (16, 18, 31, 33, 35, 39, 45, 51, 52, 56, 58, 59, 68)
"""What a table means by `any_high_risk`: the types of the US study."""

FIRST_VACCINE_TYPES = (16, 18)
"""The high-risk types of the first vaccines."""

CANCER_SITES = {
    "anus": SEXES,
    "oropharynx": SEXES,
    "vulva": ("female",),
    "vagina": ("female",),
    "penis": ("male",),
}
"""The sites beside the cervix at which HPV causes cancer, each with the sexes that have it."""

Types = tuple[int, ...]


def parse_types(text: str) -> Types:
    """Read `16` or `16/18` as sorted type numbers."""
    parts = [part.strip() for part in text.split("/")]
    if not all(re.fullmatch("[0-9]{1,3}", part) for part in parts):
        raise SpecError(
            f"'{text}' is not an HPV type", "Write a type as 16, or any of several as 16/18."
        )
    types = tuple(sorted(map(int, parts)))
    for hpv in types:
        if hpv not in KNOWN_TYPES:
            known = ", ".join(map(str, KNOWN_TYPES))
            raise SpecError(f"unknown HPV type {hpv}", f"Use one of: {known}.")
    if len(set(types)) < len(types):
        raise SpecError(f"'{text}' names a type twice", "Name each type once.")
    return types


def label_types(types: Types) -> str:
    """Write types as in the prevalence table."""
    return "/".join(map(str, types))


def label_range(lo: float, hi: float) -> str:
    """Of partners, inclusive."""
    return f"{lo:g}+" if hi == float("inf") else f"{lo:g}" + f"-{hi:g}" * (hi > lo)


def parse_range(label: str, most: int) -> tuple[int, int]:
    lo, _, hi = label.replace("+", f"-{most}").partition("-")
    return int(lo), int(hi or lo)


def stored_name(parameter: str) -> str:
    """A parameter's name in `posterior.nc`, where a name cannot hold a slash."""
    return parameter.replace("/", ",")


def shown_name(stored: str) -> str:
    return stored.replace(",", "/")
