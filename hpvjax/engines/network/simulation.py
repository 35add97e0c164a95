"""Running a network for many years, a compiled stretch of them at a time."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hpvjax._runtime.compiling import compiled
from hpvjax.engines.network.ageing import founders
from hpvjax.engines.network.census import Questions
from hpvjax.engines.network.doses import NetworkVaccination, vaccinate
from hpvjax.engines.network.pairing import MOST_ATTEMPTS
from hpvjax.engines.network.state import Agents, NetworkRates
from hpvjax.engines.network.year import YearCounts, live_a_year
from hpvjax.schema.errors import FitError

STRETCH = 10
"""The most years in one call. Each call takes fresh memory, which is slow for a large network."""


def _founded(slots: int, rates: NetworkRates, seed: jax.Array) -> Agents:
    return founders(rates, slots, jax.random.key(seed))


def _key(seed: jax.Array, year: jax.Array, purpose: int) -> jax.Array:
    return jax.random.fold_in(jax.random.key(seed), 2 * year + purpose)


def _lived(
    steps: int,
    seed: jax.Array,
    span: tuple[jax.Array, jax.Array],
    people: Agents,
    rates: NetworkRates,
    doses: NetworkVaccination | None,
    *watched: Any,
) -> tuple[Agents, YearCounts]:
    """From a first year, for a number of years. The tally has a row for each of `STRETCH`."""
    leak = jnp.zeros((0, rates.biology.per_act.shape[1])) if doses is None else doses.leak

    def live(index: jax.Array, people: Agents) -> tuple[Agents, YearCounts]:
        year = span[0] + index
        if doses is not None:
            given = doses._replace(uptake=doses.uptake[index])
            people = vaccinate(people, given, _key(seed, year, 1))
        return live_a_year(steps, _key(seed, year, 0), people, rates, leak, *watched)

    def record(index: jax.Array, so_far: tuple[Agents, YearCounts]) -> tuple[Agents, YearCounts]:
        people, tally = live(index, so_far[0])
        return people, jax.tree.map(lambda rows, row: rows.at[index].set(row), so_far[1], tally)

    live, first = jax.jit(live), jnp.zeros_like(span[1])
    rows = jax.eval_shape(live, first, people)[1]
    empty = jax.tree.map(lambda row: jnp.zeros((STRETCH, *row.shape), row.dtype), rows)
    return jax.lax.fori_loop(first, span[1], record, (people, empty))


_found, _live = compiled(_founded, static=(0,)), compiled(_lived, static=(0,), kind="wide")


class Network(NamedTuple):
    """A population at the start of a year. Advancing it leaves it as it was, to branch from."""

    people: Agents
    rates: NetworkRates
    steps: int
    questions: tuple[Questions, ...]
    seed: int
    year: int = 0

    @staticmethod
    def found(
        rates: NetworkRates, steps: int, questions: tuple[Questions, ...], seed: int
    ) -> "Network":
        if not np.max(np.asarray(rates.behaviour.seeking)) < MOST_ATTEMPTS * steps:
            raise FitError("Partners are sought too often for the step. Raise `steps_per_year`.")
        slots = -(-int(rates.cohort) // 32) * 32
        return Network(_found(slots, rates, np.uint64(seed)), rates, steps, questions, seed)

    def advance(
        self, years: int, observed: bool = True, doses: NetworkVaccination | None = None
    ) -> tuple["Network", Sequence[YearCounts]]:
        people, tallies = self.people, []
        for done in range(0, years, STRETCH):
            count, given = min(STRETCH, years - done), doses
            if doses is not None:
                rows = np.minimum(done + np.arange(STRETCH), years - 1)
                given = doses._replace(uptake=jax.device_put(np.asarray(doses.uptake)[rows]))
            when = (np.uint64(self.seed), (np.int32(self.year + done), np.int32(count)))
            people, tally = _live(
                self.steps, *when, people, self.rates, given, self.questions, np.bool_(observed)
            )
            # Waiting for each stretch keeps Ctrl-C prompt, and memory flat.
            tally = jax.tree.map(np.asarray, tally)
            if observed:
                tallies += [jax.tree.map(itemgetter(year), tally) for year in range(count)]
        return self._replace(people=people, year=self.year + years), tallies
