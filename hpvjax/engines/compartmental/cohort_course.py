"""The time course when birth cohorts age together, by a Diffrax solver of its own.

The equations in age and time are solved along their characteristics: every birth cohort is followed
as it ages. Nothing is differenced in age, so a vaccinated birth cohort neither smears into its
neighbours nor sends ripples through them. `cohorts` has the step itself.
"""

from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from hpvjax.engines.compartmental.burden import Snapshot
from hpvjax.engines.compartmental.cell import make_cell
from hpvjax.engines.compartmental.cohorts import Cohorts, Dynamics, jump_tables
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


def _is_baseline(screening: Screening, protection: StratumProtection) -> Bool[Array, " year"]:
    """Whether each year's events have the same rates as in the year before the plan."""
    same = [
        (by_year == by_year[0]).reshape(len(by_year), -1) for by_year in jax.tree.leaves(screening)
    ]
    return jnp.hstack(same).all(axis=1) & (not protection.vaccinated)


def initial_state(
    system: System,
    steady: SteadyState,
    group: Array,
    protection: StratumProtection,
    screening: Screening,
    every_state: bool = False,
) -> tuple[Dynamics, Cohorts]:
    """Set up the time course of one HPV type.

    Args:
        system: The model's system.
        steady: Its equilibrium, for every group of types.
        group: The index of this type's group.
        protection: What the plan's vaccination does to this type.
        screening: The plan's screening, with a leading axis of years.
        every_state: Whether to follow even the states that lead to no infection and no outcome.

    Returns:
        All that a step needs, and the people at equilibrium with nobody vaccinated.
    """
    population = system.population
    of_type = system.disease.of_group(group)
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
    # Women's classes come twice if the vaccinated are screened differently.
    copies = (2 if protection.vaccinated else 1, 1)
    baseline_jumps = tuple(
        jump_tables(
            cell, (len(system.class_shares(sex)) * copies[sex], *infected.shape[2:]), values, values
        )
        if cell.events
        else None
        for sex, cell in enumerate(cells)
    )
    dynamics = Dynamics(
        system=system,
        partnerships=system.partnerships(),
        of_type=of_type,
        cells=cells,
        protection=protection,
        screening=by_year,
        baseline_jumps=baseline_jumps,
        is_baseline=_is_baseline(by_year, protection),
    )
    return dynamics, Cohorts(
        states=tuple(jnp.einsum("acls,v->svcla", states, unvaccinated) for states in arriving),
        strata=unvaccinated[:, None] * jnp.ones_like(population.alive)[:, None],
        last_step=Snapshot(jnp.stack([infected, 0 * infected], axis=1), start.force, start.flows),
    )


def integrate(dynamics: Dynamics, cohorts: Cohorts, saveat: diffrax.SaveAt) -> Any:
    """Take every step of the plan from `cohorts`, and return what `saveat` asks for."""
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
    """Take every step of the plan from `cohorts`, and return the mean over each year."""
    by_step = integrate(dynamics, cohorts, diffrax.SaveAt(steps=True, fn=_last_step))
    return jax.tree.map(dynamics.system.population.grid.by_year, by_step)


def follow_cohorts(
    system: System,
    steady: SteadyState,
    group: Array,
    protection: StratumProtection,
    screening: Screening,
) -> Snapshot:
    """Follow one HPV type through a plan, by year. The arguments are those of `initial_state`."""
    return follow_from(*initial_state(system, steady, group, protection, screening))
