"""Every solved model gives the same results in the form that a GPU runs as it does on a CPU.

The CPU stands in for the GPU, and runs the same traced program under `vmap`.
"""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from changing_world import STRATA, TREND, changed, growing_population
from paths import INFERENCE

import hpvjax
from hpvjax._runtime import vectorised
from hpvjax._runtime.compiling import in_64_bits
from hpvjax._runtime.hardware import Hardware, running_on
from hpvjax.analysis.projections import Projector, of_a_run
from hpvjax.calibration.problem import Problem, solve_all
from hpvjax.calibration.samplers.chain import make_chains, tune_all
from hpvjax.calibration.samplers.transform import normal_transform

pytestmark = pytest.mark.validation

PUBLISHED = ("guzzetta", "baussano", "bogaards", "bauch", "bogaards_cohort")


@pytest.fixture(scope="module")
def study(request, small):
    if request.param == "small":
        return small
    if request.param == "changing_world":
        return changed(small, STRATA, TREND, growing_population())
    return hpvjax.read_study(INFERENCE / request.param)


@pytest.fixture(scope="module")
def problem(study):
    return Problem.of(study, hpvjax.build_model(study))


@pytest.fixture(autouse=True)
def _as_for_a_gpu(monkeypatch):
    monkeypatch.setattr(vectorised, "_is_a_gpu", lambda device: True)
    vectorised._vmapped.cache_clear()
    yield
    vectorised._vmapped.cache_clear()


def of_studies(*names):
    return pytest.mark.parametrize("study", names, indirect=True)


def in_both_ways(work):
    with running_on(Hardware(tuple(jax.devices("cpu")))):
        vmapped = in_64_bits(work)()
    return vmapped, in_64_bits(work)()


def points_of(problem):
    return np.random.default_rng(0).normal(size=(3, problem.dimension)) / 2


@of_studies("small", "changing_world", *PUBLISHED)
def test_the_likelihood_is_the_same(problem):
    vmapped, plain = in_both_ways(lambda: solve_all(problem, points_of(problem)))
    assert np.isfinite(plain.log_likelihood).all()
    for field, expected in zip(vmapped, plain, strict=True):
        np.testing.assert_allclose(field, expected, rtol=1e-7)


@of_studies("small")
def test_chains_of_nuts_take_the_same_steps(problem):
    def draws():
        chains = make_chains(points_of(problem), np.random.default_rng(0), 0.9)
        transform = normal_transform(np.zeros(2), 0.01 * np.eye(2))
        return tune_all(chains, problem, transform, 4, None).point

    vmapped, plain = in_both_ways(draws)
    assert np.ptp(plain, axis=1).min() > 0
    np.testing.assert_allclose(vmapped, plain, atol=1e-6)


@of_studies("small", "changing_world", *PUBLISHED[:-1])
def test_the_projections_are_the_same(study, problem):
    """In the study's last scenario, since each takes a minute or two to compile."""
    last = dataclasses.replace(study.scenarios, entries=study.scenarios.entries[-1:])
    projector = in_64_bits(Projector)(study, last)
    values = problem.priors.values(points_of(problem))
    parameters = pd.DataFrame(np.asarray(values), columns=problem.priors.names)
    vmapped, plain = in_both_ways(
        lambda: projector.at_draws(of_a_run, None, problem.model, parameters, run_seed=0)
    )
    assert not last.entries[0].changes_nothing
    assert np.ptp(plain["by_year"], axis=2).max() > 0
    for name, expected in plain.items():
        np.testing.assert_allclose(vmapped[name], expected, rtol=1e-6, atol=1e-9, err_msg=name)
