"""The natural history and parameters of the cohort of women of Bogaards et al. 2011.

Up to invasion, a woman's infections follow the transmission model's own flows, less screening and
hysterectomy, which act on her and not on one type. A model with no cancer gets the paper's.
"""

import dataclasses
import itertools
from typing import TYPE_CHECKING

from hpvjax.engines.compartmental.definition import Compartmental
from hpvjax.models.bogaards import definition as bogaards
from hpvjax.schema.algorithm import GRADES
from hpvjax.schema.model_definition import SCREENING, Individuals, ModelDefinition
from hpvjax.schema.natural_history import Flow, NaturalHistory
from hpvjax.schema.priors import Parameter, Prior

if TYPE_CHECKING:
    from hpvjax.schema.study_spec import StudySpec


class Microsimulation(Compartmental):
    """Solves for transmission, and follows individual women under its force of infection."""

    implementation = "hpvjax.engines.microsimulation.engine:MicrosimulationEngine"
    simulates_visits = True
    keeps_lifetimes = True
    observes = Compartmental.observes | {"visits"}

    def summary(self, spec: "StudySpec") -> list[str]:
        assert spec.cohort is not None
        return [f"Individual women: {spec.cohort.women:,} at each draw, in each birth cohort"]


MICROSIMULATION = Microsimulation()

CIN3_STAGES = 3
"""The paper does not say how many. Six fit the Dutch registry no better."""

STAGES = ("figo1", "figo2")
FOUND = tuple(f"{stage}_found" for stage in STAGES)


def _fixed(meaning: str, value: float, basis: str, is_probability: bool = False) -> Parameter:
    prior = Prior(distribution="fixed", value=value, assumption=basis)
    return Parameter(meaning, is_probability, False, prior)


def _fitted(meaning: str, low: float, high: float, basis: str, is_share: bool = False) -> Parameter:
    family = "logit_normal" if is_share else "log_normal"
    stated = {"distribution": family, "interval": [low, high], "assumption": basis}
    return Parameter(meaning, is_share, prior=Prior.model_validate(stated))


_A18 = "A stand-in from HPV-ADVISE Table A18"
_BOTH = f"{_A18}, its regional and distant stages taken together."

CANCER_PARAMETERS = {
    "figo1_progression": _fixed("Rate from FIGO 1 to 2+, per year", 0.15, f"{_A18}."),
    "figo1_symptoms": _fixed("Rate at which symptoms reveal FIGO 1, per year", 0.163, f"{_A18}."),
    "figo2_symptoms": _fixed("The same for FIGO 2+", 0.72, _BOTH),
    "figo1_survival": _fixed("Share of FIGO 1 cancers that are cured", 0.91, f"{_A18}.", True),
    "figo2_survival": _fixed("The same for FIGO 2+", 0.42, _BOTH, True),
    "never_attends": Parameter(
        "Share of women who attend no programme",
        True,
        False,
        Prior(distribution="fixed", value=0.1, source="Bogaards et al. 2011."),
    ),
}

CIN3_PARAMETERS = {
    "cin3_onset": _fitted(
        "Rate from CIN2/3 to the first CIN3 stage, per year",
        *(0.01, 0.5, "Not in the paper. Up to half of lesions get there."),
    ),
    "cin3_clearance": _fitted(
        "Rate at which the first CIN3 stage clears, per year",
        *(0.01, 0.4, "Not in the paper. It is slower than for earlier lesions."),
    ),
    "cin3_clearance_ratio": _fitted(
        "Clearance in the last CIN3 stage, over that in the first",
        *(0.01, 0.8, "The paper says only that it falls.", True),
    ),
    "cin3_years": _fitted(
        "Mean years through the CIN3 stages, if nothing clears",
        *(15, 40, "A stand-in from HPV-ADVISE."),
    ),
    "cin3_length_ratio": _fitted(
        "Time to progress from the last CIN3 stage, over that from the first",
        *(0.04, 0.9, "The paper says only that progression quickens.", True),
    ),
}

PARAMETERS = CIN3_PARAMETERS | CANCER_PARAMETERS

_CIN3 = tuple(f"cin3_{stage}" for stage in range(1, CIN3_STAGES + 1))

