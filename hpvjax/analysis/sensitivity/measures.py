"""The measures of `sensitivity.csv` and `profiles.csv`, for one response.

- Over the posterior: derivatives, elasticities, and the effect of an age or a year being one later.
- Of the priors: how a result's posterior mean would move if a prior were shifted or widened.
- Over the prior: Sobol indices and other shares of the variance. See `variance.py`.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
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
GLOBAL_MEASURES = ("sobol_first", "sobol_total", "derivative_bound", "quadratic_index")

SCORE_STEP = 1e-4
"""The step in a parameter's normal score, by which its derivative in that score is taken."""

Draw = tuple[dict[str, float], int | None]
"""Parameters, and the seed of any observed uptake. With no seed, uptake is at its estimate."""


@dataclass
class Sensitivity:
    """Measures how the results of one response depend on its inputs.

    Attributes:
        response: The results, as a function of the inputs.
        count: How many of its outcomes are measured. Any after those are its profiles.
        priors: Those of the parameters that are not fixed.
        first_year: The first year of the projection, from which a year of elimination is counted.
        progress: Where progress is shown.
        notes: The warnings that it has met so far, in sentences.
    """

    response: Response
    count: int
    priors: Mapping[str, Prior]
    first_year: int
    progress: Progress
    notes: list[str] = field(default_factory=list)

    def gradients(
        self, draw: Draw, rows: range | None = None
    ) -> tuple[Float[np.ndarray, " outcome"], Float[np.ndarray, "outcome input"]]:
        """The outcomes at `rows`, by default the measured ones, and their gradients at a draw."""
        parameters, seed = draw
        chosen = np.array(rows or range(self.count))
        function = functools.partial(self.response, seed=seed)
        values, gradients = value_and_jacobian(function, self.response.point(parameters), chosen)
        return values[chosen], gradients

    def over_posterior(self, draws: Sequence[Draw]) -> Iterator[pd.DataFrame]:
        """Rows of derivatives, elasticities and effects of one year, with intervals over draws."""
        response = self.response
        is_whole = self._is_whole_number()
        results = np.array(self._map("Gradients", self._values_and_gradients, draws))
        is_solved = self._solved(results, "posterior")
        results = results[is_solved]
        points = [response.point(parameters) for parameters, _ in draws]
        points = [point for point, solved in zip(points, is_solved, strict=True) if solved]
        has_size = response.sizes(points[0]) != 0

        for row in self._defined(results[..., 0], "posterior"):
            values = results[:, [row], 0]
            gradients = results[:, [row], 1:]
            by_draw = zip(values, gradients, points, strict=True)
            elasticities = np.array([self._elasticities(*at_draw, [row]) for at_draw in by_draw])
            has_derivative = ~is_whole
            if self._outcome_kinds()[row] != BENEFIT:
                has_derivative &= ~self._is_of_costs()
            measures = {
                "derivative": (gradients, has_derivative),
                "elasticity": (elasticities, has_derivative & has_size),
                "one_year_later": (gradients, is_whole),
            }
            for measure, (numbers, applies) in measures.items():
                is_given = applies & np.isfinite(numbers).all(axis=(0, 1))
                if is_given.any():
                    inputs = list(np.array(response.inputs)[is_given])
                    yield self._rows(measure, [row], inputs, interval(numbers[..., is_given]))

    def _values_and_gradients(self, draw: Draw) -> Float[np.ndarray, "outcome 1+input"]:
        """An age or a year has no derivative, and gets the effect of being one later instead."""
        parameters, seed = draw
        values, gradients = self.gradients(draw)
        point = self.response.point(parameters)
        for index in np.flatnonzero(self._is_whole_number()):
            one_later = self._values(point + np.eye(len(point))[index], seed)
            gradients[:, index] = one_later - np.where(np.isinf(values), 0, values)
        return np.column_stack([values, gradients])

    def profiles(self, central: dict[str, float]) -> pd.DataFrame:
        """The rows of `profiles.csv`: derivatives by year and by age, at one set of parameters."""
        response = self.response
        assert isinstance(response, ScenarioResponse)
        rows = range(self.count, len(response.outcomes))
        values, gradients = self.gradients((central, None), rows)
        elasticities = self._elasticities(values, gradients, response.point(central), list(rows))
        is_shown = ~(self._is_whole_number() | self._is_of_costs())
        tables = []
        for index, reading in enumerate(response.readings[self.count :]):
            ((youngest, oldest),) = reading.series.ages
            columns = {
                "outcome": reading.series.outcome,
                "scenario": response.name,
                "parameter": response.inputs,
                "by": reading.name,
                "year": reading.year,
                "age_lo": youngest,
                "age_hi": oldest,
                "value": values[index],
                "derivative": gradients[index],
                "elasticity": elasticities[index],
            }
            tables.append(pd.DataFrame(columns)[is_shown])
        return pd.concat(tables)

    def outcomes_at(
        self, draws: Sequence[Draw]
    ) -> tuple[pd.DataFrame, Float[np.ndarray, "draw outcome"]]:
        """The parameters of some draws as a table, and the measured outcomes at each."""

        def at(draw: Draw) -> np.ndarray:
            parameters, seed = draw
            return self._values(self.response.point(parameters), seed)

        table = pd.DataFrame([parameters for parameters, _ in draws])
        return table, np.array(self._map("Priors", at, draws))

    def to_priors(
        self,
        parameters: pd.DataFrame,
        values: Float[np.ndarray, "draw outcome"],
        generator: np.random.Generator,
    ) -> Iterator[pd.DataFrame]:
        """Rows of `prior_shift` and `prior_width`, from the outcomes at draws of the posterior.

        Args:
            parameters: The draws, with a row for each and a column for each parameter.
            values: The outcomes at those draws.
            generator: The random numbers for the errors of the estimates.
        """
        is_solved = self._solved(values, "posterior")
        scores = scores_of(self.priors, parameters)[is_solved]
        rows = self._defined(values[is_solved], "posterior")
        effects = variance.with_error(prior_effects, generator, scores, values[is_solved][:, rows])
        for index, measure in enumerate(("prior_shift", "prior_width")):
            columns = {column: numbers[index] for column, numbers in effects.items()}
            yield self._rows(measure, list(rows), list(self.priors), columns)

    def over_prior(self, samples: int, generator: np.random.Generator) -> Iterator[pd.DataFrame]:
        """Rows of the `GLOBAL_MEASURES`, from a Sobol design of so many samples of the prior."""
        names = list(self.priors)
        response = self.response
        scores = special.ndtri(variance.sobol_design(len(names), samples, generator))
        values = values_at(self.priors, scores)
        higher = values_at(self.priors, scores[:, 0] + SCORE_STEP)
        lower = values_at(self.priors, scores[:, 0] - SCORE_STEP)
        fitted_inputs = [response.inputs.index(name) for name in names]

        def at(sample: int) -> np.ndarray:
            first, second = (dict(zip(names, point, strict=True)) for point in values[sample, :2])
            outputs = response.one_at_a_time(response.point(first), response.point(second), names)
            _, gradients = self.gradients((first, None))
            rise = higher[sample] - lower[sample]
            in_scores = gradients[:, fitted_inputs] * rise / (2 * SCORE_STEP)
            return np.vstack([outputs[:, : self.count], in_scores.T])

        results = np.array(self._map("Sobol", at, range(samples)))
        solved = np.flatnonzero(self._solved(results, "prior"))
        # SciPy takes only a power of two, so after failures the first rows count twice.
        solved = np.resize(solved, samples)
        outputs, gradients = np.split(results[solved], [len(names) + 2], axis=1)
        rows = [row for row in self._defined(outputs, "prior") if np.ptp(outputs[:, :2, row]) > 0]
        if not rows:
            return
        estimates = variance.with_error(
            _global_measures, generator, outputs[..., rows], gradients[..., rows], values[solved]
        )
        for index, measure in enumerate(GLOBAL_MEASURES):
            columns = {column: numbers[index] for column, numbers in estimates.items()}
            yield self._rows(measure, rows, names, columns)

    def _map(self, label: str, work: Callable, items: Sequence) -> list:
        with self.progress.bar(f"{label}: {self.response.name}"[:26], len(items)) as bar:
            return parallel_map(work, items, bar)

    def _values(self, point: np.ndarray, seed: int | None = None) -> Float[np.ndarray, " outcome"]:
        return np.asarray(self.response(point, seed))[: self.count]

    def _solved(self, values: np.ndarray, distribution: str) -> Bool[np.ndarray, " draw"]:
        """Whether each draw is free of NaN. Those that are not are noted."""
        is_solved = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
        if is_solved.sum() < min(2, len(is_solved)):
            raise FitError(f"The model could not be solved at the draws of the {distribution}.")
        if failures := (~is_solved).sum():
            self.notes.append(
                f"In '{self.response.name}', the model could not be solved at {failures} of "
                f"{len(is_solved)} draws of the {distribution}, which were left out."
            )
        return is_solved

    def _defined(self, values: np.ndarray, distribution: str) -> Int[np.ndarray, " row"]:
        """The outcomes that are finite in every draw. Only a year of elimination may not be."""
        is_finite = np.isfinite(values.reshape(-1, self.count)).all(axis=0)
        for name in np.array(self.response.outcomes[: self.count])[~is_finite]:
            self.notes.append(
                f"In '{self.response.name}', {name} has no measures over the {distribution}: in "
                "some draws, incidence does not fall through 4 per 100,000 within the projection."
            )
        return np.flatnonzero(is_finite)

    def _rows(
        self,
        measure: str,
        outcomes: Sequence[int],
        inputs: Sequence[str],
        columns: Mapping[str, Float[np.ndarray, "outcome input"]],
    ) -> pd.DataFrame:
        names = [self.response.outcomes[index] for index in outcomes]
        keys = pd.MultiIndex.from_product([names, [self.response.name], inputs, [measure]])
        # Adding zero turns -0 into 0.
        flat = {column: np.ravel(numbers) + 0.0 for column, numbers in columns.items()}
        return pd.DataFrame(flat, keys).reset_index(names=KEYS)

    def _outcome_kinds(self) -> np.ndarray:
        """Each result's outcome, without the types, sex, ages or year that its name may have."""
        readings = getattr(self.response, "readings", ())
        return np.array([reading.series.outcome for reading in readings] or self.response.outcomes)

    def _elasticities(
        self, values: np.ndarray, gradients: np.ndarray, point: np.ndarray, rows: list
    ) -> Float[np.ndarray, "outcome input"]:
        """The relative change of each result, over that of each input. NaN for a result of 0."""
        origins = np.where(self._outcome_kinds()[rows] == YEAR, self.first_year, 0)
        sizes = np.abs(values - origins)
        return gradients * self.response.sizes(point) / np.where(sizes > 0, sizes, np.nan)[:, None]

    def _is_whole_number(self) -> Bool[np.ndarray, " input"]:
        """Whether each input is an age or a year."""
        names = [setting.name for setting in self.response.settings if setting.whole]
        return np.isin(self.response.inputs, names)

    def _is_of_costs(self) -> Bool[np.ndarray, " input"]:
        """Whether each input only values the results, as a price or a discount rate does."""
        before_costs = len(self.response.parameters) + len(self.response.settings)
        return np.arange(len(self.response.inputs)) >= before_costs


def _global_measures(
    outputs: Float[np.ndarray, "sample input+2 outcome"],
    gradients: Float[np.ndarray, "sample input outcome"],
    values: Float[np.ndarray, "sample input+2 input"],
) -> Float[np.ndarray, "measure outcome input"]:
    """In the order of `GLOBAL_MEASURES`. Each sample's first two points are independent."""
    first_order, total = variance.sobol_indices(outputs)
    bounds = variance.derivative_bounds(gradients.swapaxes(1, 2), outputs[:, :2])
    independent_values = np.vstack([values[:, 0], values[:, 1]])
    independent_outputs = np.vstack([outputs[:, 0], outputs[:, 1]])
    quadratic = variance.quadratic_indices(independent_values, independent_outputs)
    return np.array([first_order, total, bounds, quadratic])
