"""The default model's natural history and parameters.

An infection may clear, lie latent and return, or in women progress through CIN1, CIN2 and CIN3 to
cancer. The flows read two values that `model.py` derives: `male_transmission` and
`invasion_by_age`.
"""

from collections.abc import Mapping

from hpvjax.schema.algorithm import Grade
from hpvjax.schema.edited_history import with_edited_history
from hpvjax.schema.model_definition import BALANCE, LEVEL_MIXING, ModelDefinition
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory
from hpvjax.schema.priors import Parameter
from hpvjax.schema.study_spec import StudySpec

PARAMETERS = {
    "transmission": Parameter(
        "A woman's probability of infection from an infected partner", is_probability=True
    ),
    "clearance": Parameter("Rate at which an infection without a lesion ends, per year"),
    "latency": Parameter("Share of ended infections that lie latent", is_probability=True),
    "reactivation": Parameter("Rate at which a latent infection returns, per year"),
    "immunity": Parameter(
        "Share of truly cleared infections that leave a woman immune", is_probability=True
    ),
    "male_immunity": Parameter("The same share in men", is_probability=True),
    "male_clearance_ratio": Parameter("Clearance in men, over that in women"),
    "male_reactivation_ratio": Parameter("Reactivation in men, over that in women"),
    "male_susceptibility": Parameter("Hazard of infection in a partnership, men over women"),
    "cin1_onset": Parameter("Rate from infection to CIN1, per year"),
    "cin1_regression": Parameter("Rate at which CIN1 regresses, per year"),
    "regression_clears": Parameter(
        "Share of CIN1 regressions that end the infection", is_probability=True
    ),
    "cin1_progression": Parameter("Rate from CIN1 to CIN2, per year"),
    "cin2_regression": Parameter("Rate from CIN2 back to CIN1, per year"),
    "cin2_progression": Parameter("Rate from CIN2 to CIN3, per year"),
    "cin3_regression": Parameter("Rate from CIN3, early or late, back to CIN2, per year"),
    "cin3_progression": Parameter("Rate from early to late CIN3, per year"),
    "invasion": Parameter("Rate from late CIN3 to invasive cancer before 50, per year"),
    "older_invasion_ratio": Parameter(
        "That rate from 65, over the rate before 50", may_differ_by_type=False
    ),
    "symptoms": Parameter("Rate at which symptoms reveal a cancer, per year"),
    "never_screened": Parameter(
        "Share of women who never attend screening", is_probability=True, may_differ_by_type=False
    ),
    "level_mixing": Parameter(LEVEL_MIXING, is_probability=True, may_differ_by_type=False),
    "balance": Parameter(BALANCE, is_probability=True, may_differ_by_type=False),
}


def _ending(source: str, rate: str, immunity: str, prefix: str = "") -> tuple[Flow, ...]:
    """An infection stops being detectable: it lies latent, or clears with or without immunity."""
    return (
        Flow(source, f"{prefix}latent", f"{rate} * latency"),
        Flow(source, f"{prefix}immune", f"{rate} * (1 - latency) * {immunity}"),
        Flow(source, f"{prefix}susceptible", f"{rate} * (1 - latency) * (1 - {immunity})"),
    )


def _carriage(
    clearance: str, immunity: str, reactivation: str, prefix: str = ""
) -> tuple[Flow, ...]:
    """The flows of infection without disease, among the states whose names have this prefix."""
    return (
        Flow(f"{prefix}susceptible", f"{prefix}infected", FORCE_OF_INFECTION),
        *_ending(f"{prefix}infected", clearance, immunity, prefix),
        Flow(f"{prefix}latent", f"{prefix}infected", reactivation),
    )


def _treatment(lesion: str) -> tuple[Flow, ...]:
    """Screening finds a lesion and treatment removes it, with or without the infection."""
    treated = f"screening * {_GRADES[lesion]}_sensitivity * treatment_success"
    return (
        Flow(lesion, "susceptible", f"{treated} * treatment_clears", kind="treatment"),
        Flow(lesion, "infected", f"{treated} * (1 - treatment_clears)", kind="treatment"),
    )


