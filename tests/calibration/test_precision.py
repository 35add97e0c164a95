"""A fit through calendar time takes its steps in 32 bits, and is checked in 64."""

import dataclasses

import numpy as np
import pytest
from changing_world import STRATA, TREND, changed
from studies import small_study

import hpvjax
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.calibration import exact_fit
from hpvjax.calibration.diagnostics import import_arviz
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.precision import in_32_bits_where_faster, rounding_error
from hpvjax.calibration.problem import Problem, solve_all

SETTINGS = SamplerSettings(
    chains=2, warmup=50, draws=400, starts=2, training=(100, 240), svi_steps=0
)


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    one_type = hpvjax.read_study(small_study(tmp_path_factory.mktemp("one"), types=("16",)))
    study = changed(one_type, STRATA, TREND, dated=2020)
    return Problem.of(study, hpvjax.build_model(study))


@in_64_bits
def test_rounding_is_slight_and_a_larger_error_is_caught(problem):
    rounded = in_32_bits_where_faster(problem)
    points = np.random.default_rng(0).normal(size=(2, 8, problem.dimension))
    solved = solve_all(rounded, points)
    errors = np.abs(solved.predictors - solve_all(problem, points).predictors)
    assert 1e-9 < errors.max() < 1e-5

    solved.log_likelihood[1, 3] += 1
    error = rounding_error(rounded, Draws("emulated", points, solved, solver_failures=0))
    assert error == pytest.approx(1, abs=0.01)


def test_jax_follows_the_years_in_64_bits(problem):
    with hpvjax.use(native=False):
        assert not in_32_bits_where_faster(problem).float32


@pytest.mark.validation
@in_64_bits
def test_a_fit_through_the_years_agrees_with_a_grid_in_64_bits(problem):
    generator = np.random.default_rng(0)
    draws = exact_fit.calibrate(problem, "emulated", SETTINGS, generator, Progress(False))
    assert 0 < draws.details["float32_error"] < 0.01

    points = np.concatenate(draws.points)
    line = np.linspace(-7, 7, 29)
    square = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    grid = points.mean(axis=0) + square @ np.linalg.cholesky(np.cov(points.T)).T
    log_density = solve_all(problem, grid).log_likelihood - (grid**2).sum(axis=1) / 2
    weights = np.exp(log_density - log_density.max())
    means = np.average(grid, axis=0, weights=weights)
    sds = np.sqrt(np.average((grid - means) ** 2, axis=0, weights=weights))
    arviz = import_arviz()
    for values, mean, sd in zip(np.moveaxis(draws.points, -1, 0), means, sds, strict=True):
        assert abs(values.mean() - mean) < 4 * arviz.mcse(values, method="mean")
        assert abs(values.std() - sd) < 4 * arviz.mcse(values, method="sd")


@pytest.mark.validation
@in_64_bits
def test_a_fit_that_rounding_has_changed_is_made_again_in_64_bits(problem, monkeypatch):
    monkeypatch.setattr(exact_fit, "LARGEST_ERROR", 0.0)
    settings = dataclasses.replace(SETTINGS, draws=20)
    generator = np.random.default_rng(0)
    draws = exact_fit.calibrate(problem, "emulated", settings, generator, Progress(False))
    again = solve_all(problem, draws.points).log_likelihood
    np.testing.assert_allclose(draws.solved.log_likelihood, again, rtol=1e-11)
