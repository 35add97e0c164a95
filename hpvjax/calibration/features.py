"""A scale for the parameters on which a model's results are nearly linear.

A rate takes its logarithm. A bounded parameter, such as a probability, does not take its logit,
because near a bound a large change in the logit hardly changes the model. It takes
log(value + offset), which is like a logarithm for large values and like the value for small ones.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import special

from hpvjax.calibration.priors import Priors


class FeatureScale(NamedTuple):
    """The map from a point to its features. NumPy arrays give a NumPy array, with no compiling.

    Attributes:
        mean: That of each prior, on the unbounded scale.
        sd: Its standard deviation there.
        is_bounded: Whether the parameter has an upper bound.
        least: For a bounded parameter, its lower bound plus the offset.
        width: For a bounded parameter, the distance between its bounds.
    """

    mean: Float[np.ndarray, " parameter"]
    sd: Float[np.ndarray, " parameter"]
    is_bounded: Bool[np.ndarray, " parameter"]
    least: Float[np.ndarray, " parameter"]
    width: Float[np.ndarray, " parameter"]

    @staticmethod
    def of(priors: Priors) -> "FeatureScale":
        """The scale that suits these priors."""
        mean, sd = np.asarray(priors.moments)
        low, high = np.transpose(priors.supports)
        is_bounded = np.isfinite(high)
        width = np.where(is_bounded, high - low, 1.0)
        # A flat prior says little of a value's size, so its offset is small. Otherwise it is the
        # prior's median. A lower bound above 0 needs none.
        is_flat = np.isin(priors.families, ("beta", "uniform"))
        offset = width * np.where(is_flat, 0.1, special.expit(mean))
        return FeatureScale(mean, sd, is_bounded, np.where(low > 0, low, offset), width)

    def __call__(self, point: Float[Array | np.ndarray, "*draw parameter"]) -> Any:
        """The features of a point, or of each row of points."""
        unbounded = self.mean + self.sd * point
        if isinstance(unbounded, np.ndarray):
            of_bounded = np.log(self.least + self.width * special.expit(unbounded))
            return np.where(self.is_bounded, of_bounded, unbounded)
        of_bounded = jnp.log(self.least + self.width * jax.nn.sigmoid(unbounded))
        return jnp.where(self.is_bounded, of_bounded, unbounded)
