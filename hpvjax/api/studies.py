"""Running a study, and building its model."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from hpvjax.io.folders import checkpoints, locking, run_folder
from hpvjax.io.folders.destination import Destination
from hpvjax.io.folders.records import POSTERIOR, PROJECTION_RECORD, RECORD, REPORT, is_record
from hpvjax.io.folders.run_folder import Run
from hpvjax.io.folders.sharing import provenance
from hpvjax.io.studies.study_file import (
    PROJECTED,
    RESULT_TABLES,
    read_one_scenario,
    read_scenarios,
    read_study,
)
from hpvjax.schema.errors import FitError, InputError, suggest
from hpvjax.schema.review.rates import check_rates
from hpvjax.schema.sections import MAX_SEED, Method
from hpvjax.schema.study import Scenarios, Study

if TYPE_CHECKING:
    from hpvjax.analysis.run_record import Request
    from hpvjax.models.base import Model
    from hpvjax.programmes.plan import Plan


def run(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    method: str | None = None,
    quick: bool = False,
    seed: int | None = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = True,
) -> Run:
    """Fit a study and project its scenarios. With `out`, write a run folder and a report there.

    `method` and `seed` default to the study's. `quick` gives an approximate first look. Earlier
    results in `out` are replaced only with `force`. A run keeps its work in `out` as it goes, and
    after an interruption `resume` carries it on to the same results. One command at a time may
    write into `out`, and no file that hpvjax did not write there is replaced.
    """
    started = time.perf_counter()
    sources = [] if isinstance(study, Study) else [study]
    study = _study(study)
    method = study.spec.fit.method if method is None else method
    seed = study.spec.fit.seed if seed is None else seed
    if method not in get_args(Method):
        raise InputError(f"unknown method '{method}'", suggest(method, get_args(Method)))
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"the seed {seed} is out of range", f"Use 0 to {MAX_SEED}.")
    if method not in study.spec.engine.methods:
        remedy = f"Use {' or '.join(study.spec.engine.methods)}."
        raise InputError(f"this model is simulated, and has no gradient for '{method}'", remedy)
    if resume and out is None:
        raise InputError("only a run into a folder can be resumed", "Give `out`.")
    check_rates(study, *sources)
    asked = {
        "study_fingerprint": study.fingerprint,
        "requested_method": method,
        "quick": quick,
        "seed": seed,
    }
    if out is not None and resume and checkpoints.has_finished(Path(out), asked):
        return run_folder.load_run(out)

    if study.warnings:
        logging.getLogger("hpvjax").warning(
            "The results will carry warnings about this study. `hpvjax check` gives them now."
        )

    from hpvjax.analysis.run_record import Request, Stopwatch, hardware_for
    from hpvjax.report.page import render

    hardware_for(study)
    request = Request(method, quick, int(seed))
    if out is None:
        result = _fit(study, request, None, progress)
        result.record["seconds"]["total"] = round(time.perf_counter() - started, 2)
        return result

    with locking.holding(Path(out)):
        destination = Destination(Path(out), RECORD, study.files, sources)
        tables = run_folder.tables_to_write(study, study.scenarios, RESULT_TABLES)
        checkpoint = checkpoints.claim(destination, [POSTERIOR, REPORT, *tables], resume, force)
        result = _fit(study, request, checkpoint, progress)
        seconds = result.record["seconds"]
        with Stopwatch(seconds).timing("report"):
            report = render(result)
        seconds["total"] = round(time.perf_counter() - started, 2)
        run_folder.write_run(result, report, destination)
        checkpoint.unlink()
    return result


def _fit(study: Study, request: Request, checkpoint: Path | None, progress: bool) -> Run:
    """Fit and project, keeping the work in the checkpoint, or taking it from there."""
    from hpvjax import pipeline
    from hpvjax._runtime.checkpoint import Checkpoint
    from hpvjax._runtime.software import software
    from hpvjax.analysis.run_record import hardware_for, versions

    identity = {
        "study": study.fingerprint,
        "method": request.method,
        "quick": bool(request.quick),
        **hardware_for(study),
        "versions": versions(),
        "software": software(),
    }
    try:
        with closing(Checkpoint(checkpoint, request.seed, json.dumps(identity))) as ledger:
            result = pipeline.fit_and_project(study, request, progress, ledger)
    except FitError:
        if checkpoint is not None:
            checkpoint.unlink()  # Resuming would only fail again.
        raise
    result.record["files"] = {}  # None yet. A record without this key is taken for an old one.
    return result


def project(
    run: Run | str | Path,
    scenarios: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: bool = True,
) -> Run:
    """Project the scenarios in a TOML file, or a dict of its structure, from a fitted run, with no refit.

    Returns the run with its projections replaced. With `out`, writes them and a report there.
    With `force`, they take the place of an earlier projection or analyses in that folder.
    """
    run = run_folder.as_run(run)
    entries, inputs = read_scenarios(scenarios, run.study)
    if out is None:
        return _project(run, entries, progress)

    folder = Path(out)
    with locking.holding(folder):
        if is_record(folder / RECORD):
            raise InputError("holds a run", "Give the projection a folder of its own.", file=out)
        checkpoints.refuse_unfinished_run(folder)
        sources = [scenarios] if isinstance(scenarios, str | Path) else []
        destination = Destination(folder, PROJECTION_RECORD, inputs, sources)
        tables = run_folder.tables_to_write(run.study, entries, PROJECTED)
        destination.check([REPORT, *tables], force)

        from hpvjax.report.page import render

        result = _project(run, entries, progress)
        run_folder.write_projection(result, render(result), destination)
    return result


def _project(run: Run, scenarios: Scenarios, progress: bool) -> Run:
    from hpvjax import pipeline
    from hpvjax.analysis.run_record import hardware_for

    hardware_for(run.study)
    result = pipeline.project_again(run, scenarios, progress)
    result.record.update(provenance(run, scenarios), files={})
    return result


def build_model(source: Run | Study | str | Path) -> Model:
    """A study's model at its prior medians, or a run's at a central draw of its posterior."""
    source = source if isinstance(source, Run) else _study(source)

    from hpvjax.analysis.run_model import model_of

    return model_of(source)


def build_plan(study: Study | str | Path, scenario: str | Mapping[str, Any]) -> Plan:
    """One of a study's scenarios by name, or a new one as a dict, for `time_course`."""
    study = _study(study)
    scenarios = study.scenarios
    if not isinstance(scenario, str):
        scenarios = read_one_scenario(scenario, study)
        scenario = scenarios.entries[0].name
    known = {entry.name: entry for entry in scenarios.entries}
    if scenario not in known:
        raise InputError(f"the study has no scenario '{scenario}'", suggest(scenario, known))

    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.programmes.plan import make_planner

    return in_64_bits(make_planner)(study.spec, scenarios, known[scenario]).estimate


def _study(source: Study | str | Path) -> Study:
    return source if isinstance(source, Study) else read_study(source)
