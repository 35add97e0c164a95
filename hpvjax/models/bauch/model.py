"""Bauch et al. 2009: how far may screening lapse in vaccinated women before cancer rises?"""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.models.domains import refuse_out_of_range

Number = Float[Array, ""] | float


class Bauch(eqx.Module):
    """Women at risk of cancer through a current infection, with no herd immunity.

    They are counted by [unvaccinated, vaccinated] and [16/18, other types], in units in which
    16/18 infected one woman a year before vaccination, and each type is weighted by its risk.
    """

    coverage: Number
    """`f`: the share of women vaccinated."""
    replacement: Number = 1.0
    """`m`: the factor on new infections with other types."""
    oncogenicity: Number = 1.0
    """`k`: the factor on their risk of cancer in vaccinated women."""
    efficacy: Number = 0.95
    """`e`: against 16/18."""
    screening_rate: Number = 0.44
    """`s`: of screening and treatment, per year."""
    removal_rate: Number = 0.83
    """`r`: by regression, hysterectomy and death, per year."""
    other_burden: Number = 0.43
    """Cancers from other types over those from 16/18: 5.6 times the infections, 1/13 the risk."""

    def __check_init__(self) -> None:
        numbers = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        refuse_out_of_range(numbers, probabilities=("coverage", "efficacy"))

    def _inflow(self) -> Float[Array, "status type"]:
        f, other = self.coverage, self.replacement * self.other_burden
        return jnp.array([[1 - f, (1 - f) * other], [f * (1 - self.efficacy), f * other]])

    def _outflow(self, adherence: Number) -> Float[Array, "status 1"]:
        return self.removal_rate + self.screening_rate * jnp.array([[1.0], [adherence]])

    def change(
        self, at_risk: Float[Array, "status type"], adherence: Number
    ) -> Float[Array, "status type"]:
        """Equations A9-A12. `adherence` is `x`: the factor on screening in vaccinated women."""
        return self._inflow() - self._outflow(adherence) * at_risk

    def equilibrium(self, adherence: Number) -> Float[Array, "status type"]:
        """A15-A18."""
        return self._inflow() / self._outflow(adherence)

    def _risks(self) -> Float[Array, "status type"]:
        return jnp.array([[1.0, 1.0], [1.0, self.oncogenicity]])

    def cancer_ratio(self, adherence: Number) -> Float[Array, ""]:
        """Cancers at that equilibrium over those before vaccination: A20 over A19."""
        before = (1 + self.other_burden) / (self.removal_rate + self.screening_rate)
        return (self._risks() * self.equilibrium(adherence)).sum() / before

    def threshold(self) -> Float[Array, ""]:
        """`x*` of A31, below which cancer rises. It is not clipped, and may be infinite."""
        f = self.coverage
        room = f + self.other_burden * (1 - self.replacement * (1 - f))
        load = (self._risks() * self._inflow())[1].sum()
        rate = (self.removal_rate + self.screening_rate) * load / jnp.where(room > 0, room, 1.0)
        # With no room, the unvaccinated alone have as many cancers as everyone had before.
        hopeless = (room < 0) | ((room == 0) & (load > 0))
        return jnp.where(hopeless, jnp.inf, (rate - self.removal_rate) / self.screening_rate)


threshold_of = compiled(Bauch.threshold)
