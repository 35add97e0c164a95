"""Data to fit, as a study states them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hpvjax.spec.base import Spec, Text, Years
from hpvjax.spec.errors import SpecError

Likelihood = Literal["binomial", "poisson", "negative_binomial", "log_normal", "multinomial"]
Outcome = Literal[
    "prevalence", "cervical_cancer_incidence", "cervical_cancer_type_share", "cin23_detection"
]

LIKELIHOODS = {
    "prevalence": ("binomial", "poisson", "negative_binomial", "log_normal"),
    "cervical_cancer_incidence": ("poisson", "negative_binomial", "log_normal"),
    "cervical_cancer_type_share": ("multinomial",),
    "cin23_detection": ("binomial", "poisson", "negative_binomial", "log_normal"),
}


class TargetSpec(Spec):
    table: Text
    likelihood: Likelihood
    discrepancy: Annotated[float, Field(gt=0, le=2)] | None = None
    """How far the truth may lie from the model beyond sampling error, as a relative deviation."""
    years: Years | None = None
    """When the data were gathered, if screening had by then moved them from the equilibrium."""
    levels: Literal["all", "highest"] | None = None
    source: Text | None = None

    @model_validator(mode="after")
    def _discrepancy(self) -> Self:
        takes_it = self.likelihood in ("negative_binomial", "log_normal")
        if takes_it and self.discrepancy is None:
            raise SpecError("'discrepancy' is missing", "Add, say, discrepancy = 0.1 for 10%.")
        if self.discrepancy is not None and not takes_it:
            remedy = "Remove it, or use negative_binomial or log_normal."
            raise SpecError(f"a {self.likelihood} has no discrepancy", remedy, "discrepancy")
        return self

    def check(self, outcome: str, has_cancer: bool, years: range, screening_moves: bool) -> None:
        """Refuse what does not suit the outcome or the study."""
        key = ("targets", outcome)
        if self.likelihood not in LIKELIHOODS[outcome]:
            remedy = f"Use one of: {', '.join(LIKELIHOODS[outcome])}."
            problem = f"a {self.likelihood} does not suit {outcome}"
            raise SpecError(problem, remedy, *key, "likelihood")
        if outcome != "prevalence" and not has_cancer:
            raise SpecError("this model has no cancer", "Remove the target.", *key)
        if outcome != "prevalence" and self.levels is not None:
            raise SpecError("only prevalence is by level", "Remove this key.", *key, "levels")
        if self.years is None and screening_moves:
            remedy = "Screening changes over time, so say when: years = [2003, 2007]."
            raise SpecError("'years' is missing", remedy, *key)
        if self.years is not None and not all(year in years for year in self.years):
            problem = f"{self.years} is outside the projection, {years[0]}-{years[-1]}"
            raise SpecError(problem, "Widen [projection].", *key, "years")
