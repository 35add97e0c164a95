"""Guzzetta et al. 2014. Its flows are in `spec.models.guzzetta`."""

import dataclasses

from jaxtyping import Array

from hpvjax.engines.compartmental.system import System
from hpvjax.models.base import CompartmentalModel
from hpvjax.models.guzzetta.definition import LESIONS
from hpvjax.population.mixing import FemaleDominance


class GuzzettaModel(CompartmentalModel):
    """CIN1-3, CIS and cancer, with preferred mixing under female dominance."""

    def mixing(self) -> FemaleDominance:
        return FemaleDominance(self.parameters["age_mixing"], self.parameters["level_mixing"])

    def values(self) -> dict[str, Array]:
        values = super().values()
        return values | {"clearance": 1 / values["infection_duration"]}

    def system(self) -> System:
        return dataclasses.replace(super().system(), derive=treatment_rates)


def treatment_rates(values: dict[str, Array]) -> dict[str, Array]:
    """The treatment submodel (T k): a lesion is found by screening or symptoms, and then waits."""
    rates, wait = {}, values["treatment_wait"]
    for lesion in LESIONS:
        cytology = values[f"{'cin3' if lesion == 'cis' else lesion}_sensitivity"]
        found = values["screening"] * cytology * values["follow_up"]
        found *= values[f"{lesion}_colposcopy"] * values[f"{lesion}_treated"]
        rate = found / (1 + found * wait)
        if f"{lesion}_symptom_time" in values:
            rate += 1 / (values[f"{lesion}_symptom_time"] + wait)
        rates[f"{lesion}_treatment"] = rate * values["treatment_success"]
    return rates
