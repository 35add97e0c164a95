"""Compiled programs, kept between commands in the user's cache folder."""

import os
import platform
import zlib
from contextlib import suppress
from pathlib import Path

import platformdirs

FOLDER = "JAX_COMPILATION_CACHE_DIR"
LARGEST = 2**30
"""Bytes. Past that, the oldest programs go."""


def keep_compiled_programs() -> None:
    """Before JAX is imported. A folder that the user has named is left to JAX."""
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if FOLDER in os.environ or os.environ.get("JAX_ENABLE_COMPILATION_CACHE") == "false":
        return
    # Where it cannot be written, a command is only slower.
    with suppress(OSError):
        folder = platformdirs.user_cache_path("hpvjax") / f"compiled-{_processor()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        prune(folder, LARGEST)
        if os.access(folder, os.W_OK):
            os.environ[FOLDER] = str(folder)


def prune(folder: Path, largest: int) -> None:
    files = [(path.stat(), path) for path in folder.glob("*-cache")]
    for facts, path in sorted(files, key=lambda each: -each[0].st_mtime):
        largest -= facts.st_size
        if largest < 0 or not facts.st_size:
            path.unlink(missing_ok=True)


def _processor() -> str:
    """Machines that share a home folder may not share an instruction set."""
    features = platform.machine()
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{zlib.crc32(features.encode()):08x}"
