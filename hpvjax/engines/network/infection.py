"""Transmission within couples, separation, and the course of each infection.

In each time step, these follow the forming of new partnerships: first `transmit_in_couples`, and
then `advance_infections`. All HPV types are handled at once, as the bits of a word (see `bits`).
"""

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
from hpvjax.engines.network.draws import StepDraw
from hpvjax.engines.network.lookups import at_partners
from hpvjax.engines.network.rates import Biology
from hpvjax.engines.network.state import (
    AGES,
    MEN,
    NO_CANCER,
    SINGLE,
    WOMEN,
    Agents,
    Individuals,
    by_person,
)

WEEKS_PER_YEAR = 365.25 / 7

_SEPARATION_BIT = np.uint32(1)
"""The lowest bit of a word, which no HPV type uses."""


class InfectionDigits(NamedTuple):
    """The probabilities of a `Biology` for one time step, as `bits.binary_digits`.

    On a `protection` axis, 0 is for no protection by a vaccine, and `n` is for protection by the
    leaky campaign `n`.

    Attributes:
        casual: That an infected casual partner infects someone of this sex.
        couple: That an infected stable partner does so in a step.
        reinfection: That a couple keep a type which both of them cleared in the same step.
        courses: As in `Biology`.
        immunity_loss: As in `Biology`.
    """

    casual: UInt32[Array, "digit protection sex"]
    couple: UInt32[Array, "digit protection sex"]
    reinfection: UInt32[Array, "digit protection"]
    courses: tuple[UInt32[Array, "digit source rung age"], ...]
    immunity_loss: tuple[UInt32[Array, "digit age"] | None, ...]


def infection_digits(
    biology: Biology, leak: Float[Array, "leaky type"], step: float, key: PRNGKeyArray
) -> InfectionDigits:
    """Round the probabilities of transmission and progression at random, for a run of time steps.

    With a probability `p` for each act, `n` acts infect with probability `1 - (1 - p)^n`.

    A couple lose a type only if the second partner clears it before infecting the first again.
    Steps make that too likely, because both can clear it in one step with no act in between. Let
    `c` be the probability of clearance in a step, and `h` the cumulative hazard of transmission. In
    continuous time, a couple lose the type with probability about `2 c^2 / h` in a step. With
    steps, clearances in different steps give `2 c^2 / (exp(h) - 1)`, and those in the same step
    give `c^2`. So only the share `2 / h - 2 / (exp(h) - 1)` of the latter should lose it, and the
    woman is given the type back in the rest.

    Args:
        biology: The probabilities.
        leak: For each leaky campaign, the factor on the probability per act in those it protects.
        step: The length of a time step, in years.
        key: The source of the random rounding.
    """
    rounding = jax.random.uniform(key, (len(AGES), biology.type_count), np.float32)
    rounding_by_type = rounding[0]
    susceptibility = jnp.vstack([jnp.ones(biology.type_count), leak])
    escapes_one_act = 1 - susceptibility[:, None] * biology.per_act
    acts_in_step = biology.weekly_acts * WEEKS_PER_YEAR * step

    # The bounds keep the logarithm and the divisions finite for probabilities of 1 and 0.
    hazard = jnp.maximum(-acts_in_step * jnp.log(jnp.maximum(escapes_one_act, 1e-9)), 1e-4)
    truly_lost = (2 / hazard - 2 / jnp.expm1(hazard)).mean(axis=1)
    return InfectionDigits(
        casual=binary_digits(1 - escapes_one_act**biology.casual_acts, rounding_by_type),
        couple=binary_digits(1 - escapes_one_act**acts_in_step, rounding_by_type),
        reinfection=binary_digits(1 - truly_lost, rounding_by_type),
        # All rungs share their rounding, so a higher rung never becomes more likely than a lower.
        courses=tuple(binary_digits(course, rounding) for course in biology.courses),
        immunity_loss=tuple(
            None if loss is None else binary_digits(loss, rounding)
            for loss in biology.immunity_loss
        ),
    )


def transmitted_types(
    bits: Word,
    digits: UInt32[Array, "digit protection"],
    vaccine_protected: Word,
    campaign: Int[Array, "*person"],
) -> Word:
    """Draw the types that would pass to each person from a partner who had them all.

    Args:
        bits: Random bits for each person.
        digits: The probabilities of transmission.
        vaccine_protected: The types against which a vaccine protects each person.
        campaign: Who vaccinated each person. The leaky campaigns are numbered first, from 1. The
            protection of any other campaign is complete.
    """
    protections = digits.shape[1]
    if protections == 1:
        return bernoulli_bits(bits, lambda position: digits[position, 0]) & ~vaccine_protected

    def digit(position: int) -> Word:
        word = digits[position, 0] & ~vaccine_protected
        for leaky in range(1, protections):
            word |= bits_where(campaign == leaky, digits[position, leaky] & vaccine_protected)
        return word

    return bernoulli_bits(bits, digit)


