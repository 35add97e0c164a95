"""Tables of the data that a model is fitted to."""

import math
from collections.abc import Callable

import pandas as pd

from hpvjax.io import cells
from hpvjax.io.row_checks import closed_ages, disjoint, modelled_ages, refuse, women
from hpvjax.io.table_file import TableFile
from hpvjax.io.tables import AGES, PARTNERS, SEX_AND_AGES, weighted, with_years
from hpvjax.spec.errors import SpecError, suggest
from hpvjax.spec.models.advise import SITES
from hpvjax.spec.settings import StudySpec
from hpvjax.spec.terms import COHORT_AGE, LOW_RISK_TYPES, Types, label_types, parse_types

LEAST_POSITIVES = 10
_INCIDENCE = {"incidence_per_100k": cells.amount, "person_years": cells.positive}

_TYPE_SHARES = {"hpv_type": cells.hpv_type, "share": cells.share, "n_eff": cells.positive}


def _modelled_types(file: TableFile, table: pd.DataFrame, types: Types) -> pd.DataFrame:
    """The table with a row for each single type."""
    single = table.assign(hpv=table.hpv_type.map(parse_types)).explode("hpv")
    remedy = f"The study models {label_types(types)}; add the type to `types` or remove the row."
    refuse(file, single[~single.hpv.isin(types)], "HPV {hpv} is not modelled", remedy)
    return single


def prevalence(file: TableFile, types: Types) -> pd.DataFrame:
    """Either form becomes `prevalence` and `n_eff`. A file with both is read by those two."""
    keys = {"sex": cells.sex, "hpv_type": cells.hpv_type, **AGES}
    hint = f"{', '.join(keys)}, and then positive and tested, or prevalence and n_eff"
    periods = {"period": cells.period} if file.has("period") else {}
    keys |= periods
    surveyed = file.has("prevalence", "n_eff") or not (file.has("positive") or file.has("tested"))
    if file.has("positive", "tested") or not surveyed:
        table = file.columns({**keys, "positive": cells.amount, "tested": cells.positive}, hint)
        problem = "there are more positive ({positive:g}) than tested ({tested:g})"
        refuse(file, table[table.positive > table.tested], problem, "Correct one of the two.")
        table = table[list(keys)].assign(
            prevalence=table.positive / table.tested, n_eff=table.tested
        )
    if surveyed:
        table = file.columns({**keys, "prevalence": cells.share, "n_eff": cells.positive}, hint)
    modelled_ages(file, table)
    disjoint(file, _modelled_types(file, table, types), ["sex", "hpv", *periods])
    return with_years(table) if periods else table


def cancer_incidence(file: TableFile, types: Types) -> pd.DataFrame:
    women(file)
    if file.has("site"):
        sites = file.columns({"site": cells.word})
        others = sites[~sites.site.str.startswith("cervi")]
        refuse(file, others, "this table is about the cervix", "Remove the row.")
    table = file.columns(AGES | _INCIDENCE)
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def cancer_type_shares(file: TableFile, types: Types) -> pd.DataFrame:
    return _type_shares(file, file.columns(_TYPE_SHARES), types)


def infection_type_shares(file: TableFile, types: Types) -> pd.DataFrame:
    women(file)
    table = file.columns(AGES | _TYPE_SHARES)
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
    table = file.columns({**AGES, "found_per_screen": cells.share, "n_eff": cells.positive})
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def share_of_women(file: TableFile, types: Types) -> pd.DataFrame:
    women(file)
    table = file.columns({**AGES, "share": cells.share, "n_eff": cells.positive})
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def share_by_sex(file: TableFile, types: Types) -> pd.DataFrame:
    table = file.columns({**SEX_AND_AGES, "share": cells.share, "n_eff": cells.positive})
    disjoint(file, table, ["sex"])
    modelled_ages(file, table)
    return table


def partner_counts(file: TableFile, types: Types) -> pd.DataFrame:
    """Each row becomes a share of those in its sex and age group."""
    table, group = weighted(file, PARTNERS), list(SEX_AND_AGES)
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
    columns = {"hpv_type": cells.hpv_type, "prevalence": cells.share, "n_eff": cells.positive}
    table = file.columns(PARTNERS | columns)
    modelled_ages(file, table)
    _modelled_types(file, table, types)
    disjoint(file, table, [*SEX_AND_AGES, "hpv_type"], "partners")
    return table


def warts_incidence(file: TableFile, types: Types) -> pd.DataFrame:
    table = file.columns(SEX_AND_AGES | _INCIDENCE)
    disjoint(file, table, ["sex"])
    modelled_ages(file, table.assign(age_lo=table.age_lo.clip(table.age_hi.clip(upper=COHORT_AGE))))
    if not set(types) & set(LOW_RISK_TYPES):
        raise file.error(None, "the study has neither HPV6 nor HPV11", "Add them to `types`.")
    return table


def _site(text: str) -> str:
    if text.lower() not in SITES:
        raise SpecError(f"unknown site '{text}'", suggest(text, SITES))
    return text.lower()


