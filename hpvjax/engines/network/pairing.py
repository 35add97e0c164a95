"""The forming of new partnerships, which starts each time step.

The process is that of HPV-ADVISE (Brisson et al., section 1.2.2). Each single woman looks for a
partner a Poisson number of times, until she finds a stable one. She chooses an activity level and
an age group, and then any free man in it. If none is free, that attempt comes to nothing. A casual
partnership is over at once, so its transmission happens here.

Women cannot all choose at once, or two could take the same man. Choosing one at a time would be
slow. So they wait in a queue, and choose in batches. If two in a batch choose one man, one of them
stays in the queue and chooses again.

A woman's attempts are counted without drawing their number. Her `credit` starts as `exp(m)`, where
`m` is her mean number of attempts in the step. It is multiplied by a uniform number before each
attempt, and she goes on while it is above 1. As minus the logarithm of a uniform number is an
exponential waiting time, the number of attempts is Poisson with mean `m`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from hpvjax.engines.network.bits import HashKey, Word, flat_indices, random_bits, uniform
from hpvjax.engines.network.bitset import Members, RankSelectBitset, pack, without
from hpvjax.engines.network.draws import StepDraw
from hpvjax.engines.network.infection import InfectionDigits, transmitted_types
from hpvjax.engines.network.lookups import (
    bisect,
    choice_table,
    counts_before,
    draw_choice,
    lookup,
    unfused,
)
from hpvjax.engines.network.rates import Behaviour
from hpvjax.engines.network.state import (
    AGES,
    MEN,
    MIXING_AGES,
    MIXING_GROUP_YEARS,
    NEW_PARTNER,
    SINGLE,
    WOMEN,
    Agents,
    Individuals,
    by_person,
)

SLOTS_PER_SEAT = 256
"""A batch has one seat for this many slots, so any size of network needs as many batches."""

FEWEST_SEATS = 32

TAIL_SEATS = 128
"""The seats that a large network computes once its queue is this short.

