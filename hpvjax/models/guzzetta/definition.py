"""The flow diagram and parameters of Guzzetta et al. 2014, with the paper's symbols in brackets.

Of its 23 equations, these histories give X, Y, the five lesions and Z, and HX, HY and HZ. The
engines add those yet to debut (U, HU), and the protected (VU, V, VHU, VH).
"""

from collections.abc import Mapping

from hpvjax.schema.edited_history import with_edited_history
from hpvjax.schema.model_definition import (
    AGE_MIXING,
    LEVEL_MIXING,
    BorrowedSurvival,
    ModelDefinition,
    rate_from_duration,
)
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, SCREENING, Flow, NaturalHistory
from hpvjax.schema.priors import Parameter, Prior
from hpvjax.schema.study_spec import StudySpec

LESIONS = ("cin1", "cin2", "cin3", "cis", "cancer")
"""The states with disease, from mildest to worst. CIS is carcinoma in situ."""


def _fitted(meaning: str, low: float, high: float, by_type: bool = True) -> Parameter:
    """A parameter with the paper's uniform prior. One that spans 0 to 1 is a probability."""
    prior = Prior(
        distribution="uniform", bounds=[low, high], source="Guzzetta et al. 2014, Table S3."
    )
    is_probability = low == 0 and high == 1
    return Parameter(meaning, is_probability, may_differ_by_type=by_type, prior=prior)


def _unstated(meaning: str, value: float, basis: str, is_probability: bool = True) -> Parameter:
    """A parameter whose value the paper does not give, fixed at a stand-in."""
    prior = Prior(distribution="fixed", value=value, assumption=f"Not in the paper. {basis}")
    return Parameter(meaning, is_probability, prior=prior)


def _by_lesion(
    name: str, meaning: str, values: tuple[float, ...], basis: str
) -> dict[str, Parameter]:
    """An unstated probability for each of `LESIONS`."""
    return {
        f"{lesion}_{name}": _unstated(meaning, value, basis)
        for lesion, value in zip(LESIONS, values, strict=True)
    }


PARAMETERS = {
    "transmission": _fitted(
        "A woman's probability of infection from an infected partner (π MF)", 0, 1
    ),
    "male_transmission": _fitted("The same probability for a man (π FM)", 0, 1),
    "age_mixing": _fitted(f"{AGE_MIXING} (ε a)", 0, 1, by_type=False),
    "level_mixing": _fitted(f"{LEVEL_MIXING} (ε l)", 0, 1, by_type=False),
    "immunity": _fitted("Share of clearances that leave lifelong immunity (z)", 0, 1),
    "infection_duration": _fitted("One over the rate of clearance, in years (d)", 0.5, 2.4),
    "cin1_onset": _fitted("Rate from infection to CIN1, per year (H Y1)", 0.02, 0.099),
    "cin1_clearance": _fitted("Rate at which CIN1 goes, per year (H 1X)", 0.099, 2.564),
    "cin1_progression": _fitted("Rate from CIN1 to CIN2, per year (H 12)", 0.02, 0.675),
    "cin2_clearance": _fitted("Rate at which CIN2 goes, per year (H 2X)", 0.018, 1.095),
    "cin2_regression": _fitted("Rate from CIN2 back to CIN1, per year (H 21)", 0.117, 0.278),
    "cin2_progression": _fitted("Rate from CIN2 to CIN3, per year (H 23)", 0.02, 0.545),
    "cin3_clearance": _fitted("Rate at which CIN3 goes, per year (H 3X)", 0.003, 0.095),
    "cin3_regression": _fitted("Rate from CIN3 back to CIN2, per year (H 32)", 0.03, 0.055),
    "cin3_progression": _fitted("Rate from CIN3 to CIS, per year (H 3CIS)", 0.013, 0.081),
    "invasion": _fitted("Rate from CIS to cancer, per year (H CIS-CC)", 0.002, 0.05),
    "regression_clears": _unstated(
        "Share of lesions gone without immunity that end the infection (q)",
        0.8,
        "HPV-ADVISE Table A17 has 70-90%.",
    ),
    "cancer_mortality": _unstated(
        "Death rate of untreated cancer, per year (μ CC)",
        0.11,
        "HPV-ADVISE Table A18, regional stage.",
        is_probability=False,
    ),
    "cis_symptom_time": _unstated(
        "Mean years from CIS to symptoms", 20, "No stand-in.", is_probability=False
    ),
    "cancer_symptom_time": _unstated(
        "Mean years from cancer to symptoms",
        4,
        "HPV-ADVISE Table A18, over its stages.",
        is_probability=False,
    ),
    "treatment_wait": _unstated(
        "Mean years from care to treatment", 0.15, "No stand-in.", is_probability=False
    ),
    "follow_up": _unstated(
        "Share of abnormal smears that are followed up", 0.91, "HPV-ADVISE Table A24, for LSIL."
    ),
    **_by_lesion(
        "colposcopy",
        "Probability that colposcopy finds this lesion",
        (0.78, 0.92, 0.92, 0.92, 1.0),
        "HPV-ADVISE Table A23.",
    ),
    **_by_lesion(
        "treated", "Share of those found that are treated", (0.2, 0.95, 1, 1, 1), "No stand-in."
    ),
    **_by_lesion(
        "hysterectomy",
        "Share of its treatments that are hysterectomies (h k)",
        (0, 0.01, 0.03, 0.1, 0.7),
        "No stand-in.",
    ),
}


