"""The time course of cohorts, by a Diffrax solver of its own.

The equations in age and time are solved along their characteristics: every cohort is followed as
it ages. Nothing is differenced in age, so a vaccinated cohort neither smears into its neighbours
nor sends ripples through them.
"""

from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from hpvjax.engines.compartmental.burden import Snapshot
from hpvjax.engines.compartmental.cell import make_cell
from hpvjax.engines.compartmental.cohorts import Cohorts, Dynamics, jumps_of
from hpvjax.engines.compartmental.equilibrium import SteadyState
from hpvjax.engines.compartmental.strata import StratumProtection
from hpvjax.engines.compartmental.system import System
from hpvjax.programmes.screening import Screening

CHECKPOINTS = 128
"""The most states that a gradient keeps. With one for each step, none is computed again."""


class _AlongCohorts(diffrax.AbstractSolver):
    """A Diffrax solver for a term that returns the next state. Time is counted in steps."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 2

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple:
        y1 = self.func(terms, t0, y0, args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


def _advance(time: Any, cohorts: Cohorts, dynamics: Dynamics) -> Cohorts:
    return dynamics.advance(jnp.rint(time).astype(int), cohorts)


def _last_step(time: Any, cohorts: Cohorts, dynamics: Dynamics) -> Snapshot:
    return cohorts.last_step


def _as_at_first(screening: Screening, protection: StratumProtection) -> Bool[Array, " year"]:
    same = [(each == each[0]).reshape(len(each), -1) for each in jax.tree.leaves(screening)]
    return jnp.hstack(same).all(axis=1) & (not protection.vaccinated)


def initial_state(
    system: System,
    steady: SteadyState,
    group: Array,
    protection: StratumProtection,
    screening: Screening,
    every_state: bool = False,
) -> tuple[Dynamics, Cohorts]:
    """One type's dynamics, and its cohorts at equilibrium with nobody vaccinated.

    Unless `every_state` is asked for, dead ends that no outcome reads are left out.
    """
    population, of_type = system.population, system.disease.of_group(group)
    start = jax.tree.map(lambda by_group: by_group[group], steady)
    by_year = jax.tree.map(
        lambda before, later: jnp.concatenate([before[None], later]), system.screening, screening
    )
    cells = tuple(
        make_cell(history, system.values(of_type), population.grid.step).leading_to(
            history.states if every_state else history.infected + history.counted
        )
        for history in system.disease.histories
    )
    arriving = (
        states[..., np.flatnonzero(np.isin(cell.history.states, cell.states))]
        for cell, states in zip(cells, start.states, strict=True)
    )
    unvaccinated = np.eye(len(protection.waning))[0]
    infected = start.infected * population.active
    values = system.values(of_type, vaccinated=dict.fromkeys(protection.vaccinated, jnp.ones(())))
    split = (1 + bool(protection.vaccinated), 1)
    usual = tuple(
        jumps_of(
            cell, (len(system.class_shares(sex)) * split[sex], *infected.shape[2:]), values, values
        )
        if cell.events
        else None
        for sex, cell in enumerate(cells)
    )
    parts = (of_type, cells, protection, by_year, usual, _as_at_first(by_year, protection))
    return Dynamics(system, system.partnerships(), *parts), Cohorts(
        states=tuple(jnp.einsum("acls,v->svcla", states, unvaccinated) for states in arriving),
        strata=unvaccinated[:, None] * jnp.ones_like(population.alive)[:, None],
        last_step=Snapshot(jnp.stack([infected, 0 * infected], axis=1), start.force, start.flows),
    )


def integrate(dynamics: Dynamics, cohorts: Cohorts, saveat: diffrax.SaveAt) -> Any:
    steps = len(dynamics.protection.doses)
    return diffrax.diffeqsolve(
        diffrax.ODETerm(_advance),
        _AlongCohorts(),
        t0=0.0,
        t1=float(steps),
        dt0=1.0,
        y0=cohorts,
        args=dynamics,
        saveat=saveat,
        max_steps=steps,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=min(steps, CHECKPOINTS)),
        throw=False,
    ).ys


def follow_from(dynamics: Dynamics, cohorts: Cohorts) -> Snapshot:
    """The mean over each year."""
    by_step = integrate(dynamics, cohorts, diffrax.SaveAt(steps=True, fn=_last_step))
    return jax.tree.map(dynamics.system.population.grid.by_year, by_step)


def follow_cohorts(
    system: System,
    steady: SteadyState,
    group: Array,
    protection: StratumProtection,
    screening: Screening,
) -> Snapshot:
    return follow_from(*initial_state(system, steady, group, protection, screening))
