"""The part of the parameters' space in which an emulator is trusted."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.calibration.priors import Priors, features_of
from hpvjax.calibration.problem import Point, Points


class Region(eqx.Module):
    """An ellipsoid on the scale of `Priors.features`, with a soft wall.

    The wall counts as part of the emulator, so the exact model corrects for it like any error.
    """

    centre: Point
    whitening: Float[Array, "parameter parameter"]
    radius: Float[Array, ""]

    def penalty(self, priors: Priors, point: Point) -> Float[Array, ""]:
        distance = jnp.linalg.norm((priors.features(point) - self.centre) @ self.whitening)
        return 4 * jax.nn.relu(distance - self.radius) ** 2


def region_around(priors: Priors, points: Points, margin: float) -> Region:
    features = np.asarray(features_of(priors, points))
    whitening = np.linalg.cholesky(np.linalg.inv(np.atleast_2d(np.cov(features.T))))
    centre = features.mean(axis=0)
    typical = np.median(np.linalg.norm((features - centre) @ whitening, axis=1))
    return Region(*map(jnp.asarray, (centre, whitening, typical + margin)))
