"""Bauch et al. 2009: how far may screening lapse in vaccinated women before cancer rises?"""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.models.domains import refuse_out_of_range

Number = Float[Array, ""] | float


class Bauch(eqx.Module):
    """The model of Bauch et al. 2009: women at risk of cancer through a current infection.

    It has no herd immunity. Women are counted in a table whose rows are the unvaccinated and the
    vaccinated, and whose columns are HPV16/18 and the other types. In its units, 16/18 infected one
    woman a year before vaccination, and each type is weighted by its risk of cancer. The letters
    and the numbers of equations are those of the paper's appendix, and the defaults are its values.

    Attributes:
        coverage: `f`, the share of women vaccinated.
        replacement: `m`, the factor on new infections with other types.
        oncogenicity: `k`, the factor on their risk of cancer in vaccinated women.
        efficacy: `e`, against 16/18.
        screening_rate: `s`, the rate of screening and treatment, per year.
        removal_rate: `r`, the rate of regression, hysterectomy and death, per year.
        other_burden: `B`, the cancers from other types over those from 16/18. The paper has 5.6
            times the infections, at 1/13 of the risk.

    Raises:
        InputError: If a known value is negative, or a share is above 1.

    Example:
        ```python
        import hpvjax

        model = hpvjax.Bauch(coverage=0.5, replacement=1.3, oncogenicity=2.0)
        print(model.threshold())
        print(model.cancer_ratio(adherence=0.5))
        ```
    """

    coverage: Number
    replacement: Number = 1.0
    oncogenicity: Number = 1.0
    efficacy: Number = 0.95
    screening_rate: Number = 0.44
    removal_rate: Number = 0.83
    other_burden: Number = 0.43

    def __check_init__(self) -> None:
        numbers = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        refuse_out_of_range(numbers, probabilities=("coverage", "efficacy"))

    def _inflow(self) -> Float[Array, "status type"]:
        """New infections, per year."""
        other_types = self.replacement * self.other_burden
        unvaccinated = [1 - self.coverage, (1 - self.coverage) * other_types]
        vaccinated = [self.coverage * (1 - self.efficacy), self.coverage * other_types]
        return jnp.array([unvaccinated, vaccinated])

    def _outflow(self, adherence: Number) -> Float[Array, "status 1"]:
        """The rate at which women stop being at risk, per year."""
        return self.removal_rate + self.screening_rate * jnp.array([[1.0], [adherence]])

    def _relative_risks(self) -> Float[Array, "status type"]:
        return jnp.array([[1.0, 1.0], [1.0, self.oncogenicity]])

    def change(
        self, at_risk: Float[Array, "status type"], adherence: Number
    ) -> Float[Array, "status type"]:
        """Return the change per year in the women at risk (equations A9-A12).

        It is the new infections, less `r + s` times the unvaccinated and `r + s x` times the
        vaccinated.

        Args:
            at_risk: The women at risk, by vaccination status and type.
            adherence: `x`, the factor on the screening of vaccinated women.

        Returns:
            The change per year, in the shape and the units of `at_risk`.

        Example:
            ```python
            import hpvjax

            before = hpvjax.Bauch(coverage=0.0).equilibrium(1.0)
            print(hpvjax.Bauch(coverage=0.5).change(before, adherence=0.8))
            ```
        """
        return self._inflow() - self._outflow(adherence) * at_risk

    def equilibrium(self, adherence: Number) -> Float[Array, "status type"]:
        """Return the women at risk in the long run, by status and type (equations A15-A18).

        Args:
            adherence: `x`, the factor on the screening of vaccinated women.

        Returns:
            Rows for the unvaccinated and the vaccinated, and columns for HPV16/18 and the other
            types. The unit is the number of women whom 16/18 infected in a year before vaccination.

        Example:
            ```python
            import hpvjax

            print(hpvjax.Bauch(coverage=0.5).equilibrium(adherence=0.8))
            ```
        """
        return self._inflow() / self._outflow(adherence)

    def cancer_ratio(self, adherence: Number) -> Float[Array, ""]:
        """Return cancers in the long run over those before vaccination (A20 over A19).

        Args:
            adherence: `x`, the factor on the screening of vaccinated women.

        Returns:
            A ratio with no unit. Above 1, cancer is commoner than it was.

        Example:
            ```python
            import hpvjax

            print(hpvjax.Bauch(coverage=0.5).cancer_ratio(adherence=0.8))
            ```
        """
        before = (1 + self.other_burden) / (self.removal_rate + self.screening_rate)
        return (self._relative_risks() * self.equilibrium(adherence)).sum() / before

    def threshold(self) -> Float[Array, ""]:
        """Return the adherence below which cancer is commoner than before (equation A31).

            x* = (r + s) / s * f (1 - e + B m k) / (f + B (1 - m + m f)) - r / s

        Returns:
            `x*`, which is not clipped to 0-1. It is infinite if no screening could be enough.

        Example:
            ```python
            import hpvjax

            print(hpvjax.Bauch(coverage=0.5, replacement=1.3, oncogenicity=2.0).threshold())
            ```
        """
        # The cancers that the vaccinated may have, if the total is to be no more than before.
        allowed = self.coverage + self.other_burden * (1 - self.replacement * (1 - self.coverage))
        _, in_the_vaccinated = self._relative_risks() * self._inflow()
        expected = in_the_vaccinated.sum()
        rate_today = self.removal_rate + self.screening_rate
        rate_needed = rate_today * expected / jnp.where(allowed > 0, allowed, 1.0)
        # If none are allowed, the unvaccinated alone have as many cancers as everyone had before.
        is_impossible = (allowed < 0) | ((allowed == 0) & (expected > 0))
        adherence = (rate_needed - self.removal_rate) / self.screening_rate
        return jnp.where(is_impossible, jnp.inf, adherence)


threshold_of = compiled(Bauch.threshold)
"""`Bauch.threshold`, compiled once for the many points of a plot."""
