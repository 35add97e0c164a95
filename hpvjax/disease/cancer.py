"""Survival after a diagnosis of cervical cancer."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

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
        group = (jnp.asarray(age)[..., None] >= self.starts[1:]).sum(axis=-1)
        return CURE_RATE * (1 / self.five_year_survival[group] - 1)
