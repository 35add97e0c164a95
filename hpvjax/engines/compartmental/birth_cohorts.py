"""What a scenario does to the women born in a year: their risk of infection, and its force."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled, compiled_with_static_first
from hpvjax.engines.base import Course, Supplement, stack_by_scenario
from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.compartmental.equilibrium import burden_at
from hpvjax.engines.compartmental.follow_up import cohort_force, lifetime_risks
from hpvjax.engines.compartmental.system import System
from hpvjax.outcomes.intervals import interval
from hpvjax.programmes.plan import Plan, Planner
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import LAST_PARTNER_AGE, Types, label_types

RISKS = (
    *("lifetime_risk", "lifetime_risk_unvaccinated", "lifetime_risk_unvaccinated_averaged"),
    *("total_protection", "direct_protection", "indirect_protection"),
)
AGES = tuple((age, age + 4) for age in range(10, LAST_PARTNER_AGE, 5))


_burden_at = compiled(burden_at)


class BirthCohortTable(Supplement):
    """The table `cohorts.csv`: the risk of infection, and protection, of each birth cohort."""

    name = "cohorts"

    def __init__(self, spec: StudySpec) -> None:
        self.spec = spec

    def measure(
        self, baseline: Any, unchanged: Course, scenarios: Sequence[Course], seed: int
    ) -> Float[np.ndarray, "scenario column"]:
        """The numbers of `measure_cohorts` for each scenario, from an `Equilibrium`."""
        wanted = (self.spec.infections, tuple(self.spec.projection.birth_cohorts))
        before = _burden_at(baseline.system, baseline.steady)
        return np.array(
            [
                measure_cohorts(wanted, baseline.system, plan, burden, unchanged.burden, before)
                for plan, burden in scenarios
            ]
        )

    def tables(
        self, by_draw: np.ndarray, planners: Sequence[Planner], model: Any, seed: int
    ) -> dict[str, pd.DataFrame]:
        """The medians and intervals over the draws."""
        rows = cohort_columns(self.spec, levels=model.population.level_shares.shape[1])
        by_scenario = {
            planner.scenario.name: rows.assign(**interval(by_draw[:, index]))
            for index, planner in enumerate(planners)
        }
        return {"cohorts": stack_by_scenario(by_scenario)}


def cohort_columns(spec: StudySpec, levels: int) -> pd.DataFrame:
    """A row for each number from `measure_cohorts`."""
    force = [("force_of_infection", level + 1, *ages) for level in range(levels) for ages in AGES]
    each = [*((risk, np.nan, np.nan, np.nan) for risk in RISKS), *force]
    keys = itertools.product(spec.infections, spec.projection.birth_cohorts, each)
    return pd.DataFrame(
        [(outcome, label_types(hpv), born, *where) for hpv, born, (outcome, *where) in keys],
        columns=["outcome", "hpv_type", "birth_year", "level", "age_lo", "age_hi"],
    )


@compiled_with_static_first
def measure_cohorts(
    wanted: tuple[tuple[Types, ...], tuple[int, ...]],
    system: System,
    plan: Plan,
    course: Burden,
    unchanged: Burden,
    before: Burden,
) -> Float[Array, " column"]:
    """Protection is the share of a cohort's first infections that the scenario prevents.

    The indirect part is what an unvaccinated woman gains, and the direct part is the rest.
    """
    (types, born), grid = wanted, system.population.grid
    force = cohort_force(course, before, plan.years, born)
    usual = cohort_force(unchanged, before, plan.years, born)
    means = np.array([grid.within(*ages) for ages in AGES]) * grid.step / 5

    def of(batch: int) -> Array:
        hpv = course.batches[batch][0]
        risks = jax.vmap(lambda *each: lifetime_risks(system, plan, hpv, *each))
        years = np.tile(born, 2)
        both = jnp.concatenate([force[:, batch], usual[:, system.disease.group_of(hpv)]])
        now, without = jnp.split(risks(years, both), 2)
        total, indirect = (1 - now[:, column] / without[:, 1] for column in (0, 1))
        by_age = (force[:, batch] @ means.T).reshape(len(born), -1)
        return jnp.column_stack([now, total, total - indirect, indirect, by_age]).ravel()

    by_batch = [of(batch) for batch in range(len(course.batches))]
    return jnp.concatenate([by_batch[course.batch_of(label_types(hpv))] for hpv in types])
