"""Screening, as a study states it and as a scenario changes it."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_serializer, model_validator

from hpvjax.schema.base import Ages, Positive, Share, Spec, Text, Year
from hpvjax.schema.errors import SpecError

NEVER = "never"
"""The name of the class of women who do not attend."""

ANY_YEAR = 2000

Lesion = Literal["cin1", "cin2", "cin3", "cancer"]
Interval = Annotated[Positive, Field(ge=0.25)]


def _by_year(value: Any) -> Any:
    """One number is a table of one year, which then holds in every year."""
    if not isinstance(value, dict):
        return {ANY_YEAR: value}
    if not value or not all(str(year).isdecimal() for year in value):
        raise SpecError("these are not years", "Write, say, { 2030 = 0.5, 2040 = 0.9 }.")
    return {int(year): share for year, share in value.items()}


CoverageByYear = Annotated[
    dict[Year, Share],
    BeforeValidator(_by_year),
    AfterValidator(lambda by: dict(sorted(by.items()))),
]


class SensitivityByGrade(Spec):
    """The chance that one screen leads to the treatment of a lesion, or diagnoses a cancer."""

    cin1: Share | None = None
    cin2: Share | None = None
    cin3: Share | None = None
    cancer: Share | None = None


class ScreeningClass(Spec):
    name: Text
    share: Share
    """Among women who ever attend."""
    interval: Interval
    """Mean years between screens."""


class ScreeningSpec(Spec):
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
        if len({NEVER, *(group.name for group in self.classes)}) <= len(self.classes):
            remedy = f"Give each class its own name; '{NEVER}' is added for you."
            raise SpecError("two classes have one name", remedy, "class")
        return self

    @property
    def moves(self) -> bool:
        """Whether it changes over time with no scenario."""
        return len(set(self.coverage.values())) > 1

    @field_serializer("coverage")
    def _as_written(self, coverage: dict[int, float]) -> dict[int, float] | float:
        return coverage if self.moves else next(iter(coverage.values()))


class ScreeningChange(Spec):
    """Settings that replace the study's from `start` to `end`."""

    start: Year
    end: Year | None = None
    ages: Ages | None = None
    coverage: CoverageByYear | None = None
    interval: dict[str, Interval] = {}
    sensitivity: dict[Lesion, Share] = {}
    treatment_success: Share | None = None
    treatment_clears: Share | None = None
    vaccinated: Annotated[float, Field(ge=0, le=10)] | None = None
    """The factor on how often vaccinated women are screened."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.model_fields_set <= {"start", "end"}:
            raise SpecError("nothing is changed", "Give coverage, ages, interval or sensitivity.")
        return self

    def holds_in(self, year: int) -> bool:
        return self.start <= year <= (self.end or year)
