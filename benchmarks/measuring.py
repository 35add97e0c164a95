"""Measuring time and memory, for all the benchmarks. It imports neither hpvjax nor JAX."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any


def seconds_taken(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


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