def other_cancer_incidence(file: TableFile, types: Types) -> pd.DataFrame:
    table = file.columns({"site": _site} | SEX_AND_AGES | _INCIDENCE)
    wrong = table[[row.sex not in SITES[row.site] for row in table.itertuples()]]
    refuse(file, wrong, "a {sex} has no {site}", "Correct the row.")
    disjoint(file, table, ["site", "sex"])
    modelled_ages(file, table)
    if 16 not in types:
        raise file.error(None, "most of these cancers are from HPV16", "Add it to `types`.")
    return table


def need_network_ages(file: TableFile, table: pd.DataFrame, outcome: str, spec: StudySpec) -> None:
    if "age_hi" not in table:
        return
    problem = f"the network starts at age {COHORT_AGE}"
    refuse(file, table[table.age_hi < COHORT_AGE], problem, "Remove the row.")
    if outcome in ("abnormal_screens", "cin23_detection"):
        youngest, oldest = spec.network.screening_ages
        outside = table[(table.age_hi < youngest) | (table.age_lo > oldest)]
        refuse(file, outside, "nobody is screened at these ages", "Remove the row.")


def need_infection(file: TableFile, table: pd.DataFrame) -> None:
    """Where HPV dies out, a run holds only what is left of its seeding, which cannot be fitted."""
    if (positives := table.prevalence @ table.n_eff) < LEAST_POSITIVES:
        remedy = (
            f"A network is fitted where HPV is endemic: give at least {LEAST_POSITIVES} positives."
        )
        raise file.error(None, f"only {positives:.0f} are positive, in all rows together", remedy)


def need_invitations(file: TableFile, table: pd.DataFrame, spec: StudySpec) -> None:
    invited = [age for each in spec.programmes for age in spec.catalogue.invitation(each)[0]]
    without = table[
        [not any(r.age_lo <= a <= r.age_hi for a in invited) for r in table.itertuples()]
    ]
    refuse(file, without, "no programme invites women at these ages", "Remove the row.")


def need_periods_in_course(file: TableFile, table: pd.DataFrame, spec: StudySpec) -> None:
    """A table of one period that is over before anything changes is of the equilibrium."""
    if spec.targets["prevalence"].years is not None:
        remedy = "Remove the target's `years`, or this column."
        raise file.error(file.header_row, "the study also says when these data are from", remedy)
    years, is_one = spec.projection.years, len(table.drop_duplicates(["year_lo", "year_hi"])) == 1
    replay = spec.unfitted_replay(table.year_hi.max())
    if is_one and not (replay or spec.screening_moves or spec.vaccination_history):
        return
    if spec.definition.network:
        remedy = "Give one period, from before vaccination."
        raise file.error(None, "the advise model is fitted to one steady state", remedy)
    if replay:
        raise file.error(table.year_hi.idxmax(), replay.problem, replay.remedy)
    outside = table[(table.year_lo < years[0]) | (table.year_hi > years[-1])]
    problem = f"its period is outside the projection, {years[0]}-{years[-1]}"
    refuse(file, outside, problem, "Widen [projection].")


def refuse_zeros(file: TableFile, table: pd.DataFrame) -> None:
    observed = table.filter(["prevalence", "incidence_per_100k", "found_per_screen", "share"]).iloc[
        :, 0
    ]
    for row in table.index[observed == 0]:
        raise file.error(row, "a log_normal cannot fit a zero", "Use negative_binomial.")


def with_ranges(file: TableFile, table: pd.DataFrame) -> pd.DataFrame:
    """With the ranges that a Latin hypercube must hit, if the file gives any."""
    if not (file.has("range_lo") or file.has("range_hi")):
        return table
    parse = cells.amount if "incidence_per_100k" in table else cells.share
    ranges = file.columns({"range_lo": parse, "range_hi": parse})
    backwards = ranges[ranges.range_lo > ranges.range_hi]
    refuse(file, backwards, "range_lo is above range_hi", "Put the lower one first.")
    return table.join(ranges)


def need_whole_infections(file: TableFile, table: pd.DataFrame, spec: StudySpec) -> None:
    if "hpv_type" in table:
        split = table[~table.hpv_type.map(parse_types).map(spec.can_report)]
        remedy = f"In this model each of {', '.join(spec.types)} is one infection; give those."
        refuse(file, split, "HPV {hpv_type} is part of a group", remedy)


TARGETS: dict[str, Callable[[TableFile, Types], pd.DataFrame]] = {
    "prevalence": prevalence,
    "cervical_cancer_incidence": cancer_incidence,
    "cervical_cancer_type_share": cancer_type_shares,
    "infection_type_share": infection_type_shares,
    "cin23_detection": cin23_detection,
    "ever_had_sex": share_by_sex,
    "in_stable_partnership": share_by_sex,
    "partners_past_year": partner_counts,
    "partners_lifetime": partner_counts,
    "prevalence_by_past_year_partners": prevalence_by_partners,
    "prevalence_by_lifetime_partners": prevalence_by_partners,
    "abnormal_screens": share_of_women,
    "adenocarcinoma_share": share_of_women,
    "warts_incidence": warts_incidence,
    "other_cancer_incidence": other_cancer_incidence,
}
