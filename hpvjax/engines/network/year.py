"""One simulated year, from just after its vaccinations to just after the next birthday.

`simulate_year` is a pure function of arrays, so `jax.vmap` can batch it over parameter sets and
replicates.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from hpvjax.engines.network.ageing import birthday
from hpvjax.engines.network.bits import HashKey, count_by_type, type_bits
from hpvjax.engines.network.census import (
    Questions,
    count_lesions,
    count_subgroups,
    restart_past_year,
)
from hpvjax.engines.network.clinic import Cases, attend_clinic
from hpvjax.engines.network.infection import (
    InfectionDigits,
    advance_infections,
    infection_digits,
    transmit_in_couples,
)
from hpvjax.engines.network.pairing import PairingRates, form_partnerships, pairing_rates
from hpvjax.engines.network.rates import NetworkRates
from hpvjax.engines.network.state import Agents, Individuals

T = TypeVar("T")


class YearCounts(NamedTuple):
    """The counts of one simulated year, or of many along a leading axis.

    Attributes:
        answers: The people in each subgroup that was asked about, in the middle of the year.
        lesions: The women who have CIN1, CIN2 and CIN3 from each type, in the middle of the year.
        alive: The people who are alive during the year.
        infections: The people who acquired each type during the year, once or more.
        new_partners: The partnerships, stable or casual, that people began during the year.
        circulating: Whether anyone has each type at the year's end. If not, it is gone for good.
        cases: What the clinic counted in the year's two rounds.
    """

    answers: Int[Array, "*year subgroup age"]
    lesions: Int[Array, "*year grade type age"]
    alive: Int[Array, "*year sex age"]
    infections: Int[Array, "*year sex type age"]
    new_partners: Int[Array, "*year sex age"]
    circulating: Bool[Array, "*year type"]
    cases: Cases


def simulate_year(
    steps_per_year: int,
    key: PRNGKeyArray,
    people: Agents,
    rates: NetworkRates,
    leak: Float[Array, "leaky type"],
    questions: tuple[Questions, ...],
    observed: Bool[Array, ""],
) -> tuple[Agents, YearCounts]:
    """Simulate two half-years, and then everyone's birthday.

    Args:
        steps_per_year: The time steps in the year: the even number for which `rates` was built.
        key: The source of randomness.
        people: The population on 1 January, after that day's vaccinations.
        rates: The network's rates.
        leak: For each leaky campaign, the factor on the probability per act in those it protects.
        questions: The subgroups of each sex to count.
        observed: If false, `answers`, `lesions` and `infections` are left at 0. That saves time in
            a burn-in.

    Returns:
        The population on the next 1 January, and the year's counts.
    """
    step = 1 / steps_per_year
    type_count = rates.biology.type_count
    pairing = pairing_rates(rates.behaviour, step)
    keys = jax.random.split(key, 3)
    half_year_keys = keys[:2]
    birthday_key = keys[2]

    def half_year(
        people: Agents, inputs: tuple[Bool[Array, ""], PRNGKeyArray]
    ) -> tuple[Agents, tuple[Array, Array, Cases]]:
        is_first_half, key = inputs
        rounding_key, draws_key = jax.random.split(key)
        digits = infection_digits(rates.biology, leak, step, rounding_key)
        hash_keys = jax.random.bits(draws_key, (steps_per_year // 2 + 1, 2), np.uint32)
        clinic_key = hash_keys[0]
        step_keys = hash_keys[1:]

        def time_step(people: Agents, key: HashKey) -> tuple[Agents, None]:
            return _time_step(people, pairing, digits, key), None

        people, _ = jax.lax.scan(time_step, people, step_keys)
        untreated = people.cervix
        people, cases = attend_clinic(people, rates.clinic, type_count, clinic_key)

        def census() -> tuple[Array, Array]:
            lesions = count_lesions(untreated, people.cervix, type_count)
            return count_subgroups(people, questions), lesions

        answers, lesions = _zeros_unless(is_first_half & observed, census)
        people = jax.lax.cond(is_first_half, restart_past_year, lambda same: same, people)
        return people, (answers, lesions, cases)

    # A loop over the two halves compiles their code once.
    at_end, by_half = jax.lax.scan(half_year, people, (jnp.array([True, False]), half_year_keys))
    answers, lesions, cases = jax.tree.map(lambda halves: halves[0] + halves[1], by_half)

    def count_infections() -> Int[Array, "sex type age"]:
        return jnp.stack([count_by_type(sex.acquired, type_count) for sex in at_end.sexes])

    new_partners = [
        (after.lifetime_partners - before.lifetime_partners).sum(axis=1)
        for before, after in zip(people.sexes, at_end.sexes, strict=True)
    ]
    types_present = jnp.bitwise_or.reduce((at_end.women.infected | at_end.men.infected).ravel())
    counts = YearCounts(
        answers=answers,
        lesions=lesions,
        alive=jnp.stack([sex.alive.sum(axis=1, dtype=np.int32) for sex in at_end.sexes]),
        infections=_zeros_unless(observed, count_infections),
        new_partners=jnp.stack(new_partners),
        circulating=(types_present & type_bits(type_count)) != 0,
        cases=cases,
    )
    return birthday(at_end, rates, birthday_key), counts


def _time_step(
    people: Agents, pairing: PairingRates, digits: InfectionDigits, key: HashKey
) -> Agents:
    """New partnerships, then transmission in couples, and then the course of each infection."""

    def note_infections(before: Individuals, after: Individuals) -> Individuals:
        return after._replace(acquired=after.acquired | (after.infected & ~before.infected))

    exposed = form_partnerships(people, pairing, digits, key)
    exposed = transmit_in_couples(exposed, digits, pairing.separation, key)
    exposed = exposed._replace(
        women=note_infections(people.women, exposed.women),
        men=note_infections(people.men, exposed.men),
    )
    return advance_infections(exposed, digits, key)


def _zeros_unless(needed: Bool[Array, ""], compute: Callable[[], T]) -> T:
    """The result of `compute` if it is needed, and else zeros of its shape, without the work."""
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(compute))
    return jax.lax.cond(needed, compute, lambda: zeros)
