"""What a model hands to an engine."""

import abc
from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hpvjax.disease.natural_history import Disease
from hpvjax.engines.compartmental.population import GriddedPopulation
from hpvjax.population.mixing import AbstractMixing, Partnerships
from hpvjax.programmes.invitations import Protocol
from hpvjax.programmes.screening import Screening
from hpvjax.schema.model_definition import Individuals
from hpvjax.schema.terms import Types

IMPORTATION = 1e-7
"""Added to the prevalence among partners, so that the equilibrium stays smooth through R0 = 1."""


class IndividualWomen(eqx.Module):
    """Individual women, who live under a transmission model's force of infection."""

    individuals: Individuals = eqx.field(static=True)
    infections: tuple[Types, ...] = eqx.field(static=True)
    steps_per_year: int = eqx.field(static=True)
    class_names: tuple[str, ...] = eqx.field(static=True)
    attending_shares: Float[Array, " class"]
    protocol: Protocol


class System(eqx.Module):
    """A population, a disease and the screening in place before any scenario begins."""

    population: GriddedPopulation
    disease: Disease
    mixing: AbstractMixing
    screening: Screening
    screening_shares: Float[Array, " class"]
    by_age: dict[str, Float[Array, " age"]]
    """Values for the flows that vary with age, such as the rate of hysterectomy."""
    cohort: IndividualWomen | None = None
    derive: Callable[[dict[str, Array]], dict[str, Array]] | None = eqx.field(
        static=True, default=None
    )
    """Further values that follow from the others, and are no product of them."""
    vaccinated: dict[str, Float[Array, ""]] = eqx.field(default_factory=dict)
    """Factors on `screening` and `oncogenicity` in vaccinated women.

    With any, the classes come twice: of the unvaccinated, and then of the vaccinated.
    """

    def __check_init__(self) -> None:
        if not jax.config.read("jax_enable_x64"):
            raise RuntimeError(
                "hpvjax's engines need 64-bit numbers. "
                'Call jax.config.update("jax_enable_x64", True) first.'
            )

    def partnerships(self) -> Partnerships:
        population, cells = self.population, self.population.grid.mixing_cells
        people = population.alive[:, None] * population.active * population.level_shares[..., None]
        ages = population.grid.ages[:cells]
        return self.mixing(people[..., :cells], population.partner_rates, ages)

    def class_shares(self, sex: int) -> Float[Array, " class"]:
        return self.screening_shares if sex == 0 else jnp.ones(1)

    def values(
        self,
        of_type: dict[str, Array],
        screening: Screening | None = None,
        vaccinated: Mapping[str, Array] | None = None,
    ) -> dict:
        """Everything that one type's flows may read."""
        screening = self.screening if screening is None else screening
        vaccinated = self.vaccinated if vaccinated is None else vaccinated
        values = {**of_type, **self.by_age, **screening.values(self.population.grid.ages)}
        shape = values["screening"].shape
        for name in ("screening", "oncogenicity") if vaccinated else ():
            value = jnp.broadcast_to(values[name], shape)
            values[name] = jnp.concatenate([value, value * vaccinated.get(name, 1.0)])
        return values if self.derive is None else values | self.derive(values)


class AbstractModel(eqx.Module):
    """Anything that the engines can solve."""

    @abc.abstractmethod
    def system(self) -> System: ...
