"""One step in time for every birth cohort of both sexes, for one HPV type.

In order, people switch levels of activity, make the jumps of `cell`, lose and gain protection, and
then cross their cell of age with new infections. Each sex's force of infection depends on the
other's mean prevalence in the same step, so the two are found together by iteration.

Large arrays are split or unstacked once, and not indexed: in a gradient, each index would become a
padded copy of the whole.
"""

import functools
import operator
from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.disease.natural_history import Values, outcome_flows, sources
from hpvjax.engines.compartmental.burden import Snapshot
from hpvjax.engines.compartmental.cell import AgeCell
from hpvjax.engines.compartmental.strata import (
    States,
    StratumProtection,
    by_status,
    by_stratum,
    dosed,
    pooled,
    waned,
)
from hpvjax.engines.compartmental.system import IMPORTATION, System
from hpvjax.population.mixing import Partnerships
from hpvjax.programmes.protection import share_waned
from hpvjax.programmes.screening import Screening

ROUNDS = 3
"""The iterations that settle infection within a step. They start from the last step's answer."""

Start = Float[Array, "state+1 stratum class level age"]
"""The people in each state at the start of a step; and last, those who debut within it."""

Rows = dict[int, Float[Array, "stratum class level age"]]
"""Some of `AgeCell.rows`, by their indices."""

Jumps = tuple[Float[Array, "jump class age"], Float[Array, "state class age"]]
"""The probability of each jump where cells meet, and of staying in each state."""


def jump_tables(cell: AgeCell, shape: tuple[int, ...], before: Values, during: Values) -> Jumps:
    """Compute the `Jumps` at the start of a step.

    Args:
        cell: One sex's step.
        shape: The numbers of screening classes and of ages.
        before: The values that flows read in the step before.
        during: Those in this step.
    """
    probabilities = cell.jump_probabilities(
        *(cell.event_rates(at, shape) for at in (before, during))
    )
    return probabilities, 1 - jnp.tensordot(sources(cell.jumps, cell.states), probabilities, 1)


def _uninfected(cell: AgeCell, wanted: list[int], start: Start) -> Float[Array, "row *people"]:
    """Compute the `wanted` rows of `AgeCell.rows`, as if nobody were infected in the step."""
    crossing = cell.rows()[0][np.array(wanted)]
    entry = cell.rows()[1].T[np.array(wanted)]
    if entry.shape[1] == 1:
        return jnp.tensordot(jnp.hstack([crossing, entry]), start, 1)
    people, debuts = jnp.split(start, [len(start) - 1])
    return jnp.tensordot(crossing, people, 1) + entry[:, None, None, None] * debuts


class Cohorts(eqx.Module):
    """Everyone at the start of a step, on the scale of `GriddedPopulation`.

    Attributes:
        states: For each sex, the people who have debuted.
        strata: The share in each stratum of vaccination, among those yet to debut.
        last_step: The results of the step before.
    """

    states: tuple[States, ...]
    strata: Float[Array, "sex stratum age"]
    last_step: Snapshot