def transmit_in_couples(
    people: Agents, digits: InfectionDigits, separation: Float[Array, "age level"], key: HashKey
) -> Agents:
    """Let stable partners infect each other for a time step, and then let some couples separate.

    Args:
        people: The population.
        digits: The probabilities of transmission.
        separation: The probability of separating in the step, by the woman's age and level.
        key: The time step.
    """
    women, men, cervix = people
    person = flat_indices(women.alive.shape)
    separates = uniform(random_bits(key, person, StepDraw.SEPARATION)) < by_person(
        separation, women
    )

    # Looking up a partner is slow. So her word of types also tells him, in a spare bit, whether
    # they separate. That bit is never transmitted, since its probability has no digits.
    her_word = women.infected | separates.astype(np.uint32)
    from_him = _partners_word(women, men.infected)
    from_her = _partners_word(men, her_word)

    def expose(
        exposed: Individuals, sex: int, source: Word, signal: Word, purpose: StepDraw
    ) -> Individuals:
        bits = random_bits(key, person, purpose)
        passes = transmitted_types(
            bits, digits.couple[..., sex], exposed.vaccine_protected, exposed.campaign
        )
        return exposed._replace(
            infected=exposed.infected | (source & passes & ~exposed.immune),
            partner=jnp.where(signal & _SEPARATION_BIT, SINGLE, exposed.partner),
        )

    return Agents(
        women=expose(women, WOMEN, from_him, signal=her_word, purpose=StepDraw.COUPLE_TO_WOMAN),
        men=expose(men, MEN, from_her, signal=from_her, purpose=StepDraw.COUPLE_TO_MAN),
        cervix=cervix,
    )


def advance_infections(people: Agents, digits: InfectionDigits, key: HashKey) -> Agents:
    """Let each infection progress, regress or clear for a time step, and let immunity wane.

    Args:
        people: The population.
        digits: The probabilities of the moves.
        key: The time step.
    """
    women, men, cervix = people
    person = flat_indices(women.alive.shape)

    def draw(purpose: StepDraw) -> Word:
        return random_bits(key, person, purpose)

    # CIN3 stays if the natural history has no flow out of it, and always once there is a cancer.
    if cervix.clock_type is None:
        moving_lesions = cervix.lesions[:-1]
        fixed_cin3 = cervix.cin3
    else:
        moving_lesions = cervix.lesions
        fixed_cin3 = bits_where(cervix.stage > NO_CANCER, cervix.cin3)
    her_rungs = _draw_rungs(draw(StepDraw.COURSE_IN_WOMAN), digits.courses[WOMEN], moving_lesions)
    not_immune, infected, *lesions = (at_least | fixed_cin3 for at_least in her_rungs)
    lesions = [bits_where(cervix.present, women.infected & lesion) for lesion in lesions]
    women = _wane(women, digits.immunity_loss[WOMEN], draw(StepDraw.WANING_IN_WOMAN))
    women = _clear(women, not_immune, infected)

    not_immune, infected = _draw_rungs(draw(StepDraw.COURSE_IN_MAN), digits.courses[MEN], ())
    men = _wane(men, digits.immunity_loss[MEN], draw(StepDraw.WANING_IN_MAN))
    men = _clear(men, not_immune, infected)

    # If he cleared a type that she also had, she may have caught it again: see `infection_digits`.
    partner_cleared = _partners_word(women, men.infected_before_clearance & ~men.infected)
    at_risk = partner_cleared & women.infected_before_clearance & ~women.immune
    caught_again = transmitted_types(
        draw(StepDraw.REINFECTION), digits.reinfection, women.vaccine_protected, women.campaign
    )
    women = women._replace(infected=women.infected | (at_risk & caught_again))
    return Agents(women, men, cervix._replace(lesions=tuple(lesions)))


def _partners_word(people: Individuals, words: Word) -> Word:
    """The word of each person's stable partner, and the empty set for single people."""
    return bits_where(people.has_partner, at_partners(people.partner, words))


def _draw_rungs(
    bits: Word, course: UInt32[Array, "digit source rung age"], lesions: tuple[Word, ...]
) -> list[Word]:
    """For each rung from `SUSCEPTIBLE` up, the types that end the step at least that high.

    All rungs use the same random bits. So the sets are nested, and each type ends on one rung. The
    result only has a meaning for the types with which a person is infected.

    Args:
        bits: Random bits for each person.
        course: The probabilities.
        lesions: For each source above `INFECTED`, the types that start at least that high.
    """

    def at_least(table: UInt32[Array, "digit source age 1"]) -> Word:
        def digit(position: int) -> Word:
            # Each type needs the digit of its own source. The lesions are nested, so where a type
            # is in the next set, an exclusive or swaps the last source's digit for the next one's.
            word = table[position, 0]
            for source, lesion in enumerate(lesions, start=1):
                word ^= lesion & (table[position, source] ^ table[position, source - 1])
            return word

        return bernoulli_bits(bits, digit)

    return [at_least(course[:, :, rung, :, None]) for rung in range(course.shape[2])]


def _clear(people: Individuals, not_immune: Word, still_infected: Word) -> Individuals:
    """One sex after its infections have ended the step on the rungs that were drawn."""
    return people._replace(
        infected_before_clearance=people.infected,
        infected=people.infected & still_infected,
        immune=people.immune | (people.infected & ~not_immune),
    )


def _wane(people: Individuals, loss: UInt32[Array, "digit age"] | None, bits: Word) -> Individuals:
    """One sex after a step's loss of natural immunity."""
    if loss is None:
        return people
    lost = bernoulli_bits(bits, lambda position: loss[position, :, None])
    return people._replace(immune=people.immune & ~lost)
