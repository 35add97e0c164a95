"""A run's results, and the folder that keeps them."""

import io
import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.io.study_file import PROJECTED, RESULT_TABLES, STUDY_FILE, read_study
from hpvjax.spec.errors import InputError
from hpvjax.spec.study import Scenarios, Study
from hpvjax.spec.terms import shown_name

FORMAT_VERSION = 1
RECORD, POSTERIOR, REPORT = "run.json", "posterior.nc", "report.html"
PROJECTION_RECORD, CHECKPOINT = "projection.json", "checkpoint.sqlite"
RUN_FILES = (RECORD, POSTERIOR, REPORT, *RESULT_TABLES)
PROJECTION_FILES = (PROJECTION_RECORD, REPORT, *PROJECTED)


@dataclass(frozen=True, repr=False)
class Run:
    """A fitted study and its projections. Each table is the CSV file of the same name."""

    study: Study
    scenarios: Scenarios
    posterior: xr.DataTree
    """ArviZ's groups, as in `posterior.nc`."""
    parameters: pd.DataFrame
    fit: pd.DataFrame
    behaviour: pd.DataFrame
    projections: pd.DataFrame
    summary: pd.DataFrame
    cohorts: pd.DataFrame | None = None
    """If the study names birth cohorts."""
    lifetimes: pd.DataFrame | None = None
    """If it follows individual women."""
    histories: pd.DataFrame | None = None
    outcomes: pd.DataFrame | None = None
    """At each projected draw, if the model is solved and a scenario changes something."""
    record: dict[str, Any] = field(default_factory=dict)
    """As in `run.json`."""

    @property
    def converged(self) -> bool:
        return bool(self.record["converged"])

    @property
    def caveat(self) -> str:
        """A few words to stamp on everything from a fit that should not be relied on, or none."""
        labels = {"not converged": not self.converged, "approximate": self.record["approximate"]}
        labels["not a posterior"] = self.record["method"] == "lhs"
        return "; ".join(label for label, applies in labels.items() if applies)

    def draws(self, count: int = 200) -> pd.DataFrame:
        """At most so many, evenly spaced along all chains, with a column for each parameter."""
        return spread_draws(self.posterior["posterior"].to_dataset(), count)

    def __repr__(self) -> str:
        return (
            f"Run({self.study.spec.name!r}, {self.record['method']}, {self.caveat or 'converged'})"
        )


def spread_draws(posterior: xr.Dataset, count: int) -> pd.DataFrame:
    draws = posterior.to_dataframe(("chain", "draw")).rename(columns=shown_name)
    return draws.iloc[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]


