"""Tables of the data that a model is fitted to."""

import math
import re
from collections.abc import Callable

import pandas as pd

from hpvjax.io.parsing import cells
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables import counts, hpvsim, periods, women_at_risk
from hpvjax.io.tables.inputs import AGES, PARTNERS, SEX_AND_AGES
from hpvjax.io.tables.row_checks import (
    closed_ages,
    disjoint,
    modelled_ages,
    refuse,
    without_children,
    women,
)
from hpvjax.registry import TARGETS
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.study import Study
from hpvjax.schema.terms import (
    CANCER_SITES,
    COHORT_AGE,
    FIRST_AGE,
    LAST_AGE,
    LOW_RISK_TYPES,
    Types,
    label_types,
    parse_types,
)

_UNKNOWN = re.compile(r"(?i)(age )?(unk\.?|unknown|not (known|stated))( age)?")
_TYPE = {"hpv_type": cells.hpv_type}


def _modelled_types(file: TableFile, table: pd.DataFrame, types: Types) -> pd.DataFrame:
    """The table with a row for each single type."""
    single = table.assign(hpv=table.hpv_type.map(parse_types)).explode("hpv")
    remedy = f"The study models {label_types(types)}; add the type to `types` or remove the row."
    refuse(file, single[~single.hpv.isin(types)], "HPV {hpv} is not modelled", remedy)
    return single


def prevalence(file: TableFile, types: Types) -> pd.DataFrame:
    """Read `prevalence` and `n_eff`. A type may have its own row, and be in a group's row too."""
    years = periods.read(file)
    table = counts.with_proportion(file, {"sex": cells.sex, **_TYPE, **AGES}, "prevalence")
    keys = ["sex", "hpv_type"]
    if years is not None:
        table = table.join(years)
        keys += list(years)
    table = without_children(file, table, table.prevalence == 0)
    modelled_ages(file, table)
    _modelled_types(file, table, types)
    disjoint(file, table, keys)
    _check_nested_types(file, table, [key for key in keys if key != "hpv_type"])
    return table


def _check_nested_types(file: TableFile, table: pd.DataFrame, by: list[str]) -> None:
    """Rows that share a type, such as HPV16 and any high-risk type at one age, are both fitted."""
    single = table.assign(hpv=table.hpv_type.map(parse_types)).explode("hpv")
    single = single.rename_axis("row").reset_index()
    pairs = single.merge(single, on=[*by, "hpv"], suffixes=("", "_other"))
    meet = (pairs.age_lo <= pairs.age_hi_other) & (pairs.age_lo_other <= pairs.age_hi)
    pairs = pairs[meet & (pairs.row != pairs.row_other)]
    for pair in pairs.itertuples():
        is_one_sample = all(
            getattr(pair, name) == getattr(pair, f"{name}_other") for name in (*AGES, "n_eff")
        )
        is_part = set(parse_types(pair.hpv_type)) < set(parse_types(pair.hpv_type_other))
        if is_one_sample and is_part and pair.prevalence > pair.prevalence_other:
            problem = (
                f"more have HPV {pair.hpv_type} than have any of HPV {pair.hpv_type_other} "
                f"in row {pair.row_other}, which includes them"
            )
            remedy = "Correct one of the two, or leave this row's types out of the group."
            raise file.error(pair.row, problem, remedy)
    for pair in pairs.head(1).itertuples():
        file.note(
            f"HPV {pair.hpv} is in both row {pair.row} and row {pair.row_other}. Such rows are "
            "fitted as separate samples, so if they are of the same people, intervals are a little "
            "too narrow"
        )


def cancer_incidence(file: TableFile, types: Types, study: Study | None = None) -> pd.DataFrame:
    """Read the incidence of cervical cancer.

    Where the table has no person-years, the women of `study` stand in: those of the table's year,
    or else of the projection's first.
    """
    women(file)
    if file.adopt("site", ("cancersite", "cancerlabel")) or file.has("site"):
        sites = file.columns({"site": cells.word})
        others = sites[~sites.site.str.match("cervi|c53")]
        refuse(file, others, "this table is about the cervix", "Remove the row.")
    _pass_over_rows_without_data(file)
    at_risk = None
    if study is not None and not counts.has_person_years(file):
        at_risk = _women_at_risk(file, study)
    table = counts.with_incidence(file, AGES, at_risk)
    disjoint(file, table)
    table = _registry_ages(file, table)
    modelled_ages(file, table)
    return table


