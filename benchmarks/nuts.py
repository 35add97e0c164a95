"""Direct `nuts` on `us`: effective draws per second of processor time.

    python benchmarks/nuts.py [WARMUP DRAWS]

Four chains take 100 and 250 steps, unless others are given. `ratio` is of the effective draws per
gradient, for the parameter with the fewest, in the learnt frame over those in the frame of the
peak's normal approximation. That baseline is run on the emulator, since it takes so many gradients.
"""

import contextlib
import dataclasses
import json
import sys
import time

import numpy as np

import hpvjax
from hpvjax.calibration.diagnostics import import_arviz
from hpvjax.calibration.draws import Effort
from hpvjax.calibration.posterior import calibrate
from hpvjax.calibration.problem import Problem
from hpvjax.runtime import Progress, in_64_bits
from hpvjax.workflow.solved import generators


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


@in_64_bits
def main(warmup=100, draws=250):
    study, watch = hpvjax.read_study("us"), Stopwatch()
    problem = Problem.of(study, hpvjax.build_model(study))
    effort = dataclasses.replace(Effort.of(study.spec.fit, False), warmup=warmup, draws=draws)
    began = time.process_time()
    found = calibrate(problem, "nuts", effort, generators(0)[0], watch)
    whole, steps = time.process_time() - began, found.statistics["n_steps"]
    sizes = [float(import_arviz().ess(each)) for each in np.moveaxis(found.points, -1, 0)]
    return {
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
