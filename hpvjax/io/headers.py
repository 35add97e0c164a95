"""The names of columns, however they are written."""

import re
from collections.abc import Mapping, Sequence

RANGES = ("age", "partners", "partner_age")
"""Each is two columns, `_lo` and `_hi`, or one with both ends."""

NUMBERS = (
    *(f"{name}_{end}" for name in (*RANGES, "range") for end in ("lo", "hi")),
    *("prevalence", "n_eff", "positive", "tested", "share", "coverage", "found_per_screen"),
    *("incidence_per_100k", "person_years", "death_rate", "five_year_survival"),
    *("lower", "upper", "age_gap", "effective_count", "count", "n"),
    *("cost", "cost_sd", "qaly_loss", "qaly_loss_sd", "age_grp_start", "mx"),
)
LABELS = ("sex", "hpv_type", "period", "site", "item", "iso3_code", "time")
FREE_TEXT = ("partnerships", "source")
KNOWN = frozenset((*NUMBERS, *RANGES, *FREE_TEXT, *LABELS))
FURTHER_NUMBERS = ("population", "popfemale", "popmale")
"""Columns of numbers that only some tables take, through `TableFile.adopt`."""

# Other names for a column, by their letters alone, with the likeliest first.
COUNTRY = ("iso3code", "iso3", "iso3alphacode", "countrycode", "country")
YEAR = ("time", "period")
PEOPLE = ("people", "persons", "pop", "count", "number", "n")

SEARCHED = 100
"""Rows among which the header is sought."""

_BY_LETTERS = {name.replace("_", ""): name for name in KNOWN}
_OTHER_NAMES = {
    "gender": "sex",
    **dict.fromkeys(("hpv", "type", "genotype", "hpvgenotype", "hpvtypes"), "hpv_type"),
    **dict.fromkeys(("ages", "agegroup", "agegroups", "agerange", "ageband", "ageclass"), "age"),
    "partneragegroup": "partner_age",
    "incidenceper100000": "incidence_per_100k",
}
_PERCENT = re.compile(r"(\bin ?)?%|(?<![a-z])(in[ _])?(per ?cent(age)?|pct)(?![a-z])", re.I)


def in_percent(title: str) -> bool:
    return bool(_PERCENT.search(title))


def letters(title: str) -> str:
    """A title in lower case, without its spaces, punctuation and percent sign."""
    plain = _PERCENT.sub("", re.sub(r"[(\[](years?|yrs?)[)\]]", "", title.lower()))
    return re.sub(r"[\W_]", "", plain)


def names(row: Sequence[str]) -> list[str]:
    """Another name for a column counts only where its own is absent."""
    spelt = [letters(title[:200]) for title in row]
    own = [_BY_LETTERS.get(each) for each in spelt]
    spare = {other: name for other, name in _OTHER_NAMES.items() if name not in own}
    return [
        name or spare.get(each) or re.sub(r"[\s-]+", "_", title.lower())
        for name, each, title in zip(own, spelt, row, strict=True)
    ]


def find(rows: Mapping[int, Sequence[str]]) -> tuple[int, int]:
    """The first row with the most known names, and how many it has."""
    scores = {n: len(KNOWN.intersection(names(rows[n]))) for n in list(rows)[:SEARCHED]}
    return max(scores.items(), key=lambda pair: pair[1], default=(1, 0))
