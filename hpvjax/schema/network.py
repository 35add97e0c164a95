"""The settings of a partnership network."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hpvjax.schema.base import Ages, Positive, Share, Spec, Text
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.programme import Catalogue
from hpvjax.schema.terms import COHORT_AGE, LAST_AGE

FEWEST_PEOPLE = 2000
WAVES = [120, 100, 100, 100, 120, 150, 200, 250, 200, 200, 250, 200, 260]
People = Annotated[int, Field(ge=FEWEST_PEOPLE, le=20_000_000)]
Runs = Annotated[int, Field(ge=10, le=100_000)]


class NetworkSpec(Spec):
    people: People = 50_000
    """Alive in each run of a calibration."""
    projected_people: People = 100_000
    steps_per_year: Annotated[int, Field(ge=6, le=96)] = 12
    burn_in: Annotated[int, Field(ge=1, le=500)] = 50
    observed_years: Annotated[int, Field(ge=1, le=500)] = 25
    waves: Annotated[list[Runs], Field(min_length=2)] = WAVES
    """The runs in each. The last is run in pairs, and only measures the emulator's error."""
    checks: Runs = 200
    """Posterior draws at which the simulator is held against the data."""
    budget: Positive = 2e10
    """The most person-years that a calibration may simulate. `lhs` uses them all."""
    algorithm: Text = "advise"
    screening_ages: Ages = [18, 69]
    first_screen: Share = 0.25
    """The chance each year that a woman of those ages, who will ever be screened, starts."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if self.steps_per_year % 2:
            problem = "screening is half-yearly, so this must be even"
            raise SpecError(problem, "Use 12 or 24.", "steps_per_year")
        if self.screening_ages[0] < COHORT_AGE:
            problem = f"people are followed from {COHORT_AGE} to {LAST_AGE}"
            raise SpecError(problem, "Start later.", "screening_ages")
        if (needed := (sum(self.waves) + self.checks) * self.cost) > self.budget:
            remedy = "Raise `budget`, or lower `people`, `waves` or `checks`."
            raise SpecError(f"the calibration needs {needed:.2g} person-years", remedy)
        return self

    @property
    def cost(self) -> int:
        """The person-years in one run."""
        return self.people * (self.burn_in + self.observed_years)

    def check(self, catalogue: Catalogue) -> None:
        key = ("network", "algorithm")
        if self.algorithm not in catalogue.algorithms:
            remedy = suggest(self.algorithm, catalogue.algorithms)
            raise SpecError(f"unknown algorithm '{self.algorithm}'", remedy, *key)
        for step in catalogue.algorithms[self.algorithm].steps:
            if 2 * step.after % 1:
                problem = f"step '{step.name}' waits {step.after:g} years"
                raise SpecError(problem, "Make it a multiple of 0.5.", *key)
            if step.test and catalogue.tests[step.test].genotypes:
                problem = f"step '{step.name}' has a test that names genotypes"
                raise SpecError(problem, "The network has no such tests; use another.", *key)
