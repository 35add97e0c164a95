"""Maximum likelihood by Optax, with standard errors from the curvature at the maximum.

The loops here run in Python around one compiled gradient. A fit runs once, and compiling the
objective into a line search, and again for its Hessian, would take ten times as long as fitting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float

from hpvjax._runtime.compiling import compiled, compiled_with_static_first

Vector = Float[np.ndarray, " parameter"]
Objective = Callable[[Vector], tuple[Any, Any]]
"""A function's value and gradient."""

TOLERANCE = 1e-2
"""A fit has converged when a Newton step would move it by fewer standard errors than this."""

_LBFGS = optax.scale_by_lbfgs(memory_size=40)
_start_lbfgs, _lbfgs_direction = compiled(_LBFGS.init), compiled(_LBFGS.update)


@dataclass(frozen=True)
class Maximum:
    """The maximum of a log-likelihood. The covariance is NaN if the data do not fix a maximum."""

    estimate: Vector
    covariance: Float[np.ndarray, "parameter parameter"]
    log_likelihood: float
    converged: bool

    @property
    def standard_errors(self) -> Vector:
        return np.sqrt(np.diag(self.covariance))


def maximise(
    log_likelihood: Callable[[Float[Array, " parameter"], Any], Float[Array, ""]],
    start: Float[ArrayLike, " parameter"],
    data: Any,
) -> Maximum:
    """Find the maximum of a likelihood, and the covariance of the estimate there.

    Args:
        log_likelihood: Called as `log_likelihood(parameters, data)`. JAX must be able to
            differentiate it.
        start: The first guess. The search has no bounds.
        data: Any tree of arrays.
    """
    data = jax.device_put(data)

    def objective(parameters: Vector) -> tuple[Array, Array]:
        return _loss_and_gradient(log_likelihood, parameters, data)

    return examine(objective, minimise(objective, np.asarray(start, float)))


@compiled_with_static_first
def _loss_and_gradient(log_likelihood: Callable, parameters: Array, data: Any) -> Any:
    return jax.value_and_grad(lambda parameters: -log_likelihood(parameters, data))(parameters)


def minimise(
    objective: Objective, start: Vector, tolerance: float = 1e-5, steps: int = 3000
) -> Vector:
    """Find a local minimum by L-BFGS, a quasi-Newton method, and return the last point reached.

    Args:
        objective: Gives the value and the gradient at a point.
        start: The first point.
        tolerance: The search stops once the gradient is no longer than this. It also stops if
            no step makes progress.
        steps: The most iterations. Reaching them is no error: `examine` judges convergence.
    """
    # Padded with zeros, which L-BFGS leaves alone, fits of every size share one compilation.
    padding = (0, -len(start) % 128)
    point, state = start, _start_lbfgs(np.pad(start, padding))
    value, gradient = map(np.asarray, objective(point))
    for _ in range(steps):
        if not np.linalg.norm(gradient) > tolerance:
            break
        uphill, state = _lbfgs_direction(np.pad(gradient, padding), state, np.pad(point, padding))
        found = _search_line(objective, point, value, gradient, -np.asarray(uphill)[: len(point)])
        if found is None:
            break
        point, value, gradient = found
    return point


def _search_line(
    objective: Objective, point: Vector, value: np.ndarray, gradient: Vector, direction: Vector
) -> tuple[Vector, np.ndarray, Vector] | None:
    """Bisect for the weak Wolfe conditions. A step to a non-finite value counts as too long."""
    short, long, length = 0.0, np.inf, 1.0
    descent = gradient @ direction
    for _ in range(30):
        trial = point + length * direction
        new_value, new_gradient = map(np.asarray, objective(trial))
        if not (new_value <= value + 1e-4 * length * descent and np.isfinite(new_gradient).all()):
            long = length
        elif new_gradient @ direction < 0.9 * descent:
            short = length
        else:
            return trial, new_value, new_gradient
        length = 2 * length if np.isinf(long) else (short + long) / 2
    return None


def examine(objective: Objective, point: Vector, step: float = 1e-4) -> Maximum:
    """Measure the curvature of a negative log-likelihood, by differences of exact gradients.

    The covariance is the inverse of that curvature. It is NaN unless the curvature is clearly
    positive in every direction, and the fit then counts as not converged.

    Args:
        objective: Gives the negative log-likelihood and its gradient at a point.
        point: The estimate, as from `minimise`.
        step: How far each parameter is moved to either side, for the central differences.
    """
    value, gradient = map(np.asarray, objective(point))
    columns = [
        np.asarray(objective(point + shift)[1]) - np.asarray(objective(point - shift)[1])
        for shift in step * np.eye(len(point))
    ]
    curvature = (np.array(columns) + np.transpose(columns)) / (4 * step)
    covariance = np.full_like(curvature, np.nan)
    if np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 1e-4:
        covariance = np.linalg.inv(curvature)
    converged = bool(gradient @ covariance @ gradient < TOLERANCE**2)
    return Maximum(point, covariance, -float(value), converged)
