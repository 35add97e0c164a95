"""The whole job: fit, project, report."""

import dataclasses
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from platform import python_version

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.analysis.behaviour import behaviour_table
from hpvjax.analysis.projections import Projector, project_draws
from hpvjax.calibration.diagnostics import diagnose, import_arviz, summarise
from hpvjax.calibration.draws import Draws, Effort
from hpvjax.calibration.posterior import calibrate, fit_table, label
from hpvjax.calibration.priors import medians
from hpvjax.calibration.problem import Problem
from hpvjax.io.run_folder import FORMAT_VERSION, Run, spread_draws
from hpvjax.models.base import Model
from hpvjax.models.build import assemble
from hpvjax.models.surveys import fit_surveys
from hpvjax.programmes.plan import make_planner
from hpvjax.runtime import Progress, in_64_bits, in_background
from hpvjax.spec.study import Scenarios, Study

QUICK_PROJECTION_DRAWS = 20
PACKAGES = ("hpvjax", "jax", "numpyro", "diffrax", "equinox", "optax", "arviz", "numpy")
SURVEY_REMEDY = "Check that table for errors, or give it more ages or people"
APPROXIMATE = {
    "quick": "This is a quick first look, and its results are approximate.",
    "map": "These results are approximate: the intervals come from the curvature at the best fit, "
    "not from the posterior.",
    "svi": "These results are approximate: the intervals come from a normal fitted to the "
    "posterior, and are often too narrow.",
    "lhs": "These results are approximate, and are not a posterior: they are the parameter sets "
    "kept from a Latin hypercube, and their ranges are not credible intervals.",
}


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = round(time.perf_counter() - start, 2)


def _generators(seed: int) -> list[np.random.Generator]:
    """Apart for sampling, prediction and projection, so that `project` repeats a run's draws."""
    return np.random.default_rng(seed).spawn(3)


@in_64_bits
def fit_and_project(study: Study, method: str, quick: bool, seed: int, shown: bool) -> Run:
    progress, seconds = Progress(shown), dict[str, float]()
    sampling, predicting, projecting = _generators(seed)
    with timed(seconds, "behaviour"), progress.bar("Fitting behaviour", 1) as bar:
        surveys = fit_surveys(study)
        estimates = surveys.estimates()
        model = assemble(study, estimates, medians(study.spec.parameters))
        bar.update()
    planning = in_background(lambda: _prepare_projections(study, model))
    with timed(seconds, "calibration"):
        problem = Problem.of(study, model)
        draws = calibrate(problem, method, Effort.of(study.spec.fit, quick), sampling, progress)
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
        projected = project_draws(planning.result(), model, chosen, projecting, progress)

    of_surveys = _survey_faults(planning.result(), *surveys.unconverged)
    diagnostics["solver_failures"] += projected.solver_failures
    warnings = [APPROXIMATE[key] for key in (draws.method, "quick" * quick) if key in APPROXIMATE]
    record = {
        "format_version": FORMAT_VERSION,
        "versions": {"python": python_version()} | {name: version(name) for name in PACKAGES},
        "study_fingerprint": study.fingerprint,
        "seed": seed,
        "method": draws.method,
        "requested_method": method,
        "quick": quick,
        "approximate": bool(warnings),
        "converged": not (faults or of_surveys),
        "warnings": [
            *_not_converged(faults, _remedy(draws, quick)),
            *_not_converged(of_surveys, SURVEY_REMEDY),
            *warnings,
            *draws.notes,
            *_failed(diagnostics["solver_failures"]),
            *projected.warnings,
        ],
        "scenario_warnings": projected.warnings,
        "diagnostics": diagnostics,
        "chains": draws.points.shape[0],
        "draws": draws.points.shape[1],
        "projection_draws": len(chosen) - projected.solver_failures,
        "seconds": seconds,
    }
    posterior = xr.DataTree.from_dict(groups | {"constant_data": estimates})
    fit = fit_table(problem, groups)
    tables = {"parameters": parameters, "fit": fit, "behaviour": behaviour} | projected.tables
    run = Run(study, study.scenarios, posterior, **tables, record=record)
    if run.caveat:
        posterior.attrs["caveat"] = posterior["posterior"].attrs["caveat"] = run.caveat
    return run


def _survey_faults(projector: Projector, *others: str) -> list[str]:
    uptake = (name for planner in projector.planners for name in planner.unconverged)
    names = dict.fromkeys([*others, *uptake])
    return [f"the survey of {name} has no clear best fit" for name in names]


def _remedy(draws: Draws, quick: bool) -> str:
    if quick:
        return "Run it in full"
    if draws.statistics:
        return "Raise `draws` and `warmup` under [fit], and run again"
    return "Use the method `emulated`"


def _not_converged(faults: list[str], remedy: str) -> list[str]:
    message = f"The fit has not converged: {'; '.join(faults)}. Do not rely on it. {remedy}."
    return [message] if faults else []


def _failed(failures: int) -> list[str]:
    message = f"The model could not be solved at {failures} points, which were rejected."
    return [message] if failures else []


@in_64_bits
def project_again(run: Run, scenarios: Scenarios, shown: bool) -> Run:
    """The same posterior draws and survey fits, under other scenarios."""
    study, record, seconds = run.study, run.record, dict[str, float]()
    with timed(seconds, "projection"):
        model = model_of(run)
        chosen = _spread_draws(study, run.posterior["posterior"].to_dataset(), record["quick"])
        projector = _projector(study, scenarios)
        generator = _generators(record["seed"])[2]
        projected = project_draws(projector, model, chosen, generator, Progress(shown))
    faults = _survey_faults(projector)
    record = record | {
        "converged": record["converged"] and not faults,
        "projection_draws": len(chosen) - projected.solver_failures,
        "warnings": [
            *(
                line
                for line in record["warnings"]
                if line not in record.get("scenario_warnings", ())
            ),
            *_not_converged(faults, SURVEY_REMEDY),
            *_failed(projected.solver_failures),
            *projected.warnings,
        ],
        "scenario_warnings": projected.warnings,
        "seconds": seconds,
    }
    return dataclasses.replace(run, scenarios=scenarios, **projected.tables, record=record)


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
    projector(model, seed=0)
    import_arviz()
    return projector
