"""The partnership network against HPVsim, on one core, and its growth to a million people.

    python benchmarks/network.py HPVSIM_PYTHON

HPVSIM_PYTHON is the Python of an environment with `pip install hpvsim==2.3.0`. The network is
`inference/advise` at its posterior medians: 18 types, screening, and the default step. Each timing
is in a process of its own and leaves out compilation. A ratio is the median of three pairs.
"""

import json
import os
import statistics
import sys
import time
from pathlib import Path

from measuring import peak_gib, result_of_process, time_hpvsim

HERE = Path(__file__).parent
STUDY = HERE.parent / "inference" / "advise"
HPVSIM_YEARS = 60
"""Long enough that setting HPVsim up, which is in its time, counts for little."""


def measure_speeds(sizes: list[int]) -> dict:
    """The agent-years a second with each number of people in turn, and the peak of memory."""
    import pandas as pd

    import hpvjax
    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.engines.network.census import questions_of
    from hpvjax.engines.network.simulation import Network
    from hpvjax.outcomes.subgroups import Subgroup

    medians = pd.read_csv(STUDY / "results" / "parameters.csv", index_col="parameter")["median"]

    @in_64_bits
    def burnt_in(people):
        model = hpvjax.build_model(STUDY).with_parameters(medians.to_dict())
        asked = [Subgroup(sex, (hpv,)) for sex in ("female", "male") for hpv in model.types]
        questions = questions_of(asked, model.types)
        network = Network.start(model.rates(people), model.settings.steps_per_year, questions, 0)
        network, _ = network.advance(10)
        return network

    @in_64_bits
    def speed(people):
        network = networks[people]
        years = max(10_000_000 // people, 10)
        began = time.perf_counter()
        _, counted = network.advance(years)
        return sum(int(year.alive.sum()) for year in counted) / (time.perf_counter() - began)

    networks = {people: burnt_in(people) for people in set(sizes)}
    return {"speeds": [speed(people) for people in sizes], "peak_gib": peak_gib()}


def in_a_process(*sizes: int) -> dict:
    """The result of `measure_speeds`, from a process of its own."""
    return result_of_process(sys.executable, __file__, "--people", *sizes)


def against_hpvsim(people: int, hpvsim_python: str) -> dict:
    """Time hpvjax and HPVsim in turn, three times each, with so many people."""
    speeds: dict[str, list[float]] = {"hpvjax": [], "hpvsim": []}
    ratios = []
    for _ in range(3):
        speeds["hpvjax"] += in_a_process(people)["speeds"]
        hpvsim = time_hpvsim(hpvsim_python, people, HPVSIM_YEARS)
        speeds["hpvsim"].append(hpvsim["agent_years"] / hpvsim["seconds"])
        ratios.append(speeds["hpvjax"][-1] / speeds["hpvsim"][-1])
    medians = {name: round(statistics.median(values)) for name, values in speeds.items()}
    return {"ratio": round(statistics.median(ratios), 1), "agent_years_a_second": medians}


def growth_to(people: int) -> dict:
    """How much longer an agent-year takes among so many people than among 100,000."""
    measured = in_a_process(*[100_000, people] * 3)
    pairs = zip(measured["speeds"][::2], measured["speeds"][1::2], strict=True)
    slowing = statistics.median(small / large for small, large in pairs)
    return {"time_per_agent_year_over_100000": round(slowing, 2), "peak_gib": measured["peak_gib"]}


def main(hpvsim_python: str) -> dict:
    """Make every measurement, on one core. The results are by the number of people."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    results = {}
    for people in (50_000, 100_000):
        results[people] = against_hpvsim(people, hpvsim_python)
        print(people, results[people], file=sys.stderr)
    for people in (300_000, 1_000_000):
        results[people] = growth_to(people)
    return results


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--people":
        print(json.dumps(measure_speeds([int(size) for size in sys.argv[2:]])))
    else:
        print(json.dumps(main(sys.argv[1])))
