"""Refusing scenarios that a study cannot run, and what would silently do nothing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hpvjax.schema.errors import SpecError, suggest
from hpvjax.schema.model_definition import ModelDefinition
from hpvjax.schema.programme import NewProgramme
from hpvjax.schema.scenario import Scenario, VaccinationSpec
from hpvjax.schema.screening import ScreeningChange
from hpvjax.schema.terms import Types, label_types
from hpvjax.schema.vaccines import Vaccine


class ScenarioContext(NamedTuple):
    """What a study offers its scenarios."""

    model_name: str
    model: ModelDefinition
    groups: tuple[Types, ...]
    classes: Sequence[str]
    years: range
    vaccines: Mapping[str, Vaccine]


def check_scenarios(scenarios: Sequence[Scenario], setting: ScenarioContext) -> None:
    for number, scenario in enumerate(scenarios):
        key = ("scenario", number)
        if scenario.name in (earlier.name for earlier in scenarios[:number]):
            problem = f"a second scenario is named '{scenario.name}'"
            raise SpecError(problem, "Give each its own name.", *key, "name")
        if not setting.model.engine.scenario_changes:
            _check_only_vaccinates(scenario, setting, key)
        for index, entry in enumerate(scenario.vaccination):
            _check_vaccination(entry, setting, (*key, "vaccination", index))
            if any(_replay_twice(entry, other) for other in scenario.vaccination[:index]):
                remedy = "End one replay before the next starts, so that doses count once."
                place = (*key, "vaccination", index, "start")
                raise SpecError("two replays overlap in years", remedy, *place)
        for index, change in enumerate(scenario.screening):
            _check_screening(change, scenario, setting, (*key, "screening", index))
        for index, programme in enumerate(scenario.programmes):
            _check_programme(programme, scenario, setting, (*key, "programme", index))
        if scenario.other_types is not None:
            _check_other_types(scenario, setting, (*key, "other_types"))


def _check_only_vaccinates(scenario: Scenario, setting: ScenarioContext, key: tuple) -> None:
    for name in ("screening", "programmes", "other_types"):
        if name in scenario.model_fields_set:
            problem = f"in the {setting.model_name} model, scenarios only vaccinate"
            written = Scenario.model_fields[name].alias or name
            raise SpecError(problem, "Remove this, or use another model.", *key, written)


def _check_vaccination(entry: VaccinationSpec, setting: ScenarioContext, key: tuple) -> None:
    _check_years(entry, setting.years, key)
    if entry.vaccine not in setting.vaccines:
        remedy = suggest(entry.vaccine, setting.vaccines)
        raise SpecError(f"unknown vaccine '{entry.vaccine}'", remedy, *key, "vaccine")
    vaccine = setting.vaccines[entry.vaccine]
    if not any(vaccine.protection(hpv) for group in setting.groups for hpv in group):
        problem = f"'{entry.vaccine}' protects against none of the study's types"
        raise SpecError(problem, "Use another vaccine.", *key, "vaccine")
    for group in setting.groups if setting.model.pooled else ():
        if len({(vaccine.protection(hpv), str(hpv) in vaccine.types) for hpv in group}) > 1:
            problem = f"{label_types(group)} is one infection here, but '{entry.vaccine}' splits it"
            remedy = "Regroup `types`, or define a vaccine that treats the group alike."
            raise SpecError(problem, remedy, *key, "vaccine")


def _check_screening(
    change: ScreeningChange, scenario: Scenario, setting: ScenarioContext, key: tuple
) -> None:
    if "screening" not in setting.model.engine.scenario_changes:
        remedy = "Write [[scenario.programme]] in its place."
        raise SpecError("a cohort of women is screened by programmes", remedy, *key)
    if not setting.model.reads("screening"):
        raise SpecError("this model has no screening", "Remove the change.", *key)
    _check_years(change, setting.years, key)
    for name in change.interval:
        if name not in setting.classes:
            remedy = suggest(name, setting.classes)
            raise SpecError(f"unknown screening class '{name}'", remedy, *key, "interval")
    changed = {f"{lesion}_sensitivity": "sensitivity" for lesion in change.sensitivity}
    changed |= {name: name for name in change.model_fields_set if name.startswith("treatment")}
    for name, place in changed.items():
        if not setting.model.reads(name):
            raise SpecError(f"this model does not use {name}", "Remove it.", *key, place)
    if change.vaccinated is not None:
        _need_vaccinated_women(scenario, (*key, "vaccinated"))


def _check_programme(
    programme: NewProgramme, scenario: Scenario, setting: ScenarioContext, key: tuple
) -> None:
    if "programmes" not in setting.model.engine.scenario_changes:
        remedy = "Fit a study with a [cohort], or write [[scenario.screening]]."
        raise SpecError("a programme needs individual women", remedy, *key)
    _check_years(programme, setting.years, key)
    if programme.women != "all":
        _need_vaccinated_women(scenario, (*key, "women"))


def _need_vaccinated_women(scenario: Scenario, key: tuple) -> None:
    if not any("female" in entry.sexes for entry in scenario.vaccination):
        raise SpecError("no woman is vaccinated", "Remove this key.", *key)


def _check_other_types(scenario: Scenario, setting: ScenarioContext, key: tuple) -> None:
    members = tuple(hpv for group in setting.groups for hpv in group)
    if not (scenario.vaccination and scenario.others_among(members, setting.vaccines)):
        remedy = "It needs a vaccine, and a type in the study that is not that vaccine's own."
        raise SpecError("there are no other types", remedy, *key)
    changed = scenario.other_types and scenario.other_types.oncogenicity != 1
    # Where the engine counts cancers itself, the flow that reads this value has no effect on them.
    has_effect = setting.model.reads("oncogenicity") and not setting.model.engine.counted_events
    if changed and not has_effect:
        raise SpecError("no flow of this model reads it", "Remove it.", *key, "oncogenicity")


def _check_years(
    entry: VaccinationSpec | ScreeningChange | NewProgramme, years: range, key: tuple
) -> None:
    if entry.start not in years:
        problem = f"{entry.start} is outside the projection, {years[0]}-{years[-1]}"
        raise SpecError(problem, "Start within it, or widen [projection].", *key, "start")
    if entry.end is not None and entry.end < entry.start:
        remedy = "Give the last year, at or after the start."
        raise SpecError(f"{entry.end} is before the start, {entry.start}", remedy, *key, "end")


def _replay_twice(one: VaccinationSpec, other: VaccinationSpec) -> bool:
    return (
        one.coverage_table is not None
        and one.coverage_table == other.coverage_table
        and bool(set(one.sexes) & set(other.sexes))
        and max(one.start, other.start) <= min(one.end or 9999, other.end or 9999)
    )
