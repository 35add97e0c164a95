"""The twin's outcomes by calendar year, from every birth cohort that is alive in it."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.disease.natural_history import monitored_outcomes
from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.compartmental.system import System
from hpvjax.engines.microsimulation.expected_values import (
    Expected,
    StepInputs,
    advance,
    at_ten,
    expect_steps,
)
from hpvjax.engines.microsimulation.lifetimes import EVENTS
from hpvjax.engines.microsimulation.tables import (
    CohortExposure,
    DiseaseTables,
    lay_out_women,
    overlaps,
    step_edges,
)
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.visits import VISIT_OUTCOMES


def women_at_equilibrium(system: System, burden: Burden) -> Burden:
    """The burden, with the outcomes of individual women in place of the transmission model's."""
    course, era = lay_out_women(system, burden.force[:, 0])
    return _with_outcomes(system, burden, course, _by_name(expect_steps(course, era.born(0))))


@compiled
def women_over_time(
    system: System, before: Float[Array, "group level age"], plan: Plan, burden: Burden
) -> Burden:
    """The same in each year of a plan.

    All years are taken together, age by age. A column holds the women whose last birthday was in
    one year, from two before the plan, so on each birthday they move one column on.
    """
    course, era = lay_out_women(system, before, plan, burden.force[:, :, 0])
    per_year, steps, columns = course.steps_per_year, len(course.survival), len(plan.years) + 2
    lives = era.life(np.broadcast_to(np.arange(columns) - 1, (steps, columns)))

    def step(now: Expected, inputs: tuple[Array, CohortExposure]) -> tuple[Expected, StepInputs]:
        index, life = inputs
        source = np.arange(columns) - (index % per_year == 0) * (np.arange(columns) > 0)
        now = jax.tree.map(lambda each: each[source], now)
        return jax.lax.map(lambda column: advance(course, index, *column), (now, life))

    start = jax.tree.map(
        lambda each: jnp.broadcast_to(each, (columns, *each.shape)), at_ten(course)
    )
    by_birthday = _by_name(jax.lax.scan(jax.checkpoint(step), start, (jnp.arange(steps), lives))[1])

    def by_year(name: str, counts: Array) -> Array:
        """Of what happens some time after a birthday, that share falls in the next year."""
        later = (np.arange(steps) % per_year + 0.5 * (name not in VISIT_OUTCOMES)) / per_year
        counts = jnp.moveaxis(counts, 0, -1)
        return (1 - later) * counts[2:] + later * counts[1:-1]

    yearly = {name: jnp.moveaxis(by_year(name, each), -1, 0) for name, each in by_birthday.items()}
    return _with_outcomes(system, burden, course, yearly)


def _by_name(steps: StepInputs) -> dict[str, Any]:
    totals = {name: by_status.sum(axis=-1) for name, by_status in steps.tallies.items()}
    return totals | {"cancer": steps.cancers, "cin23_found": steps.cin23_found}


def _with_outcomes(
    system: System, burden: Burden, course: DiseaseTables, counts: dict[str, Array]
) -> Burden:
    """`counts` are by step, and then by any year and type."""
    grid, per_year = burden.population.grid, course.steps_per_year
    spans = overlaps(step_edges(per_year), grid.edges)
    years = jnp.tensordot(counts["alive"], spans, (0, 0)) + (spans.sum(axis=0) == 0)
    members = np.array(
        [[each[0] in batch for each in course.infections] for batch in burden.batches]
    )

    def rate(name: str) -> Array:
        return jnp.tensordot(counts[name], spans * per_year, (0, 0))

    one_member = members / members.sum(axis=1, keepdims=True)
    flows = {n: one_member @ rate(n) / years[..., None, :] for n in ("cancer", "cin23_found")}
    flows |= {name: burden.flows[name] for name in monitored_outcomes(system.disease.histories[0])}
    events = {name: rate(name) / years for name in EVENTS if name not in flows}
    events["death"] = events.pop("cancer_deaths")
    return dataclasses.replace(burden, flows=flows, events=events)
