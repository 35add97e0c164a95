"""The whole jobs of `allocate` and `least_coverage`."""

import numpy as np
import pandas as pd

from hpvjax.analysis.decisions import least_coverage as search
from hpvjax.analysis.decisions.allocation import Allocation
from hpvjax.analysis.decisions.readings import ASR, AVERTED, BENEFIT, reading_of
from hpvjax.analysis.decisions.resources import Doses
from hpvjax.analysis.decisions.sensitivity import Draw
from hpvjax.calibration.diagnostics import interval
from hpvjax.hardware.parallel import in_parallel
from hpvjax.io.analysis_folder import Analysis, analysis_of
from hpvjax.io.run_folder import Run
from hpvjax.programmes.settings import Setting
from hpvjax.runtime import Progress, in_64_bits
from hpvjax.spec.costs import DOSE, Costs
from hpvjax.spec.scenario import Scenario
from hpvjax.spec.study import Scenarios
from hpvjax.spec.terms import FIRST_AGE, Types, label_types
from hpvjax.workflow.decisions import Fitted, facts_of, only_solved

JUDGING_DRAWS = 100


def _is_coverage(setting: Setting) -> bool:
    return setting.kind == "coverage"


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
    fitted, progress, spec = Fitted(run, scenarios, costs), Progress(shown), run.study.spec
    outcomes = [AVERTED] * spec.has_cancer + [BENEFIT] * (costs is not None)
    outcomes = outcomes if goal == "cancers" else outcomes[::-1]
    readings = [reading_of(name, run.study, True) for name in outcomes]
    response = fitted.response(scenario, readings, _is_coverage)
    entries = [scenario.vaccination[setting.which[0]] for setting in response.settings]
    prices = np.ones(len(entries))
    if costs is not None and supply[0] == "budget":
        prices = costs.table.cost[[entry.vaccine + DOSE for entry in entries]].to_numpy()
    problem = Allocation(response, Doses.of(scenario, fitted.heads()), prices, supply[1])
    best = problem.best(({}, None), fitted.draws(draws), progress)

    plans = {"best": best.coverages, "even": problem.afforded(problem.most)}
    judging = fitted.draws(min(JUDGING_DRAWS, run.record["projection_draws"]))
    with progress.bar("Judging", len(judging)) as bar:
        each = in_parallel(lambda d: [problem.results(c, d) for c in plans.values()], judging, bar)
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
                *(e.ages or [e.age or 0] * 2),
                e.start,
                e.coverage,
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
    fitted = Fitted(run, scenarios, None)
    readings = [] if types else [reading_of(f"{ASR} {year}", run.study, False)]
    response, chosen = fitted.response(scenario, readings, _is_coverage), fitted.draws(draws)
    aim = f"no lasting spread of HPV {label_types(types)}" if types else f"below 4 in {year}"
    aims, first = {aim: 0}, min((each.age for each in scenario.vaccination if each.age), default=0)
    if types and first > FIRST_AGE:
        aims[f"the same, if those under {first} were protected as at {first}"] = first

    def at(draw: Draw) -> list[float]:
        return [search.least_coverage(response, types, draw, age) for age in aims.values()]

    with Progress(shown).bar("Seeking the coverage", len(chosen)) as bar:
        found = only_solved(in_parallel(at, chosen, bar), fitted.notes)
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
