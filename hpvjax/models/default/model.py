"""The default model, and a study's own natural history on the same behaviour."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hpvjax.engines.compartmental.grid import AgeGrid
from hpvjax.engines.compartmental.system import System
from hpvjax.models.base import CompartmentalModel
from hpvjax.population.debut import Hernes
from hpvjax.population.mixing import StatedAges
from hpvjax.population.preference import AgePreference


class CustomModel(CompartmentalModel):
    """Lasting levels of activity, and partners' ages as surveyed."""

    @staticmethod
    def lay_out_behaviour(
        grid: AgeGrid, debut: Sequence[Hernes], fitted: Mapping[str, Array]
    ) -> tuple[Array, Array, dict[str, Any]]:
        shares, rates, _ = CompartmentalModel.lay_out_behaviour(grid, debut, fitted)
        by_sex = zip(fitted["preference"], fitted["surveyed_ages"], strict=True)
        edges = grid.edges[: grid.mixing_cells + 1]
        preference = jnp.stack([AgePreference(*each).matrix(edges) for each in by_sex])
        return shares, rates, {"preference": preference}

    def mixing(self) -> StatedAges:
        coefficients = (self.parameters["level_mixing"], self.parameters["balance"])
        return StatedAges(self.behaviour["preference"], *coefficients)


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
