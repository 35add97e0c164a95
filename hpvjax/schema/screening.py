"""Screening, as a study states it and as a scenario changes it."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, field_serializer, model_validator

from hpvjax.schema.base import Ages, Positive, Share, Spec, Text, Year
from hpvjax.schema.by_year import ANY_YEAR, CoverageByYear, as_written, changes
from hpvjax.schema.errors import SpecError

NEVER = "never"
"""The name of the class of women who do not attend."""

Lesion = Literal["cin1", "cin2", "cin3", "cancer"]
Interval = Annotated[Positive, Field(ge=0.25)]


class SensitivityByGrade(Spec):
    """The probability that one screen leads to the treatment of a lesion, or diagnoses a cancer."""

    cin1: Share | None = None
    cin2: Share | None = None
    cin3: Share | None = None
    cancer: Share | None = None


class ScreeningClass(Spec):
    """Women who share a habit of screening for life.

    Attributes:
        name: The name by which a scenario changes the class's interval.
        share: Its share of the women who ever attend.
        interval: The mean years between screens.
    """

    name: Text
    share: Share
    interval: Interval


class ScreeningSpec(Spec):
    """A study's `[screening]`, for a model in which women are screened at a rate.

    At the screening ages, a woman has `coverage / interval` screens a year.

    Attributes:
        ages: The youngest and the oldest age of screening.
        coverage: The share of due screens that take place, by year.
        classes: The habits of the women who ever attend.
        sensitivity: For each grade that the model's flows read.
        treatment_success: The probability that treatment removes a lesion.
        treatment_clears: The probability that the infection then ends too.
        source: Where these numbers come from.
    """

    ages: Ages
    coverage: CoverageByYear = {ANY_YEAR: 1.0}
    classes: list[ScreeningClass] = Field(alias="class", min_length=1)
    sensitivity: SensitivityByGrade = SensitivityByGrade()
    treatment_success: Share | None = None
    treatment_clears: Share | None = None
    source: Text | None = None

    @model_validator(mode="after")
    def _classes(self) -> Self:
        total = sum(group.share for group in self.classes)
        if not math.isclose(total, 1, abs_tol=1e-9):
            remedy = "Give shares of the women who ever attend, adding up to 1."
            raise SpecError(f"the classes' shares add up to {total:g}", remedy, "class")
        names = [NEVER, *(group.name for group in self.classes)]
        if len(set(names)) < len(names):
            remedy = f"Give each class its own name; '{NEVER}' is added for you."
            raise SpecError("two classes have one name", remedy, "class")
        return self

    @property
    def moves(self) -> bool:
        """Whether the coverage changes over time, even with no scenario."""
        return changes(self.coverage)

    @field_serializer("coverage")
    def _as_written(self, coverage: dict[int, float]) -> dict[int, float] | float:
        return as_written(coverage)


class ScreeningChange(Spec):
    """Settings that replace those of the study's `[screening]`, in some years of a scenario.

    A setting that is left out stays as it is in the study, or in an earlier change.

    Attributes:
        start: The first year of the change.
        end: Its last year. With None, it lasts.
        ages: The youngest and the oldest age of screening.
        coverage: The share of due screens that take place, by year.
        interval: The mean years between screens, by the name of a class.
        sensitivity: The probability that a screen leads to treatment or diagnosis, by grade.
        treatment_success: The probability that treatment removes a lesion.
        treatment_clears: The probability that the infection then ends too.
        vaccinated: The factor on how often vaccinated women are screened.
    """

    start: Year
    end: Year | None = None
    ages: Ages | None = None
    coverage: CoverageByYear | None = None
    interval: dict[str, Interval] = {}
    sensitivity: dict[Lesion, Share] = {}
    treatment_success: Share | None = None
    treatment_clears: Share | None = None
    vaccinated: Annotated[float, Field(ge=0, le=10)] | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.model_fields_set <= {"start", "end"}:
            raise SpecError("nothing is changed", "Give coverage, ages, interval or sensitivity.")
        return self

    def holds_in(self, year: int) -> bool:
        """Whether the change is in force in this year."""
        return self.start <= year <= (self.end or year)
