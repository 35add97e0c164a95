"""The optimiser behind maximum likelihood and the search for modes, on functions that are known."""

import numpy as np
from scipy import optimize

from hpvjax.population.fitting import examine, minimise


def test_the_optimiser_follows_rosenbrocks_valley_to_its_minimum():
    def rosenbrock(point):
        return optimize.rosen(point), optimize.rosen_der(point)

    maximum = examine(rosenbrock, minimise(rosenbrock, np.array([-1.2, 1.0])))
    assert maximum.converged
    np.testing.assert_allclose(maximum.estimate, 1, atol=1e-4)
    hessian = optimize.rosen_hess(np.ones(2))
    np.testing.assert_allclose(maximum.covariance, np.linalg.inv(hessian), rtol=1e-3)


def test_the_optimiser_steps_back_from_points_at_which_the_solver_fails():
    failures = []

    def beside_a_cliff(point):
        if point[0] > 0.05:
            failures.append(point)
            return np.nan, np.full(2, np.nan)
        return np.sqrt(1e-4 + point @ point), point / np.sqrt(1e-4 + point @ point)

    np.testing.assert_allclose(minimise(beside_a_cliff, np.array([-0.4, 0.1])), 0, atol=1e-6)
    assert failures


def test_a_start_at_which_the_solver_fails_is_not_called_a_maximum():
    def failing(point):
        return np.nan, np.full(2, np.nan)

    assert not examine(failing, minimise(failing, np.zeros(2))).converged
