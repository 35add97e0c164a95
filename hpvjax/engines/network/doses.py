"""Vaccination of individuals, on their birthdays."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from hpvjax.engines.network.bits import bits_where, flat_indices, random_bits, type_bits, uniform
from hpvjax.engines.network.state import AGES, Agents, Individuals
from hpvjax.programmes.vaccination import Campaign, in_turn, vaccinated_shares
from hpvjax.schema.terms import Types


class NetworkVaccination(NamedTuple):
    """The campaigns of a plan, the leaky ones first."""

    uptake: Float[Array, "*year sex campaign age"]
    """The share of the unvaccinated whom each reaches."""
    take: Float[Array, "campaign type"]
    waning: Float[Array, " campaign"]
    """Rates, per year."""
    leak: Float[Array, "leaky type"]


def doses_of(campaigns: Sequence[Campaign], types: Types) -> NetworkVaccination:
    """Those who enter at 10 bring along the doses that they had at 9."""
    chance = jnp.stack([each.uptake for each in campaigns], axis=1)
    uptake = jax.vmap(in_turn)(chance)[..., AGES[0] :]
    uptake = uptake.at[..., 0].set(jax.vmap(vaccinated_shares)(chance)[..., AGES[0]])
    order = np.argsort([not each.leaky for each in campaigns], kind="stable")
    leaky = np.array([each.leaky for each in campaigns])[order]
    efficacy = jnp.array([[each.efficacy[hpv] for hpv in types] for each in campaigns])[order]
    return NetworkVaccination(
        jnp.moveaxis(uptake[:, order], 2, 0),
        jnp.where(leaky[:, None], efficacy > 0, efficacy),
        jnp.array([each.waning for each in campaigns])[order],
        1 - efficacy[: leaky.sum()],
    )


def vaccinate(people: Agents, doses: NetworkVaccination, key: PRNGKeyArray) -> Agents:
    """With one year's uptake. A vaccine takes against each type by a chance of its own."""
    place, types = flat_indices(people.women.alive.shape), doses.take.shape[1]

    def of(who: Individuals, uptake: Float[Array, "campaign age"], key: Array) -> Individuals:
        turn = uniform(random_bits(key, place, 1))
        given = (turn >= jnp.cumsum(uptake, axis=0)[..., None]).sum(axis=0, dtype=np.int32)
        new = (who.campaign == 0) & (given < len(uptake))
        vaccine_protected, take = who.vaccine_protected, doses.take.astype(np.float32)
        for index, bit in enumerate(type_bits(types)):
            chance = take[:, index].at[given].get(mode="clip")
            vaccine_protected |= bits_where(
                new & (uniform(random_bits(key, place, 2 + index)) < chance), bit
            )
        # Protection for the year is as it will be in the middle of it.
        campaign = jnp.where(new, given + 1, who.campaign)
        lasts = jnp.exp(-np.array([[1], [0.5]]) * jnp.pad(doses.waning, (1, 0))).astype(np.float32)
        kept = uniform(random_bits(key, place, 0)) < lasts[new.astype(np.int32), campaign]
        return who._replace(
            vaccine_protected=bits_where(kept, vaccine_protected), campaign=campaign
        )

    women, men = map(of, people[:2], doses.uptake, jax.random.bits(key, (2, 2), np.uint32))
    return people._replace(women=women, men=men)
