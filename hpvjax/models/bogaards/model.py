"""The transmission model of Bogaards et al. 2011. Its flows are in `definition.py`.

The numbers here are those of its eTable 2. Where the sexes differ, women come first.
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
"""The share of either sex who start at the low, the high and the very high level of activity."""

AGES = (12, 75)
"""The range of ages over which the table's values are given."""

MEAN_PARTNERS = ((0.3, 1.3, 9.0), (0.3, 1.5, 12.0))
"""New partners a year at each level, on average over `AGES`."""

DECLINE = ((0.0382, 0.0085, 0.0), (0.0382, 0.0073, 0.0))
"""The rate at which those fall, per year of age. The table has only each level's mean and standard
deviation over `AGES`; these are the exponential declines that give both."""

LOCATION = ((12, 69), (12, 51))
"""The location of the skew-normal distribution of a partner's age, at each end of `AGES`."""

SCALE = ((4.7, 11), (2.3, 15))
"""Its scale in years, at each end of `AGES`. Both are linear in between."""

SKEW = (2, 3)
"""Its skewness parameter, at all ages."""

SAME_AGE_SHARE = (0.35, 0)
"""The share of partners who are of one's own year of age, at each of `SAME_AGE_AGES`."""

SAME_AGE_AGES = (22, 25)
"""That share is constant outside these ages, and linear between them."""


class BogaardsModel(CompartmentalModel):
    """SIRS with persistent infection and CIN2/3, and three levels between which people switch."""

    @staticmethod
    def lay_out_behaviour(
        grid: AgeGrid, debut: Sequence[Hernes], fitted: Mapping[str, Array]
    ) -> tuple[Array, Array, dict[str, Any]]:
        """Put the paper's behaviour on the grid. Only the levels' shares by age are surveyed.

        Returns:
            The levels' shares at debut, their rates of new partners, and the model's `behaviour`.
        """
        by_sex = zip(fitted["level_logits"], fitted["level_ages"], strict=True)
        behaviour = {
            "preference": jnp.asarray(age_preference(grid)),
            "levels": [LevelShares(logits, surveyed_ages) for logits, surveyed_ages in by_sex],
        }
        rates = partner_rates(grid.ages[: grid.mixing_cells])
        return jnp.array([AT_DEBUT, AT_DEBUT]), jnp.asarray(rates), behaviour

    def mixing(self) -> StatedAges:
        """Partners' ages follow the paper's distributions, and the sexes' wishes are balanced."""
        return StatedAges(
            preference=self.behaviour["preference"],
            level_mixing=self.parameters["level_mixing"],
            balance=self.parameters["balance"],
        )

    def system(self) -> System:
        """The system, with the rates of switching that the parameter `level_turnover` implies."""
        population = self.population
        rates = [
            switching_rates(
                shares,
                at_debut=population.level_shares[sex],
                debuts=population.debuts[sex],
                edges=population.grid.edges,
                turnover=self.parameters["level_turnover"],
            )
            for sex, shares in enumerate(self.behaviour["levels"])
        ]
        with_switching = population.with_switching(jnp.stack(rates))
        return dataclasses.replace(super().system(), population=with_switching)


def partner_rates(ages: Float[np.ndarray, " age"]) -> Float[np.ndarray, "sex level age"]:
    """New partners a year at these ages. Before the first of `AGES`, the rate is held."""
    decline = np.array(DECLINE)[..., None]
    mean = np.exp(-decline * np.linspace(*AGES, 1000)).mean(axis=-1, keepdims=True)
    by_age = np.exp(-decline * np.maximum(ages, min(AGES)))
    return np.array(MEAN_PARTNERS)[..., None] * by_age / mean


def age_preference(grid: AgeGrid) -> Float[np.ndarray, "sex mixing_age mixing_age"]:
    """For each age cell (row), the share of partners in each cell.

    It is a mixture of partners of one's own year of age and a skew-normal distribution, which is
    cut to the ages at which partnerships start.
    """
    ages = grid.ages[: grid.mixing_cells, None]
    edges = grid.edges[: grid.mixing_cells + 1]
    same_age_share = np.interp(ages, SAME_AGE_AGES, SAME_AGE_SHARE)
    same_age = (ages // 1 == ages.T // 1) * grid.step
    shares = []
    for location, scale, skew in zip(LOCATION, SCALE, SKEW, strict=True):
        partner_age = stats.skewnorm(
            skew, loc=np.interp(ages, AGES, location), scale=np.interp(ages, AGES, scale)
        )
        by_cell = np.maximum(np.diff(partner_age.cdf(edges)), FLOOR)
        other_ages = (1 - same_age_share) * by_cell / by_cell.sum(axis=1, keepdims=True)
        shares.append(same_age_share * same_age + other_ages)
    return np.array(shares)
