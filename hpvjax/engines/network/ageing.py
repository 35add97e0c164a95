"""The first population, and the end of each year: death, hysterectomy, ageing and entry.

`founders` is called once, before the burn-in. `birthday` is the last thing in a simulated year.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from hpvjax.engines.network.bits import (
    HashKey,
    bits_where,
    flat_indices,
    random_bits,
    type_bits,
    uniform,
)
from hpvjax.engines.network.lookups import at_partners
from hpvjax.engines.network.rates import NetworkRates
from hpvjax.engines.network.state import (
    AGES,
    DIAGNOSED_STAGE,
    LIFETIME_SHIFT,
    MEN,
    NO_CANCER,
    NO_CLOCK,
    SINGLE,
    WOMEN,
    Agents,
    Cervix,
    Individuals,
)

INITIAL_PREVALENCE = 0.1
"""The share of founders aged 15-59 who have each HPV type. No infection is brought in later."""

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def founders(rates: NetworkRates, slots: int, key: PRNGKeyArray) -> Agents:
    """The population from which a burn-in starts.

    It has the stable age distribution. Everyone is single, and no woman has been screened.

    Args:
        rates: The network's rates.
        slots: The length of a row: at least `rates.entrants`, and a multiple of 32.
        key: The source of randomness.
    """
    shape = (len(AGES), slots)
    entrants_key, thinning_key = jax.random.split(key)
    people = _entrants(rates, shape, entrants_key)
    women_key, men_key = jax.random.bits(thinning_key, (2, 2), np.uint32)
    prevalence = np.float32(INITIAL_PREVALENCE) * ((AGES >= 15) & (AGES < 60))

    def thin_and_infect(entrants: Individuals, survival: Array, key: HashKey) -> Individuals:
        alive = entrants.alive & _happens(survival, key, shape, purpose=0)
        infected = entrants.infected
        for purpose, bit in enumerate(type_bits(rates.biology.type_count), start=2):
            infected |= bits_where(alive & _happens(prevalence, key, shape, purpose), bit)
        # Adults and the infected count as having had one partner, so they are past sexual debut.
        has_had_sex = (alive & (AGES >= 20)[:, None]) | (infected != 0)
        return entrants._replace(
            alive=alive,
            infected=infected,
            infected_before_clearance=infected,
            partner_counts=has_had_sex.astype(np.int32) << LIFETIME_SHIFT,
        )

    women = thin_and_infect(people.women, rates.survival[WOMEN], women_key)
    men = thin_and_infect(people.men, rates.survival[MEN], men_key)
    has_cervix = women.alive & _happens(rates.with_cervix, women_key, shape, purpose=1)
    return Agents(women, men, people.cervix._replace(present=has_cervix))


def birthday(people: Agents, rates: NetworkRates, key: PRNGKeyArray) -> Agents:
    """Apply a year's deaths and hysterectomies, make everyone a year older, and add 10-year-olds.

    Args:
        people: The population on 31 December.
        rates: The network's rates.
        key: The source of randomness.

    Returns:
        The population on 1 January.
    """
    women, men, cervix = people
    shape = women.alive.shape
    _, slots = shape
    survival_key, entrants_key = jax.random.split(key)
    hash_key = jax.random.bits(survival_key, (2,), np.uint32)

    def stays(share: Float[Array, " age"], purpose: int) -> Bool[Array, "age slot"]:
        # The share at the next age over that at this one. Nobody outlives the last row.
        probability = jnp.append(share[1:] / share[:-1], 0).astype(np.float32)
        return _happens(probability, hash_key, shape, purpose)

    dies_of_cancer = (cervix.stage == DIAGNOSED_STAGE) & (cervix.clock == 0)
    women_alive = stays(rates.survival[WOMEN], purpose=0) & (women.alive & ~dies_of_cancer)
    men_alive = stays(rates.survival[MEN], purpose=1) & men.alive

    # An undiagnosed cancer runs its course: no hysterectomy for another reason removes it.
    no_hysterectomy = stays(rates.with_cervix, purpose=2) | (cervix.stage > NO_CANCER)
    has_cervix = women_alive & cervix.present & no_hysterectomy
    is_diagnosed = women_alive & (cervix.stage == DIAGNOSED_STAGE)
    survivors = Agents(
        women=_survivors(women, alive=women_alive, other_sex_alive=men_alive),
        men=_survivors(men, alive=men_alive, other_sex_alive=women_alive),
        cervix=cervix._replace(
            present=has_cervix,
            lesions=tuple(bits_where(has_cervix, lesion) for lesion in cervix.lesions),
            stage=jnp.where(women_alive, cervix.stage, NO_CANCER),
            clock=jnp.where(has_cervix | is_diagnosed, cervix.clock, NO_CLOCK),
        ),
    )

    def move_down(first_row: Array, rows: Array) -> Array:
        return jnp.concatenate([first_row, rows[:-1]])

    return jax.tree.map(move_down, _entrants(rates, (1, slots), entrants_key), survivors)


def _happens(
    probability: Float[Array | np.ndarray, " age"],
    key: HashKey,
    shape: tuple[int, ...],
    purpose: int,
) -> Bool[Array, "age slot"]:
    """For each slot, whether an event happens whose probability depends on age."""
    return uniform(random_bits(key, flat_indices(shape), purpose)) < probability[:, None]


def _survivors(
    people: Individuals, alive: Bool[Array, "age slot"], other_sex_alive: Bool[Array, "age slot"]
) -> Individuals:
    """One sex after the year's deaths, ready for its rows to move down."""
    _, slots = alive.shape
    both_alive = alive & people.has_partner & at_partners(people.partner, other_sex_alive)
    return people._replace(
        alive=alive,
        # The partner moves down a row too, which adds a row's length to the flat index.
        partner=jnp.where(both_alive, people.partner + slots, SINGLE),
        infected=bits_where(alive, people.infected),
        acquired=jnp.zeros_like(people.acquired),
    )