def _pass_over_rows_without_data(file: TableFile) -> None:
    """A registry may have a row for unknown ages, and a dash where no child had cancer."""
    if "age" in file.header and "age_lo" not in file.header:
        unknown = [row for row, age in file.cells("age").items() if _UNKNOWN.fullmatch(age)]
        file.pass_over(unknown, "as of unknown age")
    if file.has(*AGES):
        children = file.columns(AGES).query("age_lo < @FIRST_AGE and age_hi <= @FIRST_AGE").index
        dashed = [row for row in children if "-" in file.rows[row]]
        file.pass_over(dashed, f"as of children under {FIRST_AGE + 1}")


def _women_at_risk(file: TableFile, study: Study) -> pd.Series | None:
    """Person-years only weight a rate. They decide it where cases are given, so must be known."""
    ages = file.columns(AGES)
    disjoint(file, ages)
    years = periods.read(file)
    year = None if years is None else int(years.mean(axis=None))
    is_known = hpvsim.counts_national_cases(file) and women_at_risk.counts_people_in(study, year)
    if not (counts.has_rates(file) or is_known):
        return None
    at_risk = women_at_risk.women(study, ages, year or study.spec.projection.start)
    problem = "the study's population has no women of these ages"
    refuse(file, ages[at_risk == 0], problem, "Add a column `person_years`, or remove the row.")
    file.assume(
        "the cancer incidence states no person-years, so it is taken to cover all the women of the "
        "study's population for one year; give them in a column `person_years`"
    )
    return at_risk


def _registry_ages(file: TableFile, table: pd.DataFrame) -> pd.DataFrame:
    """A registry covers all ages, and the model does not.

    The odd cancer in a child is not from HPV. So the cases of a group such as 0-24 are all given
    to the ages from 10, with the part of its person-years that those ages would have if even.
    """
    cases = table.incidence_per_100k * table.person_years / counts.PER
    table = without_children(file, table, (table.incidence_per_100k <= 1) | (cases.round() <= 2))
    oldest = table.index[table.age_lo >= LAST_AGE]
    file.pass_over(list(oldest), f"as of ages from {LAST_AGE}, where the model ends")
    table = table.drop(oldest)
    is_cut = (table.age_lo < FIRST_AGE) & table.age_hi.between(COHORT_AGE, LAST_AGE - 2)
    for row in table[is_cut].itertuples():
        part = (row.age_hi + 1 - COHORT_AGE) / (row.age_hi + 1 - row.age_lo)
        file.note(
            f"the cases of row {row.Index} are taken to be at ages {COHORT_AGE}-{row.age_hi:g}, "
            f"with {part:.0%} of its person-years"
        )
        table.loc[row.Index, "age_lo"] = COHORT_AGE
        table.loc[row.Index, "person_years"] *= part
        table.loc[row.Index, "incidence_per_100k"] /= part
    all_ages = table[(table.age_lo < FIRST_AGE) & (table.age_hi >= LAST_AGE - 1)]
    refuse(file, all_ages, "one rate for all ages cannot be fitted", "Give the rates by age group.")
    return table


def cancer_type_shares(file: TableFile, types: Types) -> pd.DataFrame:
    return _type_shares(file, counts.with_type_shares(file, _TYPE), types)


def infection_type_shares(file: TableFile, types: Types) -> pd.DataFrame:
    women(file)
    table = counts.with_type_shares(file, AGES | _TYPE)
    modelled_ages(file, table)
    disjoint(file, table.drop_duplicates(list(AGES)))
    others = table[table.age_lo != table.age_lo.iloc[0]]
    refuse(file, others, "the ages differ from the first row's", "Give one age group.")
    return _type_shares(file, table, types)


def _type_shares(file: TableFile, table: pd.DataFrame, types: Types) -> pd.DataFrame:
    single = _modelled_types(file, table, types)
    refuse(file, single[single.hpv.duplicated()], "HPV {hpv} is in two rows", "Keep it in one.")
    remedy = "Give the number typed, the same in every row."
    refuse(file, table[table.n_eff != table.n_eff.iloc[0]], "n_eff differs", remedy)
    if len(table) < 2 or table.share.sum() == 0:
        raise file.error(None, "there are no shares to compare", "Give two types or more.")
    return table


def cin23_detection(file: TableFile, types: Types) -> pd.DataFrame:
    women(file)
    table = counts.with_proportion(file, AGES, "found_per_screen")
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def share_of_women(file: TableFile, types: Types) -> pd.DataFrame:
    women(file)
    table = counts.with_proportion(file, AGES, "share")
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def share_by_sex(file: TableFile, types: Types) -> pd.DataFrame:
    table = counts.with_proportion(file, SEX_AND_AGES, "share")
    disjoint(file, table, ["sex"])
    modelled_ages(file, table)
    return table


