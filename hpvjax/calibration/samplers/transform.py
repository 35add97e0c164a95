"""Coordinates in which a posterior looks like a standard normal, so that NUTS takes long steps."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.calibration.problem import Point, Points

NARROW = 0.5
"""A direction is narrow if its posterior standard deviation is under this share of its prior's."""


class QuadraticTransform(eqx.Module):
    """An affine map, after a shear that straightens the ridge of the posterior.

    The data fix a few combinations of parameters closely, and their values curve with the other
    combinations. The shear adds a quadratic in the wide coordinates to each narrow one:

        point = centre + axes @ (widths * z + bend(z))

    The Jacobian is constant, so no transform changes the posterior: a poor one only makes sampling
    slow.

    Attributes:
        centre: The offset of the affine map.
        axes: Its matrix. The columns run from the narrowest direction to the widest.
        bends: For each of the first coordinates, a quadratic form in the unbent ones and a 1.
        widths: The standard deviation that each coordinate has left after its bend.
    """

    centre: Point
    axes: Float[Array, "parameter coordinate"]
    bends: Float[Array, "bent coordinate+1 coordinate+1"]
    widths: Float[Array, " coordinate"]

    def _bend(self, coordinates: Array) -> Array:
        terms = jnp.concatenate([coordinates, jnp.ones_like(coordinates[..., :1])], axis=-1)
        bend = jnp.einsum("bij,...j->...bi", self.bends, terms) @ terms[..., None]
        return bend[..., 0] @ np.eye(len(self.bends), len(self.widths))

    def point(
        self, coordinates: Float[Array, "*draw coordinate"]
    ) -> Float[Array, "*draw parameter"]:
        """The points at these coordinates."""
        return self.centre + (coordinates * self.widths + self._bend(coordinates)) @ self.axes.T

    def place(self, coordinates: Array) -> tuple[Point, float]:
        """The point at these coordinates, and the log Jacobian, which is 0 up to a constant."""
        return self.point(coordinates), 0.0

    def coordinates(self, point: Points) -> Float[np.ndarray, "*draw coordinate"]:
        """The coordinates of these points: the inverse of `point`."""
        sheared = (point - np.asarray(self.centre)) @ np.linalg.inv(self.axes).T
        return (sheared - np.asarray(self._bend(jnp.asarray(sheared)))) / np.asarray(self.widths)


def normal_transform(
    centre: Points, covariance: Float[np.ndarray, "parameter parameter"]
) -> QuadraticTransform:
    """The transform, with no bends, that takes a standard normal to this mean and covariance."""
    variances, directions = np.linalg.eigh(covariance)
    size = len(centre)
    return QuadraticTransform(
        centre=jnp.asarray(centre),
        axes=jnp.asarray(directions * np.sqrt(variances)),
        bends=jnp.asarray(np.zeros((size // 3, size + 1, size + 1))),
        widths=jnp.asarray(np.ones(size)),
    )


def fit_transform(points: Points, previous: QuadraticTransform) -> QuadraticTransform:
    """Fit a transform to draws from a posterior.

    The affine map comes from their mean and covariance. Each narrow coordinate is then regressed
    on the products of the wide ones. Its bend is kept if it predicts draws that are left out.

    Args:
        points: The draws, by [draw, parameter].
        previous: The transform so far. Its covariance counts as one draw for each parameter, which
            steadies the estimate when the draws are few.

    Returns:
        The new transform.
    """
    count, size = points.shape
    centre = points.mean(axis=0)
    scatter = (points - centre).T @ (points - centre)
    axes = np.asarray(previous.axes)
    affine = normal_transform(centre, (scatter + size * axes @ axes.T) / (count + size))
    bent = min(int((np.linalg.norm(affine.axes, axis=0) < NARROW).sum()), len(affine.bends))
    coordinates = affine.coordinates(points)
    terms = np.column_stack([coordinates, np.ones(count)])
    rows, columns = (index[:-1] + bent for index in np.triu_indices(size + 1 - bent))
    features = terms[:, rows] * terms[:, columns] - (rows == columns)
    if bent == 0 or count < 2 * len(rows):
        return affine
    # Ridge regression, as strong as a prior that the quadratic explains about half the variance.
    gram = features.T @ features + len(rows) * np.eye(len(rows)) * 0.5
    smoother = np.linalg.solve(gram, features.T)
    weights = smoother @ coordinates[:, :bent]
    leverage = np.einsum("nf,fn->n", features, smoother)[:, None]
    left_out_errors = (coordinates[:, :bent] - features @ weights) / (1 - leverage)
    error_sd = left_out_errors.std(axis=0)
    helps = error_sd < 0.9
    bends = np.zeros(affine.bends.shape)
    bends[:bent, rows, columns] = (weights * helps).T
    bends[:, -1, -1] = -np.trace(bends, axis1=1, axis2=2)
    widths = np.ones(size)
    widths[:bent] = np.where(helps, error_sd, 1.0)
    return QuadraticTransform(affine.centre, affine.axes, jnp.asarray(bends), jnp.asarray(widths))
