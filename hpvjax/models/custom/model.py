"""A natural history of a study's own, on the default model's behaviour."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from hpvjax.models.base import CompartmentalModel
from hpvjax.population.debut import Hernes
from hpvjax.population.grid import AgeGrid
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
