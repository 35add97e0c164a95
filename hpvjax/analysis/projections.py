"""Running a study's scenarios at many draws of its posterior, with any engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress, compiled_with_static_first
from hpvjax._runtime.hardware import current_hardware
from hpvjax.analysis.projection_tables import tabulate
from hpvjax.calibration.targets import Target
from hpvjax.engines.base import Baseline, Course, RandomStream, engine_class
from hpvjax.models.base import Model
from hpvjax.outcomes.base import AbstractBurden, Series
from hpvjax.outcomes.measuring import compiled_measure, measure
from hpvjax.outcomes.readings import Reading, default_readings, read
from hpvjax.outcomes.series import reported_series
from hpvjax.programmes.plan import baseline_plan, make_planner
from hpvjax.registry import TARGETS
from hpvjax.schema.errors import FitError
from hpvjax.schema.review.rates import explain_failure
from hpvjax.schema.study import Scenarios, Study


class Courses(NamedTuple):
    """Everything that is run at one draw.

    Attributes:
        baseline: The steady state before any scenario.
        unchanged: The time course with no scenario.
        scenarios: The time course of each scenario.
    """

    baseline: Baseline
    unchanged: Course
    scenarios: list[Course]


class Projector:
    """Some scenarios of a study, ready to run at any draw.

    Args:
        study: The study.
        scenarios: Its own scenarios, or others that were read for it.
        series: What will be measured. By default, the series of `projections.csv`.
    """

    def __init__(
        self, study: Study, scenarios: Scenarios, series: Sequence[Series] | None = None
    ) -> None:
        spec = study.spec
        self.study = study
        self.series = reported_series(study) if series is None else tuple(series)
        self.planners = [make_planner(spec, scenarios, entry) for entry in scenarios.entries]
        self.no_scenario = baseline_plan(spec, spec.projection.years)
        self.float32 = current_hardware().float32
        afterwards = [name for name in spec.targets if TARGETS[name].fitted_afterwards]
        targets = [Target.of(name, study) for name in afterwards]
        self.engine = engine_class(study)(study, self.series, targets)
        self.supplements = self.engine.supplements()
        # These are kept for `sensitivity`, which takes only a model that has gradients.
        self.readings = {
            entry.name: tuple(default_readings(study, entry.first_year, valued=False))
            for entry in scenarios.entries
            if spec.engine.is_deterministic and not entry.changes_nothing
        }

    def courses(self, model: Model, stream: RandomStream, float32: bool = False) -> Courses:
        """Follow every scenario from the model's steady state.

        Scenarios that replay the same table of coverage get the same draw of its uptake.

        Args:
            model: The model at one draw of its parameters.
            stream: That draw's random numbers, for a simulated engine and for uptake.
            float32: Whether to take the time steps in 32-bit numbers.
        """
        baseline = self.engine.baseline(model, stream)
        unchanged = Course(self.no_scenario, baseline.follow(self.no_scenario, float32))
        scenarios = []
        for planner in self.planners:
            plan = planner.draw(np.random.default_rng(stream.seed))
            if planner.scenario.changes_nothing:
                scenarios.append(Course(plan, unchanged.burden))
            else:
                scenarios.append(Course(plan, baseline.follow(plan, float32)))
        return Courses(baseline, unchanged, scenarios)

    def by_year(self, courses: Courses) -> Float[np.ndarray, "scenario year column"]:
        """The series in each scenario and year, with a column for each of their age groups."""
        unchanged = courses.unchanged.burden
        # A simulated burden is in NumPy, and has too many series to repay their compiling.
        read_from = compiled_measure if self.study.spec.engine.is_deterministic else measure
        return np.array(
            [read_from(self.series, one.burden, unchanged) for one in courses.scenarios]
        )

    def __call__(self, model: Model, stream: RandomStream) -> dict[str, np.ndarray]:
        """All that a projection keeps of one draw: `by_year`, `headlines` and each supplement."""
        courses = self.courses(model, stream, self.float32)
        headlines = []
        for planner, course in zip(self.planners, courses.scenarios, strict=True):
            if planner.scenario.name in self.readings:
                asked = (self.readings[planner.scenario.name], course.plan.years.start)
                headlines += _read_all(asked, course.burden, courses.unchanged.burden)
        results = {"by_year": self.by_year(courses), "headlines": np.array(headlines)}
        for supplement in self.supplements:
            results[supplement.name] = supplement.measure(*courses, stream.seed)
        return results


@compiled_with_static_first
def _read_all(
    readings_and_start: tuple[tuple[Reading, ...], int],
    burden: AbstractBurden,
    unchanged: AbstractBurden,
) -> list[Array]:
    readings, start = readings_and_start
    return [read(reading, start, burden, unchanged) for reading in readings]


class Projected(NamedTuple):
    """The results of a projection.

    Attributes:
        tables: By their names in a `Run`.
        draws: The number of draws that they rest on.
        solver_failures: The further draws at which the model could not be solved.
        warnings: About the scenarios, in sentences.
    """

    tables: dict[str, Any]
    draws: int
    solver_failures: int
    warnings: list[str]


def project_draws(
    projector: Projector,
    model: Model,
    parameters: pd.DataFrame,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Projected:
    """Run every scenario at the same draws, and summarise the results.

    Args:
        projector: The scenarios.
        model: The study's model, at any parameters.
        parameters: A row for each draw, indexed by its chain and its number there.
        seed: The run's seed.
        checkpoint: Keeps each draw's results, or gives them if it has them.
        progress: Where progress is shown.

    Raises:
        FitError: If the model could be solved at no draw.
    """
    study = projector.study
    streams = projector.engine.random_streams(seed, len(parameters))

    def model_at(draw: int) -> Model:
        return model.with_parameters(parameters.iloc[draw].to_dict())

    def project(draw: int) -> dict[str, np.ndarray]:
        return checkpoint.once(
            f"projection {draw}", lambda: run_on_worker(projector, model_at(draw), streams[draw])
        )

    with progress.bar("Projecting", len(parameters)) as bar:
        results = batched_map(project, range(len(parameters)), bar)
    solved = [draw for draw, result in enumerate(results) if not _has_failed(study, result)]
    if not solved:
        reasons = explain_failure(study.spec, parameters.to_dict("records"))
        problem = "The model could not be solved at any draw of the posterior."
        raise FitError(" ".join([problem, *reasons]))
    by_draw = {name: np.array([results[draw][name] for draw in solved]) for name in results[0]}

    names = [planner.scenario.name for planner in projector.planners]
    tables = tabulate(study, projector.series, names, by_draw["by_year"])
    if projector.readings:
        tables["outcomes"] = _headline_table(projector, parameters.index[solved], by_draw)
    warnings = [warning for planner in projector.planners for warning in planner.warnings]
    first = solved[0]
    for supplement in projector.supplements:
        measured = by_draw[supplement.name]
        tables |= supplement.tables(
            measured, projector.planners, model_at(first), streams[first].seed
        )
        warnings += supplement.warnings(measured, tables)
    return Projected(tables, len(solved), len(results) - len(solved), warnings)


def _has_failed(study: Study, result: dict[str, np.ndarray]) -> bool:
    """A solver that fails gives NaN. In a simulation, NaN is only a share of nobody.

    Headlines are passed over, since a year of elimination that is not reached is infinite.
    """
    measured = [values for name, values in result.items() if name != "headlines"]
    is_finite = all(np.isfinite(values).all() for values in measured)
    return study.spec.engine.is_deterministic and not is_finite


def _headline_table(
    projector: Projector, draws: pd.Index, by_draw: dict[str, np.ndarray]
) -> pd.DataFrame:
    """The table `outcomes.csv`: each scenario's headline results at each draw."""
    keys = [
        (scenario, reading.name)
        for scenario, readings in projector.readings.items()
        for reading in readings
    ]
    rows = pd.DataFrame(keys, columns=["scenario", "outcome"])
    rows = rows.merge(draws.to_frame(index=False), how="cross")
    return rows.assign(value=by_draw["headlines"].T.ravel())