class Dynamics(eqx.Module):
    """All that a step needs, apart from the people.

    Attributes:
        system: The model's system.
        partnerships: Its partnerships, which do not change with time.
        of_type: The values that this HPV type's flows read.
        cells: The step of each sex.
        protection: What the plan's vaccination does to this type.
        screening: In the year before the plan, and then in each of its years.
        baseline_jumps: The jumps in the year before the plan, for each sex that has events.
        is_baseline: Whether the events of each year of `screening` have those same rates.
    """

    system: System
    partnerships: Partnerships
    of_type: dict[str, Array]
    cells: tuple[AgeCell, ...]
    protection: StratumProtection
    screening: Screening
    baseline_jumps: tuple[Jumps | None, ...]
    is_baseline: Bool[Array, " year+1"]

    def advance(self, step: Array, cohorts: Cohorts) -> Cohorts:
        """Return everyone one step later. `step` counts from 0 at the start of the plan."""
        before = self._values(step - 1)
        during = self._values(step)
        doses = self.protection.doses[step]
        strata = [
            self._vaccinate(waiting[None, :, None, None], given, np.array(True))[0, :, 0, 0]
            for waiting, given in zip(cohorts.strata, doses, strict=True)
        ]
        same = self.is_baseline[self._year(step - 1) + 1] & self.is_baseline[self._year(step) + 1]
        jumps = [self._jumps(sex, same, before, during) for sex in (0, 1)]
        starts = [
            self._start_of_step(sex, states, strata[sex], doses[sex], jumps[sex])
            for sex, states in enumerate(cohorts.states)
        ]
        rows = [
            dict(
                zip(
                    cell.mixing_rows,
                    jnp.unstack(_uninfected(cell, cell.mixing_rows, start)),
                    strict=True,
                )
            )
            for cell, start in zip(self.cells, starts, strict=True)
        ]
        pressure = self.protection.pressure[self._year(step)]
        attacks, force = self._attacks(rows, cohorts.last_step, pressure)
        ends, infected, occupancy = zip(
            *(self._with_infection(sex, starts[sex], rows[sex], attacks[sex]) for sex in (0, 1)),
            strict=True,
        )
        flows = outcome_flows(self.cells[0].history, during, occupancy[0])
        newborn = np.eye(len(self.protection.waning))[0, :, None] * np.ones((2, 1, 1))
        return Cohorts(
            states=ends,
            strata=jnp.concatenate([newborn, jnp.stack(strata)[..., :-1]], axis=-1),
            last_step=Snapshot(jnp.stack(infected), force, flows),
        )

    def _year(self, step: Array) -> Array:
        return step // self.system.population.grid.steps_per_year

    def _values(self, step: Array) -> Values:
        year = self._year(step)
        screening = jax.tree.map(lambda by_year: by_year[year + 1], self.screening)
        vaccinated = {n: x[jnp.maximum(year, 0)] for n, x in self.protection.vaccinated.items()}
        return self.system.values(self.of_type, screening, vaccinated)

    def _jumps(self, sex: int, same: Array, before: Values, during: Values) -> Jumps | None:
        """Reuse the baseline's jumps where the rates are the `same`, but not their derivatives."""
        baseline = self.baseline_jumps[sex]
        if baseline is None:
            return None
        compute = functools.partial(jump_tables, self.cells[sex], baseline[1].shape[1:])

        @jax.custom_jvp
        def reused(same: Array, baseline: Jumps, before: Values, during: Values) -> Jumps:
            return jax.lax.cond(same, lambda: baseline, lambda: compute(before, during))

        reused.defjvp(lambda values, changes: jax.jvp(compute, values[2:], changes[2:]))
        return reused(same, baseline, before, during)

    def _split(self, sex: int) -> bool:
        """Whether this sex's classes come twice, for the unvaccinated and the vaccinated."""
        return sex == 0 and bool(self.protection.vaccinated)

    def _attacks(self, rows: list[Rows], last_step: Snapshot, pressure: Array) -> tuple:
        """Find each sex's `AgeCell.attack` and force of infection, which depend on each other."""
        mixing = self.system.population.grid.mixing_cells
        active = self.system.population.active[..., :mixing]
        exposed = self.protection.exposed
        susceptibility = self.protection.susceptibility[exposed.argmax(axis=1), None, None]

        def total(sex: int, row: int, strata: Iterable[int]) -> Array:
            separate = jnp.unstack(rows[sex][row])
            whole = functools.reduce(operator.add, (separate[stratum] for stratum in strata))
            return short_sum(whole, axis=0)[..., :mixing]

        def susceptible_pools(sex: int) -> Float[Array, "2 route kind level mixing_age"]:
            wanted = np.transpose(self.cells[sex].susceptible_rows)
            totals = [
                total(sex, row, np.flatnonzero(kind)) for row in wanted.flat for kind in exposed
            ]
            return jnp.stack(totals).reshape(*wanted.shape, len(exposed), *totals[0].shape)

        pools = [susceptible_pools(sex) for sex in (0, 1)]
        everyone = range(exposed.shape[1])
        already = [total(sex, cell.infected_row, everyone) for sex, cell in enumerate(self.cells)]

        def infect(sex: int, partners: Array) -> tuple[Array, tuple]:
            cell = self.cells[sex]
            exposure = pressure * self.partnerships.exposure(sex, partners + IMPORTATION)
            attack = cell.attack(susceptibility * exposure)
            time_infected = cell.rows()[2][cell.infected_row, :, None, None, None]
            newly_infected = short_sum(
                short_sum(attack * pools[sex], axis=0) * time_infected, axis=0
            )
            infected = already[sex] + short_sum(newly_infected, axis=0)
            return infected / active[sex], (attack, cell.transmission * exposure)

        def exchange(carry: tuple, _: None) -> tuple[tuple, None]:
            women, on_women = infect(0, carry[0])
            men, on_men = infect(1, women)
            return (men, (on_women, on_men)), None

        men = short_sum(last_step.infected[1, ..., :mixing], axis=0) / active[1]
        start = (men, tuple((jnp.zeros_like(pool), jnp.zeros_like(men)) for pool in pools))
        attacks, force = zip(*jax.lax.scan(exchange, start, length=ROUNDS)[0][1], strict=True)
        return attacks, jnp.zeros_like(last_step.force).at[..., :mixing].set(jnp.stack(force))

    def _vaccinate(self, people: States, doses: Array, protectable: np.ndarray) -> States:
        lost = share_waned(self.protection.waning, self.cells[0].step)
        return dosed(waned(people, lost), doses, protectable)

    def _start_of_step(
        self, sex: int, states: Array, strata: Array, doses: Array, jumps: Jumps | None
    ) -> Start:
        """Apply switching, jumps and doses, and add those who debut in the step."""
        cell = self.cells[sex]
        shares = self.system.class_shares(sex)
        if (switches := self.system.population.switches) is not None:
            states = short_sum(switches[sex].transpose(1, 2, 0) * states[..., None, :, :], axis=-2)
        after = before = list(jnp.unstack(states))
        if jumps is not None:
            split = self._split(sex)
            probabilities, staying = (
                by_stratum(x, split, len(strata))[..., None, :] for x in jumps
            )
            after = [
                people * share for people, share in zip(before, jnp.unstack(staying), strict=True)
            ]
            for jump, probability in zip(cell.jumps, jnp.unstack(probabilities), strict=True):
                if jump.target in cell.states:
                    moved = before[cell.states.index(jump.source)] * probability
                    after[cell.states.index(jump.target)] += moved
        # State by state: as one array, the compiler makes a loop that it cannot vectorise.
        pairs = zip(after, cell.protectable, strict=True)
        vaccinated = [self._vaccinate(people[None], doses, np.array([p])) for people, p in pairs]
        debuts = (strata * self.system.population.debuts[sex])[:, None] * shares[:, None]
        debuts = jnp.broadcast_to(debuts[:, :, None], vaccinated[0].shape)
        return jnp.vstack([*vaccinated, debuts])

    def _with_infection(
        self,
        sex: int,
        start: Start,
        rows: Rows,
        attack: Float[Array, "2 route kind level mixing_age"],
    ) -> tuple[Array, Array, dict[str, Array]]:
        """Return the people a step older, the infected by status, and `AgeCell.source_rows`."""
        cell = self.cells[sex]
        first = len(self.cells[sex].states)
        attack = jnp.pad(attack, [(0, 0)] * 4 + [(0, start.shape[-1] - attack.shape[-1])])
        attack = short_sum(attack[:, :, :, None] * self.protection.exposed[..., None, None], axis=2)
        infections = [
            attack[0, route, :, None] * rows[mean] + attack[1, route, :, None] * rows[end]
            for route, (mean, end) in enumerate(cell.susceptible_rows)
        ]
        wanted = [*range(first), cell.infected_row, *cell.source_rows.values()]
        change = jnp.tensordot(cell.rows()[2][np.array(wanted)], jnp.stack(infections), 1)
        ends, means = jnp.split(_uninfected(cell, wanted, start) + change, [first])
        infected, *counted = jnp.unstack(means)
        levels = self.system.population.level_shares[sex][:, None]
        return (
            jnp.concatenate([jnp.zeros_like(ends[..., :1]), ends[..., :-1]], -1),
            by_status(short_sum(infected, axis=1)),
            {
                state: pooled(short_sum(people * levels, axis=2), self._split(sex))
                for state, people in zip(cell.source_rows, counted, strict=True)
            },
        )
