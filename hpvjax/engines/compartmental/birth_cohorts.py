"""What a scenario does to the women born in a year: their risk of infection, and its force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.compartmental.follow_up import cohort_force, lifetime_risks
from hpvjax.engines.compartmental.system import System
from hpvjax.programmes.plan import Plan
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import LAST_PARTNER_AGE, Types, label_types

RISKS = (
    *("lifetime_risk", "lifetime_risk_unvaccinated", "lifetime_risk_unvaccinated_averaged"),
    *("total_protection", "direct_protection", "indirect_protection"),
)
AGES = tuple((age, age + 4) for age in range(10, LAST_PARTNER_AGE, 5))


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
