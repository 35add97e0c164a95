"""Vaccination of the network's individuals, on their birthdays.

A campaign is one vaccination entry of a scenario. A vaccine *takes* if it gives a person any
protection. That protection is complete unless the vaccine is *leaky*, in which case it only lowers
the probability of infection. A set of HPV types is held as one number, with a bit for each type.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from hpvjax.engines.network.bits import bits_where, flat_indices, random_bits, type_bits, uniform
from hpvjax.engines.network.state import AGES, Agents, Individuals
from hpvjax.programmes.protection import share_still_protected, tabulate
from hpvjax.programmes.vaccination import Campaign, in_turn, vaccinated_shares
from hpvjax.schema.terms import Types

# Each use of a person's random bits has a number, which keeps the uses independent.
_FOR_WANING = 0
_FOR_UPTAKE = 1
_FOR_FIRST_TYPE = 2


class NetworkVaccination(NamedTuple):
    """The campaigns of a plan as the network reads them, with the leaky ones first.

    Attributes:
        uptake: The share of the unvaccinated whom each campaign reaches, at each of `AGES`.
        take: The probability that vaccination gives protection against each type.
        waning: The rate at which protection is lost, per year.
        leak: For each leaky campaign, the factor on the probability of infection per act.
    """

    uptake: Float[Array, "*year sex campaign age"]
    take: Float[Array, "campaign type"]
    waning: Float[Array, " campaign"]
    leak: Float[Array, "leaky type"]


def doses_of(campaigns: Sequence[Campaign], types: Types) -> NetworkVaccination:
    """Lay a plan's campaigns out for the network.

    Args:
        campaigns: The plan's campaigns, of which there must be at least one.
        types: The network's HPV types, in the order of their bits.

    Returns:
        The campaigns, with a leading axis of years on `uptake`.
    """
    # The axes are [sex, campaign, year, age], and `vmap` takes one sex at a time.
    by_birthday = jnp.stack([campaign.uptake for campaign in campaigns], axis=1)
    entry_age = AGES[0]
    uptake = jax.vmap(in_turn)(by_birthday)[..., entry_age:]
    # Those who enter the network bring along any doses that they had when younger.
    vaccinated_on_entry = jax.vmap(vaccinated_shares)(by_birthday)[..., entry_age]
    uptake = uptake.at[..., 0].set(vaccinated_on_entry)

    table = tabulate([campaign.protection for campaign in campaigns], types)
    leaky_first = np.argsort(~table.leaky, kind="stable")
    # Nobody is marked as protected against a type that a leaky vaccine does nothing to.
    take = jnp.where(table.susceptibility == 1, 0.0, table.take)
    return NetworkVaccination(
        uptake=jnp.moveaxis(uptake[:, leaky_first], 2, 0),
        take=take[leaky_first],
        waning=table.waning[leaky_first],
        leak=table.susceptibility[leaky_first][: table.leaky.sum()],
    )


def vaccinate(people: Agents, doses: NetworkVaccination, key: PRNGKeyArray) -> Agents:
    """Give one year's doses, and let protection wane.

    A vaccine takes against each type independently, and wanes against all types at once.

    Args:
        people: Everyone, at the start of the year.
        doses: The campaigns, with the uptake of this year alone.
        key: The year's random key for vaccination.

    Returns:
        The people, with protection as it will be in the middle of the year.
    """
    person_index = flat_indices(people.women.alive.shape)
    campaign_count, type_count = doses.take.shape
    take = doses.take.astype(np.float32)
    # A person's `campaign` is counted from 1, and is 0 while she is unvaccinated.
    waning = jnp.pad(doses.waning, (1, 0))
    # From the middle of last year, a year passes. From a new dose, half a year does.
    # So `keeps_protection` is a probability by [whether the dose is new, campaign].
    years_passed = np.array([[1], [0.5]])
    keeps_protection = share_still_protected(waning[None], years_passed).astype(np.float32)

    def vaccinate_sex(
        who: Individuals, uptake: Float[Array, "campaign age"], sex_key: Array
    ) -> Individuals:
        def draw(purpose: int) -> Array:
            return uniform(random_bits(sex_key, person_index, purpose))

        # The campaigns take up consecutive stretches of 0-1, and `offered` is the index of the one
        # in which a person's draw falls. Past the last, there is no dose.
        is_past = draw(_FOR_UPTAKE) >= jnp.cumsum(uptake, axis=0)[..., None]
        offered = is_past.sum(axis=0, dtype=np.int32)
        is_new = (who.campaign == 0) & (offered < campaign_count)
        protected = who.vaccine_protected
        for index, bit in enumerate(type_bits(type_count)):
            probability = take[:, index].at[offered].get(mode="clip")
            protected |= bits_where(is_new & (draw(_FOR_FIRST_TYPE + index) < probability), bit)
        campaign = jnp.where(is_new, offered + 1, who.campaign)
        is_kept = draw(_FOR_WANING) < keeps_protection[is_new.astype(np.int32), campaign]
        return who._replace(vaccine_protected=bits_where(is_kept, protected), campaign=campaign)

    womens_uptake, mens_uptake = doses.uptake
    womens_key, mens_key = jax.random.bits(key, (2, 2), np.uint32)
    return people._replace(
        women=vaccinate_sex(people.women, womens_uptake, womens_key),
        men=vaccinate_sex(people.men, mens_uptake, mens_key),
    )
