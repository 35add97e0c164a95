"""Every solved model gives the same results in the native back end as in JAX."""

import numpy as np
import pandas as pd
import pytest
from paths import INFERENCE

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.analysis.projections import Projector, of_a_run
from hpvjax.calibration.problem import Problem, solve_all

PUBLISHED = ("guzzetta", "baussano", "bogaards", "bauch", "bogaards_cohort")


@pytest.fixture(
    scope="module",
    params=["small", *(pytest.param(name, marks=pytest.mark.validation) for name in PUBLISHED)],
)
def study(request, small):
    return small if request.param == "small" else hpvjax.read_study(INFERENCE / request.param)


@pytest.fixture(scope="module")
def problem(study):
    return Problem.of(study, hpvjax.build_model(study))


def in_both_ways(work, caplog):
    natively = in_64_bits(work)()
    assert "JAX runs it instead" not in caplog.text
    with hpvjax.use(native=False):
        return natively, in_64_bits(work)()


def points_of(problem, count):
    return np.random.default_rng(0).normal(size=(count, problem.dimension)) / 2


def test_the_likelihood_is_the_same(problem, caplog):
    ours, theirs = in_both_ways(lambda: solve_all(problem, points_of(problem, 9)), caplog)
    assert np.isfinite(theirs.log_likelihood).all()
    for field, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(field, expected, rtol=1e-7)


def test_the_projections_are_the_same(study, problem, caplog):
    projector = in_64_bits(Projector)(study, study.scenarios)
    if not projector.engine.is_pure:
        pytest.skip("Individual women are projected by JAX alone.")
    values = problem.priors.values(points_of(problem, 2))
    parameters = pd.DataFrame(np.asarray(values), columns=problem.priors.names)
    ours, theirs = in_both_ways(
        lambda: projector.at_draws(of_a_run, None, problem.model, parameters, run_seed=0), caplog
    )
    assert np.ptp(theirs["by_year"], axis=1).max() > 0
    for name, expected in theirs.items():
        np.testing.assert_allclose(ours[name], expected, rtol=1e-6, atol=1e-9, err_msg=name)
