"""Putting files in a folder, so that either all of them arrive or the folder stays as it was."""

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from hpvjax.schema.errors import InputError

STAGING = ".writing-"
RESULTS_STAGING = f"{STAGING}results"
"""Used only by the command that holds the folder's lock, so the next holder may clear it away."""

PLAN = "plan.json"
ABANDONED = 3600
"""Seconds after which files that are still being staged belong to a process that was killed."""

CLOSE_IT = "If it is open in another program, such as Excel, close it."


def checksum(content: bytes) -> str:
    """The SHA-256 checksum of a file's content, in hexadecimal."""
    return hashlib.sha256(content).hexdigest()


def has_checksum(path: Path, expected: str) -> bool:
    """Whether a file exists and has the expected checksum."""
    return path.is_file() and checksum(path.read_bytes()) == expected


def is_inside(folder: Path, name: str) -> bool:
    """Whether a name that was read from a file stays within the folder."""
    path = folder / name
    try:
        return path.name != ".." and path.parent.resolve().is_relative_to(folder.resolve())
    except ValueError:
        return False


def check_destination(folder: Path, names: Iterable[str], force: bool) -> None:
    """Before any work is done, make sure that its results can be kept and will harm nothing.

    Args:
        folder: Where the files will go. It need not exist yet.
        names: The files that will be written.
        force: Whether files of these names may exist already.

    Raises:
        InputError: If the folder cannot be written, or one of the files cannot be replaced.
    """
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError("is not a folder that can be written", "Choose another.", file=existing)
    for name in names:
        path = folder / name
        if path.is_dir():
            raise InputError("is a folder", "Choose another place, or rename it.", file=path)
        if os.path.lexists(path) and not force:
            remedy = "Choose another place, or pass --force to replace it."
            raise InputError("already exists", remedy, file=path)
        if _is_open_elsewhere(path):
            raise InputError("cannot be replaced", CLOSE_IT, file=path)


def _is_open_elsewhere(path: Path) -> bool:
    """Windows refuses to open a file that Excel has open, although its permissions allow it."""
    if not (path.is_file() and os.access(path, os.R_OK | os.W_OK)):
        return False
    try:
        path.open("r+b").close()
    except PermissionError:
        return True
    return False


def changed_copies(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """The names of the existing files that writing these would alter."""
    return [
        name
        for name, content in files.items()
        if os.path.lexists(folder / name) and not holds(folder / name, content)
    ]


def holds(path: Path, content: bytes) -> bool:
    """Whether a file exists and has exactly this content."""
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def write_files(
    folder: Path, files: Mapping[str, bytes], record: str | None = None, stale: Iterable[str] = ()
) -> None:
    """Write some files and remove others. If any step fails, all are undone.

    The new files are first written to a hidden staging folder. The old ones are then moved into
    it, and the new ones out.

    Args:
        folder: Where the files go. It is made if it does not exist.
        files: Their contents, by name.
        record: The name of the file that lists the others. It is the first to go and the last to
            come, so a folder that has one is whole. A caller that gives it must hold the lock.
        stale: The names of the files to remove.

    Raises:
        OSError: If a file cannot be written or replaced. The message names it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(folder)
    names = sorted(dict.fromkeys([*stale, *files]), key=lambda name: name != record)
    # Not `tempfile`: on Windows, files made in its folders stay readable by their owner alone.
    staging = folder / (RESULTS_STAGING if record else f"{STAGING}{secrets.token_hex(8)}")
    staging.mkdir()
    try:
        _stage(folder, staging, names, files)
        _exchange(folder, staging, names, files)
    except BaseException:
        # If this fails too, the old files stay in the staging folder for the next command.
        with suppress(OSError):
            _undo(folder, staging)
        raise
    _remove(staging)


def undo_interrupted_write(folder: Path) -> None:
    """Put back the files of a folder whose last writer was killed while it exchanged them."""
    staging = folder / RESULTS_STAGING
    if staging.is_dir() and not staging.is_symlink():
        _undo(folder, staging)


def _stage(folder: Path, staging: Path, names: list[str], files: Mapping[str, bytes]) -> None:
    """Write each new file as `new-NUMBER`, and then the plan by which an exchange can be undone."""
    for number, name in enumerate(names):
        if (folder / name).is_dir():
            raise OSError(f"{folder / name}: cannot be written (it is a folder)")
        if name in files:
            _write(staging / f"new-{number}", files[name], shown_as=folder / name)
    plan = {name: checksum(files[name]) if name in files else None for name in names}
    _write(staging / "unfinished", json.dumps(plan).encode(), shown_as=folder)
    (staging / "unfinished").replace(staging / PLAN)


def _write(path: Path, content: bytes, shown_as: Path) -> None:
    try:
        with path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(f"{shown_as}: cannot be written ({error.strerror})") from error


def _exchange(folder: Path, staging: Path, names: list[str], files: Mapping[str, bytes]) -> None:
    """Move the old files into the staging folder as `old-NUMBER`, and the new ones out."""
    try:
        for number, name in enumerate(names):
            if os.path.lexists(folder / name):
                (folder / name).replace(staging / f"old-{number}")
        for number, name in reversed(list(enumerate(names))):
            if name in files:
                (folder / name).parent.mkdir(exist_ok=True)
                (staging / f"new-{number}").replace(folder / name)
    except OSError as error:
        advice = f". {CLOSE_IT}" if isinstance(error, PermissionError) else ""
        raise OSError(f"{folder / name}: cannot be replaced ({error.strerror}){advice}") from error


def _undo(folder: Path, staging: Path) -> None:
    """Reverse an exchange that had not finished. It is safe to interrupt this and repeat it."""
    if (staging / PLAN).exists() and any(staging.glob("new-*")):
        plan = json.loads((staging / PLAN).read_bytes())
        steps = [(number, name) for number, name in enumerate(plan) if is_inside(folder, name)]
        for number, name in steps:
            new = staging / f"new-{number}"
            if plan[name] and not new.exists() and has_checksum(folder / name, plan[name]):
                (folder / name).replace(new)
        for number, name in reversed(steps):
            old = staging / f"old-{number}"
            if os.path.lexists(old) and not os.path.lexists(folder / name):
                old.replace(folder / name)
    _remove(staging)


def _remove(staging: Path) -> None:
    # The plan goes first, so that a folder which is half removed is not taken for one to undo.
    (staging / PLAN).unlink(missing_ok=True)
    shutil.rmtree(staging, ignore_errors=True)


def _remove_abandoned(folder: Path) -> None:
    """Remove the staging folders that killed processes have left."""
    for staging in folder.glob(f"{STAGING}*"):
        # Another process may finish its write, and remove its staging folder, at any moment.
        with suppress(FileNotFoundError):
            age = time.time() - staging.stat().st_mtime
            if staging.name != RESULTS_STAGING and age > ABANDONED:
                shutil.rmtree(staging, ignore_errors=True)
