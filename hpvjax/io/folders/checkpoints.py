"""Whether a run may start, or go on, in a folder."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpvjax.io.folders.destination import Destination
from hpvjax.io.folders.records import CHECKPOINT, RECORD, is_record, read_record
from hpvjax.schema.errors import InputError

_LOG = logging.getLogger("hpvjax")


def has_finished(folder: Path, asked: Mapping[str, Any]) -> bool:
    """Whether the folder holds the very run that was asked for, as its record describes it."""
    if (folder / CHECKPOINT).exists() or not is_record(folder / RECORD):
        return False
    if finished := asked.items() <= read_record(folder / RECORD).items():
        _LOG.warning(f"{folder}: this run has already finished.")
    return finished


def claim(destination: Destination, results: Iterable[str], resume: bool, force: bool) -> Path:
    """Check that a run may write its `results`, and return the path of its checkpoint.

    The caller holds the folder's lock, so a checkpoint that is found belongs to no live run.
    A run that is resumed may replace earlier results, as it was allowed to when it began.
    """
    folder = destination.folder
    path = folder / CHECKPOINT
    if path.exists() and not (resume or force):
        remedy = "Pass --resume to carry it on, or --force to start again."
        raise InputError("holds an interrupted run", remedy, file=folder)
    destination.check(results, force or path.exists())
    if resume and not path.exists():
        _LOG.warning(f"{folder}: there is nothing to resume, so the run starts afresh.")
    if path.exists() and not resume:
        _LOG.warning(f"{folder}: the work of an interrupted run, {CHECKPOINT}, is removed.")
    if not (resume and path.exists()):
        for name in (f"{CHECKPOINT}-journal", CHECKPOINT):
            (folder / name).unlink(missing_ok=True)
    path.touch()
    return path


def refuse_unfinished_run(folder: Path) -> None:
    """Keep other results out of the folder of an interrupted run, which would remove them."""
    if (folder / CHECKPOINT).exists():
        remedy = f"Finish it with --resume, delete its {CHECKPOINT}, or choose another folder."
        raise InputError("holds an unfinished run", remedy, file=folder)
