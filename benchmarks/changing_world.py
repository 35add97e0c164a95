"""A likelihood through 50 years with three risk strata, and a whole run of a study that has one.

    python benchmarks/changing_world.py [HPVSIM_PYTHON]

The study is `studies/changing_world`, with four groups of types. A likelihood is an equilibrium and
the time course from there to the data. Its cost is the processor time of `solve_all`, once
compiled, for each point. The points lie around the middle of the prior.

Given the Python of an environment with HPVsim, it also times a cold run as `whole_run.py` does.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import whole_run
import work
from measuring import CHANGING_WORLD, processor_seconds_taken, result_of_process

import hpvjax
from hpvjax._runtime.compiling import in_64_bits

TARGET_MILLISECONDS = 15
TARGET_HPVSIM_RUNS = 30
POINTS = 128


@in_64_bits
def time_likelihood():
    """The cost of compiling the likelihood, and the median cost of one, in processor time."""
    solves = work.solves(work.problem_of(hpvjax.read_study(CHANGING_WORLD)), POINTS)
    first, *later = (processor_seconds_taken(solves) for _ in range(6))
    seconds = statistics.median(later)
    return {
        "milliseconds": round(1000 * seconds / POINTS, 1),
        "target": TARGET_MILLISECONDS,
        "compiling_seconds": round(first - seconds, 1),
        "solver_failures": int(np.isnan(solves().log_likelihood).sum()),
    }


def main(hpvsim_python=None):
    """Time the likelihood, and the whole run if there is an HPVsim to compare it with."""
    if hpvsim_python is None:
        return {"likelihood": time_likelihood()}
    # A child process counts its parent's memory as its own at first, so the parent stays small.
    results = result_of_process(sys.executable, __file__)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        run = whole_run.beside_hpvsim(hpvsim_python, CHANGING_WORLD, folder, Path(scratch, "cache"))
    return results | {"cold": {"target": TARGET_HPVSIM_RUNS} | run}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
