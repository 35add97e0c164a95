"""The time course, from the equilibrium through a plan."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled, compiled_with_static_first
from hpvjax.engines.compartmental.burden import Burden, Snapshot
from hpvjax.engines.compartmental.cohort_course import follow_cohorts, follow_from, initial_state
from hpvjax.engines.compartmental.equilibrium import SteadyState, steady_states
from hpvjax.engines.compartmental.line_course import follow_lines
from hpvjax.engines.compartmental.schedule import (
    coverage_on_grid,
    dose_chances,
    line_chances,
    protection_against,
    rounded,
)
from hpvjax.engines.compartmental.strata import StratumProtection
from hpvjax.engines.compartmental.system import AbstractModel, System
from hpvjax.programmes.plan import Plan

_FOLLOW = {False: compiled(follow_cohorts, kind="middling"), True: compiled(follow_lines)}
_set_out, _follow_from = compiled(initial_state), compiled(follow_from, kind="middling")


@compiled
def _schedule(
    system: System, plan: Plan
) -> tuple[Float[Array, "year sex age"], list[StratumProtection]]:
    grid = system.population.grid
    coverage = coverage_on_grid(plan, grid)
    chances = line_chances(plan, grid) if grid.at_rate else dose_chances(coverage)
    moving = (batch for batch in plan.batches if batch not in plan.untouched)
    step = 0.0 if grid.at_rate else grid.step
    protections = [protection_against(batch[0], plan, chances, step) for batch in moving]
    return grid.by_year(rounded(coverage.sum(axis=2), -np.inf, 1.0)), protections


@compiled
def _gather(
    system: System, steady: SteadyState, plan: Plan, coverage: Array, followed: list[Snapshot]
) -> Burden:
    status_shares = jnp.stack([1 - coverage, coverage], axis=2)
    if followed and followed[0].status_shares is not None:
        status_shares = followed[0].status_shares
    people = status_shares[:, :, :, None] * system.population.active[:, None]
    anyone, snapshots = people > 1e-14, iter(followed)

    def of(batch: tuple[int, ...]) -> tuple:
        if batch not in plan.untouched:
            snapshot = next(snapshots)
            infected = snapshot.infected * anyone / jnp.where(anyone, people, 1.0)
            return infected, snapshot.force, snapshot.flows
        group = system.disease.group_of(batch[0])
        infected, force, flows = jax.tree.map(
            lambda each: jnp.broadcast_to(each[group], (len(plan.years), *each.shape[1:])),
            (steady.infected, steady.force, steady.flows),
        )
        return infected[:, :, None] * jnp.ones_like(people), force, flows

    by_batch = map(of, plan.batches)
    infected, force, flows = jax.tree.map(lambda *each: jnp.stack(each, axis=1), *by_batch)
    return Burden(
        population=system.population,
        batches=plan.batches,
        pooled=system.disease.pooled,
        status_shares=status_shares,
        infected=infected,
        force=force,
        flows=flows,
        women=system.population.women_in(plan.years),
        solved=jnp.isfinite(infected).all(),
    )


@compiled
def starting_point(model: AbstractModel) -> tuple[System, SteadyState]:
    system = model.system()
    return system, steady_states(system)


@compiled_with_static_first
def _cast(dtype: type, tree: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, tree)


def _in_32_bits(*arguments: Any) -> Snapshot:
    """A step's matrices are made in 64: their doublings would multiply the rounding 500 times."""
    rounded = _cast(np.float32, _set_out(*arguments))
    with jax.enable_x64(False):
        snapshot = _follow_from(*rounded)
    return _cast(np.float64, snapshot)


def follow_transmission(
    system: System, steady: SteadyState, plan: Plan, float32: bool = False
) -> Burden:
    """The parts are compiled apart, so that scenarios and types share the costly one."""
    coverage, protections = _schedule(system, plan)
    follow: Callable[..., Snapshot] = _FOLLOW[system.population.grid.at_rate]
    if float32:
        follow = _in_32_bits
    moving = (batch for batch in plan.batches if batch not in plan.untouched)
    followed = [
        follow(system, steady, np.int32(system.disease.group_of(batch[0])), each, plan.screening)
        for batch, each in zip(moving, protections, strict=True)
    ]
    return _gather(system, steady, plan, coverage, followed)


def follow_plan(system: System, steady: SteadyState, plan: Plan, float32: bool = False) -> Burden:
    burden = follow_transmission(system, steady, plan, float32)
    return system.outcomes_over_time(steady, plan, burden)


def time_course(model: AbstractModel, plan: Plan) -> Burden:
    """Every year of a plan, at mid-year, starting from the model's equilibrium."""
    return follow_plan(*starting_point(model), plan)
