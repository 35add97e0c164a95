"""The coordinates in which chains move, and the check of many short chains."""

import jax
import numpy as np
import pytest

from hpvjax.calibration.features import FeatureScale
from hpvjax.calibration.samplers.short_chains import nested_r_hat
from hpvjax.calibration.samplers.transform import Shears, balanced, normal_transform

UNBOUNDED = FeatureScale(np.zeros(3), np.ones(3), np.zeros(3, bool), np.ones(3), np.ones(3))
SHEARS = Shears(UNBOUNDED, pivots=np.array([0]), interacts=np.ones((3, 3), bool))
IDENTITY = normal_transform(np.zeros(3), np.eye(3))


def test_a_shear_straightens_a_banana_and_keeps_volume():
    normal = np.random.default_rng(0).standard_normal((3000, 3))
    banana = normal * [0.02, 1, 1] + np.outer(0.2 * normal[:, 1] * normal[:, 2], [1, 0, 0])
    transform = SHEARS.fit(banana, IDENTITY)
    coordinates = transform.coordinates(banana)
    np.testing.assert_allclose(transform.point(coordinates), banana, atol=1e-12)
    assert abs(np.corrcoef(coordinates[:, 0], normal[:, 0])[0, 1]) > 0.95
    volumes = np.linalg.det(jax.vmap(jax.jacfwd(transform.point))(coordinates[:20]))
    np.testing.assert_allclose(volumes, volumes[0])


def test_a_normal_posterior_gets_no_bend():
    normal = np.random.default_rng(0).standard_normal((200, 3))
    assert not SHEARS.fit(normal, IDENTITY).bend(normal).any()


def test_draws_and_gradients_give_a_normal_covariance_closer_than_draws_alone():
    covariance = np.array([[4, 1.9, 0], [1.9, 1, 0], [0, 0, 0.25]])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 2000)
    axes = balanced(IDENTITY, draws, draws @ np.linalg.inv(covariance)).axes
    error_of_draws = np.abs(np.cov(draws.T) - covariance).max()
    assert np.abs(axes @ axes.T - covariance).max() < error_of_draws / 10


@pytest.mark.parametrize("memory", [0.0, 0.5])
def test_nested_r_hat_measures_how_much_short_chains_remember_their_start(memory):
    """It tends to sqrt(1 + memory^2 + 1 / draws in a superchain), less a term in 1 / draws."""
    generator = np.random.default_rng(0)
    starts = generator.standard_normal((400, 1, 1, 1))
    draws = memory * starts + generator.standard_normal((400, 32, 10, 1))
    expected = np.sqrt(1 + (memory**2 + 1 / 320) / 1.1)
    assert nested_r_hat(draws) - 1 == pytest.approx(expected - 1, rel=0.2)
