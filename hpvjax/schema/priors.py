"""Priors, as a study states them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from hpvjax.schema.base import Positive, Range, Spec, Text
from hpvjax.schema.errors import SpecError, suggest

_ARGUMENTS = {
    "fixed": ("value",),
    "log_normal": ("interval",),
    "logit_normal": ("interval",),
    "uniform": ("bounds",),
    "beta": ("alpha", "beta"),
    "gamma": ("shape", "rate"),
}


class Prior(Spec):
    distribution: Literal["fixed", "log_normal", "logit_normal", "uniform", "beta", "gamma"]
    value: float | None = None
    interval: Range | None = None
    """The central 95%."""
    bounds: Range | None = None
    alpha: Positive | None = None
    beta: Positive | None = None
    shape: Positive | None = None
    rate: Positive | None = None
    each_type: bool = False
    """Whether each group of types has its own value, with this prior, or all share one."""
    source: Text | None = None
    assumption: Text | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = _ARGUMENTS[self.distribution]
        remedy = f"A {self.distribution} prior takes {' and '.join(needed)}."
        for key in dict.fromkeys(key for keys in _ARGUMENTS.values() for key in keys):
            if key in needed and getattr(self, key) is None:
                raise SpecError(f"'{key}' is missing", remedy)
            if key not in needed and getattr(self, key) is not None:
                raise SpecError(f"'{key}' does not belong here", remedy, key)
        if ends := self.interval or self.bounds:
            if ends[0] == ends[1]:
                raise SpecError("the range is empty", 'Use distribution = "fixed".', needed[0])
            low, high = self.support
            if self.interval and not low < ends[0] < ends[1] < high:
                remedy = f"Keep both ends strictly between {low:g} and {high:g}."
                raise SpecError(f"a {self.distribution} cannot span {ends}", remedy, "interval")
        if self.source is None and self.assumption is None:
            raise SpecError(
                "the prior has no stated basis", 'Add source = "..." or assumption = "...".'
            )
        return self

    @property
    def support(self) -> tuple[float, float]:
        if self.value is not None:
            return self.value, self.value
        if self.bounds is not None:
            return self.bounds[0], self.bounds[1]
        return 0.0, 1.0 if self.distribution in ("logit_normal", "beta") else math.inf

    def describe(self) -> str:
        if self.interval:
            return f"{self.distribution}, 95% within {self.interval[0]:g}-{self.interval[1]:g}"
        if self.bounds:
            return f"uniform on {self.bounds[0]:g}-{self.bounds[1]:g}"
        numbers = (f"{key} {getattr(self, key):g}" for key in _ARGUMENTS[self.distribution])
        return ", ".join((self.distribution, *numbers))


@dataclass(frozen=True)
class Parameter:
    """A quantity that a study fixes or gives a prior."""

    meaning: str
    is_probability: bool = False
    may_differ_by_type: bool = True
    prior: Prior | None = None
    """The published model's own, for a study that gives none. Stored runs rely on it."""
    stage: int = 0
    """In a search that adds the targets in stages, the stage that draws it, from 0."""


def resolve_priors(
    priors: Mapping[str, Prior], parameters: Mapping[str, Parameter], groups: Sequence[str]
) -> dict[str, Prior]:
    """One prior for each number in the model, under `name` or `name[group]`."""
    for key, prior in priors.items():
        _check_prior(key, prior, parameters, groups)
    resolved = {}
    for name, parameter in parameters.items():
        common = priors.get(name, parameter.prior)
        for group in groups:
            own = f"{name}[{group}]"
            if own in priors:
                resolved[own] = priors[own]
            elif common is None:
                remedy = f"Add a table [priors.{name}]."
                raise SpecError(f"'{name}' has no prior for HPV {group}", remedy, "priors")
            else:
                resolved[own if common.each_type else name] = common
    return resolved


def _check_prior(
    key: str, prior: Prior, parameters: Mapping[str, Parameter], groups: Sequence[str]
) -> None:
    match = re.fullmatch(r"(.*)\[(.*)\]", key)
    name, group = match.groups() if match else (key, None)
    place = ("priors", key)
    if name not in parameters:
        raise SpecError(f"unknown parameter '{name}'", suggest(name, parameters), *place)
    if group is not None and group not in groups:
        raise SpecError(f"'{group}' is not in the study's types", suggest(group, groups), *place)
    if (group is not None or prior.each_type) and not parameters[name].may_differ_by_type:
        remedy = f"Give one prior, [priors.{name}], without each_type."
        raise SpecError(f"'{name}' cannot differ by type", remedy, *place)
    low, high = prior.support
    if parameters[name].is_probability and not 0 <= low <= high <= 1:
        remedy = "Use logit_normal, beta, or bounds or a value between 0 and 1."
        raise SpecError(f"'{name}' is a probability, but its prior leaves 0-1", remedy, *place)
    if low < 0:
        raise SpecError(f"'{name}' cannot be negative", "Keep its prior at or above 0.", *place)
