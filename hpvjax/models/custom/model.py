"""A model with any natural history that a study states, and the default model's behaviour."""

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
        """Put the fits to the surveys on the grid.

        Returns:
            The levels' shares, their rates of new partners, and the model's `behaviour`.
        """
        shares, rates, _ = CompartmentalModel.lay_out_behaviour(grid, debut, fitted)
        by_sex = zip(fitted["preference"], fitted["surveyed_ages"], strict=True)
        edges = grid.edges[: grid.mixing_cells + 1]
        preference = [
            AgePreference(coefficients, surveyed_ages).matrix(edges)
            for coefficients, surveyed_ages in by_sex
        ]
        return shares, rates, {"preference": jnp.stack(preference)}

    def mixing(self) -> StatedAges:
        """Partners' ages are as surveyed, and the sexes' wishes are balanced."""
        return StatedAges(
            preference=self.behaviour["preference"],
            level_mixing=self.parameters["level_mixing"],
            balance=self.parameters["balance"],
        )