def _carriage(prefix: str = "") -> tuple[Flow, ...]:
    """The flows of infection without disease, among the states whose names have this prefix."""
    return (
        Flow(f"{prefix}susceptible", f"{prefix}infected", FORCE_OF_INFECTION),
        Flow(f"{prefix}infected", f"{prefix}susceptible", "clearance * (1 - immunity)"),
        Flow(f"{prefix}infected", f"{prefix}immune", "clearance * immunity"),
    )


def _regression(lesion: str) -> tuple[Flow, ...]:
    """A lesion goes by itself, and leaves the woman immune, susceptible or still infected."""
    gone = f"{lesion}_clearance"
    return (
        Flow(lesion, "immune", f"{gone} * immunity"),
        Flow(lesion, "susceptible", f"{gone} * (1 - immunity) * regression_clears"),
        Flow(lesion, "infected", f"{gone} * (1 - immunity) * (1 - regression_clears)"),
    )


def _treatment(lesion: str) -> tuple[Flow, ...]:
    """A lesion is treated, with or without hysterectomy, and the infection ends or stays."""
    # The rate of treatment is derived from those of screening and symptoms, in `model.py`.
    by_excision = f"{lesion}_treatment * (1 - {lesion}_hysterectomy)"
    by_hysterectomy = f"{lesion}_treatment * {lesion}_hysterectomy"
    rate_by_target = {
        "susceptible": f"{by_excision} * treatment_clears",
        "infected": f"{by_excision} * (1 - treatment_clears)",
        "hysterectomy_susceptible": f"{by_hysterectomy} * treatment_clears",
        "hysterectomy_infected": f"{by_hysterectomy} * (1 - treatment_clears)",
    }
    return tuple(
        Flow(lesion, target, rate, kind="treatment") for target, rate in rate_by_target.items()
    )


_CARRIAGE = ("susceptible", "infected", "immune")
_HYSTERECTOMY = tuple(
    Flow(state, f"hysterectomy_{state}", "hysterectomy", kind="hysterectomy") for state in _CARRIAGE
)

MALE = NaturalHistory(
    states=_CARRIAGE,
    infected=("infected",),
    flows=_carriage(),
    transmission="male_transmission",
    protects_only_susceptible=True,
)

FEMALE = NaturalHistory(
    states=(*_CARRIAGE, *LESIONS, "dead", *(flow.target for flow in _HYSTERECTOMY)),
    infected=("infected", *LESIONS, "hysterectomy_infected"),
    flows=(
        *_carriage(),
        Flow("infected", "cin1", "cin1_onset"),
        Flow("cin1", "cin2", "cin1_progression"),
        Flow("cin2", "cin1", "cin2_regression"),
        Flow("cin2", "cin3", "cin2_progression"),
        Flow("cin3", "cin2", "cin3_regression"),
        Flow("cin3", "cis", "cin3_progression"),
        Flow("cis", "cancer", "invasion * oncogenicity", outcome="cancer"),
        Flow("cancer", "dead", "cancer_mortality", outcome="death"),
        *(flow for lesion in ("cin1", "cin2", "cin3") for flow in _regression(lesion)),
        *(flow for lesion in LESIONS for flow in _treatment(lesion)),
        *_HYSTERECTOMY,
        *(
            Flow(lesion, "hysterectomy_infected", "hysterectomy", kind="hysterectomy")
            for lesion in LESIONS
        ),
        *_carriage("hysterectomy_"),
    ),
    before_debut=_HYSTERECTOMY[0],
    protects_only_susceptible=True,
    grades=(
        ("cin1", "cin1"),
        ("cin2", "cin2"),
        ("cin3", "cin3"),
        ("cis", "cin3"),
        ("cancer", "cancer"),
    ),
)

EDITABLE_HISTORIES = (FEMALE, MALE)
"""What `hpvjax.natural_history` gives for this model."""


class GuzzettaDefinition(ModelDefinition):
    """The model of Guzzetta et al. 2014, which derives clearance and treatment from times."""

    def largest_derived_values(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The rate of clearance, and the rates of treatment after symptoms."""
        derived = {"clearance": rate_from_duration(parameters["infection_duration"])}
        for lesion in LESIONS:
            years_to_symptoms = parameters.get(f"{lesion}_symptom_time")
            if years_to_symptoms is not None:
                years = years_to_symptoms + parameters["treatment_wait"]
                derived[f"{lesion}_treatment"] = rate_from_duration(years)
        return derived


DEFINITION = GuzzettaDefinition(
    histories=EDITABLE_HISTORIES,
    parameters=PARAMETERS,
    optional_keys=("history",),
    model_class="hpvjax.models.guzzetta.model:GuzzettaModel",
    assumptions=(
        "People keep one level of activity for life. Women's reports set the number of partners.",
        "A group of types is one infection. A cancer is counted when it starts, and only untreated "
        "cancer kills.",
        "A vaccine protects only those who are susceptible when they get it.",
    ),
    surveys=("debut", "partners", "new_partners"),
    ageing="rate",
    pooled=True,
    also_reads=SCREENING,
    borrowed_survival=BorrowedSurvival(
        "The death rate from cancer is borrowed from HPV-ADVISE, a model of Canada",
        parameters=("cancer_mortality",),
    ),
)


def define(spec: StudySpec) -> ModelDefinition:
    """The model, with the study's edits to its natural history if it has a `[history]`."""
    return with_edited_history(DEFINITION, spec.history)
