"""The least coverage that ends a type's spread, or brings cancer below the WHO's threshold."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import optimize

from hpvjax._runtime.compiling import compiled
from hpvjax.analysis.response import ScenarioResponse
from hpvjax.analysis.sensitivity.measures import Draw
from hpvjax.engines.compartmental.equilibrium import reproduction_number
from hpvjax.engines.compartmental.system import System
from hpvjax.outcomes.series import ELIMINATION
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.vaccination import in_turn
from hpvjax.schema.terms import LAST_AGE, Types

LEFT_OPEN = 1e-9
"""The least susceptibility. With none at all, there is no pattern of spread to find."""


def _susceptibility(hpv: int, plan: Plan, ages: np.ndarray) -> Float[Array, "sex 1 age"]:
    """Once every cohort has lived under the last year's programme."""
    uptake = jnp.stack([campaign.uptake[:, -1] for campaign in plan.campaigns])
    by_birthday = in_turn(uptake.transpose(2, 0, 1).reshape(-1, 2))
    reached = by_birthday.reshape(LAST_AGE, len(plan.campaigns), 2)
    since = ages - np.arange(LAST_AGE)[:, None]
    left = [c.protection.efficacy_after(hpv, np.maximum(since, 0)) for c in plan.campaigns]
    protected = jnp.einsum("bcs,cba->sa", reached, jnp.stack(left) * (since > 0))
    return jnp.maximum(1 - protected[:, None], LEFT_OPEN)


@functools.partial(compiled, static=(0, 1))
def _lasting(hpv: int, as_at: int, system: System, plan: Plan) -> tuple:
    grid, last = system.population.grid, jax.tree.map(lambda years: years[-1], plan.screening)
    pressure = plan.replacement[-1] if hpv in plan.other_types else 1.0
    ages = np.maximum(grid.ages[: grid.mixing_cells], as_at + grid.step / 2)
    susceptibility = pressure * _susceptibility(hpv, plan, ages)
    of_type = system.disease.of_group(system.disease.group_of(hpv))
    return dataclasses.replace(system, screening=last), of_type, susceptibility


_reproduction_number = compiled(reproduction_number)


def lasting_reproduction_number(hpv: int, as_at: int, system: System, plan: Plan) -> float:
    """Those younger than `as_at` are taken to be protected as at that age."""
    return float(_reproduction_number(*_lasting(hpv, as_at, system, plan)))


def least(excess: Callable[[float], float]) -> float:
    """Where a falling function reaches 0: infinite if it does not, and NaN if a solve fails."""
    excess = functools.cache(excess)
    if np.isnan(excess(0.0) + excess(1.0)):
        return np.nan
    if excess(0.0) <= 0 or excess(1.0) > 0:
        return 0.0 if excess(0.0) <= 0 else np.inf
    return optimize.brentq(excess, 0, 1, xtol=1e-4)


def least_coverage(response: ScenarioResponse, types: Types, draw: Draw, as_at: int = 0) -> float:
    """One for all the response's settings. With no types, its reading is to fall below 4."""
    start = response.start(response.point(draw[0])[: response.ends[0]])
    stated = np.array([setting.value for setting in response.settings])

    def excess(coverage: float) -> float:
        plan = response.plan(coverage - stated, draw[1])
        if not types:
            return np.log(float(response.under(start, plan, response.numbers)[0]) / ELIMINATION)
        alike = {next(batch[0] for batch in plan.batches if hpv in batch) for hpv in types}
        numbers = [lasting_reproduction_number(hpv, as_at, start[0], plan) for hpv in alike]
        return np.max(numbers) - 1

    return least(excess)
