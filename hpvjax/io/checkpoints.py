"""Whether a run may start, or go on, in a folder."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpvjax.io.run_folder import CHECKPOINT, RECORD, RUN_FILES, read_record
from hpvjax.io.writing import changed_copies, check_destination
from hpvjax.spec.errors import InputError

_LOG = logging.getLogger("hpvjax")


def has_finished(folder: Path, asked: Mapping[str, Any]) -> bool:
    """Whether the folder holds the very run that was asked for, as its record describes it."""
    if (folder / CHECKPOINT).exists() or not (folder / RECORD).exists():
        return False
    if finished := asked.items() <= read_record(folder / RECORD).items():
        _LOG.warning(f"{folder}: this run has already finished.")
    return finished


def claim(folder: Path, inputs: Mapping[str, bytes], resume: bool, force: bool) -> Path:
    """Where a run keeps its work. One that is resumed may replace what it could when it began."""
    path = folder / CHECKPOINT
    if path.exists() and not (resume or force):
        remedy = "Pass --resume to carry it on, or --force to start again."
        raise InputError("holds an interrupted run", remedy, file=folder)
    check_destination(folder, [*RUN_FILES, *changed_copies(folder, inputs)], force or path.exists())
    if resume and not path.exists():
        _LOG.warning(f"{folder}: there is nothing to resume, so the run starts afresh.")
    if not (resume and path.exists()):
        for name in (f"{CHECKPOINT}-journal", CHECKPOINT):
            (folder / name).unlink(missing_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path
