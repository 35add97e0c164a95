"""The results of analysing a run, and the folder that keeps them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hpvjax.io import run_folder
from hpvjax.io.run_folder import FORMAT_VERSION, RECORD, REPORT, Run
from hpvjax.io.study_file import ANALYSES
from hpvjax.io.writing import changed_copies, check_destination, write_files
from hpvjax.spec.display import card
from hpvjax.spec.errors import InputError


@dataclass(frozen=True, repr=False)
class Analysis:
    """Each of its `tables` is the CSV file of the same name, and `record` is `KIND.json`."""

    kind: str
    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]

    @property
    def caveat(self) -> str:
        return self.record["caveat"]

    @property
    def converged(self) -> bool:
        return "not converged" not in self.caveat

    def __repr__(self) -> str:
        return f"Analysis({self.kind!r}, tables: {', '.join(self.tables)})"

    def _repr_html_(self) -> str:
        title = self.kind.replace("_", " ").capitalize() + f": {self.caveat}" * bool(self.caveat)
        rows = [(name, len(table), ", ".join(table)) for name, table in self.tables.items()]
        contents = pd.DataFrame(rows, columns=["table", "rows", "columns"])
        return card(title, self.record["warnings"], contents)


def identity(run: Run) -> str:
    """The same for a run in memory and from its folder, and for no other fit."""
    draws = run.posterior["posterior"].to_dataset()
    numbers = b"".join(draws[name].values.tobytes() for name in sorted(map(str, draws.data_vars)))
    return hashlib.sha256(run.study.fingerprint.encode() + numbers).hexdigest()


def load_analyses(folder: Path, run: Run) -> list[Analysis]:
    """Those in the folder that are of this run."""
    found, own = [], identity(run)
    for kind in (kind for kind in ANALYSES if (folder / f"{kind}.json").exists()):
        record = run_folder.read_record(folder / f"{kind}.json")
        if record.get("run") == own:
            names = (name for name in ANALYSES[kind] if name in record["tables"])
            tables = {name: run_folder.read_table(folder / f"{name}.csv") for name in names}
            found.append(Analysis(kind, tables, record))
    return found


def check_folder(
    folder: Path, run: Run, kind: str, inputs: Mapping[str, bytes], force: bool
) -> None:
    """A report of this run is renewed without `force`, as the new one holds all of it."""
    has_run = (folder / RECORD).exists()
    if has_run and identity(run_folder.load_run(folder)) != identity(run):
        raise InputError("holds another run", "Choose another folder.", file=folder)
    if has_run:
        study = run.study.files
        for name in (name for name in inputs if study.get(name, inputs[name]) != inputs[name]):
            raise InputError("is a table of the run's study", "Rename yours.", file=folder / name)
    names = [f"{kind}.json", *(f"{name}.csv" for name in ANALYSES[kind])]
    names += [] if load_analyses(folder, run) or has_run else [REPORT]
    check_destination(folder, names + changed_copies(folder, inputs), force)


def write_analysis(
    analysis: Analysis, report: str, inputs: Mapping[str, bytes], folder: Path
) -> None:
    tables = {f"{n}.csv": run_folder.as_csv(t, analysis.caveat) for n, t in analysis.tables.items()}
    record, stale = f"{analysis.kind}.json", [f"{name}.csv" for name in ANALYSES[analysis.kind]]
    results = {REPORT: report.encode(), record: run_folder.as_json(analysis.record)}
    write_files(folder, {**inputs, **tables, **results}, record, stale)


def analysis_of(
    run: Run, kind: str, tables: dict[str, pd.DataFrame], notes: list[str], **facts: Any
) -> Analysis:
    """With `converged=False` among the facts, its own search has not."""
    caveats = ["not converged"] * (not facts.pop("converged", True)) + run.caveat.split("; ")
    record = {
        "format_version": FORMAT_VERSION,
        "run": identity(run),
        "tables": list(tables),
        "caveat": "; ".join(filter(None, dict.fromkeys(caveats))),
        "warnings": list(dict.fromkeys(notes)),
    }
    return Analysis(kind, tables, json.loads(run_folder.as_json(record | facts)))
