"""Screening programmes: which algorithm is offered to whom, and when."""

import functools
import tomllib
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpvjax.data import DATA
from hpvjax.schema.algorithm import Algorithm, Attendance, Every, ScreeningTest, need_total_of_one
from hpvjax.schema.base import Ages, Share, Spec, Text, Year
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.screening import NEVER
from hpvjax.schema.terms import COHORT_AGE, Types, parse_types

INVITATION = ("ages", "every", "attendance")


class Programme(Spec):
    """Women are invited on their birthdays, from the first of `ages` to at most the second."""

    algorithm: Text
    ages: Ages | None = None
    every: Every | None = None
    attendance: Attendance | None = None


class NewProgramme(Programme):
    """One that a scenario adds, for birthdays from `start` to `end`."""

    start: Year
    end: Year | None = None
    women: Literal["all", "unvaccinated", "vaccinated"] = "all"
    replaces: list[Text] = []
    """Algorithms whose earlier programmes no longer invite these women, in these years."""


class CohortSpec(Spec):
    steps_per_year: Annotated[int, Field(ge=1, le=12)] = 2
    women: Annotated[int, Field(ge=100, le=10_000_000)] = 8000
    """Simulated at each draw, for each scenario and birth cohort."""
    histories: Annotated[int, Field(ge=0, le=10_000)] = 0
    classes: dict[Text, Share] = Field({"all": 1.0}, max_length=10)
    """Shares of the women who ever attend."""

    @model_validator(mode="after")
    def _classes(self) -> Self:
        need_total_of_one(self.classes.values(), "the classes' shares", "classes")
        if NEVER in self.classes:
            remedy = "Remove it: its share is the parameter never_attends."
            raise SpecError(f"the class '{NEVER}' is added for you", remedy, "classes")
        return self


class Catalogue(Spec):
    """Tests and algorithms, by name."""

    tests: dict[str, ScreeningTest] = {}
    algorithms: dict[str, Algorithm] = {}

    def extended(self, other: "Catalogue") -> "Catalogue":
        """With the other's entries, which replace any of the same name; all checked."""
        both = Catalogue(
            tests=self.tests | other.tests, algorithms=self.algorithms | other.algorithms
        )
        for name, algorithm in both.algorithms.items():
            try:
                algorithm.check(both.tests)
            except SpecError as fault:
                key = ("algorithms", name, *fault.key) if name in other.algorithms else ("tests",)
                raise SpecError(f"in '{name}', {fault.problem}", fault.remedy, *key) from None
        return both

    def invitation(self, programme: Programme) -> tuple[range, dict[str, float]]:
        """The birthdays on which it invites, and the attendance."""
        usual = self.algorithms[programme.algorithm]
        ages, every, attendance = (getattr(programme, k) or getattr(usual, k) for k in INVITATION)
        return range(ages[0], ages[1] + 1, every), attendance

    def tests_of(self, programmes: Sequence[Programme]) -> dict[str, ScreeningTest]:
        steps = (step for each in programmes for step in self.algorithms[each.algorithm].steps)
        return {step.test: self.tests[step.test] for step in steps if step.test}

    def genotypes(self, programmes: Sequence[Programme]) -> set[tuple[str, ...]]:
        return {tuple(t.genotypes) for t in self.tests_of(programmes).values() if t.genotypes}

    def check_programmes(
        self,
        programmes: Sequence[Programme],
        earlier: Sequence[Programme],
        cohort: CohortSpec,
        infections: Sequence[Types],
        key: tuple[str | int, ...] = (),
    ) -> None:
        for index, programme in enumerate(programmes):
            before, here = [*earlier, *programmes[:index]], (*key, "programme", index)
            self._check_invitation(programme, list(cohort.classes), here)
            for step in self.algorithms[programme.algorithm].steps:
                if abs((steps := step.after * cohort.steps_per_year) - round(steps)) > 1e-3:
                    problem = f"step '{step.name}' waits {step.after:g} years, between time steps"
                    raise SpecError(problem, "Change it, or cohort.steps_per_year.", *here)
            self._check_genotypes([*before, programme], infections, here)
            running = [each.algorithm for each in before]
            replaces = programme.replaces if isinstance(programme, NewProgramme) else []
            for name in (name for name in replaces if name not in running):
                remedy = suggest(name, running) if running else "Remove this key."
                raise SpecError(f"no earlier programme uses '{name}'", remedy, *here, "replaces")
            if not (replaces or any(self.invitation(programme)[1].values())):
                raise SpecError("nobody attends", "Remove the programme.", *here, "attendance")

    def _check_invitation(self, programme: Programme, classes: list[str], key: tuple) -> None:
        if (name := programme.algorithm) not in self.algorithms:
            remedy = suggest(name, self.algorithms)
            raise SpecError(f"unknown algorithm '{name}'", remedy, *key, "algorithm")
        for part in INVITATION:
            if not (getattr(programme, part) or getattr(self.algorithms[name], part)):
                raise SpecError(f"'{part}' is missing", "Add it here, or to the algorithm.", *key)
        ages, attendance = self.invitation(programme)
        if ages[0] < COHORT_AGE:
            raise SpecError(f"women are followed from {COHORT_AGE}", "Start later.", *key, "ages")
        if set(attendance) not in ({""}, set(classes)):
            problem = f"the attendance is for {', '.join(attendance)}"
            remedy = f"Give one number, or one for each of: {', '.join(classes)}."
            raise SpecError(problem, remedy, *key, "attendance")

    def _check_genotypes(
        self, programmes: Sequence[Programme], infections: Sequence[Types], key: tuple
    ) -> None:
        if len(lists := self.genotypes(programmes)) > 1:
            raise SpecError("two tests name different genotypes", "Give them one list.", *key)
        for group in (group for each in lists for group in each):
            named = set(parse_types(group))
            touched = [set(each) for each in infections if named & set(each)]
            if not touched or any(each - named for each in touched):
                problem = f"a test names HPV {group}, which this study lacks or pools with others"
                raise SpecError(problem, "Change its genotypes, or `types`.", *key)


@functools.cache
def bundled() -> Catalogue:
    text = (DATA / "algorithms.toml").read_text("utf-8")
    return Catalogue.model_validate(tomllib.loads(text))
