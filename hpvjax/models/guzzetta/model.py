"""The model of Guzzetta et al. 2014. Its flows are in `definition.py`, beside this file."""

import dataclasses

from jaxtyping import Array

from hpvjax.engines.compartmental.system import System
from hpvjax.models.base import CompartmentalModel
from hpvjax.models.guzzetta.definition import LESIONS
from hpvjax.population.mixing import FemaleDominance

SYMPTOMATIC = ("cis", "cancer")
"""The lesions that symptoms can reveal. CIN1-3 have none."""


class GuzzettaModel(CompartmentalModel):
    """CIN1-3, CIS and cancer, with preferred mixing under female dominance."""

    def mixing(self) -> FemaleDominance:
        """Women get the partners that they report, and men's rates follow from that."""
        return FemaleDominance(
            age_mixing=self.parameters["age_mixing"], level_mixing=self.parameters["level_mixing"]
        )

    def values(self) -> dict[str, Array]:
        """The parameters, and the rate of clearance, which the paper gives as a duration."""
        values = super().values()
        return values | {"clearance": 1 / values["infection_duration"]}

    def system(self) -> System:
        """The system, whose rates of treatment follow from each year's screening."""
        return dataclasses.replace(super().system(), derive=treatment_rates)


def treatment_rates(values: dict[str, Array]) -> dict[str, Array]:
    """Compute the rate of successful treatment of each lesion, by the paper's treatment submodel.

    Screening refers a lesion for treatment at a rate `r`: the rate of screening, times the
    probabilities that cytology is positive, that the woman comes back, that colposcopy confirms the
    lesion, and that it is treated. She then waits for a time `w`, so the rate is `1 / (1 / r + w)`.
    The paper prints `r / w`, which has the wrong unit. Symptoms that take a time `s` to appear add
    a rate of `1 / (s + w)`.

    Args:
        values: One type's parameters, with the rate of screening by class and age.

    Returns:
        Rates per year, named `cin1_treatment` and so on.
    """
    wait = values["treatment_wait"]
    rates = {}
    for lesion in LESIONS:
        # Cytology sees carcinoma in situ as it sees CIN3.
        grade = "cin3" if lesion == "cis" else lesion
        referral = values["screening"] * values[f"{grade}_sensitivity"] * values["follow_up"]
        referral *= values[f"{lesion}_colposcopy"] * values[f"{lesion}_treated"]
        rate = referral / (1 + referral * wait)
        if lesion in SYMPTOMATIC:
            rate += 1 / (values[f"{lesion}_symptom_time"] + wait)
        rates[f"{lesion}_treatment"] = rate * values["treatment_success"]
    return rates
