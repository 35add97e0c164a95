"""The whole job for a model that is solved."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax._runtime.batching import in_background
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax._runtime.hardware import current_hardware as hardware
from hpvjax.analysis.behaviour import behaviour_table
from hpvjax.analysis.projections import Projected, Projector, project_draws
from hpvjax.calibration.central import DrawIndex, central_of_solved
from hpvjax.calibration.criticism import misfit_warnings, prior_warnings
from hpvjax.calibration.diagnostics import chain_remedy, diagnose, import_arviz, summarise
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.posterior import calibrate, fit_table, label
from hpvjax.calibration.priors import medians
from hpvjax.calibration.problem import Problem
from hpvjax.io.folders.run_folder import Run, spread_draws
from hpvjax.models.base import CompartmentalModel
from hpvjax.models.build import assemble
from hpvjax.models.surveys import fit_surveys
from hpvjax.programmes.plan import make_planner
from hpvjax.run_record import Request, finished, reprojected, timed, uptake_faults
from hpvjax.schema.errors import FitError
from hpvjax.schema.review.rates import explain_failure, rate_warnings
from hpvjax.schema.study import Scenarios, Study

QUICK_PROJECTION_DRAWS = 20


def generators(seed: int) -> list[np.random.Generator]:
    """Apart for sampling, prediction and projection, so that `project` repeats a run's draws."""
    return np.random.default_rng(seed).spawn(3)


@in_64_bits
def fit_and_project(study: Study, request: Request, shown: bool, ledger: Checkpoint) -> Run:
    progress, seconds, (method, quick, seed) = Progress(shown), dict[str, float](), request
    sampling, predicting, projecting = generators(seed)
    with timed(seconds, "behaviour"), progress.bar("Fitting behaviour", 1) as bar:
        surveys = fit_surveys(study)
        estimates = surveys.estimates()
        model = assemble(study, estimates, medians(study.spec.parameters))
        bar.update()
    planning = in_background(lambda: _prepare_projections(study, model))
    with timed(seconds, "calibration"):
        problem = Problem.of(study, model)
        effort = dataclasses.replace(SamplerSettings.of(study.spec.fit, quick), ledger=ledger)
        draws = calibrate(problem, method, effort, sampling, progress)
    with timed(seconds, "diagnostics"):
        groups = label(problem, draws, predicting)
        parameters = summarise(groups["posterior"], from_chains=bool(draws.statistics))
        diagnostics, faults = diagnose(draws, parameters)
        fit = fit_table(study, problem, groups)
        doubts = misfit_warnings(fit, problem.targets)
        doubts += prior_warnings(study.spec.parameters, groups["posterior"], draws.method)
    with timed(seconds, "projection"):
        current_hardware = _spread_draws(study, groups["posterior"], quick)
        projected = _project(
            planning.result(), model, current_hardware, projecting, ledger, progress
        )
    with timed(seconds, "central_draw"):
        posterior = groups["posterior"]
        central = central_of_solved(
            study.spec, model, posterior, groups["log_likelihood"], current_hardware
        )
        posterior.attrs |= central.as_attributes()
        central_model = model.with_parameters(central.values(posterior))
        behaviour = behaviour_table(study, surveys, central_model)

    of_surveys = uptake_faults(planning.result().planners, *surveys.unconverged)
    tables = {
        "parameters": parameters,
        "fit": fit,
        "behaviour": behaviour,
    }
    unsound = [(faults, _remedy(draws, parameters, quick)), of_surveys]
    notes = [*doubts, *draws.notes]
    if projected.solver_failures:
        notes += explain_failure(study.spec, current_hardware.to_dict("records"))
    elif draws.solver_failures:
        notes += rate_warnings(study)
    found = (draws.method, diagnostics, unsound, notes, len(current_hardware))
    groups["constant_data"] = estimates
    return finished(study, request, groups, tables, projected, *found, seconds)


def _project(
    projector: Projector,
    model: CompartmentalModel,
    draws: pd.DataFrame,
    generator: np.random.Generator,
    ledger: Checkpoint,
    progress: Progress,
) -> Projected:
    """`project_draws`, with an error that names any rate that is too fast."""
    try:
        return project_draws(projector, model, draws, generator, ledger, progress)
    except FitError as error:
        reasons = explain_failure(projector.spec, draws.to_dict("records"))
        raise FitError(" ".join([str(error), *reasons])) from error


def _remedy(draws: Draws, parameters: pd.DataFrame, quick: bool) -> str:
    if quick:
        return "Run it in full"
    if draws.statistics:
        return chain_remedy(draws.statistics, parameters)
    return "Use the method `emulated`"


@in_64_bits
def project_again(run: Run, scenarios: Scenarios, shown: bool) -> Run:
    """The same posterior draws and survey fits, under other scenarios."""
    study, record, seconds = run.study, run.record, dict[str, float]()
    with timed(seconds, "projection"):
        model = _model_at_priors(run)
        current_hardware = _spread_draws(
            study, run.posterior["posterior"].to_dataset(), record["quick"]
        )
        projector = _projector(study, scenarios)
        generator = generators(record["seed"])[2]
        projected = _project(
            projector, model, current_hardware, generator, Checkpoint(), Progress(shown)
        )
    faults = uptake_faults(projector.planners)
    return reprojected(run, scenarios, projected, len(current_hardware), faults, seconds)


@in_64_bits
def model_of(source: Study | Run) -> CompartmentalModel:
    """A run's model at its central draw, or a study's at the median of each prior."""
    if isinstance(source, Study):
        return assemble(source, fit_surveys(source).estimates(), medians(source.spec.parameters))
    model = _model_at_priors(source)
    posterior = source.posterior["posterior"].to_dataset()
    central = DrawIndex.recorded(posterior)
    if central is None:
        log_likelihood = source.posterior["log_likelihood"].to_dataset()
        projected = _spread_draws(source.study, posterior, source.record["quick"])
        central = central_of_solved(source.study.spec, model, posterior, log_likelihood, projected)
    return model.with_parameters(central.values(posterior))


def _model_at_priors(run: Run) -> CompartmentalModel:
    """With the run's own fits of the surveys."""
    surveys = run.posterior["constant_data"].to_dataset()
    return assemble(run.study, surveys, medians(run.study.spec.parameters))


def _spread_draws(study: Study, posterior: xr.Dataset, quick: bool) -> pd.DataFrame:
    wanted = study.spec.projection.draws
    return spread_draws(posterior, min(wanted, QUICK_PROJECTION_DRAWS) if quick else wanted)


def _projector(study: Study, scenarios: Scenarios) -> Projector:
    planners = [make_planner(study.spec, scenarios, each) for each in scenarios.entries]
    return Projector(study, planners)


def _prepare_projections(study: Study, model: CompartmentalModel) -> Projector:
    """Fit uptake, and get the compiling and importing done while calibration leaves a core idle."""
    projector = _projector(study, study.scenarios)
    if hardware().client is None and not hardware().devices:
        projector(model, seed=0)
    import_arviz()
    return projector
