"""Scenarios run at many posterior draws, and summarised."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress, compiled, compiled_with_static_first
from hpvjax._runtime.hardware import current_hardware
from hpvjax.calibration.diagnostics import interval
from hpvjax.engines.compartmental.birth_cohorts import cohort_columns, measure_cohorts
from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.compartmental.equilibrium import burden_at
from hpvjax.engines.compartmental.time_course import follow_plan, starting_point
from hpvjax.engines.microsimulation.cohort import cohort_histories
from hpvjax.engines.microsimulation.lifetime_table import (
    Follower,
    Fractions,
    lifetime_table,
    twin_warnings,
)
from hpvjax.models.base import CompartmentalModel
from hpvjax.outcomes.readings import Reading, default_readings, read
from hpvjax.outcomes.series import ELIMINATION, Series, measure, reported_series
from hpvjax.programmes.plan import Planner, baseline_plan
from hpvjax.schema.derived.people import POPULATION_AGE_GROUPS, People
from hpvjax.schema.errors import FitError
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES

FINAL = (
    *("cervical_cancer_asr", "cervical_cancer_cases_averted", "cervical_cancer_deaths_averted"),
    *("all_cancer_cases_averted", "warts_cases_averted"),
    *("overall_prevalence", "overall_prevalence_reduction"),
)
"""The summary has those of these that a model has, in the last year."""

_burden_at = compiled(burden_at)


@compiled_with_static_first
def _read(asked: tuple[tuple[Reading, ...], int], burden: Burden, unchanged: Burden) -> list[Array]:
    return [read(reading, asked[1], burden, unchanged) for reading in asked[0]]


class Projected(NamedTuple):
    tables: dict[str, Any]
    """Under their names in a `Run`."""
    solver_failures: int
    warnings: list[str]


class AtDraw(NamedTuple):
    by_year: Float[np.ndarray, "scenario year column"]
    by_cohort: Float[np.ndarray, "scenario column"]
    lifetimes: Fractions
    headlines: Float[np.ndarray, " reading"]
    """An elimination year that is not reached is infinite."""


class Projector:
    """A study's scenarios, ready to run at any draw."""

    def __init__(self, study: Study, planners: Sequence[Planner]) -> None:
        self.spec, self.planners, self.series = study.spec, planners, reported_series(study)
        self.study = study
        self.float32 = current_hardware().float32
        self.plain = baseline_plan(self.spec, self.spec.projection.years)
        self.cohorts = (self.spec.infections, tuple(self.spec.projection.birth_cohorts))
        self.readings = {
            each.name: tuple(default_readings(study, each.first_year, valued=False))
            for each in (planner.scenario for planner in planners)
            if not each.changes_nothing
        }

    def __call__(self, model: CompartmentalModel, seed: int) -> AtDraw:
        """Replays of the same coverage get the same draw of it."""
        system, steady = starting_point(model)
        unchanged = follow_plan(system, steady, self.plain, self.float32)
        before = _burden_at(system, steady) if self.cohorts[1] else None
        women = Follower(self.spec, system, steady.force[:, 0], seed) if system.cohort else None
        usual = women.follow(self.plain, unchanged) if women else None
        by_year, by_cohort, lifetimes, headlines = [], [], [], []
        for planner in self.planners:
            plan, burden = planner.draw(np.random.default_rng(seed)), unchanged
            if not planner.scenario.changes_nothing:
                burden = follow_plan(system, steady, plan, self.float32)
                asked = (self.readings[planner.scenario.name], plan.years.start)
                headlines += _read(asked, burden, unchanged)
            by_year.append(measure(self.series, burden, unchanged))
            if before is not None:
                burdens = (burden, unchanged, before)
                by_cohort.append(measure_cohorts(self.cohorts, system, plan, *burdens))
            if women and usual:
                lifetimes.append(women.measure(plan, burden, usual))
        return AtDraw(*map(np.array, (by_year, by_cohort, lifetimes, headlines)))

    def histories(self, model: CompartmentalModel, women: int, seed: int) -> pd.DataFrame:
        """A woman's number stands for the same luck in every scenario and birth cohort."""
        tables = {
            (planner.scenario.name, born): cohort_histories(
                model, planner.estimate, born, women=women, seed=seed
            )
            for planner in self.planners
            for born in self.spec.projection.birth_cohorts
        }
        return _stacked(tables, "birth_year")


