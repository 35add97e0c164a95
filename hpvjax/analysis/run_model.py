"""The model of a study or of a finished run, and the draws at which a run is projected."""

from typing import Any

import pandas as pd
import xarray as xr

from hpvjax._runtime.compiling import in_64_bits
from hpvjax.calibration.central import DrawIndex, central_draw
from hpvjax.calibration.priors import medians
from hpvjax.engines.base import engine_class
from hpvjax.io.folders.run_folder import Run, spread_draws
from hpvjax.models.build import assemble
from hpvjax.models.surveys import fit_surveys
from hpvjax.outcomes.series import standing_needs
from hpvjax.schema.study import Study


def projected_draws(study: Study, posterior: xr.Dataset, quick: bool) -> pd.DataFrame:
    """The draws that a run projects: a row for each, evenly spaced along the chains."""
    count = study.spec.projection.draws
    if quick:
        count = min(count, engine_class(study).quick_draws)
    return spread_draws(posterior, count)


def model_at_priors(study: Study, surveys: xr.Dataset | None, quick: bool = False) -> Any:
    """A study's model, with each parameter at the median of its prior.

    Args:
        study: The study.
        surveys: The estimates of its survey fits; or None, if its engine uses no surveys.
        quick: Whether any settings of the engine are lowered for a first look.
    """
    model = assemble(study, surveys, medians(study.spec.parameters))
    model = model.counting(standing_needs(study))
    return engine_class(study).for_a_quick_look(model) if quick else model


def stored_surveys(run: Run) -> xr.Dataset | None:
    """The estimates of a run's own survey fits, which a later analysis need not repeat."""
    if "constant_data" not in run.posterior.children:
        return None
    return run.posterior["constant_data"].to_dataset()


def model_as_fitted(run: Run) -> Any:
    """The model that a run fitted, with its survey fits and settings, at the priors' medians."""
    return model_at_priors(run.study, stored_surveys(run), run.record["quick"])


@in_64_bits
def model_of(source: Study | Run) -> Any:
    """A run's model at its central draw, or a study's at the median of each prior."""
    if isinstance(source, Study):
        surveys = fit_surveys(source).estimates() if source.spec.engine.uses_surveys else None
        return model_at_priors(source, surveys)

    model = model_at_priors(source.study, stored_surveys(source))
    groups = {name: group.to_dataset() for name, group in source.posterior.children.items()}
    posterior = groups["posterior"]
    central = DrawIndex.recorded(posterior)
    if central is None:
        projected = projected_draws(source.study, posterior, source.record["quick"])
        central = central_draw(source.study.spec, model, groups, projected)
    return model.with_parameters(central.values(posterior))
