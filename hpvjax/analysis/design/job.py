"""The whole jobs of `allocate` and `least_coverage`."""

import numpy as np
import pandas as pd

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.design import least_coverage as search
from hpvjax.analysis.design.allocation import Allocation
from hpvjax.analysis.economics.resources import DoseCounter
from hpvjax.analysis.fitted_run import FittedRun, facts_of, only_solved
from hpvjax.analysis.sensitivity.measures import Draw
from hpvjax.calibration.diagnostics import interval
from hpvjax.io.folders.analysis_folder import Analysis, analysis_of
from hpvjax.io.folders.run_folder import Run
from hpvjax.outcomes.readings import ASR, AVERTED, BENEFIT, reading_of
from hpvjax.programmes.settings import Setting
from hpvjax.schema.costs import DOSE, Costs
from hpvjax.schema.errors import InputError
from hpvjax.schema.phrases import span
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.study import Scenarios
from hpvjax.schema.terms import FIRST_AGE, Types, label_types

JUDGING_DRAWS = 100


def _is_coverage(setting: Setting) -> bool:
    return setting.kind == "coverage"


def _need_a_coverage(scenario: Scenario, years: range) -> None:
    """Refuse a scenario whose stated coverages are all 0 in the years that matter."""
    if not any(entry.highest_coverage(years) for entry in scenario.vaccination):
        problem = f"it has no coverage to choose in {span(years[0], years[-1])}"
        remedy = "Give it a [[scenario.vaccination]] whose `coverage` is then above 0."
        raise InputError(problem, remedy, place=f"scenario '{scenario.name}'")


def _notes_on_coverage_by_year(scenario: Scenario) -> list[str]:
    return [
        f"In '{scenario.name}', vaccination {number} has its coverage by year. The coverage found "
        "is that of its highest year, and its other years keep their proportion to it."
        for number, entry in enumerate(scenario.vaccination, 1)
        if isinstance(entry.coverage, dict)
    ]


def _with_final_coverage(scenario: Scenario, year: int) -> Scenario:
    """The scenario with each coverage by year replaced by its value in one year."""
    entries = [
        entry.model_copy(update={"coverage": entry.coverage_in(year)})
        if isinstance(entry.coverage, dict) and entry.runs_in(year)
        else entry
        for entry in scenario.vaccination
    ]
    return scenario.model_copy(update={"vaccination": entries})


@in_64_bits
def allocate(
    run: Run,
    scenarios: Scenarios,
    scenario: Scenario,
    costs: Costs | None,
    supply: tuple[str, float],
    goal: str,
    draws: int,
    shown: bool,
) -> Analysis:
    """`supply` is so many `doses` or so much `budget`, a year."""
    fitted, progress, spec = FittedRun(run, scenarios, costs), Progress(shown), run.study.spec
    _need_a_coverage(scenario, spec.projection.years)
    fitted.notes += _notes_on_coverage_by_year(scenario)
    outcomes = [AVERTED] * spec.has_cancer + [BENEFIT] * (costs is not None)
    outcomes = outcomes if goal == "cancers" else outcomes[::-1]
    readings = [reading_of(name, run.study, True) for name in outcomes]
    response = fitted.response(scenario, readings, _is_coverage)
    entries = [scenario.vaccination[setting.which[0]] for setting in response.settings]
    prices = np.ones(len(entries))
    if costs is not None and supply[0] == "budget":
        prices = costs.table.cost[[entry.vaccine + DOSE for entry in entries]].to_numpy()
    problem = Allocation(response, DoseCounter.of(scenario, fitted.heads()), prices, supply[1])
    best = problem.best(({}, None), fitted.draws(draws), progress)

    plans = {"best": best.coverages, "even": problem.afforded(problem.most)}
    judging = fitted.draws(min(JUDGING_DRAWS, run.record["projection_draws"]))
    with progress.bar("Judging", len(judging)) as bar:
        each = parallel_map(lambda d: [problem.results(c, d) for c in plans.values()], judging, bar)
    found = only_solved(each, fitted.notes).transpose(1, 2, 0)
    results = [
        {"plan": plan, "outcome": outcome, "mean": values.mean(), **interval(values)}
        for plan, own in zip((*plans, "best_less_even"), (*found, found[0] - found[1]), strict=True)
        for outcome, values in zip(outcomes, own, strict=True)
    ]
    campaigns = pd.DataFrame(
        [
            (
                setting.which[0] + 1,
                e.vaccine,
                e.sex,
                *e.age_range,
                e.start,
                setting.value,
            )
            for setting, e in zip(response.settings, entries, strict=True)
        ],
        columns=["vaccination", "vaccine", "sex", "age_lo", "age_hi", "start", "most"],
    ).assign(
        coverage=plans["best"],
        even=plans["even"],
        most_doses_a_year=problem.doses(best.coverages).max(axis=1),
    )
    if not best.converged:
        fitted.notes.append("The search did not settle: a better allocation may exist.")
    return analysis_of(
        run,
        "allocation",
        {"allocation": campaigns, "allocation_results": pd.DataFrame(results)},
        fitted.notes,
        converged=best.converged,
        goal=goal,
        supply=dict([supply]),
        share_used=float(1 - problem.spare(best.coverages).min()),
        draws=len(fitted.draws(draws)),
        judging_draws=found.shape[-1],
        **facts_of(run, [scenario], scenarios, costs),
    )


@in_64_bits
def least_coverage(
    run: Run,
    scenarios: Scenarios,
    scenario: Scenario,
    types: Types,
    year: int | None,
    draws: int,
    shown: bool,
) -> Analysis:
    fitted = FittedRun(run, scenarios, None)
    readings = [] if types else [reading_of(f"{ASR} {year}", run.study, False)]
    years = run.study.spec.projection.years
    if types:
        # Lasting spread depends on the last year's programme alone, so its coverage is sought.
        _need_a_coverage(scenario, years[-1:])
        searched = _with_final_coverage(scenario, years[-1])
    else:
        _need_a_coverage(scenario, years)
        searched = scenario
        fitted.notes += _notes_on_coverage_by_year(scenario)
    response = fitted.response(searched, readings, _is_coverage)
    chosen = fitted.draws(draws)
    aim = f"no lasting spread of HPV {label_types(types)}" if types else f"below 4 in {year}"
    aims, first = {aim: 0}, min((each.age for each in scenario.vaccination if each.age), default=0)
    if types and first > FIRST_AGE:
        aims[f"the same, if those under {first} were protected as at {first}"] = first

    def at(draw: Draw) -> list[float]:
        return [search.least_coverage(response, types, draw, age) for age in aims.values()]

    with Progress(shown).bar("Seeking the coverage", len(chosen)) as bar:
        found = only_solved(parallel_map(at, chosen, bar), fitted.notes)
    enough = np.isfinite(found).mean(axis=0)
    if enough[0] < enough[-1]:
        fitted.notes.append(
            f"In {enough[-1] - enough[0]:.0%} of draws, only spread among those under {first} "
            "defeats full coverage. Surveys say little of their partners: see both rows."
        )
    rows = [
        {"scenario": scenario.name, "aim": words, **interval(own, exact=True)}
        for words, own in zip(aims, found.T, strict=True)
    ]
    return analysis_of(
        run,
        "least_coverage",
        {"least_coverage": pd.DataFrame(rows).assign(chance_enough=enough)},
        fitted.notes,
        draws=len(found),
        coverages=[sorted(own[np.isfinite(own)].tolist()) for own in found.T],
        **facts_of(run, [scenario], scenarios, None),
    )
