"""What each command does: a thin call of the Python interface. Each returns the exit status."""

import argparse
import dataclasses
import json
import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import hpvjax
from hpvjax.cli import text
from hpvjax.io.studies.costs_file import COSTS_FILE
from hpvjax.io.studies.stray_tables import stray_tables
from hpvjax.schema.errors import InputError
from hpvjax.schema.review.rates import check_rates, rate_warnings

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130
CONSTANTS = ("screening_rate", "removal_rate", "other_burden")


def run(arguments: argparse.Namespace) -> int:
    names = ("method", "quick", "seed", "force", "resume")
    options = {name: getattr(arguments, name) for name in names}
    return _finish(hpvjax.run(arguments.study, arguments.out, **options), arguments.out)


def project(arguments: argparse.Namespace) -> int:
    run = hpvjax.project(
        arguments.run_dir, arguments.scenarios, arguments.out, force=arguments.force
    )
    return _finish(run, arguments.out)


def _finish(run: "hpvjax.Run", folder: Path) -> int:
    print(text.run_summary(run, folder))
    for warning in run.record["warnings"]:
        warn(warning)
    return DONE if run.converged else NOT_CONVERGED


def init(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in ("death_rates", "year", "population")}
    path = hpvjax.init(arguments.name, arguments.dir, **options)
    then = "economics RUN_DIR --out DIR --costs" if path.name == COSTS_FILE else "check"
    print(f"Wrote {path} and its tables. Edit them, then: hpvjax {then} {path}")
    return DONE


def check(arguments: argparse.Namespace) -> int:
    study = hpvjax.read_study(arguments.study)
    check_rates(study, arguments.study)
    warnings = [*study.warnings, *rate_warnings(study), *stray_tables(arguments.study)]
    print(_json(study.describe()) if arguments.json else text.study_summary(study, len(warnings)))
    for warning in warnings:
        warn(warning)
    return DONE


def fit(arguments: argparse.Namespace) -> int:
    is_debut = arguments.command == "fit-debut"
    fits: list = (
        hpvjax.fit_debut(arguments.file, plot=arguments.plot, force=arguments.force)
        if is_debut
        else hpvjax.fit_mixing(arguments.file)
    )
    as_data = [dataclasses.asdict(each) for each in fits]
    parts = [*map(text.fit_summary, as_data), *([text.debut_ranking(as_data)] if is_debut else [])]
    print(_json(as_data) if arguments.json else "\n\n".join(parts))
    failed = [each for each in fits if not each.converged]
    for each in failed:
        warn(f"The {each.sex} {each.model} fit has not converged. Do not rely on it.")
    return NOT_CONVERGED if failed else DONE


def threshold(arguments: argparse.Namespace) -> int:
    names = ("coverage", "replacement", "oncogenicity", "efficacy", "plot", "force", *CONSTANTS)
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.run is None:
        result = dataclasses.asdict(hpvjax.screening_threshold(**options))
    else:
        for flag in (f"--{name.replace('_', '-')}" for name in CONSTANTS if name in options):
            raise InputError("a run's model has its own", "Remove it, or --run.", place=flag)
        result = dataclasses.asdict(hpvjax.dynamic_screening_threshold(arguments.run, **options))
    print(_json(result) if arguments.json else text.threshold_summary(result))
    if failures := result.get("solver_failures"):
        warn(f"The model could not be solved at {failures} draws, which were left out.")
    return caveats([result.get("caveat", "")])


def compare(arguments: argparse.Namespace) -> int:
    table = hpvjax.compare(*arguments.runs)
    status = _show(table, arguments.json)
    if table.left_out.any():
        warn(f"Only the {table.observations[0]} observations that every run fitted are compared.")
    if table.unreliable.any():
        warn("Some observations sway a fit too much for PSIS-LOO (Pareto k over 0.7).")
    return status


def contrast(arguments: argparse.Namespace) -> int:
    return _show(hpvjax.contrast(arguments.first, arguments.second), arguments.json)


def _show(table: pd.DataFrame, as_json: bool) -> int:
    plain = table.to_string(index=False, float_format="{:.4g}".format)
    print(_json(table.to_dict("records")) if as_json else plain)
    return caveats(list(table.get("caveat", [])))


def caveats(each: list[str]) -> int:
    for caveat in sorted(set(each) - {""}):
        warn(f"This rests on a fit that is {caveat}.")
    return NOT_CONVERGED if any("not converged" in caveat for caveat in each) else DONE


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _json(data: Any) -> str:
    def finite(value: Any) -> Any:
        """JSON has no infinity: an open range, like a missing standard error, is null."""
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(data), indent=2)
