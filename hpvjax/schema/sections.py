"""The sections of a study file on its population, behaviour, fit and projection."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpvjax.schema import limits
from hpvjax.schema.base import Positive, Spec, Text, Year
from hpvjax.schema.errors import SpecError
from hpvjax.schema.terms import LAST_PARTNER_AGE

Method = Literal["emulated", "nuts", "svi", "map", "lhs"]
MAX_SEED = 2**32 - 1


class PopulationSpec(Spec):
    size: Annotated[Positive, Field(le=limits.POPULATION)] | None = None
    """The number of people. It may be left out if the age distribution gives people."""
    death_rates: Text | None = None
    country: Annotated[str, Field(pattern="^[A-Z]{3}$")] | None = None
    """Chooses the rows of every table that holds several countries."""
    year: Year | None = None
    """Chooses among the death rates of several years."""
    age_distribution: Text | None = None
    hysterectomy: Text | None = None
    cancer_survival: Text | None = None
    source: Text | None = None

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.size is None and self.age_distribution is None:
            raise SpecError("'size' is missing", "Add the number of people.")
        return self


class BehaviourSpec(Spec):
    debut: Text | None = None
    partners: Text | None = None
    new_partners: Text | None = None
    age_preference: Text | None = None
    partnerships: Text = "all"
    levels: Annotated[int, Field(ge=1, le=6)] = 3
    source: Text | None = None


class LhsSpec(Spec):
    samples: Annotated[int, Field(ge=20, le=10_000_000)] = 20_000
    accept: Literal["best", "ranges"] = "best"
    keep: Annotated[int, Field(ge=2)] = 50
    """With `best`."""
    range_width: Positive = 0.5
    """With `ranges`: either side of an observation, as a share of its curve's highest point."""

    @model_validator(mode="after")
    def _enough(self) -> Self:
        unused = "range_width" if self.accept == "best" else "keep"
        if unused in self.model_fields_set:
            raise SpecError(f"accept = '{self.accept}' does not use this", "Remove it.", unused)
        if self.accept == "best" and self.keep > self.samples:
            raise SpecError("more are kept than are drawn", "Lower it.", "keep")
        return self


class FitSpec(Spec):
    method: Method = "emulated"
    seed: Annotated[int, Field(ge=0, le=MAX_SEED)] = 0
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    warmup: Annotated[int, Field(ge=20, le=100_000)] = 400
    draws: Annotated[int, Field(ge=20, le=100_000)] = 1000
    max_draws: Annotated[int, Field(ge=20, le=1_000_000)] | None = None
    """The most draws that a chain may take in order to converge."""
    target_acceptance: Annotated[float, Field(ge=0.6, lt=1)] | None = None
    lhs: LhsSpec = LhsSpec()

    @model_validator(mode="after")
    def _room_for_draws(self) -> Self:
        if self.max_draws is not None and self.max_draws < self.draws:
            problem = f"{self.max_draws} is below `draws`, which is {self.draws}"
            raise SpecError(problem, "Raise it, or lower `draws`.", "max_draws")
        return self


class ProjectionSpec(Spec):
    start: Year
    end: Year
    draws: Annotated[int, Field(ge=2, le=100_000)] = 200
    birth_cohorts: list[Year] = []

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end < self.start:
            raise SpecError(f"{self.end} is before the start", "Give a later year.", "end")
        for index, year in enumerate(self.birth_cohorts):
            if year in self.birth_cohorts[:index]:
                raise SpecError(f"{year} is listed twice", "List it once.", "birth_cohorts")
            if year + LAST_PARTNER_AGE > self.end:
                problem = f"those born in {year} have new partners until {year + LAST_PARTNER_AGE}"
                raise SpecError(problem, "Project until then, or remove it.", "birth_cohorts")
        return self

    @property
    def years(self) -> range:
        return range(self.start, self.end + 1)
