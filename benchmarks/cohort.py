"""The cohort of women: against NumPy on one core, and at the paper's size on all.

    python benchmarks/cohort.py

The model is `inference/bogaards_cohort` at its priors' medians: 14 types, 180 steps and the Dutch
programme. Each part runs in a process of its own. `ratio` is of woman-steps a second, once
compiled, as the median of five pairs. The large runs include imports and compilation.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

STUDY = Path(__file__).parent.parent / "inference" / "bogaards_cohort"
STEPS, WOMEN = 180, 100_000


def seconds(function, *arguments):
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def part(name):
    if name == "one_core":
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    import cohort_numpy
    import jax

    import hpvjax
    from hpvjax.engines.microsimulation.cohort import lay_out_cohort

    jax.config.update("jax_enable_x64", True)
    model = hpvjax.build_model(STUDY)
    if name != "one_core":
        hpvjax.simulate_cohort(model, women=int(name), runs=100)
        return {"peak_gib": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 2)}

    def ours():
        hpvjax.simulate_cohort(model, women=WOMEN)

    def numpy():
        cohort_numpy.simulate(model, *lay_out_cohort(model, None, None), WOMEN, 0)

    ours()
    pairs = [(seconds(ours), seconds(numpy)) for _ in range(5)]
    speeds = [round(STEPS * WOMEN / statistics.median(each)) for each in zip(*pairs, strict=True)]
    ratio = statistics.median(theirs / ours for ours, theirs in pairs)
    return {
        "ratio": round(ratio, 1),
        "woman_steps_a_second": dict(zip(("hpvjax", "numpy"), speeds, strict=True)),
    }


def in_a_process(name):
    began = time.perf_counter()
    done = subprocess.run([sys.executable, __file__, name], stdout=subprocess.PIPE, check=True)
    taken = round(time.perf_counter() - began)
    print(f"{name}: {done.stdout.decode().strip()} in {taken} s", file=sys.stderr)
    return json.loads(done.stdout), taken


def main():
    result = in_a_process("one_core")[0]
    for women in (WOMEN, 10 * WOMEN):
        memory, taken = in_a_process(str(women))
        result[f"100_runs_of_{women}"] = memory | {"seconds": taken}
    return result


if __name__ == "__main__":
    print(json.dumps(part(sys.argv[1]) if sys.argv[1:] else main()))
