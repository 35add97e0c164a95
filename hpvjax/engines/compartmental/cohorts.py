"""One step in time for every birth cohort of both sexes, for one HPV type.

In order, people pass the `Boundary` between two cells of age, lose and gain protection, and then
cross their cell with new infections. Each sex's force of infection depends on the other's mean
prevalence in the same step, so the two are found together by iteration.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.disease.natural_history import Values, outcome_flows
from hpvjax.engines.compartmental.burden import Snapshot
from hpvjax.engines.compartmental.cell import ALL_INFECTED, AgeCell, Attack, Boundary
from hpvjax.engines.compartmental.crossing import Crossing
from hpvjax.engines.compartmental.events import jumps
from hpvjax.engines.compartmental.people import (
    AGE,
    CLASS,
    LEVEL,
    RISK,
    VACCINATION,
    Cells,
    People,
    on_axes,
    total,
)
from hpvjax.engines.compartmental.strata import (
    UNVACCINATED,
    StratumProtection,
    by_status,
    vaccinate,
    vaccination_moves,
)
from hpvjax.engines.compartmental.sweep import a_cell_older
from hpvjax.engines.compartmental.system import IMPORTATION, System
from hpvjax.engines.compartmental.timeline import Timeline
from hpvjax.programmes.protection import share_waned

ROUNDS = 3
"""The iterations that settle infection within a step. They start from the last step's answer."""

Prevalence = Float[Array, "level mixing_age"]


class Cohorts(eqx.Module):
    """Everyone at the start of a step, on the scale of `GriddedPopulation`.

    Attributes:
        states: For each sex, the people who have debuted. There is one cell more than the grid has,
            for those who have just left it, so that ageing needs no copy of the others.
        strata: The share in each stratum of vaccination, among those yet to debut.
        men_infected: The prevalence in men during the step before.
    """

    states: tuple[People, ...]
    strata: Float[Array, "sex stratum age"]
    men_infected: Prevalence


class _Exposed(NamedTuple):
    """What one sex meets in a step: its attacks by kind of protection, and its exposure."""

    attacks: dict[str, Attack]
    exposure: Float[Array, "level mixing_age"]


