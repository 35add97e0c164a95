"""Every method, against a posterior of two parameters integrated on a grid."""

import copy
import dataclasses
import itertools
from contextlib import closing

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from studies import GROUP, edit, small_study

import hpvjax
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.calibration.diagnostics import diagnose_chains, import_arviz
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.neural_network import Affine
from hpvjax.calibration.emulators.training import train_emulator
from hpvjax.calibration.exact_fit import METHODS
from hpvjax.calibration.groups import parameters_by_group
from hpvjax.calibration.problem import Problem, solve_all
from hpvjax.calibration.samplers import emulated, nuts, short_chains
from hpvjax.calibration.samplers.chain import make_chains, walk_all
from hpvjax.calibration.samplers.correction import Chains, Rules, advance
from hpvjax.calibration.samplers.hamiltonian import Bias, Leapfrogs
from hpvjax.calibration.samplers.modes import find_modes, refine_modes
from hpvjax.calibration.samplers.stopping import has_mixed
from hpvjax.calibration.samplers.transform import normal_transform
from hpvjax.schema.sections import FitSpec

QUIET = Progress(False)
SETTINGS = SamplerSettings(
    chains=2, warmup=80, draws=800, starts=2, training=(100, 240), svi_steps=500
)


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    study = hpvjax.read_study(small_study(tmp_path_factory.mktemp("one"), types=("16",)))
    return Problem.of(study, hpvjax.build_model(study))


@pytest.fixture(scope="module")
def rough_modes(problem):
    return in_64_bits(find_modes)(problem, 2, np.random.default_rng(0), QUIET)


@pytest.fixture(scope="module")
def modes(problem, rough_modes):
    return in_64_bits(refine_modes)(problem, rough_modes, QUIET)


@pytest.fixture(scope="module")
def trained(problem, modes):
    return in_64_bits(train_emulator)(problem, modes, SETTINGS, np.random.default_rng(0), QUIET)


@pytest.fixture(scope="module")
def truth(problem, modes):
    """Means and standard deviations, along the axes of the normal approximation."""
    line = np.linspace(-7, 7, 29)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    points = np.asarray(modes.transform().point(grid))
    log_density = solve_all(problem, points).log_likelihood - (points**2).sum(axis=1) / 2
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, axis=0, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))


@pytest.fixture
def fit(problem, modes, trained, monkeypatch):
    """With one emulator for all tests, or that emulator spoilt by an error of a given slope."""

    def fit(method, slope=0.0, **changes):
        trainer = copy.deepcopy(trained, {id(SETTINGS): SETTINGS, id(problem): problem})
        emulator = trainer.posterior.emulator
        weights, bias = emulator.correction
        # The error in every predictor is about slope * (1 + the first coordinate).
        near = modes.scatter(50, 1.0, np.random.default_rng(0))
        terms = np.column_stack([emulator.scale(near), np.ones(len(near))])
        error = np.linalg.lstsq(terms, slope * (1 + modes.transform().coordinates(near)[:, :1]))[0]
        correction = Affine(weights + error[:-1], bias + error[-1])
        spoilt = dataclasses.replace(emulator, correction=correction)
        trainer.posterior = trainer.posterior._replace(emulator=spoilt)
        for module in (emulated, nuts):
            monkeypatch.setattr(module, "train_emulator", lambda *_: trainer)
        settings = dataclasses.replace(SETTINGS, **changes)
        return in_64_bits(METHODS[method])(
            problem, modes, settings, np.random.default_rng(1), QUIET
        )

    return fit


def assert_within_monte_carlo_error(draws, modes, truth):
    coordinates, arviz = modes.transform().coordinates(draws.points), import_arviz()
    for values, mean, sd in zip(np.moveaxis(coordinates, -1, 0), *truth, strict=True):
        assert arviz.ess(values) > 100
        assert abs(values.mean() - mean) < 4 * arviz.mcse(values, method="mean")
        assert abs(values.std() - sd) < 4 * arviz.mcse(values, method="sd")


@pytest.mark.parametrize(
    ("method", "length"),
    [("emulated", 800), pytest.param("nuts", 300, marks=pytest.mark.validation)],
)
def test_the_samplers_find_the_posterior(fit, modes, truth, method, length):
    draws = fit(method, draws=length)
    assert draws.method == method
    assert not draws.statistics["diverging"].any()
    assert_within_monte_carlo_error(draws, modes, truth)