WITH_CANCER = dataclasses.replace(
    bogaards.FEMALE,
    states=(*bogaards.FEMALE.states, *_CIN3, "cancer"),
    infected=(*bogaards.FEMALE.infected, *_CIN3, "cancer"),
    flows=(
        *bogaards.FEMALE.flows,
        Flow("cin23", _CIN3[0], "cin3_onset"),
        *(Flow(a, b, f"{a}_progression") for a, b in itertools.pairwise((*_CIN3, "cancer"))),
        *(Flow(stage, "resistant", f"{stage}_clearance") for stage in _CIN3),
    ),
    grades=(*bogaards.FEMALE.grades, *((stage, "cin3") for stage in _CIN3), ("cancer", "cancer")),
)

_CANCER = (
    Flow("figo1", "figo2", "figo1_progression"),
    Flow("figo1", "figo1_found", "figo1_symptoms"),
    Flow("figo2", "figo2_found", "figo2_symptoms"),
)


def treats_a_lesion(flow: Flow, history: NaturalHistory) -> bool:
    """Whether the flow is a treatment, after screening, of anything short of a cancer."""
    grade = history.grade_of(flow.source)
    if grade in ("uninfected", "cancer") or flow.outcome == "cancer":
        return False
    # Guzzetta's rates of treatment are derived from that of screening, which they do not name.
    is_derived = any(name.endswith("_treatment") for name, _ in flow.factors)
    return flow.reads("screening") or (is_derived and grade != "infected")


def _acts_on_the_woman(flow: Flow) -> bool:
    names = (name for name, _ in flow.factors)
    return any(n in (*SCREENING, "hysterectomy") or n.endswith("_treatment") for n in names)


def _for_individuals(whole: NaturalHistory) -> Individuals:
    """The history up to invasion, less what acts on the woman, and then the stages of cancer."""
    cancers = {state for state, grade in whole.grades if grade == "cancer"}
    flows = [
        Flow(flow.source, STAGES[0] if flow.target in cancers else flow.target, flow.rate)
        for flow in whole.flows
        if not (_acts_on_the_woman(flow) or flow.source in cancers)
    ] + list(_CANCER)
    reached = {whole.states[0]}
    while more := {flow.target for flow in flows if flow.source in reached} - reached:
        reached |= more
    early = [state for state in whole.states if state in reached - {*STAGES, *FOUND}]
    grades = {state: whole.grade_of(state) for state in early}
    grades |= dict.fromkeys((*STAGES, *FOUND), "cancer")
    states = tuple(sorted(grades, key=lambda state: GRADES.index(grades[state])))
    history = dataclasses.replace(
        whole,
        states=states,
        infected=tuple(state for state in states if grades[state] != "uninfected"),
        flows=tuple(flow for flow in flows if flow.source in reached),
        before_debut=None,
        grades=tuple(grades.items()),
    )
    treated = [flow.target for flow in whole.flows if _acts_on_the_woman(flow)]
    cleared = next((s for s in treated if s in reached and s not in whole.infected), states[0])
    return Individuals(history, tuple(GRADES.index(grades[state]) for state in states), cleared)


def with_cohort(model: ModelDefinition) -> ModelDefinition:
    own, parameters = model.histories[0], dict(CANCER_PARAMETERS)
    has_cancer = any(grade == "cancer" for _, grade in own.grades)
    if not has_cancer:
        read = {name for flow in WITH_CANCER.transitions for name, _ in flow.factors}
        shared = {name: each for name, each in bogaards.PARAMETERS.items() if name in read}
        parameters = shared | PARAMETERS
    new = {name: each for name, each in parameters.items() if name not in model.parameters}
    return dataclasses.replace(
        model,
        parameters=model.parameters | new,
        engine=MICROSIMULATION,
        individuals=_for_individuals(own if has_cancer else WITH_CANCER),
        assumptions=(
            *model.assumptions,
            "Cancer and screening results come from individual women, followed from age 10 under "
            "that model's force of infection. Their screening does not act back on transmission.",
            "A test sees a woman's worst lesion, and errs independently each time. Treatment "
            "always reveals a cancer, and so does hysterectomy.",
        ),
    )
