"""Linear algebra on batches of small matrices, against SciPy and NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from hpvjax._runtime.linear_algebra import divide, exponentials, product, transposed_copy

MATRICES = np.random.default_rng(0).uniform(size=(2, 3, 3)) - 4 * np.eye(3)
"""Two matrices, both diagonally dominant."""


def test_a_batch_of_exponentials_and_their_integrals_are_scipys():
    exponential, first_integral, second_integral = exponentials(jnp.asarray(MATRICES))
    expected = linalg.expm(MATRICES)
    expected_first = np.linalg.solve(MATRICES, expected - np.eye(3))
    expected_second = np.linalg.solve(MATRICES, expected_first - np.eye(3))
    np.testing.assert_allclose(exponential, expected, rtol=1e-10)
    np.testing.assert_allclose(first_integral, expected_first, rtol=1e-10)
    np.testing.assert_allclose(second_integral, expected_second, rtol=1e-10)


def test_a_batch_of_systems_with_one_right_hand_side_has_numpys_solutions():
    right = np.arange(6.0).reshape(3, 2)
    solutions = divide(jnp.asarray(MATRICES), jnp.asarray(right))
    np.testing.assert_allclose(solutions, np.linalg.solve(MATRICES, right), rtol=1e-12)


def test_a_product_has_the_derivatives_of_a_plain_one():
    generator = np.random.default_rng(0)
    shapes = ((3, 4), (4, 5), (3, 5))
    left, right, weights = (jnp.asarray(generator.normal(size=shape)) for shape in shapes)

    def multiply(left, right):
        return product(left, right, transposed_copy(right))

    value, pullback = jax.vjp(multiply, left, right)
    by_left, by_right = pullback(weights)
    np.testing.assert_allclose(value, left @ right, rtol=1e-12)
    np.testing.assert_allclose(by_left, weights @ right.T, rtol=1e-12)
    np.testing.assert_allclose(by_right, left.T @ weights, rtol=1e-12)
    _, change = jax.jvp(multiply, (left, right), (2 * left, right))
    np.testing.assert_allclose(change, 3 * left @ right, rtol=1e-12)
