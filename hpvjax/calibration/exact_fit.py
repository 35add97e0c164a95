"""Sampling a model that is solved, whose likelihood is exact and has a gradient."""

import dataclasses

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import Progress, compiled_briefly
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.precision import LARGEST_ERROR, in_32_bits_where_faster, rounding_error
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.sampled import SAMPLE, Prediction, Sampled, labelled_draws, numbered
from hpvjax.calibration.samplers.approximations import fit_map, fit_svi
from hpvjax.calibration.samplers.emulated import sample_emulated
from hpvjax.calibration.samplers.hypercube import search_hypercube
from hpvjax.calibration.samplers.modes import Modes, find_modes, refine_modes
from hpvjax.calibration.samplers.nuts import sample_nuts
from hpvjax.engines.base import stage_generators

METHODS = {"emulated": sample_emulated, "nuts": sample_nuts, "svi": fit_svi, "map": fit_map}
"""The methods that start from the posterior's modes. The other one, `lhs`, does not."""


def sample_exact(
    problem: Problem, method: str, settings: SamplerSettings, seed: int, progress: Progress
) -> Sampled:
    """Draw from the posterior by one of the study's methods, and predict the data at each draw."""
    generators = stage_generators(seed)
    draws = calibrate(problem, method, settings, generators.sampling, progress)
    groups = arviz_groups(problem, draws, generators.prediction)
    predictions = []
    for target in problem.targets:
        replicates = groups["posterior_predictive"][target.outcome].values
        predictions.append(Prediction(target, np.concatenate(replicates), {}))
    return Sampled(
        method=draws.method,
        groups=groups,
        statistics=draws.statistics,
        predictions=predictions,
        details={"solver_failures": draws.solver_failures, **draws.details},
        faults=draws.faults,
        remedy=draws.remedy,
        notes=list(draws.notes),
    )


def calibrate(
    problem: Problem,
    method: str,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Find the posterior's modes, and run a method from them."""
    if method == "lhs":
        return search_hypercube(problem, settings, generator, progress)
    rounded = in_32_bits_where_faster(problem) if method == "emulated" else problem
    draws = _from_the_modes(rounded, method, settings, generator, progress)
    if not rounded.float32:
        return draws
    error = rounding_error(rounded, draws)
    if error <= LARGEST_ERROR:
        return dataclasses.replace(draws, details=draws.details | {"float32_error": error})
    progress.note(f"Fitting again in 64 bits, because 32 changed a log-likelihood by {error:.2g}.")
    return _from_the_modes(problem, method, settings, generator, progress)


def _from_the_modes(
    problem: Problem,
    method: str,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    def search_for_modes() -> list:
        modes = find_modes(problem, settings.starts, generator, progress)
        # A sampler only starts from the modes, while an approximation is built on the highest.
        if method in ("map", "svi"):
            modes = refine_modes(problem, modes, progress)
        return modes.as_arrays()

    name = "modes in 32 bits" if problem.float32 else "modes"
    modes = Modes.from_arrays(settings.checkpoint.in_order(name, search_for_modes, generator))
    draws = METHODS[method](problem, modes, settings, generator, progress)
    if draws.statistics and len(modes.maxima) > settings.chains:
        note = (
            f"The posterior may have {len(modes.maxima)} modes, and chains started at only the "
            f"highest {settings.chains}. Raise `chains` under [fit] to sample them all."
        )
        return dataclasses.replace(draws, notes=(*draws.notes, note))
    return draws


@compiled_briefly
def _pointwise_log_likelihoods(
    problem: Problem, predictors: Float[Array, "chain draw row"]
) -> list[Float[Array, "chain draw _observation"]]:
    pairs = zip(problem.targets, problem.by_target(predictors), strict=True)
    return [jax.vmap(jax.vmap(target.log_likelihood))(own) for target, own in pairs]


def arviz_groups(
    problem: Problem, draws: Draws, generator: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The draws as ArviZ's groups. Data and predictions are in each outcome's own unit."""
    groups = labelled_draws(problem.priors, draws.points, draws.statistics)
    groups |= {"log_likelihood": {}, "posterior_predictive": {}, "observed_data": {}}
    groups["sample_stats"]["total_log_likelihood"] = (SAMPLE, draws.solved.log_likelihood)
    predictors = problem.by_target(draws.solved.predictors)
    pointwise = _pointwise_log_likelihoods(problem, draws.solved.predictors)
    for target, predictor, log_likelihood in zip(
        problem.targets, predictors, pointwise, strict=True
    ):
        name = target.outcome
        row = f"{name}_row"
        # A multinomial table is one observation, whatever its rows.
        observation = f"{name}_table" if target.likelihood == "multinomial" else row
        replicates = target.simulate(predictor, generator)
        groups["log_likelihood"][name] = ((*SAMPLE, observation), np.asarray(log_likelihood))
        groups["posterior_predictive"][name] = ((*SAMPLE, row), replicates)
        groups["observed_data"][name] = (row, target.observed)
    return numbered(groups)
