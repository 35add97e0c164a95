"""The partnership network against HPVsim, on one core, and its growth to a million people.

    python benchmarks/network.py HPVSIM_PYTHON

HPVSIM_PYTHON is the Python of an environment with `pip install hpvsim==3.2.1`. The network is
`inference/advise` at its posterior medians: 18 types, screening, and the default step. Each timing
is in a process of its own and leaves out compilation. A ratio is the median of three pairs.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
STUDY = HERE.parent / "inference" / "advise"


def ours(*sizes):
    """Agent-years a second at each size, in turn."""
    import pandas as pd

    import hpvjax
    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.engines.network.census import questions_of
    from hpvjax.engines.network.simulation import Network
    from hpvjax.outcomes.subgroups import Subgroup

    medians = pd.read_csv(STUDY / "results" / "parameters.csv", index_col="parameter")["median"]

    @in_64_bits
    def settled(people):
        model = hpvjax.build_model(STUDY).with_parameters(medians.to_dict())
        asked = [Subgroup(sex, (hpv,)) for sex in ("female", "male") for hpv in model.types]
        steps, questions = model.settings.steps_per_year, questions_of(asked, model.types)
        return Network.found(model.rates(people), steps, questions, 0).advance(10)[0]

    @in_64_bits
    def timed(people):
        network = networks[people]
        years, began = max(10_000_000 // people, 10), time.perf_counter()
        counted = network.advance(years)[1]
        return sum(int(year.alive.sum()) for year in counted) / (time.perf_counter() - began)

    networks = {people: settled(people) for people in set(sizes)}
    speeds = list(map(timed, sizes))
    return {
        "speeds": speeds,
        "peak_gib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def in_a_process(*command):
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main(hpvsim_python):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    result, years = {}, 10
    for people in (50_000, 100_000):
        pairs = [
            (
                in_a_process(sys.executable, __file__, "--people", people)["speeds"][0],
                people
                * years
                / in_a_process(hpvsim_python, HERE / "hpvsim_run.py", people, years)["seconds"],
            )
            for _ in range(3)
        ]
        speeds = [round(statistics.median(each)) for each in zip(*pairs, strict=True)]
        result[people] = {
            "ratio": round(statistics.median(one / other for one, other in pairs), 1),
            "agent_years_a_second": dict(zip(("hpvjax", "hpvsim"), speeds, strict=True)),
        }
        print(people, result[people], file=sys.stderr)
    for people in (300_000, 1_000_000):
        found = in_a_process(sys.executable, __file__, "--people", *[100_000, people] * 3)
        pairs = zip(found["speeds"][::2], found["speeds"][1::2], strict=True)
        result[people] = {
            "time_per_agent_year_over_100000": round(statistics.median(a / b for a, b in pairs), 2),
            "peak_gib": round(found["peak_gib"], 2),
        }
    return result


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    first, *sizes = sys.argv[1:]
    print(json.dumps(ours(*map(int, sizes)) if first == "--people" else main(first)))
