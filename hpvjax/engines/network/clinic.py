"""Half a year of cervical cancer, screening and treatment."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfinv, ndtr
from jaxtyping import Array, Float

from hpvjax.engines.microsimulation.sampling import choose
from hpvjax.engines.network.bits import HashKey, bits_where, flat_indices, random_bits, uniform
from hpvjax.engines.network.bitset import bisect, lot, lots_of, take
from hpvjax.engines.network.state import FOUND, NO_CLOCK, Agents, Care, Cervix
from hpvjax.programmes.visits import CLEARED, DIAGNOSED, UNCHANGED


class Cases(NamedTuple):
    onsets: Float[Array, "type habit age"]
    """Women who reach CIN3, each weighted by the chance that her follow-up does not remove it."""
    visits: Float[Array, "outcome age"]
    cancers: Float[Array, " age"]
    """Those actually diagnosed, which are too few to use but for a check."""


def _wait(care: Care, bits: Array) -> Array:
    """Half-years, to the nearest, and at least one."""
    mean, sd = care.waiting.astype(np.float32)
    later = uniform(bits) * ndtr(mean / sd)
    return jnp.maximum(jnp.rint(2 * (mean - sd * 2**0.5 * erfinv(2 * later - 1))), 1).astype(
        np.int32
    )


def attend_clinic(people: Agents, care: Care, types: int, key: HashKey) -> tuple[Agents, Cases]:
    """In turn: CIN3 starts its clock or invades, cancers advance or show, women are screened."""
    women, cervix = people.women, people.cervix
    (ages, _), place = women.alive.shape, flat_indices(women.alive.shape)
    age, cin3 = jnp.arange(ages, dtype=np.int32)[:, None], cervix.lesions[2]

    def happens(chance: Array, purpose: int) -> Array:
        return uniform(random_bits(key, place, purpose)) < chance.astype(np.float32)

    def by_stage(table: Array, stage: Array) -> Array:
        return choose(jnp.pad(table, 1), stage)

    starts = (cin3 != 0) & (cervix.clock == NO_CLOCK) & (cervix.stage == 0)
    clock = jnp.where(cervix.clock > 0, cervix.clock - 1, cervix.clock)
    clock = jnp.where(starts, _wait(care, random_bits(key, place, 0)), clock)
    shows = happens(by_stage(care.symptoms, cervix.stage), 1)
    advances = ~shows & happens(by_stage(care.progression, cervix.stage), 2)
    stage = cervix.stage + (advances | ((cervix.stage == 0) & (clock == 0)))

    habits, cares, _ = care.attends.shape
    chance = take(care.attends.ravel(), (cervix.habit * cares + cervix.care) * ages + age)
    attends = cervix.present & ~shows & happens(chance, 3)
    grade = sum((word != 0).astype(np.int32) for word in (women.infected, *cervix.lesions))
    _, grades, channels, _ = care.exits.shape
    grade = jnp.where(stage > 0, grades - 1, grade)
    channel = jnp.minimum((women.infected & care.high_risk) != 0, channels - 1).astype(np.int32)
    visit = (take(care.entry, cervix.care) * grades + grade) * channels + channel
    exit = bisect(lots_of(care.exits), lot(random_bits(key, place, 4)), visit)
    effect = jnp.where(attends, take(care.effect, exit), UNCHANGED)

    found = shows | (effect == DIAGNOSED)
    clock = jnp.where(effect == UNCHANGED, clock, NO_CLOCK)
    fate = uniform(random_bits(key, place, 5))
    survived = sum(
        (fate >= by_stage(dead, stage).astype(np.float32)).astype(np.int32)
        for dead in care.fatality.T
    )
    fatal = survived < care.fatality.shape[1]
    after = Cervix(
        present=cervix.present & ~found,
        lesions=tuple(bits_where((effect == UNCHANGED) & ~found, each) for each in cervix.lesions),
        habit=cervix.habit,
        care=jnp.where(attends, take(care.onward, exit), take(care.otherwise, cervix.care)),
        stage=jnp.where(found, FOUND, stage),
        clock=jnp.where(found, jnp.where(fatal, survived, NO_CLOCK), clock),
    )

    # Of two types that reach CIN3 in one half-year, the first or the last is taken as the cause.
    cause = jax.lax.clz(jnp.where(fate < 0.5, cin3, cin3 & -cin3)).astype(np.int32)
    where = (jnp.minimum(cause, types - 1) * habits + cervix.habit) * ages + age
    onsets = _tally(where, starts * take(care.escapes, cervix.care), types * habits * ages)
    counts = care.counts.reshape(-1, care.counts.shape[-1])
    visits = _tally(visit * ages + age, attends, len(counts) * ages).reshape(-1, ages)
    cases = Cases(onsets.reshape(types, habits, ages), counts.T @ visits, found.sum(1, np.float32))
    women = women._replace(infected=bits_where(effect != CLEARED, women.infected))
    return Agents(women, people.men, after), jax.tree.map(lambda x: x.astype(np.float32), cases)


def _tally(where: Array, weights: Array, size: int) -> Float[Array, " size"]:
    totals = jnp.zeros(size, np.float32).at[where.ravel()]
    return totals.add(weights.ravel().astype(np.float32), mode="promise_in_bounds")
