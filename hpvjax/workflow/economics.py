"""The whole job of `economics`."""

from collections.abc import Callable

import numpy as np

from hpvjax.analysis.decisions.economics import economic_tables, without_noise
from hpvjax.analysis.decisions.network_resources import network_changes
from hpvjax.analysis.decisions.resources import Doses, Valuation, tally_of
from hpvjax.calibration.ledger import Ledger
from hpvjax.engines.time_course import follow_plan, starting_point
from hpvjax.hardware.cluster import elsewhere
from hpvjax.hardware.parallel import spread
from hpvjax.io.analysis_folder import Analysis, analysis_of
from hpvjax.io.run_folder import Run
from hpvjax.models.base import Model
from hpvjax.programmes.plan import Plan, Planner, plain_plan
from hpvjax.runtime import Progress, compiled, in_64_bits
from hpvjax.spec.costs import Costs
from hpvjax.spec.errors import InputError
from hpvjax.spec.scenario import Scenario
from hpvjax.spec.scenario_review import scenario_warnings
from hpvjax.spec.study import Scenarios
from hpvjax.workflow import network
from hpvjax.workflow.decisions import Fitted, facts_of, only_solved, valuation_warnings

NO_CHANGE = "no_change"

_tally_of = compiled(tally_of)


def _of_a_network(run: Run, scenarios: Scenarios, valuation: Valuation, draws: int) -> Callable:
    problem, rows = network.problem_of(run.study, run.record["quick"]), run.draws(draws)
    projector = network.projector_of(run.study, scenarios, problem)

    def at(draw: int) -> np.ndarray:
        generator = Ledger(seed=run.record["seed"]).generator(f"Projection {draw}")
        return elsewhere(
            network_changes, projector, valuation, rows.iloc[draw].to_dict(), generator
        )

    return at


def _of_a_solved_model(fitted: Fitted, valuation: Valuation, draws: int) -> Callable:
    spec, chosen, heads = fitted.study.spec, fitted.draws(draws), fitted.heads()
    plain = plain_plan(spec, spec.projection.years)
    each = [(fitted.planner(entry), Doses.of(entry, heads)) for entry in fitted.scenarios.entries]

    def at(draw: int) -> np.ndarray:
        values, seed = chosen[draw]
        return elsewhere(
            _changes, fitted.model.with_parameters(values), seed, plain, each, valuation
        )

    return at


def _changes(
    model: Model, seed: int, plain: Plan, each: list[tuple[Planner, Doses]], valuation: Valuation
) -> np.ndarray:
    """Each scenario's tally less that of no scenario, at one draw."""
    system, steady = starting_point(model)
    unchanged = follow_plan(system, steady, plain)
    tallies = [_tally_of(valuation, each[0][1], system, plain, unchanged)]
    for planner, doses in each:
        if planner.scenario.changes_nothing:
            tallies.append(tallies[0])
            continue
        plan = planner.draw(np.random.default_rng(seed))
        tallies.append(_tally_of(valuation, doses, system, plan, follow_plan(system, steady, plan)))
    baseline, *of_scenarios = without_noise(np.array(tallies))
    return np.array(of_scenarios) - baseline


@in_64_bits
def economics(run: Run, scenarios: Scenarios, costs: Costs, draws: int, shown: bool) -> Analysis:
    """Doing nothing is always among the choices."""
    if all(entry.changes_nothing for entry in scenarios.entries):
        raise InputError("no scenario changes anything", "Give some with --scenarios.")
    if not any(entry.changes_nothing for entry in scenarios.entries):
        name = NO_CHANGE
        while name in (entry.name for entry in scenarios.entries):
            name += "_"
        scenarios = scenarios.only(Scenario(name=name), *scenarios.entries)
    valuation, notes = Valuation.of(costs, run.study.spec.projection.years), list[str]()
    draws = len(run.draws(draws))
    if run.study.spec.definition.network:
        at = _of_a_network(run, scenarios, valuation, draws)
        notes += valuation_warnings(run.study, scenarios, costs)
        notes += scenario_warnings(run.study, scenarios)
    else:
        at = _of_a_solved_model(fitted := Fitted(run, scenarios, costs), valuation, draws)
        notes += fitted.notes
    with Progress(shown).bar("Valuing the scenarios", draws) as bar:
        found = only_solved(spread(at, range(draws), bar), notes)
    names = [entry.name for entry in scenarios.entries]
    baseline = [entry.changes_nothing for entry in scenarios.entries].index(True)
    generator = np.random.default_rng(run.record["seed"])
    tables = economic_tables(names, found, costs, generator, baseline)
    facts = facts_of(run, scenarios.entries, scenarios, costs)
    return analysis_of(run, "economics", tables, notes, draws=len(found), **facts)
