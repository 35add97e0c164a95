"""Scenarios run at many posterior draws, and summarised."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from hpvjax.analysis.birth_cohorts import cohort_columns, infections, measure_cohorts
from hpvjax.analysis.series import measure, reported_series
from hpvjax.calibration.diagnostics import interval
from hpvjax.engines.equilibrium import burden_at
from hpvjax.engines.time_course import follow_plan, starting_point
from hpvjax.models.base import Model
from hpvjax.programmes.plan import Planner, plain_plan
from hpvjax.runtime import Progress, compiled, in_parallel
from hpvjax.spec.errors import FitError
from hpvjax.spec.study import Study

ELIMINATION = 4.0
"""The WHO's threshold, in standardised cases per 100,000 women a year."""

FINAL = (
    *("cervical_cancer_asr", "cervical_cancer_cases_averted", "cervical_cancer_deaths_averted"),
    *("overall_prevalence", "overall_prevalence_reduction"),
)
"""The summary has those of these that a model has, in the last year."""

_burden_at = compiled(burden_at)


class Projected(NamedTuple):
    projections: pd.DataFrame
    summary: pd.DataFrame
    cohorts: pd.DataFrame | None
    solver_failures: int


class Projector:
    """A study's scenarios, ready to run at any draw."""

    def __init__(self, study: Study, planners: Sequence[Planner]) -> None:
        self.spec, self.planners, self.series = study.spec, planners, reported_series(study)
        self.plain = plain_plan(self.spec, self.spec.projection.years)
        self.cohorts = (infections(self.spec), tuple(self.spec.projection.birth_cohorts))

    def __call__(
        self, model: Model, seed: int
    ) -> tuple[Float[np.ndarray, "scenario year column"], Float[np.ndarray, "scenario column"]]:
        """By year, and by birth cohort. Replays of the same coverage get the same draw of it."""
        system, steady = starting_point(model)
        unchanged = follow_plan(system, steady, self.plain)
        by_year, by_cohort = [], []
        for planner in self.planners:
            plan, burden = planner.draw(np.random.default_rng(seed)), unchanged
            if not planner.scenario.changes_nothing:
                burden = follow_plan(system, steady, plan)
            by_year.append(measure(self.series, burden, unchanged))
            if self.cohorts[1]:
                burdens = (burden, unchanged, _burden_at(system, steady))
                by_cohort.append(measure_cohorts(self.cohorts, system, plan, *burdens))
        return np.array(by_year), np.array(by_cohort)


def project_draws(
    projector: Projector,
    model: Model,
    parameters: pd.DataFrame,
    generator: np.random.Generator,
    progress: Progress,
) -> Projected:
    """`parameters` has a row for each draw. Every scenario is run at the same draws."""
    spec, seeds = projector.spec, generator.integers(2**63, size=len(parameters))

    def project(draw: int) -> tuple[np.ndarray, np.ndarray]:
        return projector(model.with_parameters(parameters.iloc[draw].to_dict()), seeds[draw])

    with progress.bar("Projecting", len(parameters)) as bar:
        results = in_parallel(project, range(len(parameters)), bar)
    worked = [each for each in results if all(np.isfinite(part).all() for part in each)]
    if not worked:
        raise FitError("The model could not be solved at any draw of the posterior.")

    columns = pd.DataFrame(
        [(*each[:3], *group) for each in projector.series for group in each.ages],
        columns=["outcome", "hpv_type", "sex", "age_lo", "age_hi"],
    )
    years = np.array(spec.projection.years)
    rows = columns.merge(pd.DataFrame({"year": years}), how="cross")
    cohort_rows = cohort_columns(spec, model.population.level_shares.shape[1])
    tables, summaries, cohorts = {}, {}, {}
    for index, planner in enumerate(projector.planners):
        draws, name = np.array([by_year[index] for by_year, _ in worked]), planner.scenario.name
        tables[name] = rows.assign(**interval(draws.transpose(0, 2, 1).reshape(len(draws), -1)))
        totals = {outcome: draws[..., column] for column, outcome in columns.outcome.items()}
        summary = [
            {"outcome": key, **interval(totals[key][:, -1])} for key in FINAL if key in totals
        ]
        if spec.covers_all_cancer:
            summary = _elimination(totals["cervical_cancer_asr"], years) + summary
        summaries[name] = pd.DataFrame(summary)
        if spec.projection.birth_cohorts:
            draws = np.array([by_cohort[index] for _, by_cohort in worked])
            cohorts[name] = cohort_rows.assign(**interval(draws))
    by_cohort = _stacked(cohorts) if cohorts else None
    return Projected(_stacked(tables), _stacked(summaries), by_cohort, len(results) - len(worked))


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["scenario"]).reset_index("scenario").reset_index(drop=True)


def _elimination(incidence: Float[np.ndarray, "draw year"], years: np.ndarray) -> list[dict]:
    """The year is infinite in a draw that does not reach it."""
    below = incidence < ELIMINATION
    reached = below.any(axis=1)
    year = np.where(reached, years[below.argmax(axis=1)], np.inf)
    share = dict.fromkeys(("median", "lower", "upper"), reached.mean())
    return [
        {"outcome": "elimination_year", **interval(year, exact=True)},
        {"outcome": "elimination_probability", **share},
    ]
