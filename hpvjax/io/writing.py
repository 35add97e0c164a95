"""Putting results in a folder, so that none is lost or seen half written."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from pathlib import Path

from hpvjax.spec.errors import InputError

STAGING = ".writing-"
ABANDONED = 3600
"""Seconds after which files that are still being staged belong to a process that was killed."""


def check_destination(folder: Path, names: Iterable[str], force: bool) -> None:
    """Before any work is done, make sure that its results can be kept and will harm nothing."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError("is not a folder that can be written", "Choose another.", file=existing)
    for name in names:
        if (folder / name).exists() and not force:
            remedy = "Choose another place, or pass --force to replace it."
            raise InputError("already exists", remedy, file=folder / name)


def changed_copies(folder: Path, files: Mapping[str, bytes]) -> list[str]:
    """The files that writing these would alter. A study may be run into its own folder."""
    paths = {name: folder / name for name in files}
    return [name for name, path in paths.items() if path.exists() and not _holds(path, files[name])]


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def write_files(
    folder: Path, files: Mapping[str, bytes], record: str | None = None, stale: Iterable[str] = ()
) -> None:
    """Nothing is replaced until all is on disk. `stale` results are removed.

    The `record` is the first to go and the last to come, so a folder that has one is whole.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for left in folder.glob(f"{STAGING}*"):
        if time.time() - left.stat().st_mtime > ABANDONED:
            shutil.rmtree(left, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=STAGING, dir=folder) as staging:
        for name, content in files.items():
            try:
                with Path(staging, name).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OSError(f"{folder / name}: cannot be written ({error.strerror})") from error
        for name in filter(None, [record, *set(stale).difference(files)]):
            (folder / name).unlink(missing_ok=True)
        for name in sorted(files, key=lambda name: name == record):
            Path(staging, name).replace(folder / name)