def check_destination(folder: Path, names: Iterable[str], force: bool) -> None:
    """Before any work is done, make sure that its results can be kept and will harm nothing."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError("is not a folder that can be written", "Choose another.", file=existing)
    for name in names:
        if (folder / name).exists() and not force:
            remedy = "Choose another place, or pass --force to replace it."
            raise InputError("already exists", remedy, file=folder / name)


def checkpoint_in(folder: Path, resume: bool, force: bool) -> Path:
    """Where a long run keeps its work. What an interrupted one left goes only with `force`."""
    path = folder / CHECKPOINT
    if resume and not path.exists():
        raise InputError("holds no interrupted run", "Leave out --resume.", file=folder)
    if path.exists() and not resume:
        if not force:
            remedy = "Pass --resume to carry it on, or --force to start again."
            raise InputError("holds an interrupted run", remedy, file=folder)
        path.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    return path


def changed_copies(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """The files that writing these would alter. A study may be run into its own folder."""
    paths = {name: folder / name for name in files}
    return [name for name, path in paths.items() if path.exists() and not _holds(path, files[name])]


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Nothing is replaced until all is written. Files are put in place in the order given."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
        for name, content in files.items():
            Path(staging, name).write_bytes(content)
        for name in files:
            Path(staging, name).replace(folder / name)


def _tables(run: Run, names: Iterable[str]) -> dict[str, bytes]:
    tables = {n: getattr(run, n.removesuffix(".csv")) for n in names if n.endswith(".csv")}
    return {name: as_csv(table, run.caveat) for name, table in tables.items() if table is not None}


def as_csv(table: pd.DataFrame, caveat: str) -> bytes:
    if "age_hi" in table:
        table = table.assign(age_hi=table.age_hi.replace(np.inf, np.nan))
    if caveat:
        table = table.assign(caveat=caveat)
    return table.to_csv(index=False, float_format="%.8g", lineterminator="\n").encode()


def as_json(record: Mapping[str, Any]) -> bytes:
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def write_run(run: Run, report: str, folder: Path) -> None:
    """The record goes last, so a folder that has one is complete."""
    buffer = io.BytesIO()
    run.posterior.to_netcdf(buffer, engine="h5netcdf")
    results = {POSTERIOR: buffer.getvalue(), REPORT: report.encode()}
    tables = _tables(run, RESULT_TABLES)
    write_files(folder, run.study.files | tables | results | {RECORD: as_json(run.record)})
    remove(folder, set(RESULT_TABLES) - set(tables))


def write_projection(run: Run, report: str, inputs: dict[str, bytes], folder: Path) -> None:
    tables = _tables(run, PROJECTION_FILES)
    results = {REPORT: report.encode(), PROJECTION_RECORD: as_json(run.record)}
    write_files(folder, inputs | tables | results)
    remove(folder, set(PROJECTED) - set(tables))


def remove(folder: Path, names: Iterable[str]) -> None:
    """Results that were replaced by none."""
    for name in names:
        (folder / name).unlink(missing_ok=True)


def load_run(folder: str | Path) -> Run:
    """Open the folder of a finished run."""
    folder = Path(folder)
    record = read_record(folder / RECORD)
    study = read_study(folder / STUDY_FILE)
    if study.fingerprint != record.get("study_fingerprint"):
        remedy = "Restore them, or fit again with `hpvjax run`; new scenarios go in their own file."
        problem = "the study or its tables have changed since this run was fitted"
        raise InputError(problem, remedy, file=folder / STUDY_FILE)
    women = study.spec.cohort
    asked: dict[str, Any] = {
        "cohorts.csv": study.spec.projection.birth_cohorts,
        "lifetimes.csv": women,
    }
    asked["histories.csv"] = women and women.histories
    asked["outcomes.csv"] = (folder / "outcomes.csv").exists()
    names = [name for name in RESULT_TABLES if asked.get(name, True)]
    tables = {name.removesuffix(".csv"): read_table(folder / name) for name in names}
    posterior = _read(folder / POSTERIOR, lambda path: xr.load_datatree(path, engine="h5netcdf"))
    return Run(study, study.scenarios, posterior, **tables, record=record)


def as_run(source: Run | str | Path) -> Run:
    return source if isinstance(source, Run) else load_run(source)


def read_record(path: Path) -> dict[str, Any]:
    record = _read(path, lambda path: dict(json.loads(path.read_bytes())))
    if (version := record.get("format_version")) != FORMAT_VERSION:
        problem = f"this hpvjax reads format {FORMAT_VERSION}, not {version!r}"
        raise InputError(problem, "Upgrade hpvjax.", file=path, place="format_version")
    return record


def read_table(path: Path) -> pd.DataFrame:
    return _read(path, _table)


def _read(path: Path, reader: Any) -> Any:
    try:
        return reader(path)
    except (OSError, ValueError, TypeError) as error:
        problem = "is damaged" if path.exists() else "is missing"
        raise InputError(problem, "Give a folder that `hpvjax run` wrote.", file=path) from error


def _table(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(
        ("scenario", "hpv_type", "group", "detail", "against", "vaccine", "period"), str
    )
    table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
    if "age_hi" in table:
        table["age_hi"] = table.age_hi.mask(table.age_hi.isna() & table.age_lo.notna(), np.inf)
    return table.drop(columns="caveat", errors="ignore")
