"""Bauch's screening threshold from a transmission model, which adds herd immunity.

Long after a lifelong vaccine has come in, given before debut, the vaccinated are simply further
classes of women, and the protected are never infected. So the long run is an equilibrium.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import optimize

from hpvjax._runtime.compiling import compiled
from hpvjax.engines.compartmental.equilibrium import burden_at, steady_states
from hpvjax.models.base import CompartmentalModel
from hpvjax.programmes.screening import screening_by_year
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import FIRST_VACCINE_TYPES, Types


def with_final_screening(model: CompartmentalModel, spec: StudySpec) -> CompartmentalModel:
    """Where a study's screening changes over time, it is the last year's that goes on."""
    last = screening_by_year(spec, (), spec.projection.years[-1:])
    return dataclasses.replace(model, screening=jax.tree.map(lambda by_year: by_year[0], last))


@compiled
def _incidence(
    model: CompartmentalModel, group: Array, settings: Float[Array, " 5"]
) -> Float[Array, ""]:
    """From one infection of a group."""
    coverage, efficacy, replacement, oncogenicity, adherence = settings
    system = model.system()
    disease, at_risk = system.disease, jnp.array([1 - coverage, coverage * (1 - efficacy)])
    values = disease.of_group(group)
    for name in {history.transmission for history in disease.histories}:
        values[name] *= replacement
    system = dataclasses.replace(
        system,
        disease=dataclasses.replace(disease, groups=(disease.groups[0][:1],), values=values),
        screening_shares=jnp.outer(at_risk, system.screening_shares).ravel(),
        vaccinated={"screening": adherence, "oncogenicity": oncogenicity},
    )
    return burden_at(system, steady_states(system)).standardised_rate("cancer")


def long_run_incidence(
    model: CompartmentalModel,
    coverage: float,
    efficacy: float,
    other: tuple[float, float],
    adherence: float,
) -> float:
    """Standardised. `other` holds the replacement and the oncogenicity of the other types."""

    def of(index: int, group: Types) -> float:
        effects = (efficacy, 1, 1) if group[0] in FIRST_VACCINE_TYPES else (0, *other)
        settings = np.array([coverage, *effects, adherence], float)
        each = float(_incidence(model, np.int32(index), settings))
        return each * (1 if model.pooled else len(group))

    return sum(of(*each) for each in enumerate(model.groups))


def dynamic_threshold(
    model: CompartmentalModel, coverage: float, efficacy: float, other: tuple[float, float]
) -> float:
    """0 if no screening is needed, infinite if today's is not enough, and NaN if a solve fails."""
    before = long_run_incidence(model, 0.0, efficacy, (1.0, 1.0), 1.0)

    @functools.cache
    def excess(adherence: float) -> float:
        return long_run_incidence(model, coverage, efficacy, other, adherence) / before - 1 - 1e-7

    never, as_today = excess(0.0), excess(1.0)
    if not np.isfinite(never + as_today):
        return np.nan
    if as_today > 0 or never <= 0:
        return np.inf if as_today > 0 else 0.0
    return optimize.brentq(excess, 0, 1, xtol=1e-4)
