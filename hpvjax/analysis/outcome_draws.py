"""Any outcomes at each draw of a run's posterior, as labelled arrays."""

import logging
from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.projections import Projector
from hpvjax.analysis.run_model import model_as_fitted
from hpvjax.engines.base import RandomStream
from hpvjax.io.folders.run_folder import Run
from hpvjax.models.base import Model
from hpvjax.outcomes.base import Series
from hpvjax.outcomes.series import outcome_named
from hpvjax.schema.errors import FitError
from hpvjax.schema.study import Scenarios
from hpvjax.schema.terms import label_range


@in_64_bits
def outcomes_by_draw(
    run: Run, scenarios: Scenarios, series: Sequence[Series], draws: int, shown: bool
) -> xr.Dataset:
    """Project some series at draws of a run's posterior, and keep every draw.

    Args:
        run: The fitted run.
        scenarios: The scenarios to follow.
        series: What to measure, one series for each outcome. Those by age share their age groups.
        draws: How many draws to use. As many as the run projected are the very same ones.
        shown: Whether progress is shown on standard error.

    Returns:
        A variable for each outcome, by `draw`, `scenario`, `year` and any `age_group`.
    """
    study = run.study
    projector = Projector(study, scenarios, series)
    outcomes = [outcome_named(one.outcome) for one in series]
    model = model_as_fitted(run).counting({need for one in outcomes for need in one.needs})
    parameters = run.draws(draws)
    streams = projector.engine.random_streams(run.record["seed"], len(parameters))

    def at(draw: int) -> np.ndarray:
        at_draw = model.with_parameters(parameters.iloc[draw].to_dict())
        return run_on_worker(_measure, projector, at_draw, streams[draw])

    with Progress(shown).bar("Projecting", len(parameters)) as bar:
        values = np.array(batched_map(at, range(len(parameters)), bar))
    if study.spec.engine.is_deterministic:
        is_solved = _solved_draws(values)
        values = values[is_solved]
        parameters = parameters[is_solved]

    dataset = xr.Dataset(
        coords={
            "draw": np.arange(len(values)),
            "posterior_chain": ("draw", parameters.index.get_level_values("chain")),
            "posterior_draw": ("draw", parameters.index.get_level_values("draw")),
            "scenario": [entry.name for entry in scenarios.entries],
            "year": list(study.spec.projection.years),
        },
        attrs={"study": study.spec.name, "caveat": run.caveat},
    )
    ends = np.cumsum([len(one.ages) for one in series])
    for one, outcome, columns in zip(
        series, outcomes, np.split(values, ends[:-1], -1), strict=True
    ):
        attributes = {
            "long_name": outcome.label,
            "units": outcome.unit,
            "hpv_type": one.hpv_type,
            "sex": one.sex,
        }
        if outcome.by_age:
            dataset.coords["age_group"] = [label_range(*ages) for ages in one.ages]
            dataset[one.outcome] = (("draw", "scenario", "year", "age_group"), columns, attributes)
        else:
            dataset[one.outcome] = (("draw", "scenario", "year"), columns[..., 0], attributes)
    return dataset


def _measure(
    projector: Projector, model: Model, stream: RandomStream
) -> Float[np.ndarray, "scenario year column"]:
    return projector.by_year(projector.courses(model, stream, projector.float32))


def _solved_draws(values: Float[np.ndarray, "draw scenario year column"]) -> np.ndarray:
    """Whether the model was solved at each draw. The user is told of those at which it was not."""
    # A failed solve makes a whole scenario NaN. A ratio to nothing spoils only its own column.
    is_solved = ~np.isnan(values[:, :, -1]).all(axis=-1).any(axis=-1)
    if not is_solved.any():
        raise FitError(
            "These outcomes have no value at any draw. Either the model could not be solved, or "
            "they are shares of nobody at these ages."
        )
    if failures := int((~is_solved).sum()):
        logging.getLogger("hpvjax").warning(
            f"The model could not be solved at {failures} draws, which were left out."
        )
    return is_solved
