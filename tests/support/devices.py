"""Work done in threads, and vectorised on all CPU devices. Prints how far the answers differ."""

import json
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from networks import LIVELY, advise_study, network_of
from studies import dutch_cohort, small_study

import hpvjax
from hpvjax._runtime import vectorised
from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.compiling import in_64_bits
from hpvjax._runtime.hardware import Hardware, running_on
from hpvjax.calibration.problem import Problem, solve_all


def both(work):
    with running_on(Hardware(tuple(jax.devices("cpu")))):
        on_devices = in_64_bits(work)()
    return on_devices, in_64_bits(work)()


def apart(work):
    one, other = map(np.asarray, both(work))
    print("Compared.", file=sys.stderr)
    assert np.abs(other).max() > 0
    return float(np.max(np.abs(one - other) / (np.abs(other) + 1e-6)))


def main(folder):
    jax.config.update("jax_enable_x64", True)
    used = {"under_vmap": set(), "by_networks": set()}
    vmapped = vectorised._vmapped
    vectorised._vmapped = lambda *given: used["under_vmap"].add(given[-1]) or vmapped(*given)

    path = small_study(folder / "small", warmup=100, draws=300)
    study, text = hpvjax.read_study(path), path.read_text()
    (scenarios := path.with_name("scenarios.toml")).write_text(
        text[text.index("[[scenario]]") :].partition("[fit]")[0]
    )
    problem = Problem.of(study, hpvjax.build_model(study))
    points = np.random.default_rng(0).normal(size=(vectorised.ON_A_GPU + 21, 2))
    runs = both(lambda: hpvjax.run(study, progress=False))
    errors = pd.concat([r.parameters.sd**2 / r.parameters.ess_bulk for r in runs], axis=1).sum(
        axis=1
    )
    shifts = (runs[0].parameters["mean"] - runs[1].parameters["mean"]).abs() / errors**0.5
    women = hpvjax.build_model(dutch_cohort(folder / "women"))
    network = hpvjax.build_model(advise_study(folder / "network")).with_parameters(LIVELY)

    def replicate(seed):
        later, counts = network_of(network, 10_000, seed).advance(3)
        used["by_networks"] |= jax.tree.leaves(later.people)[0].devices()
        return counts[-1].answers

    return {
        "posterior_in_monte_carlo_errors": shifts.max(),
        "solves": apart(lambda: solve_all(problem, points).predictors),
        "projections": apart(
            lambda: hpvjax.project(runs[1], scenarios, progress=False).projections["median"]
        ),
        "women": apart(lambda: hpvjax.simulate_cohort(women, women=10_000, runs=3).tallies),
        "networks": apart(lambda: batched_map(replicate, range(4))),
        "devices_used": {name: len(devices) for name, devices in used.items()},
    }


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]))))
