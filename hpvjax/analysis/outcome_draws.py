"""Any outcomes at each draw of a run's posterior, as labelled arrays."""

import logging
from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.fitted_run import planner_warnings
from hpvjax.analysis.projections import Projector
from hpvjax.analysis.run_model import model_as_fitted, projected_draws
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
    run: Run, scenarios: Scenarios, series: Sequence[Series], draws: int | None, shown: bool
) -> xr.Dataset:
    """Project some series at draws of a run's posterior, and keep every draw.

    Args:
        run: The fitted run.
        scenarios: The scenarios to follow.
        series: What to measure, one series for each outcome. Those by age share their age groups.
        draws: How many draws to use; or None, for the very ones that the run projected.
        shown: Whether progress is shown on standard error.

    Returns:
        A variable for each outcome, by `draw`, `scenario`, `year` and any `age_group`.
    """
    study = run.study
    projector = Projector(study, scenarios, series)
    if scenarios is not run.scenarios:
        for planner in projector.planners:
            for warning in planner_warnings(planner):
                logging.getLogger("hpvjax").warning(warning)
    outcomes = [outcome_named(one.outcome) for one in series]
    model = model_as_fitted(run).counting({need for one in outcomes for need in one.needs})
    if draws is None:
        # The record's number of draws leaves out those that failed, so it would choose others.
        posterior = run.posterior["posterior"].to_dataset()
        parameters = projected_draws(study, posterior, run.record["quick"])
    else:
        parameters = run.draws(draws)
    streams = projector.engine.random_streams(run.record["seed"], len(parameters))

    def at(draw: int) -> tuple[np.ndarray, bool]:
        at_draw = model.with_parameters(parameters.iloc[draw].to_dict())
        return run_on_worker(_measure, projector, at_draw, streams[draw])

    with Progress(shown).bar("Projecting", len(parameters)) as bar:
        results = batched_map(at, range(len(parameters)), bar)
    is_solved = np.array([solved for _, solved in results], bool)
    _report_failures(is_solved)
    values = np.array([by_year for by_year, solved in results if solved])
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
) -> tuple[Float[np.ndarray, "scenario year column"], bool]:
    """The series at one draw, and whether the model was solved there.

    The series cannot tell that themselves. A share of nobody is NaN in a model that was solved,
    and the share vaccinated has a value in one that was not.
    """
    courses = projector.courses(model, stream, projector.float32)
    is_solved = True
    if projector.study.spec.engine.is_deterministic:
        is_solved = all(course.burden.solved for course in (courses.unchanged, *courses.scenarios))
    return projector.by_year(courses), is_solved


def _report_failures(is_solved: Bool[np.ndarray, " draw"]) -> None:
    """Warn of the draws at which the model was not solved, or raise a `FitError` if that is all."""
    if not is_solved.any():
        raise FitError("The model could not be solved at any draw of the posterior.")
    if failures := int((~is_solved).sum()):
        logging.getLogger("hpvjax").warning(
            f"The model could not be solved at {failures} draws, which were left out."
        )
