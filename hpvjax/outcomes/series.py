"""The outcomes that a projection reports for each year."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.microsimulation.lifetimes import EVENTS
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES, label_types

NOISE = 1e-6
"""A change smaller than this share of an outcome is the solver's tolerance, not an effect."""

ELIMINATION = 4.0
"""The WHO's threshold, in standardised cases per 100,000 women a year."""

ALL_AGES = ((0.0, np.inf),)
COUNTS = {"cervical_cancer_cases": "cancer", "cervical_cancer_deaths": "death"}
Ages = tuple[tuple[float, float], ...]


class Series(NamedTuple):
    outcome: str
    hpv_type: str
    sex: str
    ages: Ages


def reported_series(study: Study) -> tuple[Series, ...]:
    spec, table = study.spec, study.tables.get("prevalence")
    ages: Ages = tuple((age, age + 4.0) for age in range(15, 60, 5))
    types, every_type = list(spec.types), label_types(tuple(sorted(spec.members)))
    if table is not None:
        ages = tuple(sorted(set(zip(table.age_lo, table.age_hi, strict=True))))
        types += list(table.hpv_type)
    types += [*["16/18"] * spec.can_report((16, 18)), every_type]
    series = [
        *(Series("prevalence", hpv, sex, ages) for hpv in dict.fromkeys(types) for sex in SEXES),
        *(Series("vaccination_coverage", "all", sex, ((13, 17), *ages)) for sex in SEXES),
    ]
    flows = spec.definition.outcomes
    if spec.has_cancer:
        counts = [name for name, flow in COUNTS.items() if flow in flows]
        totals = ("cervical_cancer_asr", *counts, *(f"{count}_averted" for count in counts))
        series.append(Series("cervical_cancer_incidence", "all", "female", CANCER_AGE_GROUPS))
        series += [Series(outcome, "all", "female", ALL_AGES) for outcome in totals]
        flows = tuple(flow for flow in flows if flow not in COUNTS.values())
        if spec.cohort is not None:
            events = (name for name in EVENTS if name != "cancer_deaths")
            series += [Series(name, "all", "female", ALL_AGES) for name in events]
    else:
        span = ((ages[0][0], max(oldest for _, oldest in ages)),)
        overall = ("overall_prevalence", "overall_prevalence_reduction")
        series += [Series(outcome, every_type, "female", span) for outcome in overall]
    return (
        *series,
        *(Series(f"{flow}_rate", "all", "female", CANCER_AGE_GROUPS) for flow in flows),
    )


def beyond_noise(change: Array, baseline: Array) -> Array:
    """A change from a baseline, or 0 where it is within the solver's tolerance.

    Its derivative is kept, so that a search can start from a programme that does nothing yet.
    """
    is_noise = jnp.abs(change) < NOISE * jnp.abs(baseline)
    return change - jax.lax.stop_gradient(jnp.where(is_noise, change, 0.0))


@compiled_with_static_first
def measure(
    series: tuple[Series, ...], burden: Burden, unchanged: Burden, noise: float = NOISE
) -> Float[Array, "year column"]:
    """`unchanged` is the same draw with no scenario. Cases and deaths averted are cumulative."""

    def saved(without: Array, under: Array) -> Array:
        return jnp.where(jnp.abs(without - under) < noise * without, 0.0, without - under)

    def of(outcome: str, hpv_type: str, sex: str, ages: Ages) -> Array:
        if outcome in ("prevalence", "overall_prevalence"):
            return burden.prevalence(hpv_type, sex, ages)
        if outcome == "overall_prevalence_reduction":
            without, under = (each.prevalence(hpv_type, sex, ages) for each in (unchanged, burden))
            return saved(without, under) / without
        if outcome == "vaccination_coverage":
            return burden.coverage(sex, ages)
        if outcome == "cervical_cancer_incidence":
            return burden.rate("cancer", ages)
        if outcome == "cervical_cancer_asr":
            return burden.standardised_rate("cancer")[:, None]
        if outcome in (*COUNTS, *EVENTS):
            return burden.count(COUNTS.get(outcome, outcome))[:, None]
        if outcome.endswith("_rate"):
            return burden.rate(outcome.removesuffix("_rate"), ages)
        flow = COUNTS[outcome.removesuffix("_averted")]
        return jnp.cumsum(saved(unchanged.count(flow), burden.count(flow)))[:, None]

    return jnp.hstack([of(*each) for each in series])