def test_the_exact_model_corrects_a_biased_emulator(fit, problem, modes, truth):
    """Left to itself, this emulator would put the posterior most of a standard deviation away."""
    draws = fit("emulated", slope=0.012, draws=1500)
    assert draws.method == "emulated"
    assert draws.details["emulator_error_sd"] > 0.4
    assert_within_monte_carlo_error(draws, modes, truth)
    again = solve_all(problem, draws.points[:, :20]).log_likelihood
    np.testing.assert_allclose(draws.solved.log_likelihood[:, :20], again)


@pytest.mark.validation
def test_a_poor_emulator_is_trained_further(fit, modes, truth):
    draws = fit("emulated", slope=-0.3, warmup=100, draws=1500, emulator_steps=500)
    assert (draws.method, draws.details["emulator_attempts"]) == ("emulated", 2)
    assert_within_monte_carlo_error(draws, modes, truth)


def spoil_the_first_try(monkeypatch, spoil, stretches):
    """Change the records of the first stretches of sampling, in place."""
    calls = itertools.count()

    def spoiling(*arguments):
        chains, steps = advance(*arguments)
        if next(calls) < stretches:
            spoil(steps)
        return chains, steps

    monkeypatch.setattr(emulated, "advance", spoiling)


def test_an_emulator_that_traps_a_single_chain_is_trained_further(fit, monkeypatch):
    spoil_the_first_try(monkeypatch, lambda steps: steps.accepted[0].fill(False), stretches=1)
    draws = fit("emulated", draws=50, emulator_steps=250)
    assert (draws.method, draws.details["emulator_attempts"]) == ("emulated", 2)


def test_a_chain_held_in_a_tail_has_its_emulator_trained_further(fit, problem, monkeypatch):
    def hold(steps):
        points = steps.position.point
        points[0] = points[np.unravel_index(points[..., 0].argmin(), points.shape[:2])]
        steps.accepted[0] = False

    spoil_the_first_try(monkeypatch, hold, stretches=2)
    draws = fit("emulated", draws=600, max_draws=3000, emulator_steps=250)
    assert (draws.method, draws.details["emulator_attempts"]) == ("emulated", 2)
    assert has_mixed(problem.priors, draws.points)


def test_after_a_divergence_sampling_starts_again_with_shorter_steps(fit, monkeypatch):
    steady = fit("emulated", draws=150, acceptance=0.99)
    spoil_the_first_try(monkeypatch, lambda steps: steps.move.diverging.put(7, True), stretches=1)
    draws = fit("emulated", draws=150, max_draws=151, acceptance=0.99)
    assert not draws.statistics["diverging"].any()
    assert draws.statistics["n_steps"].mean() > steady.statistics["n_steps"].mean()


def test_a_gpus_hundreds_of_short_chains_find_the_posterior(fit, modes, truth, monkeypatch):
    monkeypatch.setattr(short_chains, "ON_A_CPU", short_chains.ON_A_GPU)
    draws = fit("emulated", draws=1000)
    assert draws.details["short_chains"] == 200
    assert draws.details["max_nested_r_hat"] < 1.01
    assert_within_monte_carlo_error(draws, modes, truth)


@in_64_bits
def test_tilted_chains_spend_a_third_of_their_time_in_their_own_tail(trained, modes):
    """A standard normal has 2.3% beyond two standard deviations."""
    (mode,) = modes.maxima
    generator = np.random.default_rng(0)
    directions = np.repeat([[1, 0], [-1, 0]], 4, axis=0) / mode.standard_errors
    bias = Bias(np.ones(8), directions, directions @ mode.estimate)
    chains = Chains.at(trained.posterior, modes.scatter(8, 1.0, generator), generator)
    rules = Rules(trained.posterior, Leapfrogs.of(0.3))
    _, steps = advance(rules, chains._replace(bias=bias), 100, Checkpoint())
    distances = np.einsum("csp,cp->cs", steps.position.point - mode.estimate, directions)
    assert (distances[:4] > 2).mean() > 1 / 3
    assert (distances[4:] > 2).mean() > 1 / 3


