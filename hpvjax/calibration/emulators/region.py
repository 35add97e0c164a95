"""The part of the parameters' space in which an emulator is trusted."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.calibration.priors import Priors, features_of
from hpvjax.calibration.problem import Point, Points


class TrustRegion(eqx.Module):
    """An ellipsoid on the scale of `Priors.features`, with a soft wall.

    The wall counts as part of the emulator, so the exact model corrects for it like any error.

    Attributes:
        centre: The centre of the ellipsoid.
        whitening: The matrix that turns the ellipsoid into a ball.
        radius: The radius of that ball.
    """

    centre: Point
    whitening: Float[Array, "parameter parameter"]
    radius: Float[Array, ""]

    def penalty(self, priors: Priors, point: Point) -> Float[Array, ""]:
        """What the log-likelihood loses: 0 inside, and 4 d^2 at a distance d beyond the wall."""
        distance = jnp.linalg.norm((priors.features(point) - self.centre) @ self.whitening)
        return 4 * jax.nn.relu(distance - self.radius) ** 2


def region_around(priors: Priors, points: Points, margin: float) -> TrustRegion:
    """An ellipsoid with the mean and covariance of some points.

    Args:
        priors: The priors, on whose standard scale the points are.
        points: Points at which the exact model fits well, by [draw, parameter].
        margin: How far the wall lies beyond the median point, in standard deviations.

    Returns:
        The region.
    """
    features = np.asarray(features_of(priors, points))
    whitening = np.linalg.cholesky(np.linalg.inv(np.atleast_2d(np.cov(features.T))))
    centre = features.mean(axis=0)
    median_distance = np.median(np.linalg.norm((features - centre) @ whitening, axis=1))
    return TrustRegion(
        centre=jnp.asarray(centre),
        whitening=jnp.asarray(whitening),
        radius=jnp.asarray(median_distance + margin),
    )
