"""Direct `nuts` on `us`: effective draws per second of processor time.

    python benchmarks/nuts.py [WARMUP DRAWS]

Four chains take 100 and 250 steps, unless others are given. `ratio` is of the effective draws per
gradient, for the parameter with the fewest, in a flow over those in an affine frame.
Both are counted on the emulator, where long chains are cheap.
"""

import contextlib
import dataclasses
import json
import sys
import time

import numpy as np

import hpvjax
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.calibration.diagnostics import import_arviz
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.deterministic import Emulated
from hpvjax.calibration.emulators.training import train_emulator
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.samplers.chain import make_chains, tune_all, walk_all
from hpvjax.calibration.samplers.modes import find_modes
from hpvjax.calibration.samplers.nuts import ACCEPTANCE, dispersed, run_chains
from hpvjax.calibration.samplers.transform import normal_transform
from hpvjax.engines.base import stage_generators


class Stopwatch(Progress):
    def __init__(self):
        super().__init__(True)
        self.seconds = {}

    @contextlib.contextmanager
    def bar(self, label, total):
        began = time.process_time()
        with super().bar(label, total) as bar:
            yield bar
        self.seconds[label] = time.process_time() - began


def sizes_of(points):
    return [float(import_arviz().ess(each)) for each in np.moveaxis(points, -1, 0)]


@in_64_bits
def main(warmup=100, draws=250):
    study, watch = hpvjax.read_study("us"), Stopwatch()
    problem = Problem.of(study, hpvjax.build_model(study))
    effort = SamplerSettings.of(study.spec.fit, quick=False)
    effort = dataclasses.replace(effort, warmup=warmup, draws=draws, max_draws=None)
    began = time.process_time()
    modes = find_modes(problem, effort.starts, generator := stage_generators(0)[0], watch)
    trained = train_emulator(problem, modes, effort, generator, watch)
    found = run_chains(problem, modes, trained.frame, effort, generator, watch)
    whole, steps = time.process_time() - began, found.statistics["n_steps"]
    sizes, emulated = sizes_of(found.points), Emulated(problem, trained.emulator, np.float64(1))

    def per_gradient(frame):
        chains = make_chains(starts := dispersed(frame, modes, 4, generator), generator, ACCEPTANCE)
        tune_all(chains, [emulated] * 4, frame, 200, None, starts)
        walked = walk_all(chains, 1000, None)
        return min(sizes_of(walked.point)) / walked.n_steps.sum()

    affine = normal_transform(found.points.mean(axis=(0, 1)), np.cov(np.vstack(found.points).T))
    return {
        "ratio": round(per_gradient(trained.frame) / per_gradient(affine), 1),
        "least_ess": round(min(sizes)),
        "median_ess": round(np.median(sizes)),
        "ess_a_second_of_sampling": round(min(sizes) / watch.seconds["Sampling"], 3),
        "ess_a_second_of_the_whole_fit": round(min(sizes) / whole, 3),
        "gradients_a_draw": round(steps.mean(), 1),
        "ms_a_gradient": round(1000 * watch.seconds["Sampling"] / steps.sum(), 1),
        "divergences": int(found.statistics["diverging"].sum()),
    }


if __name__ == "__main__":
    print(json.dumps(main(*map(int, sys.argv[1:]))))
