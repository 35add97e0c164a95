"""A run's results, and the folder that keeps them."""

import io
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.io.study_file import PROJECTED, RESULT_TABLES, STUDY_FILE, read_study
from hpvjax.io.writing import write_files
from hpvjax.spec.display import card
from hpvjax.spec.errors import InputError
from hpvjax.spec.study import Scenarios, Study
from hpvjax.spec.terms import shown_name

FORMAT_VERSION = 1
RECORD, POSTERIOR, REPORT = "run.json", "posterior.nc", "report.html"
PROJECTION_RECORD, CHECKPOINT = "projection.json", "checkpoint.sqlite"
RUN_FILES = (RECORD, POSTERIOR, REPORT, *RESULT_TABLES)
PROJECTION_FILES = (PROJECTION_RECORD, REPORT, *PROJECTED)

_RECORDED = {
    **dict.fromkeys(("converged", "approximate", "quick"), bool),
    **dict.fromkeys(("seed", "chains", "draws", "projection_draws"), int),
    **dict.fromkeys(("versions", "diagnostics"), dict),
    **{"method": str, "warnings": list},
}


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

    def _repr_html_(self) -> str:
        title = f"{self.study.spec.name}: {self.record['method']}, {self.caveat or 'converged'}"
        lines = [*self.record["warnings"], *self.study.borrowed]
        lines.append(f"Medians and 95% intervals, up to {self.study.spec.projection.end}.")
        return card(title, lines, self.summary.replace(np.inf, "not reached"))


def spread_draws(posterior: xr.Dataset, count: int) -> pd.DataFrame:
    draws = posterior.to_dataframe(("chain", "draw")).rename(columns=shown_name)
    return draws.iloc[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]


def _tables(run: Run, names: Iterable[str]) -> dict[str, bytes]:
    tables = {n: getattr(run, n.removesuffix(".csv")) for n in names if n.endswith(".csv")}
    return {name: as_csv(table, run.caveat) for name, table in tables.items() if table is not None}


def as_csv(table: pd.DataFrame, caveat: str) -> bytes:
    if "age_hi" in table:
        table = table.assign(age_hi=table.age_hi.replace(np.inf, np.nan))
    if caveat:
        table = table.assign(caveat=caveat)
    return (
        _in_text(table, r"^(?=\s*[=+@-]|['\t\r])", "'")
        .to_csv(index=False, float_format="%.8g", lineterminator="\n")
        .encode()
    )


def _in_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    """An apostrophe keeps a spreadsheet from taking text for a formula. Reading removes it."""
    text = table.select_dtypes(["object", "string"])
    changes = {
        name: {
            v: new
            for v in column.unique()
            if isinstance(v, str) and (new := re.sub(pattern, replacement, v)) != v
        }
        for name, column in text.items()
    }
    return table.replace({name: each for name, each in changes.items() if each})


def as_json(record: Mapping[str, Any]) -> bytes:
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def write_run(run: Run, report: str, folder: Path) -> None:
    buffer = io.BytesIO()
    run.posterior.to_netcdf(buffer, engine="h5netcdf")
    results = {POSTERIOR: buffer.getvalue(), REPORT: report.encode()}
    tables = _tables(run, RESULT_TABLES)
    files = run.study.files | tables | results | {RECORD: as_json(run.record)}
    write_files(folder, files, RECORD, RESULT_TABLES)


def write_projection(run: Run, report: str, inputs: dict[str, bytes], folder: Path) -> None:
    tables = _tables(run, PROJECTION_FILES)
    results = {REPORT: report.encode(), PROJECTION_RECORD: as_json(run.record)}
    write_files(folder, inputs | tables | results, PROJECTION_RECORD, PROJECTED)


def load_run(folder: str | Path) -> Run:
    """Open the folder of a finished run."""
    folder = Path(folder)
    if not (folder / RECORD).exists() and (folder / CHECKPOINT).exists():
        raise InputError("holds an unfinished run", "Finish it with --resume.", file=folder)
    record = read_record(folder / RECORD)
    for key in (key for key, kind in _RECORDED.items() if not isinstance(record.get(key), kind)):
        remedy = "Give a folder that `hpvjax run` wrote."
        raise InputError("is damaged", remedy, file=folder / RECORD, place=key)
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
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        problem = "is damaged" if path.exists() else "is missing"
        raise InputError(problem, "Give a folder that `hpvjax run` wrote.", file=path) from error


def _table(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(
        ("scenario", "hpv_type", "group", "detail", "against", "vaccine", "period"), str
    )
    table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])
    if "age_hi" in table:
        table["age_hi"] = table.age_hi.mask(table.age_hi.isna() & table.age_lo.notna(), np.inf)
    return _in_text(table.drop(columns="caveat", errors="ignore"), "^'", "")
