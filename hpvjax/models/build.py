"""From a study and its survey fits to a model."""

import pkgutil

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax.disease.cancer import CURE_RATE, CancerSurvival
from hpvjax.engines.compartmental.population import lay_out
from hpvjax.engines.microsimulation.women import IndividualWomen
from hpvjax.models.base import CompartmentalModel
from hpvjax.population.debut import Hernes
from hpvjax.population.demography import Demography, Hazard, demography_of
from hpvjax.population.grid import AgeGrid
from hpvjax.programmes.invitations import protocol_of
from hpvjax.programmes.screening import screening_from
from hpvjax.schema.study import Study
from hpvjax.schema.study_spec import StudySpec


def assemble(study: Study, surveys: xr.Dataset, parameters: dict[str, float]) -> CompartmentalModel:
    """`surveys` holds `SurveyFits.estimates`, fresh or from a saved run."""
    spec, tables, definition = study.spec, study.tables, study.spec.definition
    grid = AgeGrid(spec.steps_per_year, spec.ages_at_rate)
    fitted = {str(name): jnp.asarray(array.values) for name, array in surveys.data_vars.items()}
    if "cancer_survival" in tables:
        survival = tables["cancer_survival"][["age_lo", "five_year_survival"]]
        fitted["cancer_survival"] = jnp.asarray(survival.to_numpy().T)
    model_class = pkgutil.resolve_name(definition.model_class)
    demography = demography_of(study)
    shares = [group.share for group in spec.screening.classes] if spec.screening else [1.0]
    return model_class(
        groups=spec.groups,
        histories=definition.histories,
        pooled=definition.pooled,
        parameters={name: jnp.asarray(np.float64(value)) for name, value in parameters.items()},
        probabilities=definition.probabilities,
        screening=screening_from(spec),
        attending_shares=jnp.asarray(np.array(shares, float)),
        cohort=_cohort(spec),
        **_on_grid((model_class, grid), demography, fitted),
    )


def _cohort(spec: StudySpec) -> IndividualWomen | None:
    individuals, protocol = (
        spec.definition.individuals,
        protocol_of(spec, spec.catalogue, (), range(0)),
    )
    if spec.cohort is None or individuals is None or protocol is None:
        return None
    classes, per_year = spec.cohort.classes, spec.cohort.steps_per_year
    shares = jnp.asarray(np.array(list(classes.values()), float))
    return IndividualWomen(individuals, spec.infections, per_year, tuple(classes), shares, protocol)


@compiled_with_static_first
def _on_grid(
    kind: tuple[type[CompartmentalModel], AgeGrid], demography: Demography, fitted: dict[str, Array]
) -> dict:
    model_class, grid = kind
    debut = [Hernes(*each) for each in fitted["debut"]]
    shares, rates, behaviour = model_class.lay_out_behaviour(grid, debut, fitted)
    by_age = {"oncogenicity": jnp.ones(len(grid.ages)), "cancer_cure": jnp.asarray(CURE_RATE)}
    if "hysterectomy_rates" in fitted:
        hysterectomy = Hazard(fitted["hysterectomy_ages"], fitted["hysterectomy_rates"])
        by_age["hysterectomy"] = hysterectomy.mean(grid.edges)
    if "cancer_survival" in fitted:
        by_age["cancer_death"] = CancerSurvival(*fitted["cancer_survival"]).death_rate(grid.ages)
    else:
        # Only a study of individual women may leave the table out. Their deaths replace this flow.
        by_age["cancer_death"] = jnp.zeros(len(grid.ages))
    population = lay_out(grid, demography, debut, shares, rates)
    return {"population": population, "by_age": by_age, "behaviour": behaviour}
