"""Screening as rates: how often women in lasting classes of attendance are tested."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.schema.derived.screening_reach import screening_in_year
from hpvjax.schema.screening import ScreeningChange
from hpvjax.schema.study_spec import StudySpec


class Screening(eqx.Module):
    """Screening in one year, or in many if every field has a leading axis of years.

    A woman keeps her class for life, and a last class may hold women who never attend. If each
    attendance were independent instead, nearly everyone would be screened in the end.

    Attributes:
        frequency: The screens that are due in each class, per year.
        coverage: The share of due screens that take place.
        ages: Screening runs from the first of these exact ages to the second.
        performance: Sensitivities and the results of treatment, as probabilities, under the names
            that the flows of the natural history use.
    """

    frequency: Float[Array, "*year class"]
    coverage: Float[Array, " *year"]
    ages: Float[Array, "*year 2"]
    performance: dict[str, Float[Array, " *year"]]

    def values(self, age: Float[np.ndarray, " age"]) -> dict[str, Array]:
        """Return what the flows of the natural history read, for the screening of one year.

        Args:
            age: Exact ages, in years.

        Returns:
            The `performance`, and `screening`: the screens per woman and year, by class and age.
        """
        first_age, end_age = self.ages
        is_eligible = (age >= first_age) & (age < end_age)
        screens = self.coverage * self.frequency[:, None] * is_eligible[None, :]
        return {"screening": screens, **self.performance}


def class_shares(
    attending: Float[Array, " attending"], never_screened: Float[Array, ""]
) -> Float[Array, " attending+1"]:
    """Return the share of all women in each class, with those who never attend last.

    Args:
        attending: The share of each class among the women who ever attend.
        never_screened: The share of women who never do.
    """
    return jnp.append(attending * (1 - never_screened), never_screened)


def screening_from(study: StudySpec) -> Screening:
    """Return a study's screening before its first year, which is that of the equilibrium."""
    fields = jax.tree.map(jnp.asarray, _in_year(study, changes=(), year=0))
    return Screening(**fields)


def screening_by_year(
    study: StudySpec, changes: Sequence[ScreeningChange], years: range
) -> Screening:
    """Return a study's screening in each year, with a scenario's changes laid over it.

    Args:
        study: The study's settings.
        changes: The scenario's `[[scenario.screening]]`. Later entries override earlier ones.
        years: The calendar years of the leading axis.
    """
    yearly = [_in_year(study, changes, year) for year in years]
    fields = jax.tree.map(lambda *values: jnp.asarray(np.stack(values)), *yearly)
    return Screening(**fields)


def vaccinated_by_year(changes: Sequence[ScreeningChange], years: range) -> Float[Array, " year"]:
    """Return the factor on how often vaccinated women are screened, which is 1 unless changed."""
    factors = np.ones(len(years))
    for change in changes:
        if change.vaccinated is not None:
            factors[[change.holds_in(year) for year in years]] = change.vaccinated
    return jnp.asarray(factors)


def _in_year(study: StudySpec, changes: Sequence[ScreeningChange], year: int) -> dict[str, Any]:
    """The fields of one year's `Screening` in NumPy, whose arrays are quicker to make and stack."""
    if study.screening is None:
        return {
            "frequency": np.zeros(1),
            "coverage": np.float64(0),
            "ages": np.zeros(2),
            "performance": {},
        }
    settings = screening_in_year(study.screening, changes, year)
    intervals = [settings.intervals.get(name, np.inf) for name in study.screening_classes]
    youngest, oldest = settings.ages
    return {
        "frequency": 1 / np.array(intervals, float),
        "coverage": np.float64(settings.coverage),
        # The stated ages are inclusive, so screening ends on the birthday after the oldest.
        "ages": np.array([youngest, oldest + 1.0]),
        "performance": {name: np.float64(value) for name, value in settings.performance.items()},
    }
