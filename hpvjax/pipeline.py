"""The whole of a run, for every model: from a study to its posterior and its projections.

study -> survey fits -> model -> problem -> draws -> diagnostics -> projections -> Run
"""

import dataclasses
from typing import Any

import pandas as pd
import xarray as xr

from hpvjax._runtime.batching import in_background
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax._runtime.hardware import current_hardware
from hpvjax.analysis.behaviour import behaviour_table
from hpvjax.analysis.projections import Projected, Projector, of_a_run, project_draws
from hpvjax.analysis.run_model import model_as_fitted, model_at_priors, projected_draws
from hpvjax.analysis.run_record import (
    Request,
    Stopwatch,
    record_of_projection,
    record_of_run,
    survey_faults,
)
from hpvjax.calibration.central import central_draw
from hpvjax.calibration.diagnostics import import_arviz
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.fit import assess, sample_posterior
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.sampled import Sampled
from hpvjax.io.folders.run_folder import Run
from hpvjax.models.base import Model
from hpvjax.models.surveys import SurveyFits, fit_surveys
from hpvjax.schema.review.rates import explain_failure, rate_warnings
from hpvjax.schema.study import Scenarios, Study


@in_64_bits
def fit_and_project(study: Study, request: Request, shown: bool, checkpoint: Checkpoint) -> Run:
    """Fit a study's model to its targets, and project its scenarios from the posterior.

    Args:
        study: The study.
        request: The method, the seed, and whether this is a quick look.
        shown: Whether progress is shown on standard error.
        checkpoint: Keeps each costly piece of work, or gives it if an interrupted run did it.

    Returns:
        The run, which has not yet been written anywhere.
    """
    progress = Progress(shown)
    stopwatch = Stopwatch()

    with stopwatch.timing("behaviour"):
        surveys = _fit_any_surveys(study, progress)
        estimates = None if surveys is None else surveys.estimates()
        model = model_at_priors(study, estimates, request.quick)
    preparing = in_background(lambda: _prepare_projections(study, model))

    with stopwatch.timing("calibration"):
        problem = Problem.of(study, model)
        settings = SamplerSettings.of(study.spec.fit, request.quick)
        settings = dataclasses.replace(settings, checkpoint=checkpoint)
        sampled = sample_posterior(study, problem, request.method, settings, request.seed, progress)
    with stopwatch.timing("diagnostics"):
        assessment = assess(study, problem, sampled, request.quick)
    groups = dict(sampled.groups)
    posterior = groups["posterior"]

    with stopwatch.timing("projection"):
        projector = preparing.result()
        draws = projected_draws(study, posterior, request.quick)
        projected = project_draws(projector, model, draws, request.seed, checkpoint, progress)

    with stopwatch.timing("central_draw"):
        central = central_draw(study.spec, model, groups, draws)
        posterior.attrs |= central.as_attributes()
        if surveys is None:
            behaviour = sampled.behaviour
        else:
            central_model = model.with_parameters(central.values(posterior))
            behaviour = behaviour_table(study, surveys, central_model)
            groups["constant_data"] = surveys.estimates()

    record = record_of_run(
        study,
        request,
        sampled=sampled,
        assessment=assessment,
        projected=projected,
        of_surveys=survey_faults(projector.planners, surveys.unconverged if surveys else ()),
        of_solver=_why_the_solver_failed(study, sampled, projected, draws),
        seconds=stopwatch.seconds,
    )
    run = Run(
        study=study,
        scenarios=study.scenarios,
        posterior=xr.DataTree.from_dict(groups),
        parameters=assessment.parameters,
        fit=assessment.fit,
        behaviour=behaviour,
        record=record,
        **projected.tables,
    )
    if run.caveat:
        # The posterior is also a file of its own, which may be read without the rest.
        run.posterior.attrs["caveat"] = run.caveat
        run.posterior["posterior"].attrs["caveat"] = run.caveat
    return run


@in_64_bits
def project_again(run: Run, scenarios: Scenarios, shown: bool) -> Run:
    """The run with other scenarios projected, from the same draws and the same survey fits.

    Args:
        run: A fitted run. It is not changed.
        scenarios: The scenarios to project in place of its own.
        shown: Whether to show progress on standard error.
    """
    study = run.study
    stopwatch = Stopwatch()
    with stopwatch.timing("projection"):
        posterior = run.posterior["posterior"].to_dataset()
        draws = projected_draws(study, posterior, run.record["quick"])
        projector = Projector(study, scenarios)
        projected = project_draws(
            projector,
            model_as_fitted(run),
            draws,
            run.record["seed"],
            Checkpoint(),
            Progress(shown),
        )
    faults = survey_faults(projector.planners)
    record = record_of_projection(run, projected, faults, stopwatch.seconds)
    # Scenarios that change nothing have no `outcomes`, and the run's own must not stay.
    tables: dict[str, Any] = {"outcomes": None} | projected.tables
    return dataclasses.replace(run, scenarios=scenarios, record=record, **tables)


def _fit_any_surveys(study: Study, progress: Progress) -> SurveyFits | None:
    if not study.spec.engine.uses_surveys:
        return None
    with progress.bar("Fitting behaviour", 1) as bar:
        surveys = fit_surveys(study)
        bar.update()
    return surveys


def _prepare_projections(study: Study, model: Model) -> Projector:
    """Fit uptake, and get the compiling and importing done while calibration leaves a core idle."""
    projector = Projector(study, study.scenarios)
    fitted = Priors(study.spec.parameters).names
    hardware = current_hardware()
    runs_here = hardware.client is None and not hardware.devices
    # One simulated draw takes far longer than its compiling, so only a solve is tried out.
    if runs_here and study.spec.engine.is_deterministic:
        medians = pd.DataFrame([{name: float(model.parameters[name]) for name in fitted}])
        projector.at_draws(of_a_run, None, model, medians, run_seed=0, float32=projector.float32)
    import_arviz()
    return projector


def _why_the_solver_failed(
    study: Study, sampled: Sampled, projected: Projected, draws: pd.DataFrame
) -> list[str]:
    """Sentences that name any rate that is too fast for the solver, if it failed anywhere."""
    if projected.solver_failures:
        return explain_failure(study.spec, draws.to_dict("records"))
    if sampled.details["solver_failures"]:
        return rate_warnings(study)
    return []