The few most active women need many more batches, in which most seats would be empty. Leaving those
seats out saves time, and changes no result.
"""

MOST_ATTEMPTS = 80.0
"""The greatest mean number of attempts in a step. Not far above it, `credit` overflows float32."""


class PairingRates(NamedTuple):
    """A `Behaviour` for one time step, by the woman's age and activity level.

    Attributes:
        debut_credit: The exponential of her mean number of attempts, before sexual debut.
        seeking_credit: The same, after sexual debut.
        stable: The probability that a new partnership is stable.
        separation: The probability that a stable partnership ends in the step.
        choices: The `lookups.choice_table` of the man's group, given hers. A group is an activity
            level and an age group, numbered as `level * len(MIXING_AGES) + age_group`.
    """

    debut_credit: Float[Array, "age level"]
    seeking_credit: Float[Array, "age level"]
    stable: Float[Array, "age level"]
    separation: Float[Array, "age level"]
    choices: Int[Array, "her_group his_group+1"]


def pairing_rates(behaviour: Behaviour, step: float) -> PairingRates:
    """Convert the yearly rates of behaviour to a time step of `step` years."""
    levels, age_groups, _, _ = behaviour.mixing.shape
    groups = levels * age_groups
    return PairingRates(
        debut_credit=jnp.exp(step * behaviour.debut).astype(np.float32),
        seeking_credit=jnp.exp(step * behaviour.seeking).astype(np.float32),
        stable=behaviour.stable.astype(np.float32),
        separation=(-jnp.expm1(-step * behaviour.separation)).astype(np.float32),
        choices=choice_table(behaviour.mixing.reshape(groups, groups)),
    )


class _Side(NamedTuple):
    """What the batches change in one sex. The last three are those of `Individuals`, flattened.

    Attributes:
        available: The women who have an attempt left, or the men who are free.
    """

    available: Members
    partner: Int[Array, " person"]
    partner_counts: Int[Array, " person"]
    infected: UInt32[Array, " person"]

    @staticmethod
    def from_individuals(people: Individuals, available: Members) -> "_Side":
        """The side as it is before the first batch."""
        return _Side(
            available=available,
            partner=people.partner.ravel(),
            partner_counts=people.partner_counts.ravel(),
            infected=people.infected.ravel(),
        )

    def applied_to(self, people: Individuals) -> Individuals:
        """The people, with the changes that the batches made."""
        shape = people.alive.shape
        return people._replace(
            partner=self.partner.reshape(shape),
            partner_counts=self.partner_counts.reshape(shape),
            infected=self.infected.reshape(shape),
        )


class _Queue(NamedTuple):
    """What is carried from one batch to the next.

    Attributes:
        batch: The number of batches so far.
        women: The women's side.
        men: The men's side.
        credit: Each woman's credit. She has an attempt left while it is above 1.
        claims: The highest claim so far on each man, or -1.
    """

    batch: Int[Array, ""]
    women: _Side
    men: _Side
    credit: Float[Array, " woman"]
    claims: Int[Array, " man"]


def form_partnerships(
    people: Agents, rates: PairingRates, digits: InfectionDigits, key: HashKey
) -> Agents:
    """Form one time step's stable and casual partnerships, and transmit HPV in the casual ones.

    Args:
        people: The population.
        rates: How women look for partners.
        digits: The probabilities of transmission.
        key: The time step.
    """
    women, men, _ = people
    is_past_debut = women.partner_counts > 0
    full_credit = jnp.where(
        is_past_debut, by_person(rates.seeking_credit, women), by_person(rates.debut_credit, women)
    )
    bits = random_bits(key, flat_indices(women.alive.shape), StepDraw.FIRST_ATTEMPT)
    credit = jnp.where(women.alive & (women.partner == SINGLE), uniform(bits) * full_credit, 0)

    seeking_women = unfused(lambda credit: pack(credit > 1), credit)
    # An empty slot is given a partner, so that it does not count as a free man.
    partner_of_man = jnp.where(men.alive, men.partner, 0)
    free_men = unfused(lambda partner: pack(partner == SINGLE), partner_of_man)
    queue = _Queue(
        batch=jnp.int32(0),
        women=_Side.from_individuals(women, seeking_women),
        men=_Side.from_individuals(men, free_men),
        credit=credit.ravel(),
        claims=jnp.full(men.alive.size, -1, np.int32),
    )
    batch_size = max(women.alive.size // SLOTS_PER_SEAT, FEWEST_SEATS)

    def run_batches(queue: _Queue, seats: int, until_waiting: int) -> _Queue:
        def is_longer(queue: _Queue) -> Bool[Array, ""]:
            waiting = jax.lax.population_count(queue.women.available).sum(dtype=np.uint32)
            return waiting > until_waiting

        run_batch = functools.partial(
            _run_batch,
            people=people,
            rates=rates,
            digits=digits,
            key=key,
            batch_size=batch_size,
            seats=seats,
        )
        return jax.lax.while_loop(is_longer, run_batch, queue)

    if batch_size > 4 * TAIL_SEATS:
        queue = run_batches(queue, seats=batch_size, until_waiting=TAIL_SEATS)
        queue = run_batches(queue, seats=TAIL_SEATS, until_waiting=0)
    else:
        queue = run_batches(queue, seats=batch_size, until_waiting=0)
    return people._replace(women=queue.women.applied_to(women), men=queue.men.applied_to(men))


def _run_batch(
    queue: _Queue,
    people: Agents,
    rates: PairingRates,
    digits: InfectionDigits,
    key: HashKey,
    batch_size: int,
    seats: int,
) -> _Queue:
    """Let one batch of women make an attempt each. Only the first `seats` seats are computed."""
    seat = jnp.arange(seats, dtype=np.int32)
    first_seat = seat[:1]

    def draw(purpose: StepDraw, seat: Int[Array, " seat"] = seat) -> Word:
        return random_bits(key, (queue.batch * batch_size + seat).astype(np.uint32), purpose)

    # Each seated woman chooses a group of men, and then a man.
    start_bits = draw(StepDraw.QUEUE_START, first_seat)
    woman, is_seated = _seat_women(queue.women.available, seat, batch_size, start_bits)
    row, level = _row_and_level(people.women, woman)
    age_group = jnp.minimum(row // MIXING_GROUP_YEARS, len(MIXING_AGES) - 1)
    her_group = level * len(MIXING_AGES) + age_group
    his_group = draw_choice(rates.choices, draw(StepDraw.PARTNER_GROUP), her_group)
    man, found_a_man = _choose_men(
        people.men, queue.men.available, his_group, draw(StepDraw.PARTNER)
    )

    # The highest claim on a man wins. Seats are ranked from a random one on. Each batch's claims
    # are above all earlier ones, so the table of claims never has to be cleared.
    rotation = (draw(StepDraw.CLAIM_ORDER, first_seat) >> 2).astype(np.int32)
    priority = jax.lax.rem(seat + rotation, np.int32(batch_size))
    claim = jnp.where(is_seated & found_a_man, queue.batch * batch_size + priority, -1)
    claims = queue.claims.at[man].max(claim, mode="promise_in_bounds")
    meets = is_seated & found_a_man & (lookup(claims, man) == claim)

    stable_probability = lookup(rates.stable.ravel(), row * rates.stable.shape[1] + level)
    is_stable = meets & (uniform(draw(StepDraw.STABLE)) < stable_probability)
    # A woman who lost her man to another has not used up her attempt.
    used_attempt = meets | ~found_a_man
    credit_factor = jnp.where(used_attempt, uniform(draw(StepDraw.NEXT_ATTEMPT)), 1)
    credit = lookup(queue.credit, woman) * credit_factor

    def record(
        sex: int, person: Array, partner: Array, leaves_queue: Array, purpose: StepDraw
    ) -> _Side:
        individuals = people.sexes[sex]
        side = queue.women if sex == WOMEN else queue.men
        other_side = queue.men if sex == WOMEN else queue.women
        passes = transmitted_types(
            draw(purpose),
            digits.casual[..., sex],
            vaccine_protected=lookup(individuals.vaccine_protected.ravel(), person),
            campaign=lookup(individuals.campaign.ravel(), person),
        )
        immune = lookup(individuals.immune.ravel(), person)
        acquired = passes & ~immune & lookup(other_side.infected, partner)
        infected = lookup(side.infected, person) | acquired
        new_partners = meets * np.int32(NEW_PARTNER)
        return _Side(
            available=without(side.available, person, leaves_queue),
            partner=_set_where(side.partner, person, is_stable, partner),
            partner_counts=side.partner_counts.at[person].add(
                new_partners, mode="promise_in_bounds"
            ),
            infected=_set_where(side.infected, person, meets & ~is_stable, infected),
        )

    she_is_done = is_seated & (is_stable | (credit <= 1))
    return _Queue(
        batch=queue.batch + 1,
        women=record(WOMEN, woman, man, leaves_queue=she_is_done, purpose=StepDraw.CASUAL_TO_WOMAN),
        men=record(MEN, man, woman, leaves_queue=is_stable, purpose=StepDraw.CASUAL_TO_MAN),
        credit=_set_where(queue.credit, woman, is_seated, credit),
        claims=claims,
    )


def _seat_women(
    waiting: Members, seat: Int[Array, " seat"], batch_size: int, bits: UInt32[Array, " 1"]
) -> tuple[Int[Array, " seat"], Bool[Array, " seat"]]:
    """The woman in each seat of a batch, and whether the seat is filled.

    The queue is in order of age. The seats are spread evenly around it from a random start, so that
    no age comes first to men who are scarce.
    """
    queue = RankSelectBitset.from_members(waiting)
    length = queue.size
    start = (bits >> 1).astype(np.int32) % length
    # In a large network, this product does not fit in 32 bits.
    offset = (seat.astype(np.int64) * jnp.maximum(length, batch_size) // batch_size).astype(
        np.int32
    )
    rank = jnp.where(offset + start < length, start, start - length) + offset
    return queue.select(rank), seat < length


def _row_and_level(
    people: Individuals, person: Int[Array, " seat"]
) -> tuple[Int[Array, " seat"], Int[Array, " seat"]]:
    """The row and the activity level of the people at these flat indices."""
    slots = np.int32(people.alive.shape[1])
    # Unlike `//` and `%`, these spend no time on negative numbers.
    row = jax.lax.div(person, slots)
    slot = jax.lax.rem(person, slots)
    level = jnp.zeros_like(person)
    for higher_level in range(1, people.level_starts.shape[1] - 1):
        level += (slot >= lookup(people.level_starts[:, higher_level], row)).astype(np.int32)
    return row, level


def _choose_men(
    men: Individuals, free: Members, group: Int[Array, " seat"], bits: Word
) -> tuple[Int[Array, " seat"], Bool[Array, " seat"]]:
    """A free man of each chosen group, all being equally likely, and whether there is any.

    The men of one level and one year of age are a run of slots. With these runs lined up by level
    and then by age, each group is one stretch of the line. A man is drawn by his position in it.
    """
    ages, slots = men.alive.shape
    levels = men.level_starts.shape[1] - 1
    free_men = RankSelectBitset.from_members(free)

    # The free men in the table before each run, by [level, age], and those before it in the line.
    row_starts = slots * np.arange(ages, dtype=np.int32)[:, None]
    run_ranks = free_men.rank((men.level_starts + row_starts).T)
    before_run = counts_before((run_ranks[1:] - run_ranks[:-1]).ravel())
    first_run_of_group = ages * np.arange(levels)[:, None] + MIXING_AGES - AGES[0]
    before_group = before_run[np.append(first_run_of_group, ages * levels)]

    first = lookup(before_group, group)
    count = lookup(before_group, group + 1) - first
    position = first + jnp.minimum((uniform(bits) * count).astype(np.int32), count - 1)
    run = bisect(before_run, position)
    rank = lookup(run_ranks.ravel(), run) + position - lookup(before_run, run)
    return free_men.select(rank), count > 0


def _set_where(
    array: Array, person: Int[Array, " seat"], condition: Bool[Array, " seat"], values: Array
) -> Array:
    """Set `array[person] = values` where the condition holds. Other writes fall off the end."""
    index = jnp.where(condition, person, len(array))
    return array.at[index].set(values, mode="drop", wrap_negative_indices=False)
