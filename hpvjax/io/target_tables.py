"""Tables of the data that a model is fitted to."""

from collections.abc import Callable

import pandas as pd

from hpvjax.io import csv_file as cell
from hpvjax.io.csv_file import CsvFile
from hpvjax.io.row_checks import disjoint, modelled_ages, refuse, women
from hpvjax.io.tables import AGES
from hpvjax.spec.study import StudySpec
from hpvjax.spec.terms import Types, label_types, parse_types


def _modelled_types(file: CsvFile, table: pd.DataFrame, types: Types) -> pd.DataFrame:
    """The table with a row for each single type."""
    single = table.assign(hpv=table.hpv_type.map(parse_types)).explode("hpv")
    remedy = f"The study models {label_types(types)}; add the type to `types` or remove the row."
    refuse(file, single[~single.hpv.isin(types)], "HPV {hpv} is not modelled", remedy)
    return single


def prevalence(file: CsvFile, types: Types) -> pd.DataFrame:
    """Either form becomes `prevalence` and `n_eff`. A file with both is read by those two."""
    keys = {"sex": cell.sex, "hpv_type": cell.hpv_type, **AGES}
    hint = f"{', '.join(keys)}, and then positive and tested, or prevalence and n_eff"
    weighted = file.has("prevalence", "n_eff") or not (file.has("positive") or file.has("tested"))
    if file.has("positive", "tested") or not weighted:
        table = file.columns({**keys, "positive": cell.amount, "tested": cell.positive}, hint)
        problem = "there are more positive ({positive:g}) than tested ({tested:g})"
        refuse(file, table[table.positive > table.tested], problem, "Correct one of the two.")
        table = table[list(keys)].assign(
            prevalence=table.positive / table.tested, n_eff=table.tested
        )
    if weighted:
        table = file.columns({**keys, "prevalence": cell.share, "n_eff": cell.positive}, hint)
    modelled_ages(file, table)
    disjoint(file, _modelled_types(file, table, types), ["sex", "hpv"])
    return table


def cancer_incidence(file: CsvFile, types: Types) -> pd.DataFrame:
    women(file)
    table = file.columns({**AGES, "incidence_per_100k": cell.amount, "person_years": cell.positive})
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def cancer_type_shares(file: CsvFile, types: Types) -> pd.DataFrame:
    table = file.columns({"hpv_type": cell.hpv_type, "share": cell.share, "n_eff": cell.positive})
    single = _modelled_types(file, table, types)
    refuse(file, single[single.hpv.duplicated()], "HPV {hpv} is in two rows", "Keep it in one.")
    remedy = "Give the number of cancers typed, the same in every row."
    refuse(file, table[table.n_eff != table.n_eff.iloc[0]], "n_eff differs", remedy)
    if len(table) < 2 or table.share.sum() == 0:
        raise file.error(None, "there are no shares to compare", "Give two types or more.")
    return table


def cin23_detection(file: CsvFile, types: Types) -> pd.DataFrame:
    women(file)
    table = file.columns({**AGES, "found_per_screen": cell.share, "n_eff": cell.positive})
    disjoint(file, table)
    modelled_ages(file, table)
    return table


def need_invitations(file: CsvFile, table: pd.DataFrame, spec: StudySpec) -> None:
    invited = [age for each in spec.programmes for age in spec.catalogue.invitation(each)[0]]
    without = table[
        [not any(r.age_lo <= a <= r.age_hi for a in invited) for r in table.itertuples()]
    ]
    refuse(file, without, "no programme invites women at these ages", "Remove the row.")


def refuse_zeros(file: CsvFile, table: pd.DataFrame) -> None:
    observed = table.filter(["prevalence", "incidence_per_100k", "found_per_screen"]).iloc[:, 0]
    for row in table.index[observed == 0]:
        raise file.error(row, "a log_normal cannot fit a zero", "Use negative_binomial.")


def with_ranges(file: CsvFile, table: pd.DataFrame) -> pd.DataFrame:
    """With the ranges that a Latin hypercube must hit, if the file gives any."""
    if not (file.has("range_lo") or file.has("range_hi")):
        return table
    ranges = file.columns({"range_lo": cell.amount, "range_hi": cell.amount})
    backwards = ranges[ranges.range_lo > ranges.range_hi]
    refuse(file, backwards, "range_lo is above range_hi", "Put the lower one first.")
    return table.join(ranges)


def need_whole_infections(file: CsvFile, table: pd.DataFrame, spec: StudySpec) -> None:
    if "hpv_type" in table:
        split = table[~table.hpv_type.map(parse_types).map(spec.can_report)]
        remedy = f"In this model each of {', '.join(spec.types)} is one infection; give those."
        refuse(file, split, "HPV {hpv_type} is part of a group", remedy)


TARGETS: dict[str, Callable[[CsvFile, Types], pd.DataFrame]] = {
    "prevalence": prevalence,
    "cervical_cancer_incidence": cancer_incidence,
    "cervical_cancer_type_share": cancer_type_shares,
    "cin23_detection": cin23_detection,
}
