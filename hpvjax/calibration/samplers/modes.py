"""The modes of the posterior, sought by optimising from points all over the prior."""

from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.problem import Points, Problem, potential_and_gradient, solve_all
from hpvjax.calibration.samplers.transform import QuadraticTransform, normal_transform
from hpvjax.population.fitting import Maximum, examine, minimise
from hpvjax.schema.errors import FitError

NEGLIGIBLE = 12.0
"""A mode whose log density is this far below the highest is passed over."""

SAME_MODE = 0.5
"""Searches that end closer than this, in standard deviations of the priors, found one mode."""


@dataclass(frozen=True)
class Modes:
    """The distinct modes of a posterior, on the priors' standard scale.

    Attributes:
        maxima: Each mode with its normal approximation, the highest first.
        solver_failures: The points at which the model could not be solved during the search.
    """

    maxima: list[Maximum]
    solver_failures: int

    def as_arrays(self) -> list:
        """The failures, and then an array for each field of the maxima, for a checkpoint."""
        fields = zip(*(astuple(maximum) for maximum in self.maxima), strict=True)
        return [self.solver_failures, *(np.array(field) for field in fields)]

    @staticmethod
    def from_arrays(arrays: list[np.ndarray]) -> "Modes":
        """The modes that `as_arrays` stored."""
        failures, *fields = arrays
        maxima = [
            Maximum(point, covariance, float(log_density), bool(converged))
            for point, covariance, log_density, converged in zip(*fields, strict=True)
        ]
        return Modes(maxima, int(failures))

    def covariance(self, index: int) -> Float[np.ndarray, "parameter parameter"]:
        """The covariance of the normal approximation at one mode."""
        covariance = self.maxima[index].covariance
        # Where the search ended on no true mode, sampling can still start from there.
        return covariance if np.isfinite(covariance).all() else 0.01 * np.eye(len(covariance))

    def transform(self) -> QuadraticTransform:
        """Coordinates in which the normal approximation at the highest mode is standard."""
        return normal_transform(self.maxima[0].estimate, self.covariance(0))

    def scatter(self, count: int, widening: float, generator: np.random.Generator) -> Points:
        """Draw points from the normal approximations, taking each mode in turn.

        Args:
            count: The number of points in all.
            widening: The factor on the standard deviations.
            generator: The source of random numbers.

        Returns:
            The points, by [draw, parameter].
        """
        points = np.empty((count, len(self.maxima[0].estimate)))
        for index, mode in enumerate(self.maxima):
            rows = points[index :: len(self.maxima)]
            covariance = widening**2 * self.covariance(index)
            rows[:] = generator.multivariate_normal(mode.estimate, covariance, len(rows))
        return points


class _Objective:
    """The potential and its gradient, with a count of the solver's failures."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.failures = 0

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = map(np.asarray, potential_and_gradient(self.problem, point))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            self.failures += 1
        return value, gradient


class _SearchEnd(NamedTuple):
    """The result of optimising from one start."""

    end: Points
    log_density: np.ndarray
    failures: int


def _optimise(problem: Problem, start: Points) -> _SearchEnd:
    objective = _Objective(problem)
    end = minimise(objective, start, tolerance=3e-3, steps=400)
    potential, _ = objective(end)
    return _SearchEnd(end, -potential, objective.failures)


def _examine(problem: Problem, end: Points) -> tuple[Maximum, int]:
    """The normal approximation at the end of a search, and the solver's failures."""
    objective = _Objective(problem)
    maximum = examine(objective, end, step=1e-3)
    return maximum, objective.failures


def find_modes(
    problem: Problem, starts: int, generator: np.random.Generator, progress: Progress
) -> Modes:
    """Find the posterior's modes, by BFGS on exact gradients from random starting points.

    Args:
        problem: The model, its priors and its targets.
        starts: The number of starting points.
        generator: The source of those points.
        progress: Where progress is shown.

    Returns:
        The distinct modes that are not negligible.

    Raises:
        FitError: If the model could not be solved at any start.
    """
    points = generator.standard_normal((starts, problem.dimension))
    with progress.bar("Seeking the best fits", starts) as bar:
        searches = batched_map(lambda start: run_on_worker(_optimise, problem, start), points, bar)
    log_densities = np.array([search.log_density for search in searches])
    if not np.isfinite(log_densities).any():
        raise FitError(
            "The model could not be solved at any starting point. Check the priors' units: "
            "rates are per year."
        )
    distinct: list[np.ndarray] = []
    for index in np.argsort(-log_densities):
        end = searches[index].end
        is_new = all(np.linalg.norm(end - other) > SAME_MODE for other in distinct)
        if is_new and log_densities[index] > np.nanmax(log_densities) - NEGLIGIBLE:
            distinct.append(end)
    examined = batched_map(lambda end: run_on_worker(_examine, problem, end), distinct)
    maxima, later_failures = zip(*examined, strict=True)
    failures = sum(search.failures for search in searches) + sum(later_failures)
    return Modes(list(maxima), int(failures))


def rough_mode(problem: Problem, progress: Progress) -> Modes:
    """Find one mode roughly, for a first look: by Gauss-Newton from the priors' centre.

    The prior is taken as a standard normal. With J the Jacobian of the predictors, W their
    precision and g the gradient of the log-likelihood, a step from x is a multiple of

        (I + J' W J)^-1 (g - x)

    J and g come from finite differences, which spares the compilation of the model's gradient.

    Args:
        problem: The model, its priors and its targets.
        progress: Where progress is shown.

    Returns:
        One mode, which is marked as not converged.

    Raises:
        FitError: If the model could not be solved on the way.
    """
    size = problem.dimension
    shift = 1e-4
    step_lengths = 2.0 ** np.arange(1, -5, -1)
    point = np.zeros(size)
    failures = 0
    with progress.bar("Seeking the best fit", 1) as bar:
        for _ in range(20):
            # The first row is the point itself, and each other row shifts one parameter.
            solved = solve_all(problem, point + shift * np.eye(size + 1, size, -1))
            jacobian = (solved.predictors[1:] - solved.predictors[0]) / shift
            gradient = (solved.log_likelihood[1:] - solved.log_likelihood[0]) / shift
            if not np.isfinite(gradient).all():
                raise FitError("The model could not be solved near the priors' centre.")
            curvature = np.eye(size) + jacobian * np.asarray(problem.precision) @ jacobian.T
            trials = point + np.outer(step_lengths, np.linalg.solve(curvature, gradient - point))
            at_trials = solve_all(problem, trials).log_likelihood - (trials**2).sum(axis=1) / 2
            failures += int(np.isnan(at_trials).sum())
            log_density = solved.log_likelihood[0] - point @ point / 2
            if not (at_trials > log_density + 0.1).any():
                break
            point = trials[np.nanargmax(at_trials)]
        bar.update()
    return Modes([Maximum(point, np.linalg.inv(curvature), log_density, False)], failures)
