"""Two cores against one, for chains and for replicates.

    python benchmarks/cores.py

Each figure is the median of five pairs, once compiled, and `ratio` is the least. `machine` is what
two processes that share nothing gain here, which bounds the others. Linux only.
"""

import json
import os
import statistics
import subprocess
import sys

import jax
import work

import hpvjax

APART = "import numpy as np; x = np.ones(9000)\nfor _ in range(250_000): x * x + x"


def on(cores, function):
    for thread in os.listdir("/proc/self/task"):
        if os.path.exists(f"/proc/self/task/{thread}"):
            os.sched_setaffinity(int(thread), cores)
    return work.seconds(function)


def two_processes():
    for each in [subprocess.Popen([sys.executable, "-c", APART]) for _ in range(2)]:
        each.wait()


def main():
    jax.config.update("jax_enable_x64", True)
    two = sorted(os.sched_getaffinity(0))[:2]
    pieces = {
        "chains": work.chains(work.problem_of(hpvjax.read_study("us")), 8, 4),
        "women": work.women(4),
        "networks": work.networks(4),
        "machine": two_processes,
    }
    gains = {}
    for name, function in pieces.items():
        on(two, function)
        pairs = [on(two[:1], function) / on(two, function) for _ in range(5)]
        gains[name] = round(statistics.median(pairs), 2)
    return {"ratio": min(gains[name] for name in ("chains", "women", "networks"))} | gains


if __name__ == "__main__":
    print(json.dumps(main()))