@pytest.mark.parametrize("method", ["emulated", pytest.param("nuts", marks=pytest.mark.validation)])
def test_short_chains_grow_until_they_pass_and_no_further(fit, modes, truth, method):
    draws = fit(method, draws=100, max_draws=5000)
    arviz = import_arviz()
    assert 100 < draws.points.shape[1] < 5000
    assert draws.solved.log_likelihood.shape == draws.points.shape[:2]
    for values in np.moveaxis(draws.points, -1, 0):
        assert arviz.ess(values, method="bulk") >= 400
        assert arviz.ess(values, method="tail", prob=(0.05, 0.95)) >= 400
    assert_within_monte_carlo_error(draws, modes, truth)


def test_chains_that_grow_stop_at_the_limit_with_the_draws_of_one_long_chain(fit):
    grown = fit("emulated", draws=20, max_draws=70)
    np.testing.assert_array_equal(grown.points, fit("emulated", draws=70).points)


def test_chains_stopped_while_they_grow_resume_to_the_same_draws(fit, tmp_path, monkeypatch):

    def stop_in_the_second_extension(rules, chains, count, *others):
        if count == 15:
            raise KeyboardInterrupt
        return advance(rules, chains, count, *others)

    def grow():
        with closing(Checkpoint(tmp_path / "checkpoint")) as checkpoint:
            return fit("emulated", draws=20, max_draws=70, checkpoint=checkpoint)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(emulated, "advance", stop_in_the_second_extension)
        grow()
    np.testing.assert_array_equal(grow().points, fit("emulated", draws=20, max_draws=70).points)


def test_the_limit_is_five_times_the_draws_and_a_first_look_does_not_go_on():
    assert SamplerSettings.of(FitSpec(draws=300), quick=False).max_draws == 1500
    assert SamplerSettings.of(FitSpec(draws=300, max_draws=400), quick=False).max_draws == 400
    assert not SamplerSettings.of(FitSpec(draws=50, max_draws=400), quick=True).goes_on


@pytest.mark.validation
def test_an_emulator_that_stays_too_narrow_gives_way_to_nuts_and_says_so(
    fit, modes, truth, monkeypatch
):
    """Chains as long as a study's are needed to see a tail. NUTS needs fewer draws."""

    def shorter(problem, modes, head_start, settings, *others):
        settings = dataclasses.replace(settings, draws=250)
        return nuts.run_chains(problem, modes, head_start, settings, *others)

    monkeypatch.setattr(emulated, "ATTEMPTS", 1)
    monkeypatch.setattr(emulated, "run_chains", shorter)
    draws = fit("emulated", slope=-0.3, warmup=100, draws=1500)
    assert draws.method == "nuts"
    assert "fell back to NUTS" in draws.notes[0]
    assert_within_monte_carlo_error(draws, modes, truth)


def test_a_first_look_flags_a_poor_emulator_and_does_not_fall_back(fit):
    draws = fit("emulated", slope=-0.3, quick=True)
    assert draws.method == "emulated"
    assert "the emulator was poor" in draws.faults[0]


def test_the_rough_mode_is_near_the_true_one(rough_modes, modes):
    (rough,) = rough_modes.maxima
    assert np.linalg.norm(modes.transform().coordinates(rough.estimate)) < 0.5
    np.testing.assert_allclose(rough.standard_errors, modes.maxima[0].standard_errors, rtol=0.25)


@pytest.mark.parametrize("method", ["map", pytest.param("svi", marks=pytest.mark.validation)])
def test_the_approximations_are_near_a_posterior_that_is_nearly_normal(fit, modes, truth, method):
    draws = fit(method, draws=400)
    coordinates = modes.transform().coordinates(draws.points[0])
    assert not draws.faults
    np.testing.assert_allclose(coordinates.mean(axis=0), truth[0], atol=0.35)
    np.testing.assert_allclose(coordinates.std(axis=0), truth[1], rtol=0.25)


@pytest.mark.validation
def test_svi_that_is_still_on_its_way_says_so(problem, modes):
    """It starts far from the mode, and has too few steps to get there."""
    (mode,) = modes.maxima
    far = dataclasses.replace(mode, estimate=np.asarray(modes.transform().point(np.full(2, 30.0))))
    arguments = (
        dataclasses.replace(modes, maxima=[far]),
        SETTINGS,
        np.random.default_rng(1),
        QUIET,
    )
    assert "still improving" in in_64_bits(METHODS["svi"])(problem, *arguments).faults[0]


