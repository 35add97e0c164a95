"""The peaks of the posterior, sought from all over the prior."""

from dataclasses import astuple, dataclass

import numpy as np

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.problem import Points, Problem, potential_and_gradient, solve_all
from hpvjax.calibration.samplers.transform import QuadraticTransform, normal_transform
from hpvjax.population.fitting import Maximum, examine, minimise
from hpvjax.schema.errors import FitError

NEGLIGIBLE = 12.0
"""A peak this many log units below the highest is passed over."""


@dataclass(frozen=True)
class Modes:
    """Distinct peaks, the highest first, each with a normal approximation."""

    peaks: list[Maximum]
    solver_failures: int

    def as_arrays(self) -> list:
        return [self.solver_failures, *map(np.array, zip(*map(astuple, self.peaks), strict=True))]

    @staticmethod
    def from_arrays(arrays: list[np.ndarray]) -> "Modes":
        failures, *fields = arrays
        peaks = [
            Maximum(at, covariance, float(height), bool(done))
            for at, covariance, height, done in zip(*fields, strict=True)
        ]
        return Modes(peaks, int(failures))

    def covariance(self, index: int) -> np.ndarray:
        covariance = self.peaks[index].covariance
        # Where the search ended on no true peak, sampling can still start from there.
        return covariance if np.isfinite(covariance).all() else 0.01 * np.eye(len(covariance))

    def frame(self) -> QuadraticTransform:
        return normal_transform(self.peaks[0].estimate, self.covariance(0))

    def scatter(self, count: int, widening: float, generator: np.random.Generator) -> Points:
        """Points around each peak in turn."""
        points = np.empty((count, len(self.peaks[0].estimate)))
        for index, peak in enumerate(self.peaks):
            own = points[index :: len(self.peaks)]
            covariance = widening**2 * self.covariance(index)
            own[:] = generator.multivariate_normal(peak.estimate, covariance, len(own))
        return points


class _Objective:
    """It counts the solver's failures."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.failures = problem, 0

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = map(np.asarray, potential_and_gradient(self.problem, point))
        self.failures += not (np.isfinite(value) and np.isfinite(gradient).all())
        return value, gradient


def _climb(problem: Problem, start: Points) -> tuple[Points, np.ndarray, int]:
    end = minimise(objective := _Objective(problem), start, 3e-3, 400)
    return end, -objective(end)[0], objective.failures


def _examine(problem: Problem, end: Points) -> tuple[Maximum, int]:
    return examine(objective := _Objective(problem), end, step=1e-3), objective.failures


def find_modes(
    problem: Problem, starts: int, generator: np.random.Generator, progress: Progress
) -> Modes:
    points = generator.standard_normal((starts, problem.dimension))
    with progress.bar("Seeking the best fits", starts) as bar:
        climbed = batched_map(lambda start: run_on_worker(_climb, problem, start), points, bar)
    ends, heights, failures = map(np.array, zip(*climbed, strict=True))
    if not np.isfinite(heights).any():
        raise FitError(
            "The model could not be solved at any starting point. Check the priors' units: "
            "rates are per year."
        )
    distinct: list[np.ndarray] = []
    for index in np.argsort(-heights):
        is_new = all(np.linalg.norm(ends[index] - other) > 0.5 for other in distinct)
        if is_new and heights[index] > np.nanmax(heights) - NEGLIGIBLE:
            distinct.append(ends[index])
    peaks, more = zip(
        *batched_map(lambda end: run_on_worker(_examine, problem, end), distinct), strict=True
    )
    return Modes(list(peaks), int(failures.sum()) + sum(more))


def rough_mode(problem: Problem, progress: Progress) -> Modes:
    """For a first look: Gauss-Newton from the prior's centre, taking the prior as normal.

    Its slopes come from differences, which spares the compilation of the model's gradient.
    """
    size, shift, lengths = problem.dimension, 1e-4, 2.0 ** np.arange(1, -5, -1)
    point, failures = np.zeros(size), 0
    with progress.bar("Seeking the best fit", 1) as bar:
        for _ in range(20):
            solved = solve_all(problem, point + shift * np.eye(size + 1, size, -1))
            slopes, rises = ((each[1:] - each[0]) / shift for each in solved[:2])
            if not np.isfinite(rises).all():
                raise FitError("The model could not be solved near the priors' centre.")
            curvature = np.eye(size) + slopes * np.asarray(problem.precision) @ slopes.T
            trials = point + np.outer(lengths, np.linalg.solve(curvature, rises - point))
            heights = solve_all(problem, trials).log_likelihood - (trials**2).sum(axis=1) / 2
            failures += int(np.isnan(heights).sum())
            height = solved.log_likelihood[0] - point @ point / 2
            if not (heights > height + 0.1).any():
                break
            point = trials[np.nanargmax(heights)]
        bar.update()
    return Modes([Maximum(point, np.linalg.inv(curvature), height, False)], failures)
