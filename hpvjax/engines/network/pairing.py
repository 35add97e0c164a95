"""One step's new partnerships.

Each single woman looks for a partner a Poisson number of times, until she finds a stable one. Women
take their turns in batches. If two in a batch choose one man, one of them chooses again later.
If no man of the level and age that she chooses is free, that attempt comes to nothing.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hpvjax.engines.network.bits import HashKey, Word, flat_indices, random_bits, uniform
from hpvjax.engines.network.bitset import (
    Members,
    Roll,
    apart,
    bisect,
    lot,
    lots_of,
    pack,
    running,
    take,
    without,
)
from hpvjax.engines.network.infection import Odds, passed_on
from hpvjax.engines.network.state import (
    AGES,
    MIXING_AGES,
    NEW_PARTNER,
    SINGLE,
    Agents,
    Behaviour,
    Individuals,
    by_level,
)

SLOTS_PER_TURN = 256
"""A batch has one woman for so many slots, so there are as many batches at any size."""

TAIL = 128
"""A large network seats its last, keenest women in batches this small. They meet the same men."""

MOST_ATTEMPTS = 80.0
"""The mean number in a step beyond which 32-bit numbers overflow."""


class Courtship(NamedTuple):
    """A `Behaviour` for one step."""

    debut: Float[Array, "age level"]
    seeking: Float[Array, "age level"]
    """The exponential of her mean number of attempts. She has one more for as long as its product
    with uniform numbers stays above 1."""
    stable: Float[Array, "age level"]
    parting: Float[Array, "age level"]
    choices: Int[Array, "chooser choice+1"]


def courtship_of(behaviour: Behaviour, step: float) -> Courtship:
    debut, seeking = jnp.exp(step * behaviour.debut), jnp.exp(step * behaviour.seeking)
    parting = -jnp.expm1(-step * behaviour.separation)
    kinds = behaviour.mixing.shape[0] * behaviour.mixing.shape[1]
    tables = (each.astype(np.float32) for each in (debut, seeking, behaviour.stable, parting))
    return Courtship._make((*tables, lots_of(behaviour.mixing.reshape(kinds, kinds))))


class _Side(NamedTuple):
    """What a batch changes in one sex, flattened."""

    waiting: Members
    partner: Array
    partners: Array
    infected: Array


class _Queue(NamedTuple):
    turn: Int[Array, ""]
    women: _Side
    men: _Side
    credit: Float[Array, " woman"]
    claims: Int[Array, " man"]


def _more_than(women: int, queue: _Queue) -> Bool[Array, ""]:
    return jax.lax.population_count(queue.women.waiting).sum(dtype=np.uint32) > women


def _put(array: Array, person: Array, chosen: Array, values: Array) -> Array:
    where = jnp.where(chosen, person, len(array))
    return array.at[where].set(values, mode="drop", wrap_negative_indices=False)


def _choose_men(
    men: Individuals, free: Members, choice: Int[Array, " n"], bits: Word
) -> tuple[Int[Array, " n"], Bool[Array, " n"]]:
    """Any free man of that level and age group, with equal chances; and whether there is one."""
    (ages, slots), roll = men.alive.shape, Roll.of(free)
    ranks = roll.rank((men.edges + slots * np.arange(ages, dtype=np.int32)[:, None]).T)
    before = running((ranks[1:] - ranks[:-1]).ravel())
    levels = np.arange(len(ranks) - 1)[:, None]
    starts = before[np.append(ages * levels + MIXING_AGES - AGES[0], ages * len(levels))]
    first, count = take(starts, choice), take(starts, choice + 1) - take(starts, choice)
    rank = first + jnp.minimum((uniform(bits) * count).astype(np.int32), count - 1)
    stretch = bisect(before, rank)
    return roll.member(take(ranks.ravel(), stretch) + rank - take(before, stretch)), count > 0


def form_partnerships(people: Agents, courtship: Courtship, odds: Odds, key: HashKey) -> Agents:
    women, men, slots = people.women, people.men, people.women.alive.shape[1]
    batch = max(women.alive.size // SLOTS_PER_TURN, 32)
    keen = jnp.where(
        women.partners > 0, by_level(courtship.seeking, women), by_level(courtship.debut, women)
    )
    credit = uniform(random_bits(key, flat_indices(women.alive.shape))) * keen
    credit = jnp.where(women.alive & (women.partner == SINGLE), credit, 0)

    def turn(width: int, queue: _Queue) -> _Queue:
        seats = jnp.arange(width, dtype=np.int32)

        def draw(purpose: int, seat: Array = seats) -> Word:
            return random_bits(key, (queue.turn * batch + seat).astype(np.uint32), 8 + purpose)

        # Seats are spread evenly over the queue, so that no age is first to scarce men.
        roll = Roll.of(queue.women.waiting)
        total = roll.before[-1]
        start = (draw(0, seats[:1]) >> 1).astype(np.int32) % total
        spread = (seats.astype(np.int64) * jnp.maximum(total, batch) // batch).astype(np.int32)
        rank, seated = (
            jnp.where(spread + start < total, start, start - total) + spread,
            seats < total,
        )
        her = roll.member(rank)
        age, slot = jax.lax.div(her, np.int32(slots)), jax.lax.rem(her, np.int32(slots))
        edges = (take(women.edges[:, level], age) for level in range(1, women.edges.shape[1] - 1))
        level = sum((slot >= edge).astype(np.int32) for edge in edges)
        group = jnp.minimum(age // 5, len(MIXING_AGES) - 1)
        choice = bisect(courtship.choices, lot(draw(1)), level * len(MIXING_AGES) + group)
        him, exists = _choose_men(men, queue.men.waiting, choice, draw(2))

        # Each batch's claims outrank the last one's, and within it the order is random.
        order = jax.lax.rem(seats + (draw(3, seats[:1]) >> 2).astype(np.int32), np.int32(batch))
        claim = jnp.where(seated & exists, queue.turn * batch + order, -1)
        claims = queue.claims.at[him].max(claim, mode="promise_in_bounds")
        meets = seated & exists & (take(claims, him) == claim)
        chance = take(courtship.stable.ravel(), age * courtship.stable.shape[1] + level)
        stable = meets & (uniform(draw(4)) < chance)
        left = take(queue.credit, her) * jnp.where(meets | ~exists, uniform(draw(5)), 1)

        def met(sex: int, own: Array, other: Array, done: Array) -> _Side:
            who, side, others = people[:2][sex], queue[1:3][sex], queue[1:3][1 - sex]
            vaccine_protected, campaign, immune = (
                take(each.ravel(), own)
                for each in (who.vaccine_protected, who.campaign, who.immune)
            )
            gets = (
                passed_on(draw(6 + sex), odds.casual[..., sex], vaccine_protected, campaign)
                & ~immune
            )
            infected = take(side.infected, own) | (gets & take(others.infected, other))
            return _Side(
                without(side.waiting, own, done),
                _put(side.partner, own, stable, other),
                side.partners.at[own].add(meets * np.int32(NEW_PARTNER), mode="promise_in_bounds"),
                _put(side.infected, own, meets & ~stable, infected),
            )

        sides = met(0, her, him, seated & (stable | (left <= 1))), met(1, him, her, stable)
        return _Queue(queue.turn + 1, *sides, _put(queue.credit, her, seated, left), claims)

    def side(who: Individuals, waiting: Members) -> _Side:
        return _Side(waiting, who.partner.ravel(), who.partners.ravel(), who.infected.ravel())

    def after(who: Individuals, side: _Side) -> Individuals:
        partner, partners, infected = (each.reshape(-1, slots) for each in side[1:])
        return who._replace(partner=partner, partners=partners, infected=infected)

    seeking = apart(lambda credit: pack(credit > 1), credit)
    free = apart(lambda partner: pack(partner == SINGLE), jnp.where(men.alive, men.partner, 0))
    sides = side(women, seeking), side(men, free)
    queue = _Queue(jnp.int32(0), *sides, credit.ravel(), jnp.full(men.alive.size, -1, np.int32))
    for width, rest in itertools.pairwise((batch, *[TAIL] * (batch > 4 * TAIL), 0)):
        more = functools.partial(_more_than, rest)
        queue = jax.lax.while_loop(more, functools.partial(turn, width), queue)
    return people._replace(women=after(women, queue.women), men=after(men, queue.men))
