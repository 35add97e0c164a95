"""The cohort of women: against NumPy on one core, and at the paper's size on all.

    python benchmarks/cohort.py

The model is `inference/bogaards_cohort` at its priors' medians: 14 types, 180 steps and the Dutch
programme. Each part runs in a process of its own. `ratio` is of woman-steps a second, once
compiled, as the median of five pairs. The large runs include imports and compilation.
"""

import json
import os
import statistics
import sys
import time
from pathlib import Path

from measuring import peak_gib, result_of_process, seconds_taken

STUDY = Path(__file__).parent.parent / "inference" / "bogaards_cohort"
STEPS = 180
WOMEN = 100_000


def build_model():
    """The study's model. JAX is imported only here, after the process has chosen its cores."""
    import jax

    import hpvjax

    jax.config.update("jax_enable_x64", True)
    return hpvjax.build_model(STUDY)


def against_numpy() -> dict:
    """Time hpvjax and NumPy in turn, on one core."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    model = build_model()

    import cohort_numpy

    import hpvjax
    from hpvjax.engines.microsimulation.cohort import lay_out_cohort

    def with_hpvjax():
        hpvjax.simulate_cohort(model, women=WOMEN)

    def with_numpy():
        course, exposure = lay_out_cohort(model, None, None)
        cohort_numpy.simulate(model, course, exposure, WOMEN, seed=0)

    with_hpvjax()  # This call compiles.
    seconds: dict[str, list[float]] = {"hpvjax": [], "numpy": []}
    ratios = []
    for _ in range(5):
        seconds["hpvjax"].append(seconds_taken(with_hpvjax))
        seconds["numpy"].append(seconds_taken(with_numpy))
        ratios.append(seconds["numpy"][-1] / seconds["hpvjax"][-1])
    speeds = {
        name: round(STEPS * WOMEN / statistics.median(times)) for name, times in seconds.items()
    }
    return {"ratio": round(statistics.median(ratios), 1), "woman_steps_a_second": speeds}


def hundred_runs(women: int) -> dict:
    """Simulate 100 runs of so many women on all cores, and return the memory that it took."""
    import hpvjax

    hpvjax.simulate_cohort(build_model(), women=women, runs=100)
    return {"peak_gib": peak_gib()}


def in_a_process(part: str) -> tuple[dict, int]:
    """The result of one part of this script, and the seconds that its process took."""
    began = time.perf_counter()
    result = result_of_process(sys.executable, __file__, part)
    seconds = round(time.perf_counter() - began)
    print(f"{part}: {json.dumps(result)} in {seconds} s", file=sys.stderr)
    return result, seconds


def main() -> dict:
    """Run every part, each in a process of its own."""
    result, _ = in_a_process("one_core")
    for women in (WOMEN, 10 * WOMEN):
        memory, seconds = in_a_process(str(women))
        result[f"100_runs_of_{women}"] = memory | {"seconds": seconds}
    return result


if __name__ == "__main__":
    if len(sys.argv) < 2:
        print(json.dumps(main()))
    elif sys.argv[1] == "one_core":
        print(json.dumps(against_numpy()))
    else:
        print(json.dumps(hundred_runs(int(sys.argv[1]))))
