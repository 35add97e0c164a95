"""Survival after a diagnosis of cervical cancer, and standardised rates."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.spec.models.cohort import CIN3_STAGES

CURE_RATE = 0.25
"""Per year. With it, most deaths fall within three years of diagnosis (an assumption)."""

STANDARD_POPULATION = "WHO world standard population 2000-2025"

_WHO_WEIGHTS = (
    *(8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370),
    *(4550, 3720, 2960, 2210, 1520, 910, 440 + 150 + 40 + 5),
)

CANCER_AGE_GROUPS = (*((age, age + 4) for age in range(10, 85, 5)), (85, np.inf))
"""Whole years, inclusive. The model has no cancer before 10."""

STANDARD_WEIGHTS = np.array(_WHO_WEIGHTS[2:]) / sum(_WHO_WEIGHTS)
"""The share of the standard population in each of `CANCER_AGE_GROUPS`."""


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
