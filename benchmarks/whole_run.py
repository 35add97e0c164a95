"""All of `hpvjax run us`, beside HPVsim runs of 10,000 agents over 60 years.

    python3 -m venv .venv-hpvsim && .venv-hpvsim/bin/pip install hpvsim==3.2.1
    python benchmarks/whole_run.py .venv-hpvsim/bin/python

It runs with an empty compilation cache, again with what that left, and with `--quick` and an empty
one. HPVsim is timed before, between and after, since a shared machine's speed drifts. `ratio` is
the time of 10 HPVsim runs over that of the first. Linux and macOS only.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import peak_gib


def time_hpvsim(python):
    """Run HPVsim once with this Python, on one thread. Return its version and its seconds."""
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [python, Path(__file__).with_name("hpvsim_run.py")]
    printed = subprocess.check_output(command, env=os.environ | threads, text=True)
    return json.loads(printed.splitlines()[-1])


def time_hpvjax(folder, cache, *flags):
    """Run `us` into a folder with this compilation cache. Return its time and memory."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "hpvjax", "run", "us", "--out", folder, *flags]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, _, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    record = json.loads((folder / "run.json").read_text())
    return {
        "seconds": round(seconds),
        "peak_gib": peak_gib(usage),
        "converged": record["converged"],
        "stages": record["seconds"],
    }


def main():
    """Time the three runs, with HPVsim before and after each, and print the results."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the Python of an environment with HPVsim")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        first_hpvsim = time_hpvsim(arguments.python)
        hpvsim_seconds = [first_hpvsim["seconds"]]
        runs = {}
        for name, cache, flags in (
            ("cold", "cache", ()),
            ("warm", "cache", ()),
            ("quick", "another_cache", ("--quick",)),
        ):
            runs[name] = time_hpvjax(folder / name, Path(scratch, cache), *flags)
            hpvsim_seconds.append(time_hpvsim(arguments.python)["seconds"])
            before_and_after = statistics.mean(hpvsim_seconds[-2:])
            runs[name]["in_hpvsim_runs"] = round(runs[name]["seconds"] / before_and_after, 1)
    hpvsim = {
        "version": first_hpvsim["hpvsim"],
        "seconds": [round(seconds, 1) for seconds in hpvsim_seconds],
    }
    ratio = round(10 / runs["cold"]["in_hpvsim_runs"], 2)
    print(json.dumps({"ratio": ratio, "hpvsim": hpvsim} | runs))


if __name__ == "__main__":
    main()
