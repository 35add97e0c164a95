"""One step's transmission within couples, and the course of each infection."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from hpvjax.engines.network.bits import (
    HashKey,
    Word,
    bernoulli_bits,
    binary_digits,
    bits_where,
    flat_indices,
    random_bits,
    uniform,
)
from hpvjax.engines.network.bitset import ONE, at_partners
from hpvjax.engines.network.state import SINGLE, Agents, Biology, Individuals, by_level

WEEKS = 365.25 / 7


class Odds(NamedTuple):
    """A `Biology` in binary digits. Campaign 0 is no protection; any others are leaky."""

    casual: UInt32[Array, "digit campaign sex"]
    couple: UInt32[Array, "digit campaign sex"]
    in_time: UInt32[Array, "digit campaign"]
    """That a couple keep a type which both of them cleared in one step."""
    courses: tuple[UInt32[Array, "digit source state age"], ...]


def odds_of(
    biology: Biology, leak: Float[Array, "campaign type"], step: float, key: PRNGKeyArray
) -> Odds:
    """`leak` is the share of the chance per act that is left in those whom a campaign protects."""
    ages, types = biology.courses[0].shape[-2:]
    rounding = jax.random.uniform(key, (ages, types), np.float32)
    escape = 1 - jnp.vstack([jnp.ones(types), leak])[:, None] * biology.per_act
    acts = (biology.casual_acts, biology.weekly_acts * WEEKS * step)
    casual, couple = (binary_digits(1 - escape**count, rounding[0]) for count in acts)
    # A couple lose a type if the second clears it before infecting the first again. Steps make that
    # too likely, by letting both clear at once. This share of such losses gives the true rate.
    hazard = jnp.maximum(-acts[1] * jnp.log(jnp.maximum(escape, 1e-9)), 1e-4)
    lost = (2 / hazard - 2 / jnp.expm1(hazard)).mean(axis=1)
    courses = tuple(binary_digits(each, rounding) for each in biology.courses)
    return Odds(casual, couple, binary_digits(1 - lost, rounding[0]), courses)


def passed_on(
    bits: Word,
    odds: UInt32[Array, "digit campaign"],
    vaccine_protected: Word,
    campaign: Int[Array, "*person"],
) -> Word:
    """The types that would reach someone from a partner who had them all."""

    def digit(place: int) -> Word:
        word = odds[place, 0] & ~vaccine_protected
        for leaky in range(1, odds.shape[1]):
            word |= bits_where(campaign == leaky, odds[place, leaky] & vaccine_protected)
        return word

    if odds.shape[1] == 1:
        return bernoulli_bits(bits, lambda place: odds[place, 0]) & ~vaccine_protected
    return bernoulli_bits(bits, digit)


def of_partner(who: Individuals, others: Word) -> Word:
    """Each stable partner's word, and nothing for the single."""
    return bits_where(who.partner >= 0, at_partners(who.partner, others))


def in_couples(
    people: Agents, odds: Odds, parting: Float[Array, "age level"], key: HashKey
) -> Agents:
    """Partners infect each other, and then some part. Her word tells him so, in its lowest bit."""
    women, men, place = people.women, people.men, flat_indices(people.women.alive.shape)
    parts = uniform(random_bits(key, place, 1)) < by_level(parting, women)
    hers = women.infected | parts.astype(np.uint32)

    def exposed(who: Individuals, sex: int, others: Word) -> tuple[Individuals, Word]:
        source = of_partner(who, others)
        gets = passed_on(
            random_bits(key, place, 2 + sex),
            odds.couple[..., sex],
            who.vaccine_protected,
            who.campaign,
        )
        return who._replace(infected=who.infected | (source & gets & ~who.immune)), source

    (women, _), (men, source) = exposed(women, 0, men.infected), exposed(men, 1, hers)
    return people._replace(
        women=women._replace(partner=jnp.where(hers & ONE, SINGLE, women.partner)),
        men=men._replace(partner=jnp.where(source & ONE, SINGLE, men.partner)),
    )


def run_course(people: Agents, odds: Odds, key: HashKey) -> Agents:
    """One draw for each type settles where it ends the step. CIN3 does not regress."""
    women, men, cervix = people
    place = flat_indices(women.alive.shape)

    def at_least(sex: int, state: int, lesions: tuple[Word, ...]) -> Word:
        table = odds.courses[sex][:, :, state, :, None]

        def digit(index: int) -> Word:
            word = table[index, 0]
            for source, lesion in enumerate(lesions, 1):
                word ^= lesion & (table[index, source] ^ table[index, source - 1])
            return word

        return bernoulli_bits(random_bits(key, place, 4 + sex), digit)

    def moved(who: Individuals, open_: Word, infected: Word) -> Individuals:
        immune = who.immune | (who.infected & ~open_)
        return who._replace(earlier=who.infected, infected=who.infected & infected, immune=immune)

    hers = [at_least(0, state, cervix.lesions[:2]) | cervix.lesions[2] for state in range(5)]
    lesions = tuple(bits_where(cervix.present, women.infected & each) for each in hers[2:])
    men = moved(men, at_least(1, 0, ()), at_least(1, 1, ()))
    women = moved(women, *hers[:2])

    both = of_partner(women, men.earlier & ~men.infected) & women.earlier & ~women.immune
    kept = both & passed_on(
        random_bits(key, place, 6), odds.in_time, women.vaccine_protected, women.campaign
    )
    women = women._replace(infected=women.infected | kept)
    return Agents(women, men, cervix._replace(lesions=lesions))
