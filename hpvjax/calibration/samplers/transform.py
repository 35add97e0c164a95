"""Coordinates in which a posterior looks like a standard normal, so that a chain takes long steps.

The data fix a few combinations of parameters closely, and the posterior is a thin ridge that curves
with the other parameters. For each such combination one parameter is chosen, its pivot. A shear
adds to each pivot a quadratic in the parameters that are not pivots, which straightens the ridge:

    straight = centre + axes @ coordinates
    point = straight + bend(straight)

The bend reads nothing that it changes, so its Jacobian is 1 and its inverse is a subtraction.
No transform therefore changes the posterior: a poor one only makes sampling slow.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import linalg

from hpvjax.calibration.features import FeatureScale
from hpvjax.calibration.groups import parameters_by_group
from hpvjax.calibration.problem import Points, Problem

Numbers = Array | np.ndarray

NARROW = 0.18
"""A direction is narrow if its posterior standard deviation is under this share of its prior's."""

RIDGE = 3.0
"""The penalty on the squared coefficients of a bend, which keeps them small when draws are few."""


class Bend(NamedTuple):
    """What a shear adds to a point: a quadratic in its features, for each pivot.

    Attributes:
        scale: From a point to its features.
        origin: The features at which the bend is 0.
        linear: The coefficients of the features.
        quadratic: The coefficients of their products. Those of the pivots' own features are 0.
        pivots: A row for each pivot, which is 1 at its parameter and 0 elsewhere.
    """

    scale: FeatureScale
    origin: Float[np.ndarray, " parameter"]
    linear: Float[np.ndarray, "pivot parameter"]
    quadratic: Float[np.ndarray, "parameter pivot*parameter"]
    pivots: Float[np.ndarray, "pivot parameter"]

    def __call__(self, point: Float[Numbers, "*draw parameter"]) -> Any:
        """The change in each parameter. NumPy arrays give a NumPy array."""
        features = self.scale(point) - self.origin
        slopes = (features @ self.quadratic).reshape(*point.shape[:-1], *self.linear.shape)
        return ((self.linear + slopes) * features[..., None, :]).sum(axis=-1) @ self.pivots


class Transform(NamedTuple):
    """A map from a chain's coordinates to points, whose Jacobian is constant.

    Attributes:
        centre: The offset of the affine map.
        axes: Its matrix.
        bend: The shear that follows it, if there is one.
    """

    centre: Float[np.ndarray, " parameter"]
    axes: Float[np.ndarray, "parameter coordinate"]
    bend: Bend | None = None

    def point(self, coordinates: Float[Numbers, "*draw coordinate"]) -> Any:
        """The points at these coordinates. NumPy arrays give a NumPy array."""
        straight = self.centre + coordinates @ self.axes.T
        return straight if self.bend is None else straight + self.bend(straight)

    def coordinates(self, point: Points) -> Float[np.ndarray, "*draw coordinate"]:
        """The coordinates of these points: the inverse of `point`."""
        straight = point if self.bend is None else point - self.bend(point)
        return (straight - self.centre) @ np.linalg.inv(self.axes).T


def normal_transform(
    centre: Points, covariance: Float[np.ndarray, "parameter parameter"]
) -> Transform:
    """The transform, with no bend, that takes a standard normal to this mean and covariance."""
    variances, directions = np.linalg.eigh(covariance)
    return Transform(centre, directions * np.sqrt(variances))


def balanced(
    transform: Transform,
    coordinates: Float[np.ndarray, "draw coordinate"],
    gradients: Float[np.ndarray, "draw coordinate"],
) -> Transform:
    """Stretch a transform until draws and their gradients have the same covariance.

    For a normal posterior this needs far fewer draws than their covariance would. Across a ridge
    that is still curved, it gives a scale between the ridge's thickness and the width of its sweep.

    Args:
        transform: The transform so far.
        coordinates: Draws from the posterior, in its coordinates.
        gradients: That of the log density at each draw, in the same coordinates.
    """
    size = coordinates.shape[1]

    def scatter(rows: np.ndarray) -> np.ndarray:
        # The transform so far counts as one more draw in each direction.
        deviations = rows - rows.mean(axis=0)
        return deviations.T @ deviations + np.eye(size)

    root = np.linalg.cholesky(scatter(coordinates))
    steepness, directions = np.linalg.eigh(root.T @ scatter(gradients) @ root)
    return transform._replace(axes=transform.axes @ root @ directions * steepness**-0.25)


