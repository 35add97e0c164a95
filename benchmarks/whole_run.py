"""All of `hpvjax run` on the first release's US study, measured in runs of HPVsim 2.3.0.

    python3 -m venv .venv-hpvsim && .venv-hpvsim/bin/pip install hpvsim==2.3.0
    python benchmarks/whole_run.py .venv-hpvsim/bin/python

It runs cold, with an empty compilation cache; warm, with what that left; and cold with `--quick`.
Each time is that of the whole process, with its imports. HPVsim is timed before and after each,
since a shared machine's speed drifts. It uses one core and hpvjax uses all, so the runs are also
compared in processor time. A run that has not converged is not compared. Linux and macOS only.
"""

import argparse
import compileall
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import FIRST_RELEASE_US, peak_gib, time_hpvsim

from hpvjax.cli.status import DONE, NOT_CONVERGED

TARGET = 6
"""The most runs of HPVsim that a cold run should take, in wall time."""

HPVSIM_REPEATS = 2
"""The runs of HPVsim before hpvjax's, and again after it. Their median is taken."""


def time_hpvjax(study, folder, cache, flags):
    """Run a study into a folder with this compilation cache. Return its time and memory."""
    # Installing a wheel does this, as it did for HPVsim. Installing a checkout does not.
    compileall.compile_dir(Path(importlib.util.find_spec("hpvjax").origin).parent, quiet=1)
    command = [sys.executable, "-m", "hpvjax", "run", study, "--out", folder, *flags]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if os.waitstatus_to_exitcode(status) not in (DONE, NOT_CONVERGED):
        sys.exit(f"The run of {study} failed.")
    record = json.loads((folder / "run.json").read_text())
    return {
        "seconds": round(seconds, 1),
        "processor_seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "peak_gib": peak_gib(usage),
        "converged": record["converged"],
        "stages": record["seconds"],
    }


def in_hpvsim_runs(run, hpvsim_runs):
    """A run's wall time and processor time over HPVsim's; or None, if it has not converged."""
    if not run["converged"]:
        return None
    return {
        name: round(run[key] / statistics.median(one[key] for one in hpvsim_runs), 1)
        for name, key in (("wall", "seconds"), ("processor", "processor_seconds"))
    }


def beside_hpvsim(hpvsim_python, study, folder, cache, flags=()):
    """As `time_hpvjax`, with the times of HPVsim just before and just after, and the ratios."""
    hpvsim_runs = [time_hpvsim(hpvsim_python) for _ in range(HPVSIM_REPEATS)]
    run = time_hpvjax(study, folder, cache, flags)
    hpvsim_runs += [time_hpvsim(hpvsim_python) for _ in range(HPVSIM_REPEATS)]
    hpvsim = {
        "version": hpvsim_runs[0]["hpvsim"],
        "seconds": [round(one["seconds"], 2) for one in hpvsim_runs],
    }
    return {"in_hpvsim_runs": in_hpvsim_runs(run, hpvsim_runs)} | run | {"hpvsim": hpvsim}


RUNS = {
    "cold": ("cache", ()),
    "warm": ("cache", ()),
    "quick": ("another_cache", ("--quick",)),
}
"""The compilation cache and the flags of each run."""


def main():
    """Time the runs, and print the results."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the Python of an environment with HPVsim")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the runs")
    parser.add_argument("--cold-only", action="store_true", help="make only the first run")
    arguments = parser.parse_args()
    runs = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        for name in ["cold"] if arguments.cold_only else RUNS:
            cache, flags = RUNS[name]
            runs[name] = beside_hpvsim(
                arguments.python, FIRST_RELEASE_US, folder / name, Path(scratch, cache), flags
            )
    print(json.dumps({"in_hpvsim_runs": runs["cold"]["in_hpvsim_runs"], "target": TARGET} | runs))


if __name__ == "__main__":
    main()