class Dynamics(eqx.Module):
    """All that a step needs, apart from the people.

    Attributes:
        system: The model's system.
        timeline: Screening, partnerships and risk strata through the plan's years.
        of_type: The values that this HPV type's flows read.
        cells: The step of each sex.
        protection: What the plan's vaccination does to this type.
    """

    system: System
    timeline: Timeline
    of_type: dict[str, Array]
    cells: tuple[AgeCell, ...]
    protection: StratumProtection

    def advance(self, cohorts: Cohorts, step: Array) -> tuple[Cohorts, Snapshot]:
        """Return everyone one step later, and that step's results. Steps count from 0."""
        population = self.system.population
        year = step // population.grid.steps_per_year
        before = self._values((step - 1) // population.grid.steps_per_year)
        during = self._values(year)
        strata, uninfected = zip(
            *(self._without_infection(sex, cohorts, step, before, during) for sex in (0, 1)),
            strict=True,
        )
        men_infected, exposed = self._exchange(uninfected, cohorts.men_infected, year)
        crossed = [
            cell.with_infection(crossing, jax.tree.map(self._for_everyone, met.attacks))
            for cell, crossing, met in zip(self.cells, uninfected, exposed, strict=True)
        ]
        force = [self.cells[sex].transmission * exposed[sex].exposure for sex in (0, 1)]
        occupancy = self.system.over_levels(crossed[0].mean)
        snapshot = Snapshot(
            infected=jnp.stack([by_status(sex.mean[ALL_INFECTED].sum(CLASS)) for sex in crossed]),
            force=self._at_all_ages(jnp.stack(force)),
            flows=outcome_flows(self.cells[0].history, during, occupancy),
        )
        newborn = np.zeros((*cohorts.strata.shape[:2], 1), cohorts.strata.dtype)
        newborn[:, UNVACCINATED] = 1
        later = Cohorts(
            states=tuple(jax.tree.map(a_cell_older, sex.end) for sex in crossed),
            strata=jnp.concatenate([newborn, jnp.stack(strata)[..., :-1]], axis=-1),
            men_infected=men_infected,
        )
        return later, snapshot

    def _values(self, year: Array) -> Values:
        vaccinated = self.protection.factors(jnp.maximum(year, 0))
        return self.system.values(self.of_type, self.timeline.screening_in(year), vaccinated)

    def _without_infection(
        self, sex: int, cohorts: Cohorts, step: Array, before: Values, during: Values
    ) -> tuple[Float[Array, "stratum age"], Crossing]:
        """One sex's `Cohorts.strata` after the step's doses, and its step with no infection."""
        cell = self.cells[sex]
        population = self.system.population
        doses = self.protection.doses[step, sex]
        lost = share_waned(self.protection.waning, cell.step)
        people = {state: share[..., :-1] for state, share in cohorts.states[sex].items()}
        waiting = on_axes(cohorts.strata[sex], VACCINATION, AGE)
        moves = vaccination_moves(doses, lost)
        if moves is not None:
            waiting = moves(waiting)

        risk = self.timeline.risk_in(step)
        risk_before, risk_after = risk.moves(sex)
        events = jumps(cell.events, before, during, cell.step)
        boundary = Boundary(population.level_moves(sex), risk_before, events, risk_after)
        debuting = waiting * on_axes(risk.shares[sex] * population.debuts[sex], RISK, AGE)
        debuting = debuting * on_axes(self.system.lasting_shares(sex), VACCINATION, CLASS)
        if self.protection.vaccinated or cell.history.protects_only_susceptible:
            people = vaccinate(boundary(people), cell.history, doses, lost)
        else:
            # Here the order makes no difference, and this one passes over the people only once.
            people = boundary(vaccinate(people, cell.history, doses, lost))
        crossing = cell.without_infection(people, cell.debuts(debuting))
        return waiting[:, 0, 0, 0], crossing

    def _exchange(
        self, uninfected: tuple[Crossing, ...], men_infected: Prevalence, year: Array
    ) -> tuple[Prevalence, tuple[_Exposed, _Exposed]]:
        """Find men's prevalence and what each sex meets, which all depend on each other."""
        population = self.system.population
        mixing = population.grid.mixing_cells
        partnerships = self.timeline.partnerships_in(year)
        pressure = self.protection.pressure[year]
        kinds = self.protection.exposed
        susceptibility = on_axes(self.protection.susceptibility[kinds.argmax(axis=1)], VACCINATION)

        def by_kind(people: Cells) -> Cells:
            """Add up the classes, and the strata that are equally susceptible."""
            strata = jnp.unstack(people.sum(CLASS, keepdims=True)[..., :mixing])
            return jnp.stack([total(strata[one] for one in np.flatnonzero(kind)) for kind in kinds])

        pools = []
        already_infected = []
        for cell, crossing in zip(self.cells, uninfected, strict=True):
            states = cell.history.susceptible
            ends = {state: by_kind(crossing.end[state]) for state in states}
            means = {state: by_kind(crossing.mean[state]) for state in states}
            pools.append(Crossing(ends, means))
            infected = crossing.mean[ALL_INFECTED].sum((VACCINATION, RISK, CLASS))
            already_infected.append(infected[:, :mixing])

        def infect(sex: int, partners: Prevalence) -> tuple[Prevalence, _Exposed]:
            cell = self.cells[sex]
            exposure = pressure * partnerships.exposure(sex, partners + IMPORTATION)
            attacks = cell.attacks(susceptibility * on_axes(exposure, LEVEL, AGE))
            newly_infected = cell.newly_infected(pools[sex], attacks)
            infected = already_infected[sex] + newly_infected.sum((VACCINATION, RISK, CLASS))
            return infected / population.active[sex, :, :mixing], _Exposed(attacks, exposure)

        def one_round(men: Prevalence, _: None) -> tuple[Prevalence, tuple]:
            women, on_women = infect(0, men)
            men, on_men = infect(1, women)
            return men, (on_women, on_men)

        men_infected, by_round = jax.lax.scan(one_round, men_infected, length=ROUNDS)
        return men_infected, jax.tree.map(lambda rounds: rounds[-1], by_round)

    def _for_everyone(self, by_kind: Cells) -> Cells:
        """From the kinds of protection and the ages of mixing, to all strata and all ages."""
        kinds = zip(self.protection.exposed, jnp.unstack(self._at_all_ages(by_kind)), strict=True)
        return total(on_axes(members, VACCINATION) * weights[None] for members, weights in kinds)

    def _at_all_ages(self, array: Float[Array, "*shape mixing_age"]) -> Float[Array, "*shape age"]:
        """Add zeros for the ages at which no partnership starts."""
        too_old = len(self.system.population.grid.ages) - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, too_old)])
