"""Survival after a diagnosis of cervical cancer, and the stages of CIN3 that lead to one."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.engines.microsimulation.definition import CIN3_STAGES

CURE_RATE = 0.25
"""Per year. With it, most deaths fall within three years of diagnosis (an assumption)."""

STANDARD_POPULATION = "WHO world standard population 2000-2025"
"""The population to which rates of cancer are standardised by age."""


class CancerSurvival(eqx.Module):
    """After diagnosis, death from the cancer competes with cure.

    The share cured is `cure / (cure + death)`. The death rate at each age is such that this equals
    five-year survival, with `CURE_RATE` as the rate of cure.

    Attributes:
        starts: The age at which each age group starts. The first also stands for younger ages.
        five_year_survival: The share of each group's patients who survive.
    """

    starts: Float[Array, " group"]
    five_year_survival: Float[Array, " group"]

    def death_rate(self, age: Float[ArrayLike, " age"]) -> Float[Array, " age"]:
        """The rate at which patients of each age die of their cancer, per year."""
        group = jnp.searchsorted(self.starts[1:], jnp.asarray(age), side="right")
        return CURE_RATE * (1 / self.five_year_survival[group] - 1)


def cin3_rates(values: Mapping[str, Array]) -> dict[str, Array]:
    """Give each stage of CIN3 its rates of progression and clearance.

    Bogaards et al. 2011 say only that clearance slows and progression quickens from stage to
    stage. Here clearance and the time to progress each fall by equal factors.

    Args:
        values: It must have `cin3_years`, the mean time through all stages if nothing clears;
            `cin3_clearance`, the rate in the first stage; and `cin3_length_ratio` and
            `cin3_clearance_ratio`, which compare the last stage with the first.

    Returns:
        Rates per year, named `cin3_1_progression`, `cin3_1_clearance` and so on.
    """
    positions = np.linspace(0, 1, CIN3_STAGES)
    lengths = [values["cin3_length_ratio"] ** position for position in positions]
    rates = {}
    for stage, (position, length) in enumerate(zip(positions, lengths, strict=True), start=1):
        rates[f"cin3_{stage}_progression"] = sum(lengths) / length / values["cin3_years"]
        clearance = values["cin3_clearance"] * values["cin3_clearance_ratio"] ** position
        rates[f"cin3_{stage}_clearance"] = clearance
    return rates
