"""The measures of `sensitivity.csv`: across the posterior, and over the prior."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import Progress
from hpvjax._runtime.reverse import value_and_jacobian
from hpvjax.analysis.response import Response, ScenarioResponse
from hpvjax.analysis.sensitivity import variance
from hpvjax.analysis.sensitivity.identifiability import prior_effects, scores_of, values_at
from hpvjax.outcomes.intervals import interval
from hpvjax.outcomes.readings import BENEFIT, YEAR
from hpvjax.schema.errors import FitError
from hpvjax.schema.priors import Prior

KEYS = ["outcome", "scenario", "parameter", "measure"]
Draw = tuple[dict[str, float], int | None]
"""Parameters, and the seed of any observed uptake."""


@dataclass
class Sensitivity:
    """A response's first `count` outcomes are measured. Any others are its profiles."""

    response: Response
    count: int
    priors: Mapping[str, Prior]
    """Those that are not fixed."""
    first_year: int
    progress: Progress
    notes: list[str] = field(default_factory=list)

    def _map(self, label: str, work: Callable, items: Sequence) -> list:
        with self.progress.bar(f"{label}: {self.response.name}"[:26], len(items)) as bar:
            return parallel_map(work, items, bar)

    def _values(self, point: np.ndarray, seed: int | None = None) -> np.ndarray:
        return np.asarray(self.response(point, seed))[: self.count]

    def slopes(self, draw: Draw, rows: range | None = None) -> tuple[np.ndarray, np.ndarray]:
        chosen, point = np.array(rows or range(self.count)), self.response.point(draw[0])
        function = functools.partial(self.response, seed=draw[1])
        values, slopes = value_and_jacobian(function, point, chosen)
        return values[chosen], slopes

    def _solved(self, values: np.ndarray, where: str) -> np.ndarray:
        solved = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
        if solved.sum() < min(2, len(solved)):
            raise FitError(f"The model could not be solved at the draws of the {where}.")
        if failed := (~solved).sum():
            self.notes.append(
                f"In '{self.response.name}', the model could not be solved at {failed} of "
                f"{len(solved)} draws of the {where}, which were left out."
            )
        return solved

    def _defined(self, values: np.ndarray, where: str) -> np.ndarray:
        """The outcomes that are finite in every draw."""
        values = values.reshape(-1, self.count)
        finite = np.isfinite(values).all(axis=0)
        for name in np.array(self.response.outcomes[: self.count])[~finite]:
            self.notes.append(
                f"In '{self.response.name}', {name} has no measures over the {where}: in some "
                "draws, incidence does not fall through 4 per 100,000 within the projection."
            )
        return np.flatnonzero(finite)

    def _rows(
        self, measure: str, outcomes: Sequence[int], inputs: Sequence[str], found: Mapping
    ) -> pd.DataFrame:
        names = [self.response.outcomes[index] for index in outcomes]
        keys = pd.MultiIndex.from_product([names, [self.response.name], inputs, [measure]])
        columns = {name: np.ravel(each) + 0.0 for name, each in found.items()}
        return pd.DataFrame(columns, keys).reset_index(names=KEYS)

    def _kinds(self) -> np.ndarray:
        readings = getattr(self.response, "readings", ())
        return np.array([each.series.outcome for each in readings] or self.response.outcomes)

    def _elasticities(
        self, values: np.ndarray, slopes: np.ndarray, draw: Draw, rows: list
    ) -> np.ndarray:
        sizes = np.abs(values - self.first_year * (self._kinds()[rows] == YEAR))
        inputs = self.response.sizes(self.response.point(draw[0]))
        return slopes * inputs / np.where(sizes > 0, sizes, np.nan)[:, None]

    def _masks(self) -> tuple[np.ndarray, np.ndarray]:
        """The inputs that are whole numbers, and those that only value the results."""
        response, whole = (
            self.response,
            [each.name for each in self.response.settings if each.whole],
        )
        own = len(response.parameters) + len(response.settings)
        return np.isin(response.inputs, whole), np.arange(len(response.inputs)) >= own

    def over_posterior(self, draws: Sequence[Draw]) -> Iterator[pd.DataFrame]:
        response, (whole, valuing) = self.response, self._masks()

        def at(draw: Draw) -> np.ndarray:
            values, slopes = self.slopes(draw)
            point = response.point(draw[0])
            for index in np.flatnonzero(whole):
                later = self._values(point + np.eye(len(point))[index], draw[1])
                slopes[:, index] = later - np.where(np.isinf(values), 0, values)
            return np.column_stack([values, slopes])

        found = np.array(self._map("Gradients", at, draws))
        solved = self._solved(found, "posterior")
        draws, found = [d for d, ok in zip(draws, solved, strict=True) if ok], found[solved]
        for row in self._defined(found[..., 0], "posterior"):
            values, slopes = found[:, [row], 0], found[:, [row], 1:]
            each = zip(values, slopes, draws, strict=True)
            elasticities = np.array([self._elasticities(*one, [row]) for one in each])
            smooth = ~whole & (~valuing | (self._kinds()[row] == BENEFIT))
            sized = response.sizes(response.point(draws[0][0])) != 0
            for measure, numbers, chosen in (
                ("derivative", slopes, smooth),
                ("elasticity", elasticities, smooth & sized),
                ("one_year_later", slopes, whole),
            ):
                chosen = chosen & np.isfinite(numbers).all(axis=(0, 1))
                inputs = list(np.array(response.inputs)[chosen])
                if inputs:
                    yield self._rows(measure, [row], inputs, interval(numbers[..., chosen]))

    def profiles(self, central: dict[str, float]) -> pd.DataFrame:
        response = self.response
        assert isinstance(response, ScenarioResponse)
        rows, chosen = range(self.count, len(response.outcomes)), ~np.logical_or(*self._masks())
        values, slopes = self.slopes((central, None), rows)
        elasticities = self._elasticities(values, slopes, (central, None), list(rows))
        tables = []
        for reading, value, *measures in zip(
            response.readings[self.count :], values, slopes, elasticities, strict=True
        ):
            ages = reading.series.ages[0]
            keys = {"outcome": reading.series.outcome, "scenario": response.name}
            where = {"by": reading.name, "year": reading.year, "age_lo": ages[0], "age_hi": ages[1]}
            numbers = {"value": value, "derivative": measures[0], "elasticity": measures[1]}
            table = pd.DataFrame(keys | {"parameter": response.inputs} | where | numbers)
            tables.append(table[chosen])
        return pd.concat(tables)

    def outcomes_at(self, draws: Sequence[Draw]) -> tuple[pd.DataFrame, np.ndarray]:
        def at(draw: Draw) -> np.ndarray:
            return self._values(self.response.point(draw[0]), draw[1])

        return pd.DataFrame([draw[0] for draw in draws]), np.array(self._map("Priors", at, draws))

    def to_priors(
        self, parameters: pd.DataFrame, values: np.ndarray, generator: np.random.Generator
    ) -> Iterator[pd.DataFrame]:
        solved = self._solved(values, "posterior")
        scores = scores_of(self.priors, parameters)[solved]
        rows = self._defined(values[solved], "posterior")
        found = variance.with_error(prior_effects, generator, scores, values[solved][:, rows])
        for index, measure in enumerate(("prior_shift", "prior_width")):
            part = {name: each[index] for name, each in found.items()}
            yield self._rows(measure, list(rows), list(self.priors), part)

    def over_prior(self, samples: int, generator: np.random.Generator) -> Iterator[pd.DataFrame]:
        names, response = list(self.priors), self.response
        scores = special.ndtri(variance.sobol_design(len(names), samples, generator))
        values, columns = values_at(self.priors, scores), [response.inputs.index(n) for n in names]
        higher, lower = (values_at(self.priors, scores[:, 0] + step) for step in (1e-4, -1e-4))

        def at(sample: int) -> np.ndarray:
            draws = [dict(zip(names, point, strict=True)) for point in values[sample, :2]]
            slopes = self.slopes((draws[0], None))[1][:, columns] * (higher - lower)[sample] / 2e-4
            outputs = response.one_at_a_time(
                response.point(draws[0]), response.point(draws[1]), names
            )
            return np.vstack([outputs[:, : self.count], slopes.T])

        found = np.array(self._map("Sobol", at, range(samples)))
        solved = np.flatnonzero(self._solved(found, "prior"))
        # SciPy takes only a power of two, so after failures the first rows count twice.
        solved = np.resize(solved, samples)
        outputs, slopes = np.split(found[solved], [len(names) + 2], axis=1)
        rows = [r for r in self._defined(outputs, "prior") if np.ptp(outputs[:, :2, r]) > 0]
        if not rows:
            return
        outputs, slopes, values = outputs[..., rows], slopes[..., rows], values[solved]

        def measures(outputs: np.ndarray, slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
            bounds = variance.derivative_bounds(slopes.swapaxes(1, 2), outputs[:, :2])
            both = (np.vstack([each[:, 0], each[:, 1]]) for each in (values, outputs))
            return np.array(
                [*variance.sobol_indices(outputs), bounds, variance.quadratic_indices(*both)]
            )

        estimates = variance.with_error(measures, generator, outputs, slopes, values)
        kinds = ("sobol_first", "sobol_total", "derivative_bound", "quadratic_index")
        for index, measure in enumerate(kinds):
            yield self._rows(measure, rows, names, {n: x[index] for n, x in estimates.items()})
