"""Data to fit, as a study states them."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from hpvjax.schema.base import Spec, Text, Years
from hpvjax.schema.errors import SpecError
from hpvjax.schema.model_definition import ModelDefinition

Likelihood = Literal[
    "binomial", "beta_binomial", "poisson", "negative_binomial", "log_normal", "multinomial"
]
NetworkOutcome = Literal[
    "ever_had_sex",
    "in_stable_partnership",
    "partners_past_year",
    "partners_lifetime",
    "prevalence_by_past_year_partners",
    "prevalence_by_lifetime_partners",
    "abnormal_screens",
    "adenocarcinoma_share",
    "warts_incidence",
    "other_cancer_incidence",
]
TargetName = Literal[
    "prevalence",
    "cervical_cancer_incidence",
    "cervical_cancer_type_share",
    "infection_type_share",
    "cin23_detection",
    NetworkOutcome,
]
AFTERWARDS = ("warts_incidence", "other_cancer_incidence")
"""They bear on nothing else, so they are fitted once the rest has been."""

TYPE_SHARES = ("cervical_cancer_type_share", "infection_type_share")
SHARES, RATES = ("binomial", "beta_binomial"), ("poisson", "negative_binomial", "log_normal")

LIKELIHOODS = {
    **dict.fromkeys(get_args(TargetName), (*SHARES, *RATES)),
    **dict.fromkeys(("cervical_cancer_incidence", *AFTERWARDS), RATES),
    **dict.fromkeys(TYPE_SHARES, ("multinomial",)),
}


class TargetSpec(Spec):
    table: Text
    likelihood: Likelihood
    discrepancy: Annotated[float, Field(gt=0, le=2)] | None = None
    """How far the truth may lie from the model beyond sampling error, as a relative deviation."""
    years: Years | None = None
    """When the data were gathered, if screening or vaccination had by then left the equilibrium."""
    levels: Literal["all", "highest"] | None = None
    held_back: bool = False
    """Whether the data are only compared with the fit."""
    source: Text | None = None

    @model_validator(mode="after")
    def _discrepancy(self) -> Self:
        takes_it = self.likelihood in ("beta_binomial", "negative_binomial", "log_normal")
        if takes_it and self.discrepancy is None:
            raise SpecError("'discrepancy' is missing", "Add, say, discrepancy = 0.1 for 10%.")
        if self.discrepancy is not None and not takes_it:
            remedy = "Remove it, or use beta_binomial, negative_binomial or log_normal."
            raise SpecError(f"a {self.likelihood} has no discrepancy", remedy, "discrepancy")
        return self

    def check(self, outcome: str, model: ModelDefinition, years: range) -> None:
        """Refuse what does not suit the outcome or the study."""
        key = ("targets", outcome)
        if self.likelihood not in LIKELIHOODS[outcome]:
            remedy = f"Use one of: {', '.join(LIKELIHOODS[outcome])}."
            problem = f"a {self.likelihood} does not suit {outcome}"
            raise SpecError(problem, remedy, *key, "likelihood")
        if outcome in get_args(NetworkOutcome) and not model.network:
            raise SpecError("only the advise model has this", "Remove the target.", *key)
        unused = {"years", "levels"} if model.network else {"held_back"}
        for name in unused & self.model_fields_set:
            raise SpecError("this model does not use this", "Remove this key.", *key, name)
        if self.held_back and outcome in AFTERWARDS:
            raise SpecError("nothing else predicts these", "Remove this key.", *key, "held_back")
        if outcome == "infection_type_share" and model.network:
            raise SpecError("the advise model does not use this", "Give prevalence by type.", *key)
        if outcome not in ("prevalence", "infection_type_share") and "cancer" not in model.outcomes:
            raise SpecError("this model has no cancer", "Remove the target.", *key)
        if outcome != "prevalence" and self.levels is not None:
            raise SpecError("only prevalence is by level", "Remove this key.", *key, "levels")
        if self.years is not None and not all(year in years for year in self.years):
            problem = f"{self.years} is outside the projection, {years[0]}-{years[-1]}"
            raise SpecError(problem, "Widen [projection].", *key, "years")
