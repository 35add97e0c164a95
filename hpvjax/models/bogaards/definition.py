"""The flow diagram and parameters of the transmission model of Bogaards et al. 2011.

These histories give S, I, Ip, Ipd, R and O. The engines add virgins, and the protected (V).
"""

from collections.abc import Collection

from hpvjax.schema.edited_history import with_edited_history
from hpvjax.schema.model_definition import BALANCE, LEVEL_MIXING, ModelDefinition
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory
from hpvjax.schema.priors import Parameter, Prior
from hpvjax.schema.study_spec import StudySpec


def _etable_2(value: float) -> Prior:
    """A value that the paper fixes."""
    return Prior(distribution="fixed", value=value, source="Bogaards et al. 2011, eTable 2.")


def _rate(low: float, high: float, basis: str, each_type: bool = True) -> Prior:
    """A prior for a rate that the paper does not give, with a central 95% from `low` to `high`."""
    return Prior(
        distribution="log_normal",
        interval=[low, high],
        each_type=each_type,
        assumption=f"Not in the paper. {basis}",
    )


def _share(low: float, high: float, basis: str) -> Prior:
    """The same for a probability."""
    return _rate(low, high, basis).model_copy(update={"distribution": "logit_normal"})


PARAMETERS = {
    "transmission": Parameter(
        "Probability of infection from an infected partner, in either sex (β)",
        is_probability=True,
        prior=_share(0.2, 0.95, "Baussano et al. 2013 find over 50% for most types."),
    ),
    "acute_ending": Parameter(
        "Rate at which acute infection ends, in either sex, per year (γ m)", prior=_etable_2(1.5)
    ),
    "persistence": Parameter(
        "Share of women's acute infections that persist as CIN1 (η over γ m)",
        is_probability=True,
        prior=_share(0.05, 0.6, "Guzzetta et al. 2014 and HPV-ADVISE Table A17 span this."),
    ),
    "lesion_clearance": Parameter(
        "Rate at which a persistent infection clears, per year (χ)",
        prior=_rate(0.1, 1.1, "From the rates for CIN1 and CIN2 in Guzzetta et al. 2014."),
    ),
    "cin1_progression": Parameter(
        "Rate from CIN1 to CIN2/3, per year (ν)",
        prior=_rate(0.02, 0.68, "Guzzetta et al. 2014, Table S3.", each_type=False),
    ),
    "immunity_loss": Parameter(
        "Rate at which resistance is lost, per year (κ)",
        prior=_rate(0.01, 1, "Resistance lasts from a year to a lifetime."),
    ),
    "level_turnover": Parameter(
        "Rate of stepping down a level, beyond what ageing brings, per year",
        may_differ_by_type=False,
        prior=_rate(0.03, 1, "A spell of high activity lasts 1 to 30 years.", each_type=False),
    ),
    "level_mixing": Parameter(
        f"{LEVEL_MIXING} (ε)", is_probability=True, may_differ_by_type=False, prior=_etable_2(1)
    ),
    "balance": Parameter(
        f"{BALANCE} (1 - θ f)", is_probability=True, may_differ_by_type=False, prior=_etable_2(0.5)
    ),
}

_CYCLE = (
    Flow("susceptible", "infected", FORCE_OF_INFECTION),
    Flow("resistant", "susceptible", "immunity_loss"),
)
_WITH_CERVIX = ("susceptible", "infected", "cin1", "cin23", "resistant")
_HYSTERECTOMY = tuple(
    Flow(state, "hysterectomy", "hysterectomy", kind="hysterectomy") for state in _WITH_CERVIX
)

MALE = NaturalHistory(
    states=("susceptible", "infected", "resistant"),
    infected=("infected",),
    flows=(*_CYCLE, Flow("infected", "resistant", "acute_ending")),
    protects_only_susceptible=True,
)

FEMALE = NaturalHistory(
    states=(*_WITH_CERVIX, "hysterectomy"),
    infected=("infected", "cin1", "cin23"),
    flows=(
        *_CYCLE,
        Flow("infected", "resistant", "acute_ending * (1 - persistence)"),
        Flow("infected", "cin1", "acute_ending * persistence"),
        Flow("cin1", "resistant", "lesion_clearance"),
        Flow("cin1", "cin23", "cin1_progression", outcome="cin23"),
        Flow("cin23", "resistant", "lesion_clearance"),
        Flow(
            "cin23",
            "resistant",
            "screening * cin2_sensitivity * treatment_success",
            outcome="treatment",
            kind="treatment",
        ),
        *_HYSTERECTOMY,
    ),
    before_debut=_HYSTERECTOMY[0],
    protects_only_susceptible=True,
    grades=(("cin1", "cin1"), ("cin23", "cin2")),
)

EDITABLE_HISTORIES = (FEMALE, MALE)
"""What `hpvjax.natural_history` gives for this model."""


class BogaardsDefinition(ModelDefinition):
    """The model of Bogaards et al. 2011, whose sexual behaviour is partly Dutch."""

    def borrowings(self, spec: StudySpec, tables: Collection[str]) -> list[str]:
        """Every study but a Dutch one borrows the paper's rates of partners and their ages."""
        if spec.is_of_the_netherlands:
            return []
        return ["Borrowed from the Netherlands: rates of new partners, and partners' ages."]


DEFINITION = BogaardsDefinition(
    histories=EDITABLE_HISTORIES,
    parameters=PARAMETERS,
    optional_keys=("history",),
    model_class="hpvjax.models.bogaards.model:BogaardsModel",
    assumptions=(
        "People switch between three levels of activity. Their rates of new partners and their "
        "partners' ages are Dutch (Bogaards et al. 2011).",
        "Every infection leaves a resistance that wanes. After hysterectomy a woman neither "
        "carries nor transmits HPV.",
        "A vaccine protects only those who are susceptible when they get it.",
    ),
    surveys=("debut", "partners"),
    behaviour_flows=(
        Flow("a level of activity", "the level below", "level_turnover"),
        Flow("the level below", "a level of activity", "level_turnover"),
    ),
)


def define(spec: StudySpec) -> ModelDefinition:
    """The model, with the study's edits to its natural history if it has a `[history]`."""
    return with_edited_history(DEFINITION, spec.history)
