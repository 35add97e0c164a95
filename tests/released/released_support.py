"""Stored files, the command line, and comparisons that allow additions.

These tests pin release 0.1.0 (commit 070dc30). Never edit them to make them pass: see README.md.
"""

import contextlib
import io
import json
import runpy
import shlex
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest

HERE = Path(__file__).parent
INPUTS = HERE / "inputs"
STUDIES = (
    "stationary",
    "pyramid",
    "every_key",
    "guzzetta",
    "baussano",
    "bogaards",
    "custom",
    "cohort",
    "advise",
)
RUNS = ("stationary", "pyramid", "baussano", "cohort", "advise")
RELATIVE_TOLERANCE = 1e-3
DONE = 0
FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130


class Finished(NamedTuple):
    status: int
    stdout: str
    stderr: str


def command(line):
    """Run `hpvjax LINE` in this process. In the line, `INPUTS` stands for that folder."""
    words = [word.replace("INPUTS", str(INPUTS)) for word in shlex.split(line)]
    stdout = io.StringIO()
    stderr = io.StringIO()
    status = DONE
    with (
        mock.patch.object(sys, "argv", ["hpvjax", *words]),
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
    ):
        try:
            runpy.run_module("hpvjax", run_name="__main__")
        except SystemExit as stop:
            status = stop.code or DONE
    return Finished(status, stdout.getvalue(), stderr.getvalue())


def printed_json(line):
    finished = command(line)
    assert finished.status in (DONE, NOT_CONVERGED), finished.stderr
    return json.loads(finished.stdout)


def unpack(name, parent):
    with zipfile.ZipFile(HERE / "folders" / f"{name}.zip") as archive:
        archive.extractall(parent / name)
    return parent / name


def expected(name):
    return json.loads((HERE / "expected" / f"{name}.json").read_text("utf-8"))


def as_plain_data(value):
    """Arrays and tuples become lists, as they are in JSON."""
    return json.loads(json.dumps(value, default=lambda array: np.asarray(array).tolist()))


def assert_includes(actual, released, place="result"):
    """Every released field is there, with its value. Dictionaries may have gained keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in actual, f"{place} has lost '{key}'"
            assert_includes(actual[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        assert len(actual) == len(released), place
        for index, value in enumerate(released):
            assert_includes(actual[index], value, f"{place}[{index}]")
    elif isinstance(released, float):
        assert actual == pytest.approx(released, rel=RELATIVE_TOLERANCE, abs=1e-9), place
    else:
        assert actual == released, place


def assert_has_fields(actual, released, place):
    """Every released key is there, at any depth, whatever its value."""
    for key, value in released.items():
        assert key in actual, f"{place} has lost '{key}'"
        if isinstance(value, dict):
            assert_has_fields(actual[key], value, f"{place}.{key}")


def read_csv(path):
    """A result table as the manual says that Python gives it: an open age is `inf`."""
    table = pd.read_csv(path, dtype={"hpv_type": str, "group": str, "detail": str})
    if "age_hi" in table:
        is_open = table.age_hi.isna() & table.age_lo.notna()
        table["age_hi"] = table.age_hi.mask(is_open, np.inf)
    return table.drop(columns="caveat", errors="ignore")


def assert_has_columns(table, released, place):
    """The released columns are there, in their order."""
    kept = [column for column in table.columns if column in released.columns]
    assert kept == list(released.columns), place


def assert_same_layout(folder, released_folder):
    """A new folder has every file, column, outcome and JSON field of a released one."""
    for released in released_folder.iterdir():
        path = folder / released.name
        assert path.is_file(), f"{released.name} is no longer written"
        is_copy_of_input = (INPUTS / "tables" / released.name).exists()
        if path.suffix == ".csv" and not is_copy_of_input:
            table = read_csv(path)
            released_table = read_csv(released)
            assert_has_columns(table, released_table, path.name)
            for column in {"outcome", "quantity", "item", "measure"} & set(released_table):
                assert set(released_table[column]) <= set(table[column]), path.name
        if path.suffix == ".json":
            record = json.loads(path.read_text("utf-8"))
            assert record["format_version"] == 1
            assert_has_fields(record, documented_part(released), path.name)


def documented_part(record_path):
    """The fields of a released record that the manual names, and the diagnostics of a fit."""
    record = json.loads(record_path.read_text("utf-8"))
    if record_path.name not in ("run.json", "projection.json"):
        return dict.fromkeys(("format_version", "tables", "caveat", "warnings", "seconds"))
    fields = dict.fromkeys(record)
    fields["versions"] = dict.fromkeys(("python", "hpvjax", "jax"))
    fields["diagnostics"] = dict.fromkeys(
        key for key in record["diagnostics"] if key in DOCUMENTED_DIAGNOSTICS
    )
    return fields


DOCUMENTED_DIAGNOSTICS = (
    "max_r_hat",
    "min_ess_bulk",
    "divergences",
    "solver_failures",
    "importance_ess",
    "person_years",
    "checks",
    "sets_in_ranges",
    "log_likelihood",
    "emulator_error",
    "emulator_error_allowed",
)
KEY_COLUMNS = (
    "scenario",
    "outcome",
    "item",
    "hpv_type",
    "sex",
    "status",
    "birth_year",
    "level",
    "age_lo",
    "age_hi",
    "year",
    "threshold",
)


def assert_same_numbers(table, released, columns=("median", "lower", "upper")):
    """Every released row is there once, with its numbers. Rows may have been added or moved."""
    keys = [column for column in KEY_COLUMNS if column in released]
    both = released.merge(table, how="left", on=keys, suffixes=("_released", ""), indicator=True)
    assert len(both) == len(released) > 0
    lost = both[both["_merge"] == "left_only"]
    assert lost.empty, lost[keys]
    series = [column for column in ("outcome", "item") if column in keys] or ["scenario"]
    for name, rows in both.groupby(series):
        for column in columns:
            wanted = rows[f"{column}_released"].to_numpy(float)
            # A value near zero is judged against the largest of its kind, and not against itself.
            largest = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
            np.testing.assert_allclose(
                rows[column].to_numpy(float),
                wanted,
                rtol=RELATIVE_TOLERANCE,
                atol=1e-5 * largest + 1e-9,
                err_msg=f"{name}, {column}",
            )
