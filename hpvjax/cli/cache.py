"""Compiled programs, kept between commands in the user's cache folder."""

import os
import platform
import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

FOLDER_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
"""The environment variable that tells JAX where to keep its programs."""

MOST_BYTES = 2**30
"""The size of the cache. Past that, the oldest programs are removed."""

UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"
"""How JAX's warning begins. It names the program, and so do the cache's files."""


def keep_compiled_programs() -> None:
    """Make JAX keep its compiled programs between commands. Call this before JAX is imported.

    They go into the user's cache folder, which is kept below `MOST_BYTES`. A folder that the user
    has named in the environment is used instead, with no limit on its size.
    """
    _renew_damaged_programs()
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if FOLDER_VARIABLE in os.environ or os.environ.get("JAX_ENABLE_COMPILATION_CACHE") == "false":
        return
    # Where it cannot be written, a command is only slower.
    with suppress(OSError):
        folder = platformdirs.user_cache_path("hpvjax") / f"compiled-{_processor_digest()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        prune(folder, MOST_BYTES)
        if os.access(folder, os.W_OK):
            os.environ[FOLDER_VARIABLE] = str(folder)


def _renew_damaged_programs() -> None:
    """Remove a program that JAX warns it cannot read, so that JAX stores it again.

    A kill or a full disk can leave a file cut short. JAX then compiles the program, but never
    overwrites the file, so it would warn and compile in every later command.
    """
    show_warning = warnings.showwarning

    def remove_or_show(message: Warning | str, *details: Any, **options: Any) -> None:
        unreadable = re.match(UNREADABLE, str(message))
        if not (unreadable and _remove_program(unreadable[1])):
            show_warning(message, *details, **options)

    warnings.filterwarnings("always", UNREADABLE)
    warnings.showwarning = remove_or_show


def _remove_program(name: str) -> bool:
    """Remove the files of all programs of this name, and say whether that could be done."""
    if FOLDER_VARIABLE not in os.environ:
        return False
    paths = list(Path(os.environ[FOLDER_VARIABLE]).glob(f"{name}-*-cache"))
    try:
        for path in paths:
            path.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(paths)


def prune(folder: Path, most_bytes: int) -> None:
    """Remove empty programs from a cache, and the oldest ones until it is within `most_bytes`."""
    statuses = {path: path.stat() for path in folder.glob("*-cache")}
    newest_first = sorted(statuses, key=lambda path: -statuses[path].st_mtime)
    total_bytes = 0
    for path in newest_first:
        size = statuses[path].st_size
        total_bytes += size
        if total_bytes > most_bytes or size == 0:
            path.unlink(missing_ok=True)


def _processor_digest() -> str:
    """A name for the processor's instruction set. Machines that share a home may differ in it."""
    features = platform.machine()
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32(features.encode()):08x}"
