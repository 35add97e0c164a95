"""Tables of population and behaviour: their columns, and what must hold of their rows.

Each reader has the name of the table's key in a study. It returns the checked rows, with ages in
years. Both ends of a range are inclusive, and an open end is infinity.
"""

import pandas as pd

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.cells import Parser
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import counts, periods
from hpvjax.io.tables.age_distribution import age_distribution as age_distribution
from hpvjax.io.tables.death_rates import death_rates as death_rates
from hpvjax.io.tables.debut import debut as debut
from hpvjax.io.tables.row_checks import (
    need_closed_ages,
    need_disjoint,
    need_gapless,
    need_modelled_ages,
    need_sexes,
    need_women,
    refuse,
    refuse_repeats,
    without_children,
)
from hpvjax.schema.terms import FIRST_AGE, LEVEL_PARTNERS

AGES: dict[str, Parser] = {"age_lo": cells.whole, "age_hi": cells.or_empty(cells.whole)}
SEX_AND_AGES = {"sex": cells.sex, **AGES}
PARTNERS = {**SEX_AND_AGES, "partners_lo": cells.whole, "partners_hi": cells.or_empty(cells.whole)}

LEAST_SURVIVAL = 0.05
"""The lowest five-year survival from cancer that a table may give."""

ASSUMED_SAMPLE = 1000
"""For coverage with no sample size. It gives a 95% interval of at most 3 points either side."""


def hysterectomy(file: TableFile) -> pd.DataFrame:
    """Read `age_lo, age_hi, share, n_eff`: the share of women who have had a hysterectomy."""
    need_women(file)
    table = counts.with_proportion(file, AGES, "share")
    table = without_children(file, table, table.share == 0)
    need_disjoint(file, table)
    need_modelled_ages(file, table)
    return table


def cancer_survival(file: TableFile) -> pd.DataFrame:
    """Read `age_lo, age_hi, five_year_survival`, by age at diagnosis of cervical cancer."""
    table = file.columns({**AGES, "five_year_survival": cells.share})
    need_gapless(file, table, FIRST_AGE)
    too_low = table[table.five_year_survival < LEAST_SURVIVAL]
    refuse(file, too_low, f"survival is under {LEAST_SURVIVAL}", f"Give at least {LEAST_SURVIVAL}.")
    return table.sort_values("age_lo")


def need_three_levels(file: TableFile, table: pd.DataFrame) -> None:
    """Refuse a row of `partners` that spans two of the three fixed levels of sexual activity."""
    remedy = "This model's levels are 0-1, 2-4, and 5 or more partners; split the row."
    for least in LEVEL_PARTNERS:
        across = table[(table.partners_lo < least) & (table.partners_hi >= least)]
        refuse(file, across, "these partners span two levels", remedy)


def partners(file: TableFile) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, partners_lo, partners_hi, weight`: partners in the past year."""
    table = counts.weighted(file, PARTNERS)
    _check_partner_groups(file, table)
    return table


def new_partners(file: TableFile) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, partners_lo, partners_hi, share, n_eff`.

    `share` is of the people with that many partners in the past year: those who had a new one.
    """
    table = counts.with_proportion(file, PARTNERS, "share")
    remedy = "This table is about those with a partner in the past year; remove the row."
    refuse(file, table[table.partners_hi == 0], "these people had no partner", remedy)
    _check_partner_groups(file, table)
    return table


def _check_partner_groups(file: TableFile, table: pd.DataFrame) -> None:
    need_sexes(file, table)
    need_closed_ages(file, table)
    need_disjoint(file, table.drop_duplicates(list(SEX_AND_AGES)), ["sex"])
    need_disjoint(file, table, list(SEX_AND_AGES), of="partners")


def age_preference(file: TableFile) -> pd.DataFrame:
    """Read `partnerships, sex, age_lo, age_hi`, the partners' ages, and `weight`.

    The partners' ages are an `age_gap` (the partner's age minus the respondent's, in whole years),
    or a range, `partner_age_lo` and `partner_age_hi`. In a table that names no kinds of
    partnership, `partnerships` is "all".
    """
    columns: dict[str, Parser] = {}
    if file.has("partnerships"):
        columns["partnerships"] = cells.kind
    columns |= SEX_AND_AGES
    is_by_gap = not file.has("partner_age_lo")
    if is_by_gap:
        columns["age_gap"] = cells.number
    else:
        columns |= {"partner_age_lo": cells.whole, "partner_age_hi": cells.or_empty(cells.whole)}
    table = counts.weighted(file, columns)
    if "partnerships" not in table:
        table.insert(0, "partnerships", "all")

    respondents = ["partnerships", *SEX_AND_AGES]
    need_closed_ages(file, table)
    need_disjoint(file, table.drop_duplicates(respondents), ["partnerships", "sex"])
    if is_by_gap:
        refuse(file, table[table.age_gap % 1 != 0], "the gap is not whole", "Give whole years.")
        problem = "a gap of {age_gap:g} is given twice"
        refuse_repeats(file, table, [*respondents, "age_gap"], problem)
        oldest_partner = table.age_hi + table.age_gap
    else:
        need_disjoint(file, table, respondents, of="partner_age")
        oldest_partner = table.partner_age_hi
    too_young = table[(oldest_partner < FIRST_AGE) & (table.weight > 0)]
    refuse(file, too_young, f"these partners are under {FIRST_AGE}", "Correct or remove the row.")
    return table


def vaccination_coverage(file: TableFile) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, coverage, n_eff, year_lo, year_hi`: the share ever vaccinated."""
    hint = "period, sex, age_lo, age_hi, coverage, and n_eff if there was a survey"
    years = periods.read(file)
    file.need(SEX_AND_AGES if years is not None else ["period", *SEX_AND_AGES], hint)
    if file.as_released or file.find("n_eff", *headers.EFFECTIVE_SIZE, *headers.SAMPLE_SIZE):
        table = counts.with_proportion(file, SEX_AND_AGES, "coverage")
    else:
        table = file.columns(SEX_AND_AGES).join(_administrative_coverage(file, hint))
    table = without_children(file, table.join(years), table.coverage == 0)
    need_disjoint(file, table, ["year_lo", "year_hi", "sex"])
    need_modelled_ages(file, table)
    return table


def _administrative_coverage(file: TableFile, hint: str) -> pd.DataFrame:
    """Read `coverage` that comes from a register, and give it an assumed `n_eff`.

    A count of everyone has no sampling error, but is not exact: its denominator is estimated.
    """
    file.has("n_eff")  # A misspelt title is refused, and not taken to be absent.
    is_given = file.adopt("coverage", headers.PROPORTION)
    if not is_given and file.adopt("tested", headers.TARGET_GROUP) and counts.has_counts(file):
        table = counts.from_counts(file, "coverage")
    else:
        table = file.columns({"coverage": cells.share}, hint)
    file.assume(
        "the vaccination coverage states no sample size, so each row is weighted as a survey of "
        f"{ASSUMED_SAMPLE:,} people; give another in a column `n_eff`"
    )
    return table.assign(n_eff=float(ASSUMED_SAMPLE))
