"""What a study's results owe to something other than its population's own data."""

import functools
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from hpvjax.io import tables, target_tables
from hpvjax.io.table_file import TableFile
from hpvjax.io.toml_file import TomlFile
from hpvjax.spec.screening import ScreeningSpec
from hpvjax.spec.settings import StudySpec
from hpvjax.spec.terms import KNOWN_TYPES, label_types, parse_types

REFERENCE = Path(__file__).parent / "studies" / "us"
FOR_COUNTRIES = Path(__file__).parent / "countries"
_AMERICAN = {
    "death_rates": [REFERENCE / "death_rates.csv"],
    "age_distribution": [REFERENCE / "age_distribution.csv"],
    "hysterectomy": [REFERENCE / "hysterectomy.csv"],
    "debut": [REFERENCE / "debut.csv"],
    "partners": [REFERENCE / "partners.csv"],
    "new_partners": [REFERENCE / "new_partners.csv"],
    "age_preference": [REFERENCE / "age_gap.csv"],
    "prevalence": [REFERENCE / "prevalence.csv", FOR_COUNTRIES / "us_prevalence.csv"],
    "infection_type_share": [FOR_COUNTRIES / "us_infection_type_shares.csv"],
    "cervical_cancer_incidence": [REFERENCE / "cancer_incidence.csv"],
    "cervical_cancer_type_share": [REFERENCE / "cancer_type_shares.csv"],
}


def borrowings(spec: StudySpec, read: Mapping[str, pd.DataFrame]) -> tuple[str, ...]:
    """A sentence for each. Tables are known by their numbers, so a replaced one drops out."""
    return (*_from_the_us(spec, read), *_from_priors(spec, read))


@functools.cache
def _american(name: str) -> list[set[tuple]]:
    reader = target_tables.TARGETS.get(name) or (lambda file, _: getattr(tables, name)(file))
    return [_rows(reader(TableFile(path), KNOWN_TYPES)) for path in _AMERICAN[name]]


def _rows(table: pd.DataFrame) -> set[tuple]:
    return set(table.itertuples(index=False, name=None))


def _is_american(name: str, read: Mapping[str, pd.DataFrame]) -> bool:
    return name in read and any(_rows(read[name]) <= rows for rows in _american(name))


def _from_the_us(spec: StudySpec, read: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if re.search(r"United States|\bU\.?S\.?A?\b", spec.name) and _is_american("death_rates", read):
        return
    names = [name.replace("_", " ") for name in _AMERICAN if _is_american(name, read)]
    usual = ScreeningSpec.model_validate(TomlFile(REFERENCE / "study.toml").data["screening"])
    if spec.screening and spec.screening.model_copy(update={"source": usual.source}) == usual:
        names.append("screening")
    if names:
        yield f"Borrowed from the United States: {', '.join(names)}."


def _from_priors(spec: StudySpec, read: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    fitted = {
        str(name): read[name] for name, target in spec.targets.items() if not target.held_back
    }
    on_cancer = {name: rows for name, rows in fitted.items() if name.startswith("cervical")}
    on_infection = {
        n: rows for n, rows in fitted.items() if n.startswith(("prevalence", "infection"))
    }
    if not on_infection:
        yield "No data on infection are fitted, so prevalence is borrowed from the priors."
    elif alike := _not_told_apart(spec, on_infection):
        yield (
            f"No data on infection tell HPV {alike} apart, so how infections divide among them "
            "is borrowed from the priors."
            + (
                " So is their share of cancers, on which any vaccine's effect rests: add the "
                "targets infection_type_share and cervical_cancer_type_share."
            )
            * bool(spec.has_cancer and _not_told_apart(spec, on_cancer))
        )
    if spec.has_cancer and "cervical_cancer_incidence" not in fitted:
        yield (
            "No cancer incidence is fitted, so the level of cancer is borrowed from the priors. "
            "Rely on relative changes, and not on counts or on the year of elimination."
        )


def _not_told_apart(spec: StudySpec, data: Mapping[str, pd.DataFrame]) -> str:
    """The groups of types that appear in just the same rows as another."""
    labels = {label for table in data.values() for label in table.get("hpv_type", ())}
    rows = [set(parse_types(label)) for label in labels]
    seen = {group: [bool(row & set(group)) for row in rows] for group in spec.groups}
    pairs = (pair for pair in itertools.combinations(seen, 2) if seen[pair[0]] == seen[pair[1]])
    return ", ".join(map(label_types, dict.fromkeys(itertools.chain(*pairs))))
