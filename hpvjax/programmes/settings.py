"""A programme's settings as numbers that can be moved, so that a result has derivatives in them."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.programmes.plan import Plan
from hpvjax.programmes.screening import Screening
from hpvjax.programmes.vaccination import Campaign
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.study import Scenarios
from hpvjax.schema.study_spec import StudySpec


class Setting(NamedTuple):
    name: str
    value: float
    kind: str
    which: tuple = ()
    """The campaigns, the class or the name that it acts on."""
    relative: tuple[float, ...] = ()
    """For efficacy, the vaccine's strength against each type, in rising order of type."""

    @property
    def whole(self) -> bool:
        """An age or a year has no derivative. Its only steps are 0 and 1."""
        return self.kind in ("age", "ages", "start", "screened_age")


def settings_of(
    spec: StudySpec, scenarios: Scenarios, scenario: Scenario, plan: Plan
) -> tuple[Setting, ...]:
    return (*_of_vaccination(scenarios, scenario, plan), *_of_the_rest(spec, scenario, plan))


def _of_vaccination(scenarios: Scenarios, scenario: Scenario, plan: Plan) -> Iterator[Setting]:
    """Campaigns that are solved as one share their waning, and if leaky their efficacy."""

    def setting(kind: str, which: tuple[int, ...], value: float, *more: Any) -> Setting:
        numbers = ",".join(str(index + 1) for index in which)
        return Setting(f"vaccination[{numbers}].{kind}", value, kind, which, *more)

    for index, (entry, own) in enumerate(zip(scenario.vaccination, plan.campaigns, strict=True)):
        alike = tuple(i for i, other in enumerate(plan.campaigns) if other.stratum == own.stratum)
        if entry.coverage is None:
            yield setting("uptake", (index,), 1.0)
        elif (highest := entry.highest_coverage(plan.years)) > 0:
            # Coverage by year keeps its shape: every year moves in proportion to the highest.
            yield setting("coverage", (index,), highest)
            yield setting("ages" if entry.ages else "age", (index,), 0)
            yield setting("start", (index,), 0)
        if index == alike[0] or not own.leaky:
            strengths = map(scenarios.vaccines[entry.vaccine].protection, sorted(own.efficacy))
            yield setting(
                "efficacy", alike if own.leaky else (index,), entry.efficacy, (*strengths,)
            )
        if index == alike[-1]:
            yield setting("waning", alike, float(own.waning))


def _of_the_rest(spec: StudySpec, scenario: Scenario, plan: Plan) -> Iterator[Setting]:
    """Each has the value of the last year, and moves by the same share in every year."""

    def setting(name: str, values: Any, kind: str, *which: Any) -> Iterator[Setting]:
        if last := float(np.asarray(values)[-1]):
            yield Setting(name, last, kind, which)

    if spec.screening is not None:
        screening = plan.screening
        yield from setting("screening.coverage", screening.coverage, "screened")
        for index, name in enumerate(("first_age", "last_age")):
            yield Setting(f"screening.{name}", 0, "screened_age", (index,))
        for index, name in enumerate(spec.screening_classes):
            frequency = np.asarray(screening.frequency)[:, index]
            yield from setting(f"screening.frequency[{name}]", frequency, "frequency", index)
        for name, values in screening.performance.items():
            yield from setting(f"screening.{name}", values, "performance", name)
    if plan.protocol is not None:
        for index in range(plan.protocol.attendance.shape[2]):
            yield Setting(f"programme[{index + 1}].attendance", 1.0, "attendance", (index,))
    if scenario.other_types is not None:
        yield from setting("other_types.replacement", plan.replacement, "replacement")
    for name, values in plan.vaccinated.items():
        shown = "screening.vaccinated" if name == "screening" else f"other_types.{name}"
        yield from setting(shown, values, "vaccinated", name)


def plan_with_steps(
    settings: Sequence[Setting], plan: Plan, steps: Float[Array, " setting"]
) -> Plan:
    """The plan with a step added to each setting."""
    for setting, step in zip(settings, steps, strict=True):
        plan = dataclasses.replace(plan, **_changes(setting, plan, step))
    return plan


def _changes(setting: Setting, plan: Plan, step: Array) -> dict[str, Any]:
    kind, factor = setting.kind, 1 + step / (setting.value or 1)
    if setting.name.startswith("vaccination"):
        campaigns = list(plan.campaigns)
        for index in setting.which:
            campaigns[index] = _moved_campaign(setting, campaigns[index], step)
        return {"campaigns": tuple(campaigns)}
    if kind == "attendance":
        assert plan.protocol is not None
        attendance = plan.protocol.attendance.at[1:, :, setting.which[0]].multiply(factor)
        protocol = dataclasses.replace(plan.protocol, attendance=attendance)
        return {"protocol": protocol, "adds_programmes": True}
    if kind == "replacement":
        begun = jnp.cumsum(sum(c.uptake.sum(axis=(0, 2)) for c in plan.campaigns)) > 0
        return {"replacement": plan.replacement + step * (begun | (plan.replacement != 1))}
    if kind == "vaccinated":
        (name,) = setting.which
        return {"vaccinated": plan.vaccinated | {name: plan.vaccinated[name] * factor}}
    return {"screening": _moved_screening(setting, plan.screening, factor), "untouched": ()}


def _moved_campaign(setting: Setting, campaign: Campaign, step: Array) -> Campaign:
    uptake = campaign.uptake
    if setting.kind == "efficacy":
        pairs = zip(sorted(campaign.efficacy.items()), setting.relative, strict=True)
        efficacy = {hpv: value + step * relative for (hpv, value), relative in pairs}
        return dataclasses.replace(campaign, efficacy=efficacy)
    if setting.kind == "waning":
        return dataclasses.replace(campaign, waning=campaign.waning + step)
    if setting.whole:
        later = _later(uptake, 1 if setting.kind == "start" else 2)
        if setting.kind == "start" and campaign.routine:
            later *= uptake > 0
        return dataclasses.replace(campaign, uptake=jnp.where(step == 1, later, uptake))
    return dataclasses.replace(campaign, uptake=uptake * (1 + step / setting.value))


def _later(uptake: Array, axis: int) -> Array:
    return jnp.insert(jnp.delete(uptake, -1, axis), 0, 0, axis)


def _moved_screening(setting: Setting, screening: Screening, factor: Array) -> Screening:
    if setting.kind == "screened":
        return dataclasses.replace(screening, coverage=screening.coverage * factor)
    (which,) = setting.which
    if setting.kind == "screened_age":
        return dataclasses.replace(screening, ages=screening.ages.at[:, which].add(factor - 1))
    if setting.kind == "frequency":
        frequency = screening.frequency.at[:, which].multiply(factor)
        return dataclasses.replace(screening, frequency=frequency)
    performance = screening.performance | {which: screening.performance[which] * factor}
    return dataclasses.replace(screening, performance=performance)
