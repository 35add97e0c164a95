"""Entry, ageing, hysterectomy and death."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from hpvjax.engines.network.bits import bits_where, flat_indices, random_bits, type_bits, uniform
from hpvjax.engines.network.bitset import at_partners
from hpvjax.engines.network.state import (
    AGES,
    FOUND,
    NO_CLOCK,
    SINGLE,
    Agents,
    Cervix,
    Individuals,
    NetworkRates,
)

SEEDED = 0.1
"""The share of those aged 15-59 who start with each type. None is brought in later."""

_GOLDEN = (5**0.5 - 1) / 2


def _entrants(rates: NetworkRates, shape: tuple[int, int], key: PRNGKeyArray) -> Agents:
    """Levels are shared out, and not drawn: a small cohort then has the shares of a large one."""
    offsets = jax.random.uniform(key, (3, shape[0], 1), np.float32)
    slot, words = jnp.arange(shape[1], dtype=np.int32), jnp.zeros(shape, np.uint32)
    zeros = jnp.zeros(shape, np.int32)

    def sex(shares: Float[Array, " level"], offset: Array) -> Individuals:
        inner = (rates.cohort * jnp.cumsum(shares)[:-1] + offset).astype(np.int32)
        edges = jnp.pad(jnp.minimum(inner, rates.cohort), ((0, 0), (1, 1)))
        alive = jnp.broadcast_to(slot < rates.cohort, shape)
        edges = edges.at[:, -1].set(rates.cohort)
        return Individuals(
            edges, alive, zeros + SINGLE, zeros, words, words, words, words, words, zeros
        )

    women, men = map(sex, rates.behaviour.level_shares, offsets[:2])
    spread = (slot * np.float64(_GOLDEN) + offsets[2]) % 1
    habit = (spread[..., None] >= jnp.cumsum(rates.care.habits)[:-1]).sum(axis=-1, dtype=np.int32)
    unscreened = zeros + len(rates.care.entry) - 1
    cervix = Cervix(women.alive, (words,) * 3, habit, unscreened, zeros, zeros + NO_CLOCK)
    return Agents(women, men, cervix)


def founders(rates: NetworkRates, slots: int, key: PRNGKeyArray) -> Agents:
    """A population of the stable ages, all single, from which a burn-in starts."""
    shape, keys = (len(AGES), slots), jax.random.split(key)
    people, types = _entrants(rates, shape, keys[0]), rates.biology.per_act.shape[1]
    own, place = jax.random.bits(keys[1], (2, 2), np.uint32), flat_indices(shape)
    seeded = np.float32(SEEDED) * ((AGES >= 15) & (AGES < 60))[:, None]

    def sex(who: Individuals, survival: Array, key: Array) -> Individuals:
        alive, infected = (
            who.alive & (uniform(random_bits(key, place)) < survival[:, None]),
            who.infected,
        )
        for number, bit in enumerate(type_bits(types), 2):
            infected |= bits_where(alive & (uniform(random_bits(key, place, number)) < seeded), bit)
        partners = ((alive & (AGES >= 20)[:, None]) | (infected != 0)).astype(np.int32) << 16
        return who._replace(alive=alive, infected=infected, earlier=infected, partners=partners)

    women, men = map(sex, people[:2], rates.survival, own)
    present = women.alive & (uniform(random_bits(own[0], place, 1)) < rates.intact[:, None])
    return Agents(women, men, people.cervix._replace(present=present))


def _onward(share: Float[Array, " age"]) -> Float[Array, "age 1"]:
    """The chance of staying for another year. Nobody outlives the last row."""
    return jnp.append(share[1:] / share[:-1], 0).astype(np.float32)[:, None]


def birthday(people: Agents, rates: NetworkRates, key: PRNGKeyArray) -> Agents:
    women, men, cervix = people
    keys, (_, slots) = jax.random.split(key), women.alive.shape
    own, place = jax.random.bits(keys[0], (2,), np.uint32), flat_indices(women.alive.shape)
    hers, his, keeps = (
        uniform(random_bits(own, place, number)) < _onward(share)
        for number, share in enumerate((*rates.survival, rates.intact))
    )
    hers &= women.alive & ~((cervix.stage == FOUND) & (cervix.clock == 0))
    his &= men.alive

    def survivors(who: Individuals, alive: Bool[Array, "age slot"], others: Array) -> Individuals:
        together = alive & (who.partner >= 0) & at_partners(who.partner, others)
        return who._replace(
            alive=alive,
            partner=jnp.where(together, who.partner + slots, SINGLE),
            infected=bits_where(alive, who.infected),
            caught=jnp.zeros_like(who.caught),
        )

    # A hidden cancer runs its course: no hysterectomy for another reason takes it away.
    present = hers & cervix.present & (keeps | (cervix.stage > 0))
    dying = hers & (cervix.stage == FOUND)
    cervix = cervix._replace(
        present=present,
        lesions=tuple(bits_where(present, each) for each in cervix.lesions),
        stage=jnp.where(hers, cervix.stage, 0),
        clock=jnp.where(present | dying, cervix.clock, NO_CLOCK),
    )
    older = Agents(survivors(women, hers, his), survivors(men, his, hers), cervix)
    new = _entrants(rates, (1, slots), keys[1])
    return jax.tree.map(lambda first, rest: jnp.concatenate([first, rest[:-1]]), new, older)
