"""Running a network for many years, one compiled year at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hpvjax.engines.network.ageing import founders
from hpvjax.engines.network.census import Questions
from hpvjax.engines.network.doses import Doses, vaccinate
from hpvjax.engines.network.pairing import MOST_ATTEMPTS
from hpvjax.engines.network.state import People, Rates
from hpvjax.engines.network.year import Tally, live_a_year
from hpvjax.runtime import compiled
from hpvjax.spec.errors import FitError


def _founded(slots: int, rates: Rates, seed: jax.Array) -> People:
    return founders(rates, slots, jax.random.key(seed))


def _key(seed: jax.Array, year: jax.Array, purpose: int) -> jax.Array:
    return jax.random.fold_in(jax.random.key(seed), 2 * year + purpose)


def _lived(steps: int, seed: jax.Array, year: jax.Array, *rest: Any) -> tuple[People, Tally]:
    return live_a_year(steps, _key(seed, year, 0), *rest)


def _vaccinated(seed: jax.Array, year: jax.Array, people: People, doses: Doses) -> People:
    return vaccinate(people, doses, _key(seed, year, 1))


_found = compiled(_founded, static=(0,))
_live, _vaccinate = compiled(_lived, static=(0,), wide=True), compiled(_vaccinated, wide=True)


class Network(NamedTuple):
    """A population at the start of a year. Advancing it leaves it as it was, to branch from."""

    people: People
    rates: Rates
    steps: int
    questions: tuple[Questions, ...]
    seed: int
    year: int = 0

    @staticmethod
    def found(rates: Rates, steps: int, questions: tuple[Questions, ...], seed: int) -> "Network":
        if not np.max(np.asarray(rates.behaviour.seeking)) < MOST_ATTEMPTS * steps:
            raise FitError("Partners are sought too often for the step. Raise `steps_per_year`.")
        slots = -(-int(rates.cohort) // 32) * 32
        return Network(_found(slots, rates, np.uint64(seed)), rates, steps, questions, seed)

    def advance(
        self, years: int, observed: bool = True, doses: Doses | None = None
    ) -> tuple["Network", Sequence[Tally]]:
        people, tallies = self.people, []
        leak = np.zeros((0, self.rates.biology.per_act.shape[1])) if doses is None else doses.leak
        leak, watched, seed = jax.device_put((leak, observed, np.uint64(self.seed)))
        uptakes = None if doses is None else np.asarray(doses.uptake)
        for index in range(years):
            when = (seed, np.int32(self.year + index))
            if doses is not None and uptakes is not None:
                people = _vaccinate(*when, people, doses._replace(uptake=uptakes[index]))
            people, tally = _live(
                self.steps, *when, people, self.rates, leak, self.questions, watched
            )
            # Waiting for each year keeps Ctrl-C prompt, and memory flat.
            tally.alive.block_until_ready()
            if observed:
                tallies.append(jax.tree.map(np.asarray, tally))
        return self._replace(people=people, year=self.year + years), tallies