def project_draws(
    projector: Projector,
    model: CompartmentalModel,
    parameters: pd.DataFrame,
    generator: np.random.Generator,
    ledger: Checkpoint,
    progress: Progress,
) -> Projected:
    """`parameters` has a row for each draw. Every scenario is run at the same draws."""
    spec, seeds = projector.spec, generator.integers(2**63, size=len(parameters))

    def model_at(draw: int) -> CompartmentalModel:
        return model.with_parameters(parameters.iloc[draw].to_dict())

    def project(draw: int) -> AtDraw:
        def work() -> AtDraw:
            return run_on_worker(projector, model_at(draw), int(seeds[draw]))

        return AtDraw(*ledger.in_order(f"projection {draw}", work))

    with progress.bar("Projecting", len(parameters)) as bar:
        results = batched_map(project, range(len(parameters)), bar)
    solved = [all(np.isfinite(part).all() for part in each[:-1]) for each in results]
    worked = list(itertools.compress(results, solved))
    if not worked:
        raise FitError("The model could not be solved at any draw of the posterior.")

    cohort_rows = cohort_columns(spec, model.population.level_shares.shape[1])
    cohorts, lifetimes = {}, {}
    for index, planner in enumerate(projector.planners):
        name = planner.scenario.name
        if spec.projection.birth_cohorts:
            draws = np.array([each.by_cohort[index] for each in worked])
            cohorts[name] = cohort_rows.assign(**interval(draws))
        if spec.cohort is not None:
            draws = np.array([each.lifetimes[index] for each in worked])
            lifetimes[name] = lifetime_table(spec, draws)

    names = [planner.scenario.name for planner in projector.planners]
    by_year = np.array([each.by_year for each in worked])
    stacked = tabulate(projector.study, projector.series, names, by_year)
    parts = {"cohorts": cohorts, "lifetimes": lifetimes}
    stacked |= {name: _stacked(part) for name, part in parts.items() if part}
    if projector.readings:
        keys = [(name, one.name) for name, own in projector.readings.items() for one in own]
        rows = pd.DataFrame(keys, columns=["scenario", "outcome"]).merge(
            parameters.index[solved].to_frame(index=False), how="cross"
        )
        stacked["outcomes"] = rows.assign(value=np.ravel([e.headlines for e in worked], "F"))
    warnings = [warning for planner in projector.planners for warning in planner.warnings]
    if spec.cohort is not None:
        warnings += twin_warnings(stacked["lifetimes"], spec.cohort.women * len(worked))
        if women := spec.cohort.histories:
            first = solved.index(True)
            stacked["histories"] = projector.histories(
                model_at(first), women, int(seeds[first]) % 2**32
            )
    return Projected(stacked, len(results) - len(worked), warnings)


def tabulate(
    study: Study,
    series: Sequence[Series],
    scenarios: Sequence[str],
    by_year: Float[np.ndarray, "draw scenario year column"],
) -> dict[str, pd.DataFrame]:
    """The tables `projections` and `summary`. `by_year` has the series' age groups in order."""
    spec = study.spec
    population = _population_rows(study)
    columns = pd.DataFrame(
        [(*each[:3], *group) for each in series for group in each.ages],
        columns=["outcome", "hpv_type", "sex", "age_lo", "age_hi"],
    )
    years = np.array(spec.projection.years)
    rows = columns.merge(pd.DataFrame({"year": years}), how="cross")
    tables, summaries = {}, {}
    for name, draws in zip(scenarios, by_year.swapaxes(0, 1), strict=True):
        projected = rows.assign(**interval(draws.transpose(0, 2, 1).reshape(len(draws), -1)))
        tables[name] = pd.concat([projected, population])
        totals = {outcome: draws[..., column] for column, outcome in columns.outcome.items()}
        summary = [
            {"outcome": key, **interval(totals[key][:, -1])} for key in FINAL if key in totals
        ]
        if spec.covers_all_cancer:
            summary = _elimination(totals["cervical_cancer_asr"], years) + summary
        summaries[name] = pd.DataFrame(summary)
    return {"projections": _stacked(tables), "summary": _stacked(summaries)}


def _population_rows(study: Study) -> pd.DataFrame:
    """The people in whom outcomes are counted. They are assumed, so they have no interval."""
    years = study.spec.projection.years
    people = People.of(study).by_age_group(years).transpose(1, 2, 0).ravel()
    keys = itertools.product(SEXES, POPULATION_AGE_GROUPS, years)
    rows = pd.DataFrame(
        [("population", "all", sex, *ages, year) for sex, ages, year in keys],
        columns=["outcome", "hpv_type", "sex", "age_lo", "age_hi", "year"],
    )
    return rows.assign(median=people, lower=people, upper=people)


def _stacked(tables: dict[Any, pd.DataFrame], *more: str) -> pd.DataFrame:
    names = ["scenario", *more]
    return pd.concat(tables, names=names).reset_index(names).reset_index(drop=True)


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
