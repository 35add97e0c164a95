"""The default model. Its flows and parameters are in `definition.py`, beside this file."""

import dataclasses

import numpy as np
from jaxtyping import Array

from hpvjax.engines.compartmental.system import System
from hpvjax.models.custom.model import CustomModel

INVASION_AGES = (50, 65)
"""Between these ages, the rate of invasion changes by the factor `older_invasion_ratio`."""


class DefaultModel(CustomModel):
    """Infection, latency, CIN1-3, cancer and death."""

    def values(self) -> dict[str, Array]:
        """The parameters, and men's probability of infection from an infected partner.

        `male_susceptibility` multiplies the hazard within a partnership, so that this stays a
        probability.
        """
        values = super().values()
        escapes = (1 - values["transmission"]) ** values["male_susceptibility"]
        return values | {"male_transmission": 1 - escapes}

    def system(self) -> System:
        """The system, with a factor on invasion whose logarithm is linear over `INVASION_AGES`."""
        exponent = np.interp(self.population.grid.ages, INVASION_AGES, [0, 1])
        invasion = {"invasion_by_age": self.parameters["older_invasion_ratio"] ** exponent}
        return dataclasses.replace(super().system(), by_age=self.by_age | invasion)
