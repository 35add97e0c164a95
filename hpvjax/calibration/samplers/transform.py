"""Coordinates in which a posterior looks like a standard normal, so that NUTS takes long steps."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.calibration.problem import Point, Points

PINNED = 0.5
"""A direction is pinned by the data if its spread is under this share of the prior's."""


class QuadraticTransform(eqx.Module):
    """An affine map, after a shear that straightens the ridge of the posterior.

    The data pin a few combinations of parameters, whose values curve with the free ones. The
    shear adds a quadratic in the free coordinates to each pinned one. Its Jacobian is 1, so no
    frame changes the posterior: a poor one only makes sampling slow.
    """

    centre: Point
    axes: Float[Array, "parameter coordinate"]
    bends: Float[Array, "bent coordinate+1 coordinate+1"]
    """For the first, most pinned, coordinates: quadratic forms in the unbent ones and a 1."""
    widths: Float[Array, " coordinate"]

    def _bend(self, coordinates: Array) -> Array:
        terms = jnp.concatenate([coordinates, jnp.ones_like(coordinates[..., :1])], axis=-1)
        bend = jnp.einsum("bij,...j->...bi", self.bends, terms) @ terms[..., None]
        return bend[..., 0] @ np.eye(len(self.bends), len(self.widths))

    def point(
        self, coordinates: Float[Array, "*draw coordinate"]
    ) -> Float[Array, "*draw parameter"]:
        return self.centre + (coordinates * self.widths + self._bend(coordinates)) @ self.axes.T

    def place(self, coordinates: Array) -> tuple[Point, float]:
        return self.point(coordinates), 0.0

    def coordinates(self, point: Points) -> Float[np.ndarray, "*draw coordinate"]:
        sheared = (point - np.asarray(self.centre)) @ np.linalg.inv(self.axes).T
        return (sheared - np.asarray(self._bend(jnp.asarray(sheared)))) / np.asarray(self.widths)


def normal_transform(
    centre: Points, covariance: Float[np.ndarray, "parameter parameter"]
) -> QuadraticTransform:
    variances, directions = np.linalg.eigh(covariance)
    size = len(centre)
    bends = np.zeros((size // 3, size + 1, size + 1))
    return QuadraticTransform(
        *map(jnp.asarray, (centre, directions * np.sqrt(variances), bends, np.ones(size)))
    )


def fit_transform(points: Points, previous: QuadraticTransform) -> QuadraticTransform:
    """Fit to draws, leaning on the previous frame as far as they are few."""
    count, size = points.shape
    centre = points.mean(axis=0)
    scatter = (points - centre).T @ (points - centre)
    axes = np.asarray(previous.axes)
    frame = normal_transform(centre, (scatter + size * axes @ axes.T) / (count + size))
    bent = min(int((np.linalg.norm(frame.axes, axis=0) < PINNED).sum()), len(frame.bends))
    coordinates = frame.coordinates(points)
    terms = np.column_stack([coordinates, np.ones(count)])
    rows, columns = (index[:-1] + bent for index in np.triu_indices(size + 1 - bent))
    features = terms[:, rows] * terms[:, columns] - (rows == columns)
    if bent == 0 or count < 2 * len(rows):
        return frame
    # Ridge regression, as strong as a prior that the quadratic explains about half the variance.
    gram = features.T @ features + len(rows) * np.eye(len(rows)) * 0.5
    smoother = np.linalg.solve(gram, features.T)
    weights = smoother @ coordinates[:, :bent]
    leverage = np.einsum("nf,fn->n", features, smoother)[:, None]
    left_out = (coordinates[:, :bent] - features @ weights) / (1 - leverage)
    spread = left_out.std(axis=0)
    helps = spread < 0.9
    bends, widths = np.zeros(frame.bends.shape), np.ones(size)
    bends[:bent, rows, columns] = (weights * helps).T
    bends[:, -1, -1] = -np.trace(bends, axis1=1, axis2=2)
    widths[:bent] = np.where(helps, spread, 1.0)
    return QuadraticTransform(frame.centre, frame.axes, jnp.asarray(bends), jnp.asarray(widths))
