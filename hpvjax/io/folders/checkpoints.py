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
    """Whether a folder already holds the run that is asked for. If so, the user is told.

    Args:
        folder: Where the run is to be written.
        asked: The entries that the run's record must have, such as its seed and method.
    """
    if (folder / CHECKPOINT).exists() or not is_record(folder / RECORD):
        return False
    record = read_record(folder / RECORD)
    is_same_run = asked.items() <= record.items()
    if is_same_run:
        _LOG.warning(f"{folder}: this run has already finished.")
    return is_same_run


def claim(destination: Destination, results: Iterable[str], resume: bool, force: bool) -> Path:
    """Check that a run may write into a folder, and prepare its checkpoint there.

    The caller holds the folder's lock, so a checkpoint that is there belongs to no live run.
    A run that is resumed may replace earlier results, as it was allowed to when it began.

    Args:
        destination: The folder, with the inputs that are to be copied into it.
        results: The names of the files that the run will write.
        resume: Whether to keep the checkpoint of an interrupted run.
        force: Whether earlier results and checkpoints may be replaced.

    Returns:
        The path of the checkpoint. The file is empty unless the run is resumed.

    Raises:
        InputError: If an interrupted run, earlier results or the user's files are in the way.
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
