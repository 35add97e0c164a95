"""Figures that a study's tables imply, and that someone who knows the country would recognise."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from hpvjax.schema.derived.people import OLDEST, People, life_expectancy
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS, SEGI_WEIGHTS, STANDARD_WEIGHTS
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES


class RegistryFigures(NamedTuple):
    """What a table of cancer incidence comes to. Ages that it lacks count as having none."""

    cancers_a_year: float
    """In the women of the projection's first year."""

    standardised_incidence: float
    """Per 100,000 women a year, by the WHO's standard population."""

    standardised_incidence_segi: float
    """The same by Segi's, as GLOBOCAN reports it."""


class Figures(NamedTuple):
    people: float
    """In the projection's first year."""

    people_at_end: float
    share_female: float
    share_under_15: float
    life_expectancy: dict[str, float]
    """At birth, in years, by sex."""

    registry: RegistryFigures | None

    def as_dict(self) -> dict[str, Any]:
        """As plain data, with any figures of a registry beside the others."""
        figures = self._asdict()
        registry = figures.pop("registry")
        return figures if registry is None else figures | registry._asdict()


def figures_of(study: Study) -> Figures:
    """The people, their life expectancy, and the cancer in the study's table, if it has one."""
    people = People.of(study)
    by_year = people.by_age(study.spec.projection.years)
    first = by_year[0]
    incidence = study.tables.get("cervical_cancer_incidence")
    return Figures(
        people=float(first.sum()),
        people_at_end=float(by_year[-1].sum()),
        share_female=float(first[0].sum() / first.sum()),
        share_under_15=float(first[:, :15].sum() / first.sum()),
        life_expectancy=dict(zip(SEXES, life_expectancy(people.death_rates).tolist(), strict=True)),
        registry=None if incidence is None else _registry_figures(incidence, women=first[0]),
    )


def _registry_figures(table: pd.DataFrame, women: Float[np.ndarray, " age"]) -> RegistryFigures:
    ages = np.arange(OLDEST)
    per_100k = np.zeros(OLDEST)
    for row in table.itertuples():
        per_100k[(row.age_lo <= ages) & (ages <= row.age_hi)] = row.incidence_per_100k
    # The open group is taken at its first five years, which hold most of its women.
    by_group = [per_100k[youngest : youngest + 5].mean() for youngest, _ in CANCER_AGE_GROUPS]
    return RegistryFigures(
        cancers_a_year=float(per_100k @ women / 100_000),
        standardised_incidence=float(by_group @ STANDARD_WEIGHTS),
        standardised_incidence_segi=float(by_group @ SEGI_WEIGHTS),
    )
