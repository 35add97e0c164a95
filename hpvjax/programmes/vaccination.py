"""Who is vaccinated when, and how they are protected."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


class Campaign(eqx.Module):
    """One way of giving one vaccine."""

    uptake: Float[Array, "sex year age"]
    """The chance that someone not yet vaccinated is, on each birthday (from 0) in each year."""
    efficacy: dict[int, Float[Array, ""]]
    """Against each of the model's types."""
    waning: Float[Array, ""]
    """The rate at which protection is lost, per year."""
    leaky: bool = eqx.field(static=True)
    """Whether efficacy scales the force of infection, or is the share who are fully protected."""
    routine: bool = eqx.field(static=True)
    """Whether it goes on from year to year, as a replay also does, or is a catch-up."""
    stratum: int = eqx.field(static=True)
    """Campaigns whose protection behaves alike share a number, from 0, and are solved as one."""


def in_turn(chance: Float[Array, "campaign *shape"]) -> Float[Array, "campaign *shape"]:
    """The share of the unvaccinated whom each campaign reaches, if they take turns in order."""
    passed_over = jnp.cumprod(1 - chance, axis=0)[:-1]
    return chance * jnp.concatenate([jnp.ones_like(chance[:1]), passed_over])


def vaccinated_shares(
    uptake: Float[Array, "campaign year age"],
) -> Float[Array, "campaign year age"]:
    """The share that each campaign has vaccinated, just after each birthday in each year.

    Nobody is vaccinated twice.
    """

    def year(before: Array, chance: Array) -> tuple[Array, Array]:
        before = jnp.pad(before[:, :-1], ((0, 0), (1, 0)))
        after = before + (1 - before.sum(axis=0)) * in_turn(chance)
        return after, after

    by_year = jnp.moveaxis(uptake, 1, 0)
    return jnp.moveaxis(jax.lax.scan(year, jnp.zeros_like(by_year[0]), by_year)[1], 0, 1)