_CARRIAGE = ("susceptible", "infected", "latent", "immune")
_LESIONS = ("cin1", "cin2", "cin3", "late_cin3")
_GRADES: dict[str, Grade] = {
    "cin1": "cin1",
    "cin2": "cin2",
    "cin3": "cin3",
    "late_cin3": "cin3",
    "cancer": "cancer",
}

MALE = NaturalHistory(
    states=_CARRIAGE,
    infected=("infected",),
    flows=_carriage(
        clearance="clearance * male_clearance_ratio",
        immunity="male_immunity",
        reactivation="reactivation * male_reactivation_ratio",
    ),
    transmission="male_transmission",
)

FEMALE = NaturalHistory(
    states=(
        *_CARRIAGE,
        *_LESIONS,
        "cancer",
        "diagnosed",
        "cured",
        "dead",
        *(f"hysterectomy_{state}" for state in _CARRIAGE),
    ),
    infected=("infected", *_LESIONS, "cancer", "hysterectomy_infected"),
    flows=(
        *_carriage("clearance", "immunity", "reactivation"),
        Flow("infected", "cin1", "cin1_onset"),
        Flow("cin1", "infected", "cin1_regression * (1 - regression_clears)"),
        *_ending("cin1", "cin1_regression * regression_clears", "immunity"),
        Flow("cin1", "cin2", "cin1_progression"),
        Flow("cin2", "cin1", "cin2_regression"),
        Flow("cin2", "cin3", "cin2_progression"),
        Flow("cin3", "cin2", "cin3_regression"),
        # A lesion must grow for years before it can invade, as in Bogaards et al. 2011.
        Flow("cin3", "late_cin3", "cin3_progression"),
        Flow("late_cin3", "cin2", "cin3_regression"),
        Flow("late_cin3", "cancer", "invasion * invasion_by_age * oncogenicity"),
        Flow("cancer", "diagnosed", "symptoms", outcome="cancer"),
        Flow(
            "cancer",
            "diagnosed",
            "screening * cancer_sensitivity",
            outcome="cancer",
            kind="screening",
        ),
        Flow("diagnosed", "cured", "cancer_cure"),
        Flow("diagnosed", "dead", "cancer_death", outcome="death"),
        *(flow for lesion in _LESIONS for flow in _treatment(lesion)),
        # Without a cervix a woman still carries and transmits HPV, as in Guzzetta et al. 2014.
        *(
            Flow(state, f"hysterectomy_{state}", "hysterectomy", kind="hysterectomy")
            for state in _CARRIAGE
        ),
        *(
            Flow(lesion, "hysterectomy_infected", "hysterectomy", kind="hysterectomy")
            for lesion in _LESIONS
        ),
        *_carriage("clearance", "immunity", "reactivation", prefix="hysterectomy_"),
    ),
    grades=tuple(_GRADES.items()),
)

EDITABLE_HISTORIES = (FEMALE, MALE)
"""What `hpvjax.natural_history` gives for this model."""


class DefaultDefinition(ModelDefinition):
    """The default model, in which the rate of invasion depends on age."""

    def largest_derived_values(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The factor on invasion runs from 1, before age 50, to `older_invasion_ratio`."""
        return {"invasion_by_age": max(1, parameters["older_invasion_ratio"])}


DEFINITION = DefaultDefinition(
    histories=EDITABLE_HISTORIES,
    parameters=PARAMETERS,
    optional_keys=("history",),
    model_class="hpvjax.models.default.model:DefaultModel",
    assumptions=(
        "People keep one level of activity, and women one habit of screening, for life.",
        "A vaccine prevents new infection. It does nothing to an infection that is already there, "
        "even a latent one.",
    ),
)


def define(spec: StudySpec) -> ModelDefinition:
    """The model, with the study's edits to its natural history if it has a `[history]`."""
    return with_edited_history(DEFINITION, spec.history)
