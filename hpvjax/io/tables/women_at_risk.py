"""The women of a study's population, as person-years for cancer data that come with none."""

import numpy as np
import pandas as pd

from hpvjax.schema.derived.people import People
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES


def counts_people_in(study: Study, year: int | None) -> bool:
    """Whether the age distribution gives the people of this year, and not only their shares."""
    table = study.tables.get("age_distribution")
    if table is None or "year" not in table or "population" not in table or year is None:
        return False
    return bool(table.year.min() <= year <= table.year.max())


def women(study: Study, ages: pd.DataFrame, year: int) -> pd.Series:
    """The women between `age_lo` and `age_hi` of each row, in `year`."""
    (by_sex_and_age,) = People.of(study).by_age(range(year, year + 1))
    by_age = by_sex_and_age[SEXES.index("female")]
    every_age = np.arange(len(by_age))
    counts = [
        by_age[(youngest <= every_age) & (every_age <= oldest)].sum()
        for youngest, oldest in zip(ages.age_lo, ages.age_hi, strict=True)
    ]
    return pd.Series(counts, index=ages.index)
