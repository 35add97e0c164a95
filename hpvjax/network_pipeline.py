"""The whole job for a partnership network."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.projections import Projected
from hpvjax.calibration.central import central_of_network
from hpvjax.calibration.criticism import misfit_warnings, prior_warnings
from hpvjax.calibration.diagnostics import chain_remedy, diagnose_chains, summarise
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.posterior import labelled_draws, numbered
from hpvjax.calibration.priors import medians
from hpvjax.calibration.samplers.staged import search_in_stages
from hpvjax.calibration.samplers.waves import SimulatorFit, sample_in_waves
from hpvjax.calibration.simulator import NetworkProblem, Simulator
from hpvjax.calibration.simulator_results import checks_of, fit_table, partner_table
from hpvjax.engines.network.engine import NetworkProjector, died_out, project_network
from hpvjax.io.folders.run_folder import Run, spread_draws
from hpvjax.models.advise.model import AdviseModel, build_advise
from hpvjax.programmes.plan import make_planner
from hpvjax.run_record import Request, finished, reprojected, timed, uptake_faults
from hpvjax.schema.study import Scenarios, Study

QUICK = {"people": 10_000, "projected_people": 20_000, "observed_years": 10, "checks": 20}
QUICK_WAVES, QUICK_PROJECTION_DRAWS = [100, 80, 80, 40], 6
EMULATOR_REMEDY = "For the emulator, add `waves` under [network], and run again"


def problem_of(study: Study, quick: bool) -> NetworkProblem:
    model = build_advise(study, medians(study.spec.parameters))
    if quick:
        usual = model.settings
        less = {name: min(most, getattr(usual, name)) for name, most in QUICK.items()}
        settings = usual.model_copy(update=less | {"waves": min(usual.waves, QUICK_WAVES, key=sum)})
        budget = min(usual.budget, sum(QUICK_WAVES) * settings.cost)
        model = dataclasses.replace(model, settings=settings.model_copy(update={"budget": budget}))
    return NetworkProblem.of(study, model)


def projector_of(study: Study, scenarios: Scenarios, problem: NetworkProblem) -> NetworkProjector:
    planners = [make_planner(study.spec, scenarios, each) for each in scenarios.entries]
    return NetworkProjector(study, problem, planners)


def _spread_draws(study: Study, posterior: xr.Dataset, quick: bool) -> pd.DataFrame:
    wanted = study.spec.projection.draws
    return spread_draws(posterior, min(wanted, QUICK_PROJECTION_DRAWS) if quick else wanted)


@in_64_bits
def fit_and_project(study: Study, request: Request, shown: bool, ledger: Checkpoint) -> Run:
    progress, seconds, (method, quick, _) = Progress(shown), dict[str, float](), request
    problem, width = problem_of(study, quick), study.spec.fit.lhs.range_width
    projector = projector_of(study, study.scenarios, problem)
    simulator = Simulator(problem, ledger)
    with timed(seconds, "calibration"):
        if method == "lhs":
            fitted = search_in_stages(simulator, width, progress)
        else:
            fitted = sample_in_waves(simulator, SamplerSettings.of(study.spec.fit, quick), progress)
    with timed(seconds, "diagnostics"):
        groups = numbered(labelled_draws(problem.priors, fitted.points, fitted.statistics))
        parameters = summarise(groups["posterior"], from_chains=bool(fitted.statistics))
        diagnostics, faults = diagnose_chains(fitted.statistics, parameters)
        checks = groups["checks"] = checks_of(problem, fitted.checks, width)
        groups["posterior"].attrs |= central_of_network(groups["posterior"], checks).as_attributes()
        fit = fit_table(problem, fitted.checks, width, ledger.generator("fit"))
        doubts = misfit_warnings(fit, (*problem.targets, *problem.afterwards))
        doubts += prior_warnings(study.spec.parameters, groups["posterior"], method)
    with timed(seconds, "projection"):
        chosen = _spread_draws(study, groups["posterior"], quick)
        projected = project_network(projector, chosen, ledger, progress)

    diagnostics |= fitted.details | {
        "solver_failures": 0,
        "person_years": simulator.person_years,
        "checks": len(fitted.checks.points),
        "sets_in_ranges": len(np.unique(fitted.checks.points[checks.in_all_ranges.values], axis=0)),
    }
    notes = died_out(
        study.spec.members, fitted.checks.circulating, "runs at the posterior", "people"
    )
    tables = {
        "parameters": parameters,
        "fit": fit,
        "behaviour": partner_table(problem, fitted.checks),
    }
    unsound = [
        ([*fitted.faults, *faults], _remedy(fitted, parameters, quick)),
        uptake_faults(projector.planners),
    ]
    found = (method, diagnostics, unsound, [*doubts, *notes], len(chosen))
    return finished(study, request, groups, tables, projected, *found, seconds)


def _remedy(fitted: SimulatorFit, parameters: pd.DataFrame, quick: bool) -> str:
    if quick:
        return "Run it in full"
    remedies = [EMULATOR_REMEDY] if fitted.faults else []
    if fitted.statistics and (for_chains := chain_remedy(fitted.statistics, parameters)):
        remedies.append(for_chains)
    return ". ".join(remedies)


@in_64_bits
def project_again(run: Run, scenarios: Scenarios, shown: bool) -> Run:
    study, quick, seconds = run.study, run.record["quick"], dict[str, float]()
    with timed(seconds, "projection"):
        ledger = Checkpoint(seed=run.record["seed"])
        projector = projector_of(study, scenarios, problem_of(study, quick))
        chosen = _spread_draws(study, run.posterior["posterior"].to_dataset(), quick)
        projected: Projected = project_network(projector, chosen, ledger, Progress(shown))
    return reprojected(
        run, scenarios, projected, len(chosen), uptake_faults(projector.planners), seconds
    )


@in_64_bits
def model_of(source: Study | Run) -> AdviseModel:
    """A run's model at its central draw, or a study's at the median of each prior."""
    if isinstance(source, Study):
        return build_advise(source, medians(source.spec.parameters))
    posterior = source.posterior["posterior"].to_dataset()
    central = central_of_network(posterior, source.posterior["checks"].to_dataset())
    return model_of(source.study).with_parameters(central.values(posterior))