class Shears(NamedTuple):
    """Which shears a posterior may have. It stays fixed, so that all its transforms compile once.

    Attributes:
        scale: From a point to its features.
        pivots: The parameters that are sheared.
        interacts: Whether the product of two parameters may enter a bend.
    """

    scale: FeatureScale
    pivots: Int[np.ndarray, " pivot"]
    interacts: Bool[np.ndarray, "parameter parameter"]

    @staticmethod
    def of(problem: Problem, covariance: Float[np.ndarray, "parameter parameter"]) -> "Shears":
        """Choose a pivot for each narrow direction of a normal approximation."""
        scale = FeatureScale.of(problem.priors)
        variances, directions = np.linalg.eigh(covariance)
        count = min(int((variances < NARROW**2).sum()), problem.dimension // 2)
        # A bounded parameter is a poor pivot, since its effect ends as it nears a bound.
        suitability = np.where(scale.is_bounded, 0.01, 1.0)
        effects = (directions / np.sqrt(variances)).T[:count] * suitability
        pivots = linalg.qr(effects, pivoting=True)[-1][:count] if count else np.zeros(0, int)
        in_group = np.asarray(parameters_by_group(problem).any(axis=-1))
        return Shears(scale, pivots, in_group @ in_group.T)

    def unbent(self, transform: Transform) -> Transform:
        """An affine transform, given a bend of 0 so that it has the form of a fitted one."""
        return transform._replace(bend=self._no_bend())

    def _no_bend(self) -> Bend:
        size = len(self.interacts)
        count = len(self.pivots)
        return Bend(
            scale=self.scale,
            origin=np.zeros(size),
            linear=np.zeros((count, size)),
            quadratic=np.zeros((size, count * size)),
            pivots=np.eye(size)[self.pivots],
        )

    def fit(self, points: Points, previous: Transform) -> Transform:
        """Fit a transform to draws from a posterior.

        Args:
            points: The draws, by [draw, parameter].
            previous: The transform so far. Its covariance counts as one draw for each parameter,
                which steadies the estimate when the draws are few.

        Returns:
            The bend that predicts the pivots best, and the mean and covariance of what it leaves.
        """
        count, size = points.shape
        bend = self._regress(points)
        straight = points - bend(points)
        centre = straight.mean(axis=0)
        scatter = (straight - centre).T @ (straight - centre)
        covariance = (scatter + size * previous.axes @ previous.axes.T) / (count + size)
        return normal_transform(centre, covariance)._replace(bend=bend)

    def _regress(self, points: Points) -> Bend:
        """Regress the pivots on the other parameters, their features, and products of those."""
        count, size = points.shape
        if not len(self.pivots) or count < 4 * size:
            return self._no_bend()
        is_free = ~np.isin(np.arange(size), self.pivots)
        features = self.scale(points)
        origin = features.mean(axis=0)
        spread = features.std(axis=0) + 1e-6
        standard = (features - origin) / spread
        rows, columns = np.nonzero(np.triu(self.interacts & np.outer(is_free, is_free)))
        # The affine map takes care of these terms, so they are no part of the bend.
        affine = np.column_stack([np.ones(count), points[:, is_free]])
        curved = np.hstack([standard[:, is_free], standard[:, rows] * standard[:, columns]])
        terms = np.hstack([affine, curved])
        penalties = np.repeat([1e-6, RIDGE], [affine.shape[1], curved.shape[1]])
        smoother = np.linalg.solve(terms.T @ terms + np.diag(penalties), terms.T)
        pivots = points[:, self.pivots]
        weights = smoother @ pivots

        # Across a thick ridge a bend fits only noise. So it is kept just in those combinations of
        # the pivots in which it predicts a draw that is left out better than the affine terms do.
        leverage = np.einsum("dt,td->d", terms, smoother)[:, None]
        left_out_errors = (pivots - terms @ weights) / (1 - leverage)
        affine_errors = pivots - affine @ np.linalg.lstsq(affine, pivots)[0]
        unexplained, combinations = linalg.eigh(
            left_out_errors.T @ left_out_errors,
            affine_errors.T @ affine_errors + 1e-9 * np.eye(len(self.pivots)),
        )
        weights = weights @ (combinations * (unexplained < 0.9)) @ np.linalg.inv(combinations)

        of_features, of_products = np.split(weights[affine.shape[1] :], [is_free.sum()])
        linear = np.zeros((len(self.pivots), size))
        linear[:, is_free] = of_features.T / spread[is_free]
        quadratic = np.zeros((size, len(self.pivots), size))
        quadratic[rows, :, columns] = of_products / (spread[rows] * spread[columns])[:, None]
        pivot_rows = np.eye(size)[self.pivots]
        return Bend(self.scale, origin, linear, quadratic.reshape(size, -1), pivot_rows)
