"""Every benchmark in turn, each in a process of its own with an empty compilation cache.

    python benchmarks/all.py HPVSIM_PYTHON [NAME ...]

`make bench` sets HPVsim up and calls this. Each result is printed as it comes, and the last line
has them all. It takes over an hour on two cores. Linux only.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BESIDE_HPVSIM = ("whole_run", "network")
NAMES = (
    *BESIDE_HPVSIM,
    *("cohort", "cores", "nuts", "calibration", "equilibrium", "hypercube"),
    *("sensitivity", "whole_sensitivity", "growth", "reading"),
)


def measure(name, hpvsim_python):
    words = [sys.executable, Path(__file__).with_name(f"{name}.py")]
    words += [hpvsim_python] * (name in BESIDE_HPVSIM)
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as printed:
        began, empty = time.perf_counter(), os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        _, status, usage = os.wait4(subprocess.Popen(words, stdout=printed, env=empty).pid, 0)
        if status:
            return {"failed": True}
        printed.seek(0)
        whole = {"seconds": round(time.perf_counter() - began), "gib": usage.ru_maxrss / 2**20}
        return json.loads(printed.readlines()[-1]) | {"whole_script": whole}


def main(hpvsim_python, *names):
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)}. Use: {', '.join(NAMES)}.")
    results = {}
    for name in names or NAMES:
        results[name] = measure(name, hpvsim_python)
        print(name, json.dumps(results[name]), flush=True)
    print(json.dumps(results))
    sys.exit(any("failed" in each for each in results.values()))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
