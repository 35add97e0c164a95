"""Measuring time and memory, for all the benchmarks. It imports neither hpvjax nor JAX."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
FIRST_RELEASE_US = HERE / "studies" / "first_release_us"
CHANGING_WORLD = HERE / "studies" / "changing_world"


def seconds_taken(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def processor_seconds_taken(work: Callable[[], object]) -> float:
    """The processor time of one call, in all the threads of this process together."""
    began = time.process_time()
    work()
    return time.process_time() - began


def peak_gib(usage: resource.struct_rusage | None = None) -> float:
    """The most memory that a process has held, in GiB. By default, of this process so far."""
    if usage is None:
        usage = resource.getrusage(resource.RUSAGE_SELF)
    # macOS counts in bytes, and Linux in KiB.
    units_in_a_gib = 2**30 if sys.platform == "darwin" else 2**20
    return round(usage.ru_maxrss / units_in_a_gib, 2)


def result_of_process(*command: object) -> dict[str, Any]:
    """Run a command, and read the JSON on the last line that it prints."""
    printed = subprocess.check_output([str(word) for word in command], text=True)
    return json.loads(printed.splitlines()[-1])


def time_hpvsim(python: str, agents: int = 10_000, years: int = 60) -> dict[str, Any]:
    """Run `hpvsim_run.py` on one thread, with the Python of an environment that has HPVsim."""
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [python, str(HERE / "hpvsim_run.py"), str(agents), str(years)]
    printed = subprocess.check_output(command, env=os.environ | one_thread, text=True)
    return json.loads(printed.splitlines()[-1])
