"""One sex's steady state under a given exposure, which takes one sweep from young to old."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.disease.natural_history import Values
from hpvjax.engines.compartmental.cell import AgeCell, make_cell
from hpvjax.engines.compartmental.system import System

Exposure = Float[Array, "level age"]
"""Infected partners a year, for as many ages as are wanted."""


class SweepResult(NamedTuple):
    """One sex's steady state, on the scale of `GriddedPopulation`.

    Attributes:
        states: The people from whom a time course starts.
        infected: The share who are infected.
        occupancy: What `outcome_flows` needs, by its name there.
    """

    states: Float[Array, "age class level state"]
    infected: Float[Array, "level age"]
    occupancy: dict[str, Float[Array, "age class level"]]


class AbstractSweep(eqx.Module):
    """One sex's steady state as a function of its exposure, for one way of ageing."""

    @abc.abstractmethod
    def infected(self, exposure: Exposure) -> Float[Array, "level age"]:
        """Compute only the share who are infected, which is all that transmission needs."""

    @abc.abstractmethod
    def __call__(self, exposure: Exposure) -> SweepResult:
        """Compute the whole steady state."""


class AgeSweep(eqx.Module):
    """One birth cohort's way through the cells of age, with all that does not depend on exposure.

    Attributes:
        cell: The step. Its `rows` are what the sweep gives for each age.
        events: The transition matrices of the jumps where cells meet, if there are any.
        switches: Those of switching between levels of activity, if people switch.
        crossing: The rows, per person who starts a step in each state.
        inflow: What those who debut in each step add to the rows.
        infection: What an infection by each route adds to them.
    """

    cell: AgeCell
    events: Float[Array, "age class state state"] | None
    switches: Float[Array, "age level level"] | None
    crossing: Float[Array, "state row"]
    inflow: Float[Array, "age class row"]
    infection: Float[Array, "route row"]

    @staticmethod
    def of(system: System, sex: int, cell: AgeCell, values: Values) -> "AgeSweep":
        """Prepare the sweep of one sex, for one HPV type.

        Args:
            system: The model's system.
            sex: 0 for women, and 1 for men.
            cell: That sex's step through one cell of age.
            values: The values that the flows read, for this type.
        """
        population = system.population
        shares = system.class_shares(sex)
        without_infection, entry, infection = cell.rows()
        events = None
        if cell.events:
            rates = cell.event_rates(values, (len(shares), len(population.grid.ages)))
            events = cell.jump_matrix(cell.jump_probabilities(rates, rates))
        switches = None if population.switches is None else population.switches[sex]
        inflow = (population.debuts[sex][:, None] * shares)[..., None] * entry[:, None]
        return AgeSweep(cell, events, switches, without_infection.T, inflow, infection.T)

    def cells(self, exposure: Exposure) -> tuple:
        """Collect the second argument of `cross` for every age of `exposure`, on a leading axis."""
        by_age = (self.events, self.switches, self.inflow)
        by_age = jax.tree.map(lambda array: array[: exposure.shape[1]], by_age)
        return (*by_age, jnp.moveaxis(self.cell.attack(exposure), -1, 0))

    def cross(
        self, cohort: Float[Array, "class level state"], cell: tuple
    ) -> tuple[Float[Array, "class level state"], Float[Array, "class level row"]]:
        """Take a birth cohort across one cell. Return its states at the end, and all the rows."""
        events, switches, inflow, attack = cell
        if switches is not None:
            cohort = short_sum(switches[:, :, None] * cohort[:, None], axis=2)
        cohort = cohort if events is None else cohort @ events
        rows = cohort @ self.crossing + inflow[:, None]
        infections = [
            attack[0, route] * rows[..., mean] + attack[1, route] * rows[..., end]
            for route, (mean, end) in enumerate(self.cell.susceptible_rows)
        ]
        for route, infection in enumerate(infections):
            rows = rows + infection[..., None] * self.infection[route]
        return rows[..., : len(self.cell.states)], rows

    def __call__(self, exposure: Exposure) -> Float[Array, "age class level row"]:
        """Follow a birth cohort from the youngest age, and return the rows of every cell."""
        nobody = jnp.zeros((self.inflow.shape[1], len(exposure), len(self.cell.states)))
        return jax.lax.scan(
            lambda cohort, cell: self.cross(cohort, cell), nobody, self.cells(exposure)
        )[1]


class CohortSweep(AbstractSweep):
    """The steady state when birth cohorts age together, in which all birth cohorts are alike.

    It holds two sweeps. The compiler drops the second, which costs more, when no result needs it.

    Attributes:
        part: The sweep of only the states that bear on transmission.
        whole: The sweep of all states.
    """

    part: AgeSweep
    whole: AgeSweep

    def __init__(self, system: System, sex: int, values: Values) -> None:
        history = system.disease.histories[sex]
        cell = make_cell(history, values, system.population.grid.step)
        self.part = AgeSweep.of(system, sex, cell.leading_to(history.infected), values)
        self.whole = AgeSweep.of(system, sex, cell, values)

    def _infected(self, part: Array) -> Float[Array, "level age"]:
        return short_sum(part[..., self.part.cell.infected_row], axis=1).T

    def infected(self, exposure: Exposure) -> Float[Array, "level age"]:
        """The share of people who are infected, under this exposure."""
        return self._infected(self.part(exposure))

    def __call__(self, exposure: Exposure) -> SweepResult:
        """The whole steady state. The states are those with which people reach each cell."""
        whole = self.whole(exposure)
        part = self.part(exposure)
        ends = whole[..., : len(self.whole.cell.states)]
        occupancy = {
            state: rows[..., row]
            for rows, sweep in ((whole, self.whole), (part, self.part))
            for state, row in sweep.cell.source_rows.items()
        }
        arriving = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
        return SweepResult(arriving, self._infected(part), occupancy)
