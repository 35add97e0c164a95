"""Running the first release of hpvjax beside the present code, in the same environment."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from measuring import HERE, peak_gib

PRESENT = HERE.parent.resolve()
COMMIT = "070dc30"
"""That of release 0.1.0."""


@contextmanager
def unpacked(folder: Path | None) -> Iterator[Path]:
    """A folder that holds the release's package: this one, or one made from git's history."""
    if folder is not None:
        if not (folder / "hpvjax").is_dir():
            sys.exit(f"{folder} holds no package hpvjax. Name the top folder of the release.")
        yield folder.resolve()
        return
    archive = subprocess.check_output(["git", "archive", COMMIT, "hpvjax"], cwd=PRESENT)
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(scratch, filter="data")
        yield Path(scratch)


def run_python(code: Path, *arguments: object) -> tuple[str, dict[str, float]]:
    """Run Python with the hpvjax of one folder, and an empty compilation cache.

    Returns:
        What it printed, and its processor time and memory.
    """
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as printed:
        # Idle threads of OpenBLAS spin, which would count as work.
        settings = {"JAX_COMPILATION_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
        environment = os.environ | settings | {"PYTHONPATH": str(code)}
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=printed, env=environment, cwd=code)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"This failed in {code}: {' '.join(command)}")
        printed.seek(0)
        seconds = round(usage.ru_utime + usage.ru_stime, 1)
        return printed.read(), {"processor_seconds": seconds, "peak_gib": peak_gib(usage)}
