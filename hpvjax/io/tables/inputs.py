"""Tables of population and behaviour: their columns, and what must hold of their rows."""

import pandas as pd

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.cells import Parser
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import counts, periods
from hpvjax.io.tables.age_distribution import age_distribution as age_distribution
from hpvjax.io.tables.counts import weighted
from hpvjax.io.tables.death_rates import death_rates as death_rates
from hpvjax.io.tables.debut import debut as debut
from hpvjax.io.tables.row_checks import (
    closed_ages,
    disjoint,
    gapless,
    modelled_ages,
    need_sexes,
    refuse,
    repeated,
    without_children,
    women,
)
from hpvjax.schema.terms import FIRST_AGE, LEVEL_PARTNERS

AGES: dict[str, Parser] = {"age_lo": cells.whole, "age_hi": cells.or_empty(cells.whole)}
SEX_AND_AGES = {"sex": cells.sex, **AGES}
PARTNERS = {**SEX_AND_AGES, "partners_lo": cells.whole, "partners_hi": cells.or_empty(cells.whole)}
ASSUMED_SAMPLE = 1000
"""For coverage with no sample size. It gives a 95% interval of at most 3 points either side."""


def hysterectomy(file: TableFile) -> pd.DataFrame:
    women(file)
    table = counts.with_proportion(file, AGES, "share")
    table = without_children(file, table, table.share == 0)
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def cancer_survival(file: TableFile) -> pd.DataFrame:
    table = file.columns({**AGES, "five_year_survival": cells.share})
    gapless(file, table, FIRST_AGE)
    hopeless = table[table.five_year_survival < 0.05]
    refuse(file, hopeless, "survival is under 0.05", "Give at least 0.05.")
    return table.sort_values("age_lo")


def need_three_levels(file: TableFile, table: pd.DataFrame) -> None:
    remedy = "This model's levels are 0-1, 2-4, and 5 or more partners; split the row."
    for least in LEVEL_PARTNERS:
        across = table[(table.partners_lo < least) & (table.partners_hi >= least)]
        refuse(file, across, "these partners span two levels", remedy)


def partners(file: TableFile) -> pd.DataFrame:
    return _by_partners(file, weighted(file, PARTNERS))


def new_partners(file: TableFile) -> pd.DataFrame:
    table = counts.with_proportion(file, PARTNERS, "share")
    remedy = "This table is about those with a partner in the past year; remove the row."
    refuse(file, table[table.partners_hi == 0], "these people had no partner", remedy)
    return _by_partners(file, table)


def _by_partners(file: TableFile, table: pd.DataFrame) -> pd.DataFrame:
    need_sexes(file, table)
    closed_ages(file, table)
    disjoint(file, table.drop_duplicates(list(SEX_AND_AGES)), ["sex"])
    disjoint(file, table, list(SEX_AND_AGES), "partners")
    return table


def age_preference(file: TableFile) -> pd.DataFrame:
    """Partners by `age_gap`, or by `partner_age_lo` and `partner_age_hi`."""
    columns = {"partnerships": cells.kind} if file.has("partnerships") else {}
    by_gap = not file.has("partner_age_lo")
    ranges = {"partner_age_lo": cells.whole, "partner_age_hi": cells.or_empty(cells.whole)}
    table = weighted(
        file, columns | SEX_AND_AGES | ({"age_gap": cells.number} if by_gap else ranges)
    )
    if "partnerships" not in table:
        table.insert(0, "partnerships", "all")
    respondents = ["partnerships", *SEX_AND_AGES]
    closed_ages(file, table)
    disjoint(file, table.drop_duplicates(respondents), respondents[:2])
    if by_gap:
        refuse(file, table[table.age_gap % 1 != 0], "the gap is not whole", "Give whole years.")
        repeated(file, table, [*respondents, "age_gap"], "a gap of {age_gap:g} is given twice")
        oldest_partner = table.age_hi + 1 + table.age_gap
    else:
        disjoint(file, table, respondents, "partner_age")
        oldest_partner = table.partner_age_hi
    too_young = table[(oldest_partner < FIRST_AGE + by_gap) & (table.weight > 0)]
    refuse(file, too_young, f"these partners are under {FIRST_AGE}", "Correct or remove the row.")
    return table


def vaccination_coverage(file: TableFile) -> pd.DataFrame:
    """Read `sex, age_lo, age_hi, coverage, n_eff, year_lo, year_hi`."""
    hint = "period, sex, age_lo, age_hi, coverage, and n_eff if there was a survey"
    years = periods.read(file)
    file.need(SEX_AND_AGES if years is not None else ["period", *SEX_AND_AGES], hint)
    if file.as_released or file.find("n_eff", *headers.EFFECTIVE_SIZE, *headers.SAMPLE_SIZE):
        table = counts.with_proportion(file, SEX_AND_AGES, "coverage")
    else:
        table = file.columns(SEX_AND_AGES).join(_administrative_coverage(file, hint))
    table = without_children(file, table.join(years), table.coverage == 0)
    disjoint(file, table, ["year_lo", "year_hi", "sex"])
    modelled_ages(file, table)
    return table


def _administrative_coverage(file: TableFile, hint: str) -> pd.DataFrame:
    """A count of everyone has no sampling error, but is not exact: its denominator is estimated."""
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
