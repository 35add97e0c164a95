"""The papers' calibration: draw from the priors by Latin hypercube, and keep those that fit.

What is kept is no posterior. Its spread shrinks as more are drawn, whatever the data say.
"""

import functools

import numpy as np
import scipy  # It loads `stats`, which is slow to import, when that is first used.
from jaxtyping import Bool, Float
from scipy import special

from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.problem import Problem, solve_all
from hpvjax.schema.errors import FitError

CHUNK = 2000
"""Solves held in memory at once."""


def search_hypercube(
    problem: Problem, effort: SamplerSettings, generator: np.random.Generator, progress: Progress
) -> Draws:
    """Solve the model at a Latin hypercube of the priors, and keep the sets that fit.

    `settings.lhs` says how many are drawn, and whether the best are kept or all within the ranges.

    Returns:
        The sets that are kept, as one chain. Their `importance_ess` is the number of independent
        draws of the posterior that all the sets would be worth, if weighted by their likelihood.

    Raises:
        FitError: If fewer than two can be kept.
    """
    spec = effort.lhs
    cube = scipy.stats.qmc.LatinHypercube(problem.dimension, rng=generator).random(spec.samples)
    points = problem.priors.quantiles(cube)

    def score(start: int) -> list[np.ndarray]:
        solved = solve_all(problem, points[start : start + CHUNK], bar)
        return [solved.log_likelihood, _within_ranges(problem, solved.predictors, spec.range_width)]

    chunks = []
    with progress.bar("Searching the priors", spec.samples) as bar:
        for start in range(0, spec.samples, CHUNK):
            chunks.append(
                effort.checkpoint.in_order(f"cube {start}", functools.partial(score, start))
            )
            bar.update(min(start + CHUNK, spec.samples) - bar.n)
    log_likelihood, inside = map(np.concatenate, zip(*chunks, strict=True))
    worked = np.flatnonzero(np.isfinite(log_likelihood))
    if spec.accept == "best":
        kept = worked[np.argsort(-log_likelihood[worked])[: spec.keep]]
    else:
        kept = worked[inside[worked]]
    if len(kept) < 2:
        raise FitError(
            f"{len(kept)} of {spec.samples} parameter sets could be kept. Under [fit.lhs], raise "
            "`samples` or widen the ranges; or use the default method."
        )
    weights = special.softmax(log_likelihood[worked])
    details = {
        "samples": spec.samples,
        "importance_ess": float(1 / (weights @ weights)),
        "best_log_likelihood": float(log_likelihood[worked].max()),
    }
    chosen = points[None, np.sort(kept)]
    failures = spec.samples - len(worked)
    return Draws("lhs", chosen, solve_all(problem, chosen), failures, details=details)


def _within_ranges(
    problem: Problem, predictors: Float[np.ndarray, "draw cell"], width: float
) -> Bool[np.ndarray, " draw"]:
    """Whether each set is inside the range of every row of every target."""
    inside = np.ones(len(predictors), bool)
    for target, part in zip(problem.targets, problem.by_target(predictors), strict=True):
        expected, (low, high) = np.asarray(target.expected(part)), target.ranges(width)
        inside &= ((low <= expected) & (expected <= high)).all(axis=1)
    return inside
