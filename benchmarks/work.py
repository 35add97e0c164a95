"""Pieces of work that several benchmarks time. Each function returns one, ready to call."""

from pathlib import Path

import numpy as np
import pandas as pd
from measuring import seconds_taken

import hpvjax
from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.analysis.projections import Projector, of_a_run
from hpvjax.calibration.precision import in_32_bits_where_faster
from hpvjax.calibration.problem import Problem, solve_all
from hpvjax.calibration.samplers.chain import make_chains, tune_all
from hpvjax.calibration.samplers.transform import normal_transform

INFERENCE = Path(__file__).parent.parent / "inference"


def seconds(work):
    """The wall time of one piece of work, in 64 bits."""
    return seconds_taken(in_64_bits(work))


def problem_of(study):
    """A study's calibration problem."""
    return in_64_bits(Problem.of)(study, hpvjax.build_model(study))


def solves(problem, count):
    """Solving the model at so many points near the middle of the prior, as a fit does."""
    points = np.random.default_rng(0).normal(size=(count, problem.dimension)) / 2
    return lambda: solve_all(in_32_bits_where_faster(problem), points)


def chains(problem, count, steps):
    """The first steps of the warm-up of so many chains of NUTS on the exact model."""
    size = problem.dimension

    def work():
        samplers = make_chains(np.zeros((count, size)), np.random.default_rng(0), 0.8)
        transform = normal_transform(np.zeros(size), 0.01 * np.eye(size))
        tune_all(samplers, problem, transform, steps, None)

    return work


def projections(study, model, draws):
    """Projecting a study's scenarios at so many values of one parameter."""
    projector = in_64_bits(Projector)(study, study.scenarios)
    parameters = pd.DataFrame({"balance": np.linspace(0.4, 0.6, draws)})
    return lambda: projector.at_draws(of_a_run, None, model, parameters, run_seed=0)


def women(runs, count=100_000):
    """Simulating so many runs of the Dutch cohort, each of `count` women."""
    model = hpvjax.build_model(INFERENCE / "bogaards_cohort")
    return lambda: hpvjax.simulate_cohort(model, women=count, runs=runs)


def networks(runs, people=20_000):
    """Simulating so many runs of the fitted US network, each of so many people."""
    table = pd.read_csv(INFERENCE / "advise" / "results" / "parameters.csv", index_col="parameter")
    model = hpvjax.build_model(INFERENCE / "advise").with_parameters(table["median"].to_dict())

    def simulate(seed):
        return hpvjax.simulate_network(model, people=people, seed=seed).alive.values

    return lambda: batched_map(simulate, range(runs))
