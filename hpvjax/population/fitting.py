"""Maximum likelihood by SciPy's BFGS, with standard errors from the curvature at the maximum.

The loops run in Python around one gradient, which JAX compiles. A fit runs once, and compiling the
objective into a line search, and again for its Hessian, would take ten times as long as fitting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import optimize

from hpvjax._runtime.compiling import compiled

Vector = Float[np.ndarray, " parameter"]
Objective = Callable[[Vector], tuple[Any, Any]]
"""A function that is to be lowered. It returns its value and its gradient."""

TOLERANCE = 1e-2
"""A fit has converged when a Newton step would move it by fewer standard errors than this."""

LEAST_CURVATURE = 1e-4
"""With less curvature than this in some direction, the data do not fix a maximum."""

FIRST_VARIANCE = 0.025
"""BFGS's first guess at each parameter's variance. With SciPy's own, 1, early steps are wild."""

STEEP = 1000.0
"""BFGS starts afresh once the gradient is shorter than this.

Far from the minimum, where the gradient is steep, the curvature would mislead it for 100 steps.
"""

ATTEMPTS = 3
"""The most attempts after that. Each starts where the line search of the last has failed."""


@dataclass(frozen=True)
class Maximum:
    """The maximum of a log-likelihood, with its normal approximation.

    Attributes:
        estimate: The parameters at the maximum.
        covariance: The inverse of the curvature there. NaN if the data do not fix a maximum.
        log_likelihood: The value at the maximum.
        converged: Whether the estimate is within `TOLERANCE` standard errors of the true maximum.
    """

    estimate: Vector
    covariance: Float[np.ndarray, "parameter parameter"]
    log_likelihood: float
    converged: bool

    @property
    def standard_errors(self) -> Vector:
        """The standard error of each parameter."""
        return np.sqrt(np.diag(self.covariance))


def maximise(
    log_likelihood: Callable[[Float[Array, " parameter"], Any], Float[Array, ""]],
    start: Float[ArrayLike, " parameter"],
    data: Any,
) -> Maximum:
    """Find the maximum of a log-likelihood, and the covariance of the estimate.

    Args:
        log_likelihood: A JAX function of unbounded parameters and the data. It is compiled once
            for each function object, so pass the same object for fits of the same kind.
        start: The parameters to start from.
        data: Any pytree of arrays, which is the function's second argument.

    Returns:
        The maximum. Check its `converged` before using it.
    """
    data = jax.device_put(data)

    def objective(parameters: Vector) -> tuple[Array, Array]:
        return _compiled_loss_and_gradient(log_likelihood, parameters, data)

    return examine(objective, minimise(objective, np.asarray(start, float)))


def _loss_and_gradient(log_likelihood: Callable, parameters: Array, data: Any) -> Any:
    return jax.value_and_grad(lambda parameters: -log_likelihood(parameters, data))(parameters)


_compiled_loss_and_gradient = compiled(_loss_and_gradient, static=(0,), kind="brief")


def minimise(
    objective: Objective, start: Vector, tolerance: float = 1e-5, steps: int = 3000
) -> Vector:
    """Find a local minimum by BFGS, a quasi-Newton method.

    These fits have few parameters, so the whole inverse Hessian is cheap to keep. SciPy's L-BFGS-B
    takes about as many steps, but it starts BLAS threads that keep the other cores busy.

    Args:
        objective: The function. Where it is not finite, as when a solver fails, the line search
            steps back.
        start: The point to start from.
        tolerance: The search ends when the gradient is shorter than this.
        steps: The most steps of one attempt. The search also ends when no step makes progress.

    Returns:
        The point at which the search ended. That is `start`, if the function is not finite there.
    """
    value_at_start, gradient_at_start = map(np.asarray, objective(start))
    if not (np.isfinite(value_at_start) and np.isfinite(gradient_at_start).all()):
        return start

    def finite_objective(point: Vector) -> tuple[float, Vector]:
        value, gradient = map(np.asarray, objective(point))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        # SciPy interpolates between values, so it needs a finite one that it will not accept.
        return float(value_at_start) + 1, np.zeros_like(point)

    def bfgs(point: Vector, tolerance: float, variance: float) -> optimize.OptimizeResult:
        inverse_hessian = variance * np.eye(len(point))
        options = {"gtol": tolerance, "norm": 2, "maxiter": steps, "hess_inv0": inverse_hessian}
        return optimize.minimize(finite_objective, point, jac=True, method="BFGS", options=options)

    point = start
    steepness = float(np.linalg.norm(gradient_at_start))
    if steepness > STEEP:
        # So small a variance keeps the steps short, and away from where a solver would fail.
        point = bfgs(point, STEEP, variance=1 / steepness).x
    for _ in range(ATTEMPTS):
        result = bfgs(point, tolerance, FIRST_VARIANCE)
        point = result.x
        if result.success or result.nit in (0, steps):
            break
    return point


def examine(objective: Objective, point: Vector, step: float = 1e-4) -> Maximum:
    """Measure the curvature at the end of a search, and judge whether it has converged.

    The Hessian H comes from central differences of exact gradients, and is made symmetric. With g
    the gradient, a Newton step is sqrt(g' H^-1 g) standard errors long.

    Args:
        objective: Minus a log-likelihood, with its gradient.
        point: Where the search ended.
        step: The step of the differences.

    Returns:
        The point, with the covariance H^-1.
    """
    value, gradient = map(np.asarray, objective(point))
    differences = []
    for shift in step * np.eye(len(point)):
        _, gradient_above = objective(point + shift)
        _, gradient_below = objective(point - shift)
        differences.append(np.asarray(gradient_above) - np.asarray(gradient_below))
    hessian = (np.array(differences) + np.transpose(differences)) / (4 * step)
    covariance = np.full_like(hessian, np.nan)
    if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > LEAST_CURVATURE:
        covariance = np.linalg.inv(hessian)
    converged = bool(gradient @ covariance @ gradient < TOLERANCE**2)
    return Maximum(point, covariance, -float(value), converged)
