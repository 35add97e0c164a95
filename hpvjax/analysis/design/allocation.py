"""Sharing a yearly supply among a scenario's campaigns, by sequential quadratic programming."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import optimize

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import Progress, compiled_with_static_first
from hpvjax._runtime.reverse import value_and_jacobian
from hpvjax.analysis.economics.resources import DoseCounter
from hpvjax.analysis.response import ScenarioResponse
from hpvjax.analysis.sensitivity.measures import Draw
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.settings import Setting, plan_with_steps
from hpvjax.schema.errors import FitError

TOLERANCE, MOST_STEPS = 1e-6, 60
Coverages = Float[np.ndarray, " campaign"]
Goal = Callable[[Coverages], tuple[float, Coverages]]
"""Its value and its gradient."""


def _doses(settings: tuple[Setting, ...], steps: Array, doses: DoseCounter, plan: Plan) -> Array:
    campaigns = np.array([setting.which[0] for setting in settings])
    return doses.given(plan_with_steps(settings, plan, steps).campaigns)[campaigns]


_given = compiled_with_static_first(_doses)
_more_given = compiled_with_static_first(jax.jacfwd(_doses, 1))


class Best(NamedTuple):
    coverages: Coverages
    value: float
    converged: bool


class Allocation:
    """The response's settings are coverages. Each may run from 0 to its stated value."""

    def __init__(
        self, response: ScenarioResponse, doses: DoseCounter, prices: Coverages, limit: float
    ) -> None:
        self.response, self.weights = response, prices / limit
        self.most = np.array([setting.value for setting in response.settings])
        self._fixed = (doses, response.planner.estimate)

    def doses(self, coverages: Coverages) -> Float[np.ndarray, "campaign year"]:
        return np.asarray(_given(self.response.settings, coverages - self.most, *self._fixed))

    def spare(self, coverages: Coverages) -> Float[np.ndarray, " year"]:
        """The share of each year's supply that is left."""
        return 1 - self.weights @ self.doses(coverages)

    def _spare_slopes(self, coverages: Coverages) -> Float[np.ndarray, "year campaign"]:
        slopes = _more_given(self.response.settings, coverages - self.most, *self._fixed)
        return -np.tensordot(self.weights, np.asarray(slopes), 1)

    def afforded(self, coverages: Coverages) -> Coverages:
        """As much of these as the supply allows, in proportion."""
        if self.spare(coverages).min() >= 0:
            return coverages
        share = optimize.brentq(lambda s: self.spare(s * coverages).min(), 0, 1, xtol=1e-13)
        return max(share - 1e-12, 0) * coverages

    def results(self, coverages: Coverages, draw: Draw) -> Float[np.ndarray, " outcome"]:
        point = self.response.point(draw[0])
        point[slice(*self.response.ends)] = coverages - self.most
        return np.asarray(self.response(point, draw[1]))

    def goal(self, draws: Sequence[Draw]) -> Goal:
        """The mean of the first outcome."""
        response = self.response
        starts = [response.start(response.point(d[0])[: response.ends[0]]) for d in draws]

        def at(index: int, coverages: Coverages) -> np.ndarray:
            def results(steps: Array) -> Array:
                plan = response.plan(steps, draws[index][1])
                return response.under(starts[index], plan, response.numbers)

            values, slopes = value_and_jacobian(results, coverages - self.most, np.array([0]))
            return np.append(values[0], slopes)

        def mean(coverages: Coverages) -> tuple[float, Coverages]:
            found = np.mean(parallel_map(lambda i: at(i, coverages), range(len(draws))), axis=0)
            if not np.isfinite(found).all():
                raise FitError("The model could not be solved at a draw of the posterior.")
            return found[0], found[1:]

        return mean

    def climb(self, goal: Goal, start: Coverages) -> Best:
        first, slope = goal(start)
        scale = max(abs(first), np.abs(slope * self.most).max(), 1e-300)

        def loss(coverages: Coverages) -> tuple[float, Coverages]:
            value, gradient = (first, slope) if (coverages == start).all() else goal(coverages)
            return -value / scale, -gradient / scale

        found = optimize.minimize(
            loss,
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, self.most),
            constraints={"type": "ineq", "fun": self.spare, "jac": self._spare_slopes},
            options={"ftol": TOLERANCE, "maxiter": MOST_STEPS},
        )
        # The solver keeps to its limits only within its tolerance.
        within = np.where(found.x < 1e-9, 0, np.minimum(found.x, self.most))
        return Best(self.afforded(within), -found.fun * scale, bool(found.success))

    def best(self, central: Draw, draws: Sequence[Draw], progress: Progress) -> Best:
        """Herd immunity can make several peaks, so it starts evenly, and from each campaign alone.

        That search is at one central draw. Each peak that it finds is then climbed on all draws.
        """
        starts, rough = (self.most, *np.diag(self.most)), self.goal([central])
        with progress.bar("Searching", len(starts)) as bar:
            peaks = parallel_map(lambda at: self.climb(rough, self.afforded(at)), starts, bar)
        distinct: list[Coverages] = []
        for peak in sorted(peaks, key=lambda peak: -peak.value):
            near = peak.value >= (top := max(p.value for p in peaks)) - 0.05 * abs(top)
            if near and all(np.abs(peak.coverages - other).max() > 0.05 for other in distinct):
                distinct.append(peak.coverages)
        goal = self.goal(draws)
        with progress.bar("Refining", len(distinct)) as bar:
            climbed = [(self.climb(goal, start), bar.update())[0] for start in distinct]
        return max(climbed, key=lambda peak: peak.value)