def partner_counts(file: TableFile, types: Types) -> pd.DataFrame:
    """Each row becomes a share of those in its sex and age group."""
    table, group = counts.weighted(file, PARTNERS), list(SEX_AND_AGES)
    closed_ages(file, table)
    disjoint(file, table.drop_duplicates(group), ["sex"])
    disjoint(file, table, group, "partners")
    by_group = table.sort_values("partners_lo").groupby(group)
    ends = by_group.partners_hi.shift().fillna(table.partners_lo.clip(upper=1) - 1)
    gaps = table[table.partners_lo > ends.sort_index() + 1]
    refuse(file, gaps, "no row has the partners just below {partners_lo:g}", "Add it.")
    last = by_group.tail(1)
    refuse(file, last[last.partners_hi < math.inf], "no row has more", "Leave partners_hi empty.")
    total = by_group.weight.transform("sum").sort_index()
    refuse(file, table[total == 0], "this age group has nobody", "Remove its rows.")
    return table.assign(share=table.pop("weight") / total, n_eff=total)


def prevalence_by_partners(file: TableFile, types: Types) -> pd.DataFrame:
    table = counts.with_proportion(file, PARTNERS | _TYPE, "prevalence")
    modelled_ages(file, table)
    _modelled_types(file, table, types)
    disjoint(file, table, [*SEX_AND_AGES, "hpv_type"], "partners")
    return table


def warts_incidence(file: TableFile, types: Types) -> pd.DataFrame:
    table = counts.with_incidence(file, SEX_AND_AGES)
    disjoint(file, table, ["sex"])
    modelled_ages(file, table.assign(age_lo=table.age_lo.clip(table.age_hi.clip(upper=COHORT_AGE))))
    if not set(types) & set(LOW_RISK_TYPES):
        raise file.error(None, "the study has neither HPV6 nor HPV11", "Add them to `types`.")
    return table


def _site(text: str) -> str:
    if text.lower() not in CANCER_SITES:
        raise SpecError(f"unknown site '{text}'", suggest(text, CANCER_SITES))
    return text.lower()


def other_cancer_incidence(file: TableFile, types: Types) -> pd.DataFrame:
    table = counts.with_incidence(file, {"site": _site} | SEX_AND_AGES)
    wrong = table[[row.sex not in CANCER_SITES[row.site] for row in table.itertuples()]]
    refuse(file, wrong, "a {sex} has no {site}", "Correct the row.")
    disjoint(file, table, ["site", "sex"])
    table = _registry_ages(file, table)
    modelled_ages(file, table)
    if 16 not in types:
        raise file.error(None, "most of these cancers are from HPV16", "Add it to `types`.")
    return table


def with_ranges(file: TableFile, table: pd.DataFrame) -> pd.DataFrame:
    """With the ranges that a Latin hypercube must hit, if the file gives any."""
    if not (file.has("range_lo") or file.has("range_hi")):
        return table
    parse = cells.amount if "incidence_per_100k" in table else cells.share
    ranges = file.columns({"range_lo": parse, "range_hi": parse})
    backwards = ranges[ranges.range_lo > ranges.range_hi]
    refuse(file, backwards, "range_lo is above range_hi", "Put the lower one first.")
    return table.join(ranges)


Reader = Callable[[TableFile, Types], pd.DataFrame]

LAYOUTS: dict[str, Reader] = {
    "prevalence": prevalence,
    "cancer_incidence": cancer_incidence,
    "cancer_type_shares": cancer_type_shares,
    "infection_type_shares": infection_type_shares,
    "cin23_detection": cin23_detection,
    "share_by_sex": share_by_sex,
    "share_of_women": share_of_women,
    "partner_counts": partner_counts,
    "prevalence_by_partners": prevalence_by_partners,
    "warts_incidence": warts_incidence,
    "other_cancer_incidence": other_cancer_incidence,
}
"""The reader of each `layout` that a `TargetDefinition` may name.

A reader takes the table and the HPV types of the study. It returns the checked rows, indexed by
their row numbers in the file.
"""


def reader_for(target: str) -> Reader:
    """The reader of the table of a target in `hpvjax.registry.TARGETS`.

    Raises:
        ValueError: If the target's definition names a layout that does not exist.
    """
    layout = TARGETS[target].layout
    if layout not in LAYOUTS:
        problem = f"The target '{target}' is defined with the unknown layout '{layout}'."
        raise ValueError(f"{problem} {suggest(layout, LAYOUTS)}")
    return LAYOUTS[layout]
