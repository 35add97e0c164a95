"""Putting a run together, with its record and its warnings."""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from platform import python_version
from typing import Any, NamedTuple

import xarray as xr

from hpvjax._runtime.hardware import current_hardware
from hpvjax.analysis.projections import Projected
from hpvjax.io.folders.run_folder import FORMAT_VERSION, Run
from hpvjax.programmes.plan import Planner
from hpvjax.schema.errors import InputError
from hpvjax.schema.review.warnings import study_warnings
from hpvjax.schema.study import Scenarios, Study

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

Faults = tuple[list[str], str]
"""Reasons to distrust a fit, if there are any, and their remedy."""


class Request(NamedTuple):
    method: str
    quick: bool
    seed: int


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = round(time.perf_counter() - start, 2)


def versions() -> dict[str, str]:
    return {"python": python_version()} | {name: version(name) for name in PACKAGES}


def hardware_for(study: Study) -> dict[str, Any]:
    """What bears on the results, of the hardware chosen. A cluster does not."""
    hardware, spec = current_hardware(), study.spec
    if hardware.float32 and (spec.definition.network or spec.ages_at_rate):
        problem = "32 bits are offered only for models that age along cohorts"
        raise InputError(problem, "Leave out float32.")
    return {"device": hardware.platform, "float32": hardware.float32}


def uptake_faults(planners: Sequence[Planner], *others: str) -> Faults:
    """With those of any other surveys."""
    names = dict.fromkeys([*others, *(name for each in planners for name in each.unconverged)])
    return [f"the survey of {name} has no clear best fit" for name in names], SURVEY_REMEDY


def _not_converged(faults: list[str], remedy: str) -> list[str]:
    message = f"The fit has not converged: {'; '.join(faults)}. Do not rely on it. {remedy}."
    return [message] if faults else []


def _failed(failures: int) -> list[str]:
    message = f"The model could not be solved at {failures} points, which were rejected."
    return [message] if failures else []


def finished(
    study: Study,
    request: Request,
    groups: dict[str, xr.Dataset],
    tables: dict[str, Any],
    projected: Projected,
    method: str,
    diagnostics: dict[str, Any],
    unsound: Sequence[Faults],
    notes: Sequence[str],
    projection_draws: int,
    seconds: dict[str, float],
) -> Run:
    """`method` is the one that was used in the end."""
    diagnostics["solver_failures"] += projected.solver_failures
    warnings = [APPROXIMATE[key] for key in (method, "quick" * request.quick) if key in APPROXIMATE]
    record = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        **hardware_for(study),
        "study_fingerprint": study.fingerprint,
        "seed": request.seed,
        "method": method,
        "requested_method": request.method,
        "quick": request.quick,
        "approximate": bool(warnings),
        "converged": not any(faults for faults, _ in unsound),
        "warnings": [
            *(line for faults in unsound for line in _not_converged(*faults)),
            *warnings,
            *notes,
            *study_warnings(study),
            *_failed(diagnostics["solver_failures"]),
            *projected.warnings,
        ],
        "scenario_warnings": projected.warnings,
        "borrowed": list(study.borrowed),
        "diagnostics": diagnostics,
        "chains": groups["posterior"].sizes["chain"],
        "draws": groups["posterior"].sizes["draw"],
        "projection_draws": projection_draws - projected.solver_failures,
        "seconds": seconds,
    }
    posterior = xr.DataTree.from_dict(groups)
    run = Run(study, study.scenarios, posterior, **tables, **projected.tables, record=record)
    if run.caveat:
        posterior.attrs["caveat"] = posterior["posterior"].attrs["caveat"] = run.caveat
    return run


def reprojected(
    run: Run,
    scenarios: Scenarios,
    projected: Projected,
    draws: int,
    faults: Faults,
    seconds: dict[str, float],
) -> Run:
    earlier = run.record.get("scenario_warnings", ())
    record = run.record | {
        **hardware_for(run.study),
        "converged": run.record["converged"] and not faults[0],
        "projection_draws": draws - projected.solver_failures,
        "warnings": [
            *(line for line in run.record["warnings"] if line not in earlier),
            *_not_converged(*faults),
            *_failed(projected.solver_failures),
            *projected.warnings,
        ],
        "scenario_warnings": projected.warnings,
        "seconds": seconds,
    }
    tables: dict[str, Any] = {"outcomes": None} | projected.tables
    return dataclasses.replace(run, scenarios=scenarios, **tables, record=record)
