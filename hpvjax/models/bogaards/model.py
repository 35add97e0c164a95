"""The transmission model of Bogaards et al. 2011. Its flows are in `spec.models.bogaards`.

The numbers here are those of its eTable 2, for women and then men.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import stats

from hpvjax.engines.compartmental.system import System
from hpvjax.models.base import CompartmentalModel
from hpvjax.population.debut import Hernes
from hpvjax.population.grid import AgeGrid
from hpvjax.population.mixing import FLOOR, StatedAges
from hpvjax.population.switching import LevelShares, switching_rates

AT_DEBUT = (0.66, 0.33, 0.01)
AGES = (12, 75)

MEAN_PARTNERS = ((0.3, 1.3, 9.0), (0.3, 1.5, 12.0))
DECLINE = ((0.0382, 0.0085, 0.0), (0.0382, 0.0073, 0.0))
"""Per year of age. The table has only each level's mean and standard deviation over `AGES`; these
are the exponential declines that give both."""

LOCATION, SCALE, SKEW = ((12, 69), (12, 51)), ((4.7, 11), (2.3, 15)), (2, 3)
"""Of the skew-normal distribution of a partner's age. The pairs are at `AGES`."""

SAME_AGE = ((22, 25), (0.35, 0))
"""The share of partners who are of one's own year of age, between two ages."""


class BogaardsModel(CompartmentalModel):
    """SIRS with persistent infection and CIN2/3, and three levels between which people switch."""

    @staticmethod
    def lay_out_behaviour(
        grid: AgeGrid, debut: Sequence[Hernes], fitted: Mapping[str, Array]
    ) -> tuple[Array, Array, dict[str, Any]]:
        by_sex = zip(fitted["level_logits"], fitted["level_ages"], strict=True)
        behaviour = {
            "preference": jnp.asarray(age_preference(grid)),
            "levels": [LevelShares(*each) for each in by_sex],
        }
        rates = partner_rates(grid.ages[: grid.mixing_cells])
        return jnp.array([AT_DEBUT] * 2), jnp.asarray(rates), behaviour

    def mixing(self) -> StatedAges:
        coefficients = (self.parameters["level_mixing"], self.parameters["balance"])
        return StatedAges(self.behaviour["preference"], *coefficients)

    def system(self) -> System:
        people, turnover = self.population, self.parameters["level_turnover"]
        by_sex = zip(self.behaviour["levels"], people.level_shares, people.debuts, strict=True)
        rates = jnp.stack([switching_rates(*each, people.grid.edges, turnover) for each in by_sex])
        return dataclasses.replace(super().system(), population=people.with_switching(rates))


def partner_rates(ages: Float[np.ndarray, " age"]) -> Float[np.ndarray, "sex level age"]:
    decline = np.array(DECLINE)[..., None]
    mean = np.exp(-decline * np.linspace(*AGES, 1000)).mean(axis=-1, keepdims=True)
    return np.array(MEAN_PARTNERS)[..., None] * np.exp(-decline * np.maximum(ages, AGES[0])) / mean


def age_preference(grid: AgeGrid) -> Float[np.ndarray, "sex mixing_age mixing_age"]:
    """For each age cell (row), the share of partners in each cell."""
    ages, edges = grid.ages[: grid.mixing_cells, None], grid.edges[: grid.mixing_cells + 1]
    strict, same_year = np.interp(ages, *SAME_AGE), (ages // 1 == ages.T // 1) * grid.step
    shares = []
    for location, scale, skew in zip(LOCATION, SCALE, SKEW, strict=True):
        partner = stats.skewnorm(skew, *(np.interp(ages, AGES, ends) for ends in (location, scale)))
        spread = np.maximum(np.diff(partner.cdf(edges)), FLOOR)
        shares.append(strict * same_year + (1 - strict) * spread / spread.sum(1, keepdims=True))
    return np.array(shares)
