"""Screening algorithms as data: tests, and the steps that follow from their results."""

import graphlib
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpvjax.schema.base import Ages, Share, Spec, Text, TypeGroup
from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.terms import parse_types

Grade = Literal["uninfected", "infected", "cin1", "cin2", "cin3", "cancer"]
GRADES: tuple[Grade, ...] = get_args(Grade)
"""What a test can see: the worst that any type has brought about."""

HISTOLOGY = ("normal", "cin1", "cin2", "cin3", "cancer")
ROUTINE = "routine"
"""Where an algorithm ends: the woman waits for her next invitation."""

MAX_PATHS = 1024
"""Through one visit."""


def need_total_of_one(chances: Any, what: str, *key: str | int) -> None:
    if not math.isclose(total := sum(chances), 1, abs_tol=1e-9):
        raise SpecError(f"{what} add up to {total:g}", "Make them add up to 1.", *key)


def _certain(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


def _for_all(value: Any) -> Any:
    return value if isinstance(value, dict) else {"": value}


def _distinct(names: list[str]) -> list[str]:
    for name in (name for name in names if names.count(name) > 1):
        raise SpecError(f"'{name}' is listed twice", "List it once.")
    return names


Next = Annotated[dict[str, Share], BeforeValidator(_certain)]
Attendance = Annotated[dict[str, Share], BeforeValidator(_for_all)]
"""By class, or under the empty name for all of them."""
Every = Annotated[int, Field(ge=1, le=90)]


class ScreeningTest(Spec):
    kind: Literal["cytology", "hpv", "via", "colposcopy"]
    results: Annotated[list[Text], Field(min_length=2), AfterValidator(_distinct)]
    """The first is negative."""
    chances: dict[Grade, list[Share]]
    genotypes: list[TypeGroup] = []
    """A positive HPV test names the first of these that the woman has."""
    source: Text | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for grade in GRADES:
            if len(self.chances.get(grade, ())) != len(self.results):
                remedy = f"Give the chance of each result: {', '.join(self.results)}."
                raise SpecError(f"'{grade}' is missing or incomplete", remedy, "chances", grade)
            need_total_of_one(self.chances[grade], f"the chances in '{grade}'", "chances", grade)
        if self.kind == "colposcopy":
            for name in (name for name in self.results if name not in HISTOLOGY):
                raise SpecError(f"unknown finding '{name}'", suggest(name, HISTOLOGY), "results")
        types = [hpv for group in self.genotypes for hpv in parse_types(group)]
        if types and self.kind != "hpv":
            raise SpecError("only an HPV test can name types", "Remove this key.", "genotypes")
        if len(set(types)) < len(types) or set(self.genotypes) & set(self.results):
            raise SpecError("a type is named twice", "Name it once, here.", "genotypes")
        return self

    @property
    def possible(self) -> list[str]:
        """The results that someone can get."""
        by_result = zip(self.results, *self.chances.values(), strict=True)
        return [name for name, *chances in by_result if any(chances)] + self.genotypes


class Treatment(Spec):
    success: Share
    """The chance that all lesions go."""
    clears: Share
    """The chance that every infection then goes too."""


class Step(Spec):
    name: Text
    after: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Years since the step before. With none, it is part of the same visit."""
    lost: Share = 0.0
    """The chance that she does not come, and is back in routine screening."""
    test: Text | None = None
    results: dict[str, Next] | None = None
    treat: Treatment | None = None
    then: Next | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        keys = {key for key in ("test", "results", "treat", "then") if getattr(self, key)}
        if keys not in ({"test", "results"}, {"treat", "then"}):
            remedy = "Give it either test and results, or treat and then."
            raise SpecError(f"it is unclear what step '{self.name}' does", remedy)
        for result, chances in self.branches.items():
            what = f"in step '{self.name}', the chances after '{result}'"
            need_total_of_one(chances.values(), what, "results" if self.test else "then")
        return self

    @property
    def branches(self) -> dict[str, dict[str, float]]:
        return self.results or {"treatment": self.then or {}}


class Algorithm(Spec):
    """It starts at its first step. The invitations are the usual ones, which a study may change."""

    steps: list[Step] = Field(alias="step", min_length=1, max_length=100)
    ages: Ages | None = None
    every: Every | None = None
    attendance: Attendance | None = None
    source: Text | None = None

    def check(self, tests: Mapping[str, ScreeningTest]) -> None:
        """Every step can be reached, and can be left for routine screening."""
        self._check_names(tests)
        first, waits = self.steps[0], {step.name for step in self.steps if step.after}
        if first.after or first.lost:
            remedy = "The programme's ages and attendance decide that; remove after and lost."
            raise self._fault(first.name, "is the first, so it cannot wait or be missed", remedy)
        onward = {step.name: set(_onward(step, tests)) for step in self.steps}
        for name in (name for name in onward if name not in _reach(onward, first.name)):
            raise self._fault(name, "cannot be reached", "Lead a result to it, or remove it.")
        endless = [name for name in onward if ROUTINE not in _reach(onward, name)]
        for name in (
            name for name in endless if any(name in _reach(onward, n) for n in onward[name])
        ):
            raise self._fault(name, "is in an endless loop", f"Let a result lead to '{ROUTINE}'.")
        at_once = {name: after - waits - {ROUTINE} for name, after in onward.items()}
        for name in (step.name for step in self.steps if step.treat and at_once[step.name]):
            remedy = "Give the step that follows it a wait, such as after = 0.5."
            raise self._fault(name, "is a treatment, which ends a visit", remedy)
        self._check_visits(at_once, tests)

    def _check_names(self, tests: Mapping[str, ScreeningTest]) -> None:
        names = [ROUTINE, *(step.name for step in self.steps)]
        for step in self.steps:
            if names.count(step.name) > 1:
                raise self._fault(step.name, "has a name that is taken", "Rename it.")
            if step.test and step.test not in tests:
                problem = f"has the unknown test '{step.test}'"
                raise self._fault(step.name, problem, suggest(step.test, tests))
            if test := tests.get(step.test or ""):
                known = test.results + test.genotypes
                for name in (name for name in step.branches if name not in known):
                    problem = f"has the unknown result '{name}'"
                    raise self._fault(step.name, problem, suggest(name, known))
                for name in (name for name in test.possible if name not in step.branches):
                    problem = f"does not say what follows '{name}'"
                    raise self._fault(step.name, problem, "Add it to the results.")
            for name in (n for each in step.branches.values() for n in each if n not in names):
                problem = f"leads to the unknown step '{name}'"
                raise self._fault(step.name, problem, suggest(name, names))

    def _check_visits(
        self, at_once: dict[str, set[str]], tests: Mapping[str, ScreeningTest]
    ) -> None:
        try:
            order = list(graphlib.TopologicalSorter(at_once).static_order())
        except graphlib.CycleError as cycle:
            problem, remedy = "is in an endless loop, in no time", "Give one of its steps a wait."
            raise self._fault(min(cycle.args[1]), problem, remedy) from None
        steps, paths = {step.name: step for step in self.steps}, dict[str, int]()
        for name in order:
            each = (paths[n] if n in at_once[name] else 1 for n in _onward(steps[name], tests))
            paths[name] = sum(each) * (4 if steps[name].treat else 1)
            if paths[name] > MAX_PATHS:
                problem = f"starts a visit that can go over {MAX_PATHS} ways"
                raise self._fault(name, problem, "Merge results, or put a wait between steps.")

    def _fault(self, name: str, problem: str, remedy: str) -> SpecError:
        index = max(index for index, step in enumerate(self.steps) if step.name == name)
        return SpecError(f"step '{name}' {problem}", remedy, "step", index)


def _onward(step: Step, tests: Mapping[str, ScreeningTest]) -> Iterator[str]:
    """Where each way out of a step leads, if it has any chance."""
    if step.lost > 0:
        yield ROUTINE
    if step.lost < 1:
        for result in tests[step.test].possible if step.test else step.branches:
            yield from (name for name, chance in step.branches[result].items() if chance > 0)


def _reach(onward: Mapping[str, set[str]], start: str) -> set[str]:
    found = {start}
    while more := {after for name in found for after in onward.get(name, ())} - found:
        found |= more
    return found
