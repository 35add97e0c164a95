"""A year in the network: a pure function of arrays, which `jax.vmap` can batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from hpvjax.engines.network.ageing import birthday
from hpvjax.engines.network.bits import HashKey, count_by_type, type_bits
from hpvjax.engines.network.census import Questions, count, restart_past_year
from hpvjax.engines.network.clinic import Cases, attend_clinic
from hpvjax.engines.network.infection import in_couples, odds_of, run_course
from hpvjax.engines.network.pairing import courtship_of, form_partnerships
from hpvjax.engines.network.state import Agents, NetworkRates


class YearCounts(NamedTuple):
    """One year's counts, or many years' along leading axes."""

    answers: Int[Array, "*year who age"]
    alive: Int[Array, "*year sex age"]
    infections: Int[Array, "*year sex type age"]
    """People who acquired the type, once or more."""
    new_partners: Int[Array, "*year sex age"]
    circulating: Bool[Array, "*year type"]
    """At the year's end. A type that is not has died out for good."""
    cases: Cases


def live_a_year(
    steps: int,
    key: PRNGKeyArray,
    people: Agents,
    rates: NetworkRates,
    leak: Float[Array, "leaky type"],
    questions: tuple[Questions, ...],
    observed: Bool[Array, ""],
) -> tuple[Agents, YearCounts]:
    """To just after the next birthday. To save time, most counts are 0 unless it is `observed`."""
    types, keys = rates.biology.per_act.shape[1], jax.random.split(key, 3)
    courtship = courtship_of(rates.behaviour, 1 / steps)
    start = [who.partners >> 16 for who in people[:2]]

    def if_needed(needed: Array, function: Callable[[], Any]) -> Any:
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(function))
        return jax.lax.cond(needed, function, lambda: nothing)

    def half_year(people: Agents, half: tuple[Array, Array]) -> tuple[Agents, tuple]:
        first, (rounding, own) = half[0], jax.random.split(half[1])
        odds = odds_of(rates.biology, leak, 1 / steps, rounding)

        def step(people: Agents, key: HashKey) -> tuple[Agents, None]:
            after = form_partnerships(people, courtship, odds, key)
            after = in_couples(after, odds, courtship.parting, key)
            women, men = (
                now._replace(caught=now.caught | (now.infected & ~before.infected))
                for now, before in zip(after[:2], people[:2], strict=True)
            )
            return run_course(Agents(women, men, after.cervix), odds, key), None

        words = jax.random.bits(own, (steps // 2 + 1, 2), np.uint32)
        people = jax.lax.scan(step, people, words[1:])[0]
        people, cases = attend_clinic(people, rates.care, types, words[0])
        answers = if_needed(first & observed, lambda: count(people, questions))
        people = jax.lax.cond(first, restart_past_year, lambda same: same, people)
        return people, (answers, cases)

    people, halves = jax.lax.scan(half_year, people, (jnp.array([True, False]), keys[:2]))
    answers, cases = jax.tree.map(lambda both: both[0] + both[1], halves)
    both = people[:2]
    infections = if_needed(
        observed, lambda: jnp.stack([count_by_type(w.caught, types) for w in both])
    )
    anywhere = jnp.bitwise_or.reduce((both[0].infected | both[1].infected).ravel())
    circulating = (anywhere & type_bits(types)) != 0
    alive = jnp.stack([who.alive.sum(axis=1, dtype=np.int32) for who in both])
    gained = [
        ((who.partners >> 16) - old).sum(axis=1) for who, old in zip(both, start, strict=True)
    ]
    tally = YearCounts(answers, alive, infections, jnp.stack(gained), circulating, cases)
    return birthday(people, rates, keys[2]), tally
