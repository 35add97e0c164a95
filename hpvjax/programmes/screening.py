"""Screening, as the rates at which women in lasting participation classes are tested."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.schema.derived.screening_reach import screening_in_year
from hpvjax.schema.screening import ScreeningChange
from hpvjax.schema.study_spec import StudySpec


class Screening(eqx.Module):
    """A screening programme. Over time, every field has a leading axis of years.

    A woman keeps her class for life, and a last class may hold women who do not attend: with
    independent attendance, nearly everyone would be screened in the end.
    """

    frequency: Float[Array, "*year class"]
    """Screens due a year in each class."""
    coverage: Float[Array, " *year"]
    """The share of due screens that take place."""
    ages: Float[Array, "*year 2"]
    """Screening runs from the first of these exact ages to the second."""
    performance: dict[str, Float[Array, " *year"]]
    """Sensitivities and the results of treatment, under the names that the flows use."""

    def values(self, age: Float[np.ndarray, " age"]) -> dict[str, Array]:
        """What the natural history reads, in one year."""
        eligible = (age >= self.ages[0]) & (age < self.ages[1])
        screens = self.coverage * self.frequency[:, None] * eligible
        return {"screening": screens, **self.performance}


def class_shares(
    attending: Float[Array, " class-1"], never_screened: Float[Array, ""]
) -> Float[Array, " class"]:
    """The share of women in each class, from the shares among those who ever attend."""
    return jnp.append(attending * (1 - never_screened), never_screened)


def screening_from(study: StudySpec) -> Screening:
    """Before the first year."""
    return jax.tree.map(jnp.asarray, _in_year(study, (), 0))


def screening_by_year(
    study: StudySpec, changes: Sequence[ScreeningChange], years: range
) -> Screening:
    """The study's screening with each change laid over it, later entries over earlier ones."""
    each_year = (_in_year(study, changes, year) for year in years)
    return jax.tree.map(lambda *values: jnp.asarray(np.stack(values)), *each_year)


def vaccinated_by_year(changes: Sequence[ScreeningChange], years: range) -> Float[Array, " year"]:
    """The factor on how often vaccinated women are screened."""
    factors = np.ones(len(years))
    for change in (change for change in changes if change.vaccinated is not None):
        factors[[change.holds_in(year) for year in years]] = change.vaccinated
    return jnp.asarray(factors)


def _in_year(study: StudySpec, changes: Sequence[ScreeningChange], year: int) -> Screening:
    if (spec := study.screening) is None:
        nothing: tuple = (np.zeros(1), np.float64(0), np.zeros(2), {})
        return Screening(*nothing)
    settings = screening_in_year(spec, changes, year)
    fields: tuple = (
        np.array([1 / settings.intervals.get(name, np.inf) for name in study.screening_classes]),
        np.float64(settings.coverage),
        np.array([settings.ages[0], settings.ages[1] + 1.0]),
        {name: np.float64(value) for name, value in settings.performance.items()},
    )
    return Screening(*fields)
