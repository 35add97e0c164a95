"""A natural history written in a study file, on the default model's behaviour."""

import dataclasses
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpvjax.models.default import definition as default
from hpvjax.schema import limits
from hpvjax.schema.base import Spec
from hpvjax.schema.errors import SpecError
from hpvjax.schema.grading import Graded, grade_states
from hpvjax.schema.model_definition import SUPPLIED, ModelDefinition
from hpvjax.schema.natural_history import Flow, NaturalHistory
from hpvjax.schema.priors import Parameter

Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$")]
_POPULATION_WIDE = ("level_mixing", "balance", "never_screened")


class FlowSpec(Spec):
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    rate: str
    outcome: Name | None = None


class HistorySpec(Spec):
    states: list[Name] = Field(min_length=2, max_length=limits.STATES)
    infected: list[Name] = Field(min_length=1)
    flows: list[FlowSpec]
    transmission: Name = "transmission"
    grades: dict[Name, Literal["infected", "cin1", "cin2", "cin3", "cancer"]] | None = None
    """Of states whose flows do not show theirs."""

    @property
    def history(self) -> NaturalHistory:
        grades = tuple((state, each.grade) for state, each in self.graded.items())
        return dataclasses.replace(self._ungraded, grades=grades)

    @property
    def graded(self) -> dict[str, Graded]:
        """The states that have a grade, and how each is known."""
        return grade_states(self._ungraded, self.grades or {})

    @property
    def _ungraded(self) -> NaturalHistory:
        flows = tuple(Flow(**flow.model_dump()) for flow in self.flows)
        return NaturalHistory(tuple(self.states), tuple(self.infected), flows, self.transmission)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        taken = (*_POPULATION_WIDE, "force_of_infection", "debut")
        for name in self.history.values:
            if name in taken or (name == self.transmission and name in SUPPLIED):
                raise SpecError(f"'{name}' cannot be used in this way", "Rename it.", "flows")
        return self


class Histories(Spec):
    female: HistorySpec
    male: HistorySpec

    @model_validator(mode="after")
    def _men(self) -> Self:
        for name in set(self.male.history.values) & set(SUPPLIED):
            raise SpecError(f"'{name}' is for women only", "Remove that flow.", "male", "flows")
        if self.male.history.counted:
            raise SpecError("outcomes are counted in women only", "Remove it.", "male", "flows")
        if self.male.grades:
            raise SpecError("lesions are graded in women only", "Remove it.", "male", "grades")
        return self

    def with_cancer_known_by_name(self) -> "Histories":
        """As version 0.1.0 read them: only a state named `cancer` is one.

        Individual women then follow the diagram of Bogaards et al. 2011 where there is none. A
        study that was written or fitted for that diagram needs its parameters.
        """
        if "cancer" in self.female.states or self.female.grades:
            return self
        cancers = [state for state, each in self.female.graded.items() if each.grade == "cancer"]
        others = [flow.target for flow in self.female.flows if flow.outcome == "cancer"]
        grades = dict.fromkeys([*cancers, *others], "infected")
        return self.model_copy(update={"female": self.female.model_copy(update={"grades": grades})})

    def definition(self) -> ModelDefinition:
        histories = (self.female.history, self.male.history)
        factors = [each for h in histories for flow in h.transitions for each in flow.factors]
        shares = {name for name, complement in factors if complement}
        shares |= {history.transmission for history in histories}
        parameters = {
            name: Parameter("Named in the study's own natural history", name in shares)
            for history in histories
            for name in history.values
            if name not in SUPPLIED
        }
        screened = "screening" in histories[0].values
        wide = _POPULATION_WIDE if screened else _POPULATION_WIDE[:2]
        return ModelDefinition(
            histories,
            parameters | {name: default.PARAMETERS[name] for name in wide},
            (
                "The natural history is the study's own. People keep one level of activity.",
                "A vaccine prevents new infection. It does nothing to one that is already there.",
            ),
        )
