"""Laying a study's tables and survey fits out on the age grid of a compartmental model."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array

from hpvjax._runtime.compiling import compiled
from hpvjax.disease.cancer import CURE_RATE, CancerSurvival
from hpvjax.engines.compartmental.population import lay_out
from hpvjax.models.calendar import with_calendar
from hpvjax.population.debut import Hernes
from hpvjax.population.demography import Demography, Hazard, study_demography
from hpvjax.population.grid import AgeGrid
from hpvjax.schema.study import Study


def fields_on_grid(
    study: Study, surveys: xr.Dataset, lay_out_behaviour: Callable[..., tuple]
) -> dict[str, Any]:
    """The fields `population`, `by_age` and `behaviour` of a `CompartmentalModel`.

    Args:
        study: The study.
        surveys: The estimates of its survey fits.
        lay_out_behaviour: The model's own method of that name.
    """
    grid = AgeGrid(study.spec.steps_per_year, study.spec.ages_at_rate)
    estimates = {str(name): array.values for name, array in surveys.data_vars.items()}
    if "cancer_survival" in study.tables:
        survival = study.tables["cancer_survival"][["age_lo", "five_year_survival"]]
        estimates["cancer_survival"] = survival.to_numpy().T
    fields = _on_grid((lay_out_behaviour, grid), study_demography(study), jax.device_put(estimates))
    return fields | {"population": with_calendar(fields["population"], study)}


@functools.partial(compiled, static=(0,), kind="brief")
def _on_grid(
    method_and_grid: tuple[Callable[..., tuple], AgeGrid],
    demography: Demography,
    estimates: dict[str, Array],
) -> dict[str, Any]:
    lay_out_behaviour, grid = method_and_grid
    debut = [Hernes(*of_one_sex) for of_one_sex in estimates["debut"]]
    level_shares, partner_rates, behaviour = lay_out_behaviour(grid, debut, estimates)

    by_age = {"oncogenicity": jnp.ones(len(grid.ages)), "cancer_cure": jnp.asarray(CURE_RATE)}
    if "hysterectomy_rates" in estimates:
        hysterectomy = Hazard(estimates["hysterectomy_ages"], estimates["hysterectomy_rates"])
        by_age["hysterectomy"] = hysterectomy.mean(grid.edges)
    if "cancer_survival" in estimates:
        by_age["cancer_death"] = CancerSurvival(*estimates["cancer_survival"]).death_rate(grid.ages)
    else:
        # Only a study of individual women may leave the table out. Their deaths replace this flow.
        by_age["cancer_death"] = jnp.zeros(len(grid.ages))

    population = lay_out(grid, demography, debut, level_shares, partner_rates)
    return {"population": population, "by_age": by_age, "behaviour": behaviour}
