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
"""The keys that each distribution takes."""

_ALL_ARGUMENTS = ("value", "interval", "bounds", "alpha", "beta", "shape", "rate")


class Prior(Spec):
    """The prior of one parameter: a table under a study's `[priors]`.

    Attributes:
        distribution: Its family, which decides which of the following numbers it takes.
        value: For `fixed`, the parameter's value.
        interval: For `log_normal` and `logit_normal`, the central 95%.
        bounds: For `uniform`, its two ends.
        alpha: For `beta`, the first shape.
        beta: For `beta`, the second shape.
        shape: For `gamma`, the shape.
        rate: For `gamma`, the rate, so that the mean is `shape / rate`.
        each_type: Whether each group of types has a value of its own with this prior. If not, all
            types share one value.
        source: The publication or data that the prior comes from.
        assumption: The reasoning behind it. A prior needs this or a source.
    """

    distribution: Literal["fixed", "log_normal", "logit_normal", "uniform", "beta", "gamma"]
    value: float | None = None
    interval: Range | None = None
    bounds: Range | None = None
    alpha: Positive | None = None
    beta: Positive | None = None
    shape: Positive | None = None
    rate: Positive | None = None
    each_type: bool = False
    source: Text | None = None
    assumption: Text | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = _ARGUMENTS[self.distribution]
        remedy = f"A {self.distribution} prior takes {' and '.join(needed)}."
        for key in _ALL_ARGUMENTS:
            is_given = getattr(self, key) is not None
            if key in needed and not is_given:
                raise SpecError(f"'{key}' is missing", remedy)
            if key not in needed and is_given:
                raise SpecError(f"'{key}' does not belong here", remedy, key)
        self._check_range()
        if self.source is None and self.assumption is None:
            raise SpecError(
                "the prior has no stated basis", 'Add source = "..." or assumption = "...".'
            )
        return self

    def _check_range(self) -> None:
        ends = self.interval or self.bounds
        if ends is None:
            return
        lower, upper = ends
        if lower == upper:
            key = "interval" if self.interval else "bounds"
            raise SpecError("the range is empty", 'Use distribution = "fixed".', key)
        lowest, highest = self.support
        if self.interval and not lowest < lower < upper < highest:
            remedy = f"Keep both ends strictly between {lowest:g} and {highest:g}."
            raise SpecError(f"a {self.distribution} cannot span {ends}", remedy, "interval")

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value that the prior allows."""
        if self.value is not None:
            return self.value, self.value
        if self.bounds is not None:
            return self.bounds[0], self.bounds[1]
        if self.distribution in ("logit_normal", "beta"):
            return 0.0, 1.0
        return 0.0, math.inf

    def describe(self) -> str:
        """The distribution and its numbers in a few words, for a table of parameters."""
        if self.interval:
            return f"{self.distribution}, 95% within {self.interval[0]:g}-{self.interval[1]:g}"
        if self.bounds:
            return f"uniform on {self.bounds[0]:g}-{self.bounds[1]:g}"
        numbers = (f"{key} {getattr(self, key):g}" for key in _ARGUMENTS[self.distribution])
        return ", ".join((self.distribution, *numbers))


@dataclass(frozen=True)
class Parameter:
    """A quantity of a model that a study fixes or gives a prior.

    Attributes:
        meaning: What it is, with its unit, for tables of parameters.
        is_probability: Whether it must lie between 0 and 1. No parameter may be negative.
        may_differ_by_type: Whether groups of HPV types may have values of their own.
        prior: The published model's prior, for a study that gives none. Stored runs rely on it.
        stage: In a search that adds the targets in stages, the stage that draws it, from 0.
    """

    meaning: str
    is_probability: bool = False
    may_differ_by_type: bool = True
    prior: Prior | None = None
    stage: int = 0


def resolve_priors(
    priors: Mapping[str, Prior], parameters: Mapping[str, Parameter], groups: Sequence[str]
) -> dict[str, Prior]:
    """Find the prior of each number in a model.

    Args:
        priors: Those that the study states, under `name` or `name[group]`.
        parameters: The model's parameters, by name.
        groups: The labels of the study's groups of types.

    Returns:
        The priors, in the order of `parameters`. A value that types share is under `name`, and
        a value of one group is under `name[group]`.

    Raises:
        SpecError: If a prior is missing, names nothing in the model, or allows impossible values.
    """
    for key, prior in priors.items():
        _check_prior(key, prior, parameters, groups)
    resolved = {}
    for name, parameter in parameters.items():
        common = priors.get(name, parameter.prior)
        for group in groups:
            of_group = f"{name}[{group}]"
            if of_group in priors:
                resolved[of_group] = priors[of_group]
            elif common is None:
                remedy = f"Add a table [priors.{name}]."
                raise SpecError(f"'{name}' has no prior for HPV {group}", remedy, "priors")
            else:
                resolved[of_group if common.each_type else name] = common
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
