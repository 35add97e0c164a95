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


class CancerSurvival(eqx.Module):
    """After diagnosis, death from the cancer competes with cure.

    The death rate at each age is such that the share cured equals five-year survival.
    """

    starts: Float[Array, " group"]
    five_year_survival: Float[Array, " group"]

    def death_rate(self, age: Float[ArrayLike, " age"]) -> Float[Array, " age"]:
        group = jnp.searchsorted(self.starts[1:], jnp.asarray(age), side="right")
        return CURE_RATE * (1 / self.five_year_survival[group] - 1)


def cin3_rates(values: Mapping[str, Array]) -> dict[str, Array]:
    """Clearance and the time to progress both fall by equal factors from stage to stage."""
    along, rates = np.linspace(0, 1, CIN3_STAGES), {}
    lengths = [values["cin3_length_ratio"] ** share for share in along]
    for stage, (share, length) in enumerate(zip(along, lengths, strict=True), 1):
        rates[f"cin3_{stage}_progression"] = sum(lengths) / length / values["cin3_years"]
        clearance = values["cin3_clearance"] * values["cin3_clearance_ratio"] ** share
        rates[f"cin3_{stage}_clearance"] = clearance
    return rates