def _entrants(rates: NetworkRates, shape: tuple[int, int], key: PRNGKeyArray) -> Agents:
    """Rows of people as they are on entry: single, uninfected, unvaccinated and unscreened.

    Levels of activity and of screening are shared out by systematic sampling, with one random
    offset for a row. Unlike a draw for each person, this gives even a short row the stated shares.
    """
    rows, slots = shape
    women_offset, men_offset, screening_offset = jax.random.uniform(key, (3, rows, 1), np.float32)
    slot = jnp.arange(slots, dtype=np.int32)
    no_types = jnp.zeros(shape, np.uint32)
    zeros = jnp.zeros(shape, np.int32)

    def one_sex(level_shares: Float[Array, " level"], offset: Float[Array, "row 1"]) -> Individuals:
        boundaries = (rates.entrants * jnp.cumsum(level_shares)[:-1] + offset).astype(np.int32)
        level_starts = jnp.pad(jnp.minimum(boundaries, rates.entrants), ((0, 0), (1, 1)))
        return Individuals(
            level_starts=level_starts.at[:, -1].set(rates.entrants),
            alive=jnp.broadcast_to(slot < rates.entrants, shape),
            partner=zeros + SINGLE,
            partner_counts=zeros,
            infected=no_types,
            infected_before_clearance=no_types,
            immune=no_types,
            acquired=no_types,
            vaccine_protected=no_types,
            campaign=zeros,
        )

    women = one_sex(rates.behaviour.level_shares[WOMEN], women_offset)
    men = one_sex(rates.behaviour.level_shares[MEN], men_offset)

    # Multiples of the golden ratio fill 0-1 evenly over any run of slots. So each activity level,
    # which is such a run, has the same mix of screening levels.
    quantile = (slot * np.float64(_GOLDEN_RATIO) + screening_offset) % 1
    thresholds = jnp.cumsum(rates.clinic.screening_shares)[:-1]
    unscreened_state = len(rates.clinic.entry) - 1
    cervix = Cervix(
        present=women.alive,
        lesions=(no_types, no_types, no_types),
        screening_level=(quantile[..., None] >= thresholds).sum(axis=-1, dtype=np.int32),
        screening_state=zeros + unscreened_state,
        stage=zeros + NO_CANCER,
        clock=zeros + NO_CLOCK,
        clock_type=None if rates.biology.cin3_persistence is None else no_types,
    )
    return Agents(women, men, cervix)
