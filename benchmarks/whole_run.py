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


def hpvsim(python):
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [python, Path(__file__).with_name("hpvsim_run.py")]
    printed = subprocess.check_output(command, env=os.environ | threads, text=True)
    return json.loads(printed.splitlines()[-1])


def ours(folder, cache, *flags):
    began = time.perf_counter()
    command = [sys.executable, "-m", "hpvjax", "run", "us", "--out", folder, *flags]
    cached = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    _, _, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, env=cached).pid, 0)
    seconds = time.perf_counter() - began
    record = json.loads((folder / "run.json").read_text())
    return {
        "seconds": round(seconds),
        "peak_gib": round(usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20), 2),
        "converged": record["converged"],
        "stages": record["seconds"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the Python of an environment with HPVsim")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, peers = arguments.keep or Path(scratch), [hpvsim(arguments.python)]
        runs = {}
        for name, flags in (("cold", ()), ("warm", ()), ("quick", ("--quick",))):
            runs[name] = ours(folder / name, Path(scratch, f"cache{len(flags)}"), *flags)
            peers.append(hpvsim(arguments.python))
            beside = statistics.mean(peer["seconds"] for peer in peers[-2:])
            runs[name]["in_hpvsim_runs"] = round(runs[name]["seconds"] / beside, 1)
    peer = {"version": peers[0]["hpvsim"], "seconds": [round(p["seconds"], 1) for p in peers]}
    print(
        json.dumps({"ratio": round(10 / runs["cold"]["in_hpvsim_runs"], 2), "hpvsim": peer} | runs)
    )


if __name__ == "__main__":
    main()
