"""The default model."""

import dataclasses

import numpy as np
from jaxtyping import Array

from hpvjax.engines.compartmental.system import System
from hpvjax.models.custom.model import CustomModel


class DefaultModel(CustomModel):
    """Infection, latency, CIN1-3, cancer and death. Its flows are in `spec.models.default`."""

    def values(self) -> dict[str, Array]:
        values = super().values()
        escapes = (1 - values["transmission"]) ** values["male_susceptibility"]
        return values | {"male_transmission": 1 - escapes}

    def system(self) -> System:
        older = np.interp(self.population.grid.ages, [50, 65], [0, 1])
        invasion = {"invasion_by_age": self.parameters["older_invasion_ratio"] ** older}
        return dataclasses.replace(super().system(), by_age=self.by_age | invasion)
