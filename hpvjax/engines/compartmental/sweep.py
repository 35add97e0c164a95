"""One sex's steady state under a given exposure, which is one pass from young to old."""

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


class Swept(NamedTuple):
    states: Float[Array, "age class level state"]
    """From which the engine's time course sets out."""
    infected: Float[Array, "level age"]
    occupancy: dict[str, Float[Array, "age class level"]]
    """Of the states from which an outcome is counted."""


class AbstractSweep(eqx.Module):
    @abc.abstractmethod
    def infected(self, exposure: Exposure) -> Float[Array, "level age"]: ...

    @abc.abstractmethod
    def __call__(self, exposure: Exposure) -> Swept: ...


class AgeSweep(eqx.Module):
    """A cohort's way through the cells, with all that the force of infection leaves alone."""

    cell: AgeCell
    events: Float[Array, "age class state state"] | None
    switches: Float[Array, "age level level"] | None
    crossing: Float[Array, "state row"]
    inflow: Float[Array, "age class row"]
    infection: Float[Array, "route row"]

    @staticmethod
    def of(system: System, sex: int, cell: AgeCell, values: Values) -> "AgeSweep":
        population, shares = system.population, system.class_shares(sex)
        without_infection, entry, infection = cell.rows()
        events = None
        if cell.events:
            rates = cell.event_rates(values, (len(shares), len(population.grid.ages)))
            events = cell.jump_matrix(cell.jump_chances(rates, rates))
        switches = None if population.switches is None else population.switches[sex]
        inflow = (population.debuts[sex][:, None] * shares)[..., None] * entry[:, None]
        return AgeSweep(cell, events, switches, without_infection.T, inflow, infection.T)

    def cells(self, exposure: Exposure) -> tuple:
        """What `cross` takes, by age."""
        by_age = (self.events, self.switches, self.inflow)
        by_age = jax.tree.map(lambda array: array[: exposure.shape[1]], by_age)
        return (*by_age, jnp.moveaxis(self.cell.attack(exposure), -1, 0))

    def cross(
        self, cohort: Float[Array, "class level state"], cell: tuple
    ) -> tuple[Float[Array, "class level state"], Float[Array, "class level row"]]:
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
        nobody = jnp.zeros((self.inflow.shape[1], len(exposure), len(self.cell.states)))
        return jax.lax.scan(lambda *each: self.cross(*each), nobody, self.cells(exposure))[1]


class CohortSweep(AbstractSweep):
    """It marches twice: on the states that bear on transmission, and on them all.

    The compiler drops the second and dearer march when nothing that is asked for needs it.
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
        return self._infected(self.part(exposure))

    def __call__(self, exposure: Exposure) -> Swept:
        """The states are those of a cohort as it reaches each cell."""
        whole, part = self.whole(exposure), self.part(exposure)
        ends = whole[..., : len(self.whole.cell.states)]
        occupancy = {
            state: rows[..., row]
            for rows, march in ((whole, self.whole), (part, self.part))
            for state, row in march.cell.source_rows.items()
        }
        arriving = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
        return Swept(arriving, self._infected(part), occupancy)
