"""What the compartmental engine can do, and what it needs from a study."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpvjax.registry import TARGETS
from hpvjax.schema.engine_definition import EngineDefinition, SolvedFlows
from hpvjax.schema.errors import SpecError
from hpvjax.schema.model_definition import SURVEYS, ModelDefinition
from hpvjax.schema.natural_history import SCREENING

if TYPE_CHECKING:
    from hpvjax.schema.study_spec import StudySpec

_SCREENING_KEYS = {
    "treatment_success": ("screening", "treatment_success"),
    "treatment_clears": ("screening", "treatment_clears"),
    "cin1_sensitivity": ("screening", "sensitivity", "cin1"),
    "cin2_sensitivity": ("screening", "sensitivity", "cin2"),
    "cin3_sensitivity": ("screening", "sensitivity", "cin3"),
    "cancer_sensitivity": ("screening", "sensitivity", "cancer"),
}
"""For each value of screening that a flow may read, the key of the study that gives it."""

_KEYS_OF_VISITS = {"programmes": "programme", "tests": "tests", "algorithms": "algorithms"}
"""The fields of a study that describe individual women's visits, and their keys in the file."""


class Compartmental(EngineDefinition):
    """Solves for the shares of people in each state, by sex, age and level of activity."""

    implementation = "hpvjax.engines.compartmental.engine:CompartmentalEngine"

    def inputs(self, model: ModelDefinition) -> dict[tuple[str, ...], bool]:
        """A study gives the model's surveys, and the tables and settings that its flows read."""
        inputs: dict[tuple[str, ...], bool] = {
            ("network",): False,
            ("behaviour",): True,
            ("population", "death_rates"): True,
            ("population", "hysterectomy"): model.reads("hysterectomy"),
            ("population", "cancer_survival"): model.reads("cancer_death"),
        }
        for survey in SURVEYS:
            inputs["behaviour", survey] = survey in model.surveys
        has_screening = any(model.reads(name) for name in SCREENING)
        inputs["screening",] = has_screening
        if has_screening:
            for name, key in _SCREENING_KEYS.items():
                inputs[key] = model.reads(name)
        return inputs

    def check(self, spec: StudySpec) -> None:
        """Refuse screening programmes, and data on them, since no woman is followed."""
        check_targets_of_screening(spec)
        _check_risk_strata(spec)
        for field, key in _KEYS_OF_VISITS.items():
            if field in spec.model_fields_set:
                raise SpecError("this needs individual women", "Add a [cohort], or remove it.", key)

    def solved_flows(self, spec: StudySpec) -> list[SolvedFlows]:
        """The flows of women, of men and of behaviour are each solved apart."""
        model = spec.definition
        steps_per_year = 1 if spec.ages_at_rate else spec.steps_per_year
        systems = [history.transitions for history in model.histories]
        systems.append(model.behaviour_flows)
        return [SolvedFlows(flows, steps_per_year) for flows in systems if flows]


def _check_risk_strata(spec: StudySpec) -> None:
    if spec.risk_strata and spec.ages_at_rate:
        remedy = 'Add ageing = "cohorts" at the top of the study.'
        raise SpecError("risk strata need birth cohorts that age together", remedy, "risk_stratum")
    if spec.risk_strata and spec.projection.birth_cohorts:
        problem = "lifetime risks of infection are not offered with risk strata"
        raise SpecError(problem, "Remove this.", "projection", "birth_cohorts")


def check_targets_of_screening(spec: StudySpec) -> None:
    """Raise a `SpecError` if a target is per screen, but the study has no screening programme."""
    for name in spec.targets:
        if TARGETS[name].counts_screens and not spec.programmes:
            remedy = "Add a [cohort] and a [[programme]], or remove the target."
            raise SpecError("no programme screens anyone", remedy, "targets", name)


COMPARTMENTAL = Compartmental()
