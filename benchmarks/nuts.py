"""Direct `nuts` on `us`: effective draws per second of processor time.

    python benchmarks/nuts.py [WARMUP DRAWS]

Four chains take 100 and 250 steps, unless others are given. `ratio` is of the effective draws per
gradient, for the parameter with the fewest, under the trained transform over those under an affine
one. Both are counted on the emulator, where long chains are cheap.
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
from hpvjax.calibration.emulators.deterministic import EmulatedPosterior
from hpvjax.calibration.emulators.training import train_emulator
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.samplers.chain import make_chains, tune_all, walk_all
from hpvjax.calibration.samplers.modes import find_modes
from hpvjax.calibration.samplers.nuts import ACCEPTANCE, dispersed, run_chains
from hpvjax.calibration.samplers.transform import normal_transform
from hpvjax.engines.base import stage_generators


class Stopwatch(Progress):
    """Progress bars that also keep the processor time of each stage, by its label."""

    def __init__(self):
        super().__init__(True)
        self.seconds = {}

    @contextlib.contextmanager
    def bar(self, label, total):
        """Show a bar, and time the block that it is shown for."""
        began = time.process_time()
        with super().bar(label, total) as bar:
            yield bar
        self.seconds[label] = time.process_time() - began


def effective_sizes(points):
    """Each parameter's effective sample size. `points` is by chain, draw and parameter."""
    return [float(import_arviz().ess(draws)) for draws in np.moveaxis(points, -1, 0)]


@in_64_bits
def main(warmup=100, draws=250):
    """Fit `us` by NUTS on the exact model, and return what each effective draw cost."""
    study = hpvjax.read_study("us")
    watch = Stopwatch()
    problem = Problem.of(study, hpvjax.build_model(study))
    settings = SamplerSettings.of(study.spec.fit, quick=False)
    settings = dataclasses.replace(settings, warmup=warmup, draws=draws, max_draws=None)
    began = time.process_time()
    generator, *_ = stage_generators(0)
    modes = find_modes(problem, settings.starts, generator, watch)
    trained = train_emulator(problem, modes, settings, generator, watch)
    sampled = run_chains(problem, modes, trained.transform, settings, generator, watch)
    whole_seconds = time.process_time() - began
    steps = sampled.statistics["n_steps"]
    sizes = effective_sizes(sampled.points)
    emulated = EmulatedPosterior(problem, trained.emulator, np.float64(1))

    def ess_per_gradient(transform):
        starts = dispersed(transform, modes, 4, generator)
        chains = make_chains(starts, generator, ACCEPTANCE)
        tune_all(chains, [emulated] * 4, transform, 200, None, starts)
        walked = walk_all(chains, 1000, None)
        return min(effective_sizes(walked.point)) / walked.n_steps.sum()

    mean = sampled.points.mean(axis=(0, 1))
    covariance = np.cov(np.vstack(sampled.points).T)
    affine = normal_transform(mean, covariance)
    return {
        "ratio": round(ess_per_gradient(trained.transform) / ess_per_gradient(affine), 1),
        "least_ess": round(min(sizes)),
        "median_ess": round(np.median(sizes)),
        "ess_a_second_of_sampling": round(min(sizes) / watch.seconds["Sampling"], 3),
        "ess_a_second_of_the_whole_fit": round(min(sizes) / whole_seconds, 3),
        "gradients_a_draw": round(steps.mean(), 1),
        "ms_a_gradient": round(1000 * watch.seconds["Sampling"] / steps.sum(), 1),
        "divergences": int(sampled.statistics["diverging"].sum()),
    }


if __name__ == "__main__":
    print(json.dumps(main(*map(int, sys.argv[1:]))))