@in_64_bits
def test_a_group_reads_its_own_parameter_in_place_of_the_shared_one(tmp_path):
    def share(document):
        document["priors"]["clearance"] = document["priors"].pop(f"clearance[{GROUP}]")

    path = edit(small_study(tmp_path, free=("clearance[16]", f"clearance[{GROUP}]")), share)
    study = hpvjax.read_study(path)
    problem = Problem.of(study, hpvjax.build_model(study))
    reads = dict(zip(problem.priors.names, parameters_by_group(problem)[..., 0], strict=True))
    assert {name: list(groups) for name, groups in reads.items()} == {
        "clearance[16]": [True, False],
        "clearance": [False, True],
    }


class Mirrored(Problem):
    """The model sees only the size of the first parameter, so the posterior has two equal modes."""

    def model_at(self, point):
        return super().model_at(jnp.stack([-jnp.abs(point[0]), point[1]]))


@in_64_bits
def test_two_modes_are_found_and_both_are_sampled(problem):
    mirrored = Mirrored(problem.model, problem.priors, problem.targets, problem.past)
    generator = np.random.default_rng(0)
    modes = find_modes(mirrored, 6, generator, QUIET)
    one, other = (mode.estimate for mode in modes.maxima)
    np.testing.assert_allclose(one * [-1, 1], other, atol=0.05)

    settings = dataclasses.replace(SETTINGS, chains=4, draws=400)
    draws = METHODS["emulated"](mirrored, modes, settings, generator, QUIET)
    assert draws.method == "emulated"
    points = np.concatenate(draws.points)
    left, right = (points[side * points[:, 0] > 0] * [side, 1] for side in (-1, 1))
    assert len(left) == len(right)
    assert (np.abs(left.mean(axis=0) - right.mean(axis=0)) < right.std(axis=0) / 2).all()
    np.testing.assert_allclose(left.std(axis=0), right.std(axis=0), rtol=0.25)
    # No chain crosses between them, so their weights are unknown, and the run must say so.
    assert not has_mixed(problem.priors, draws.points)


class Cliff(eqx.Module):
    height: float = np.nan

    def potential(self, point):
        return jnp.where(point[0] > 1, self.height, point @ point / 2)


def test_a_solver_failure_is_a_rejected_proposal_and_is_counted():
    (chain,) = make_chains(np.zeros((1, 3)), np.random.default_rng(0), 0.8)
    chain.aim(Cliff(), normal_transform(np.zeros(3), np.eye(3)))
    steps = walk_all([chain], 100, None)
    assert steps.point[..., 0].max() <= 1
    assert steps.solver_failures.sum() == steps.diverging.sum() > 5
    chain.aim(Cliff(height=1e4), normal_transform(np.zeros(3), np.eye(3)))
    steps = walk_all([chain], 100, None)
    assert steps.diverging.sum() > 5
    assert not steps.solver_failures.any()


@pytest.mark.parametrize(
    ("r_hat", "bulk", "tail", "diverging", "failures", "words"),
    [
        (1.01, 400, 400, 0, 0, ""),
        (1.011, 400, 400, 0, 0, "the chains disagree"),
        (1.0, 399, 400, 0, 0, "too few independent draws"),
        (1.0, 400, 399.9, 0, 0, "tail ESS is 399 for b"),
        (1.0, 400, 400, 1, 0, "divergences"),
        (1.0, 400, 400, 0, 1, "could not be solved"),
        (np.nan, np.nan, np.nan, 0, 0, "did not move"),
    ],
)
def test_each_threshold_of_convergence(r_hat, bulk, tail, diverging, failures, words):
    statistics = {"diverging": np.array([diverging]), "solver_failures": np.array([failures])}
    parameters = pd.DataFrame(
        {
            "parameter": ["a", "b"],
            "r_hat": [1, r_hat],
            "ess_bulk": [900, bulk],
            "ess_tail": [900, tail],
        }
    )
    _, faults = diagnose_chains(statistics, parameters)
    assert [words in fault for fault in faults] == ([True] if words else [])
