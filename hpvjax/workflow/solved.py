"""The whole job for a model that is solved."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.analysis.behaviour import behaviour_table
from hpvjax.analysis.projections import Projector, project_draws
from hpvjax.calibration.diagnostics import diagnose, import_arviz, summarise
from hpvjax.calibration.draws import Draws, Effort
from hpvjax.calibration.ledger import Ledger
from hpvjax.calibration.posterior import calibrate, fit_table, label
from hpvjax.calibration.priors import medians
from hpvjax.calibration.problem import Problem
from hpvjax.hardware.choice import chosen as hardware
from hpvjax.hardware.parallel import in_background
from hpvjax.io.run_folder import Run, spread_draws
from hpvjax.models.base import Model
from hpvjax.models.build import assemble
from hpvjax.models.surveys import fit_surveys
from hpvjax.programmes.plan import make_planner
from hpvjax.runtime import Progress, in_64_bits
from hpvjax.spec.study import Scenarios, Study
from hpvjax.workflow.record import Request, finished, reprojected, timed, uptake_faults

QUICK_PROJECTION_DRAWS = 20


def generators(seed: int) -> list[np.random.Generator]:
    """Apart for sampling, prediction and projection, so that `project` repeats a run's draws."""
    return np.random.default_rng(seed).spawn(3)


@in_64_bits
def fit_and_project(study: Study, request: Request, shown: bool, ledger: Ledger) -> Run:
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
        effort = dataclasses.replace(Effort.of(study.spec.fit, quick), ledger=ledger)
        draws = calibrate(problem, method, effort, sampling, progress)
    with timed(seconds, "diagnostics"):
        groups = label(problem, draws, predicting)
        parameters = summarise(groups["posterior"], from_chains=bool(draws.statistics))
        diagnostics, faults = diagnose(draws, parameters)
        central = model.with_parameters(
            dict(zip(parameters.parameter, parameters["median"], strict=True))
        )
        behaviour = behaviour_table(study, surveys, central)
    with timed(seconds, "projection"):
        chosen = _spread_draws(study, groups["posterior"], quick)
        projected = project_draws(planning.result(), model, chosen, projecting, ledger, progress)

    of_surveys = uptake_faults(planning.result().planners, *surveys.unconverged)
    tables = {
        "parameters": parameters,
        "fit": fit_table(study, problem, groups),
        "behaviour": behaviour,
    }
    unsound = [(faults, _remedy(draws, quick)), of_surveys]
    found = (draws.method, diagnostics, unsound, draws.notes, len(chosen))
    groups["constant_data"] = estimates
    return finished(study, request, groups, tables, projected, *found, seconds)


def _remedy(draws: Draws, quick: bool) -> str:
    if quick:
        return "Run it in full"
    if draws.statistics:
        return "Raise `draws` and `warmup` under [fit], and run again"
    return "Use the method `emulated`"


@in_64_bits
def project_again(run: Run, scenarios: Scenarios, shown: bool) -> Run:
    """The same posterior draws and survey fits, under other scenarios."""
    study, record, seconds = run.study, run.record, dict[str, float]()
    with timed(seconds, "projection"):
        model = model_of(run)
        chosen = _spread_draws(study, run.posterior["posterior"].to_dataset(), record["quick"])
        projector = _projector(study, scenarios)
        generator = generators(record["seed"])[2]
        projected = project_draws(projector, model, chosen, generator, Ledger(), Progress(shown))
    faults = uptake_faults(projector.planners)
    return reprojected(run, scenarios, projected, len(chosen), faults, seconds)


@in_64_bits
def model_of(source: Study | Run) -> Model:
    """At the median of each parameter: a run's posterior, or a study's prior."""
    if isinstance(source, Study):
        return assemble(source, fit_surveys(source).estimates(), medians(source.spec.parameters))
    fitted = dict(zip(source.parameters.parameter, source.parameters["median"], strict=True))
    values = medians(source.study.spec.parameters) | fitted
    return assemble(source.study, source.posterior["constant_data"].to_dataset(), values)


def _spread_draws(study: Study, posterior: xr.Dataset, quick: bool) -> pd.DataFrame:
    wanted = study.spec.projection.draws
    return spread_draws(posterior, min(wanted, QUICK_PROJECTION_DRAWS) if quick else wanted)


def _projector(study: Study, scenarios: Scenarios) -> Projector:
    planners = [make_planner(study.spec, scenarios, each) for each in scenarios.entries]
    return Projector(study, planners)


def _prepare_projections(study: Study, model: Model) -> Projector:
    """Fit uptake, and get the compiling and importing done while calibration leaves a core idle."""
    projector = _projector(study, study.scenarios)
    if hardware().client is None and not hardware().devices:
        projector(model, seed=0)
    import_arviz()
    return projector
