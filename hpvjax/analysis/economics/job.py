"""The whole job of `economics`."""

from collections.abc import Callable

import numpy as np

from hpvjax import network_pipeline as network
from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress, compiled, in_64_bits
from hpvjax.analysis.economics.cost_effectiveness import economic_tables, without_noise
from hpvjax.analysis.economics.network_resources import network_changes
from hpvjax.analysis.economics.resources import DoseCounter, Valuation, tally_of
from hpvjax.analysis.fitted_run import FittedRun, facts_of, only_solved, valuation_warnings
from hpvjax.engines.compartmental.time_course import follow_plan, starting_point
from hpvjax.io.folders.analysis_folder import Analysis, analysis_of
from hpvjax.io.folders.run_folder import Run
from hpvjax.models.base import CompartmentalModel
from hpvjax.programmes.plan import Plan, Planner, baseline_plan
from hpvjax.schema.costs import Costs
from hpvjax.schema.errors import InputError
from hpvjax.schema.review.scenarios import scenario_warnings
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.study import Scenarios

NO_CHANGE = "no_change"

_tally_of = compiled(tally_of)


def _of_a_network(run: Run, scenarios: Scenarios, valuation: Valuation, draws: int) -> Callable:
    problem, rows = network.problem_of(run.study, run.record["quick"]), run.draws(draws)
    projector = network.projector_of(run.study, scenarios, problem)

    def at(draw: int) -> np.ndarray:
        generator = Checkpoint(seed=run.record["seed"]).generator(f"Projection {draw}")
        return run_on_worker(
            network_changes, projector, valuation, rows.iloc[draw].to_dict(), generator
        )

    return at


def _of_a_solved_model(fitted: FittedRun, valuation: Valuation, draws: int) -> Callable:
    spec, chosen, heads = fitted.study.spec, fitted.draws(draws), fitted.heads()
    plain = baseline_plan(spec, spec.projection.years)
    each = [
        (fitted.planner(entry), DoseCounter.of(entry, heads)) for entry in fitted.scenarios.entries
    ]

    def at(draw: int) -> np.ndarray:
        values, seed = chosen[draw]
        return run_on_worker(
            _changes, fitted.model.with_parameters(values), seed, plain, each, valuation
        )

    return at


def _changes(
    model: CompartmentalModel,
    seed: int,
    plain: Plan,
    each: list[tuple[Planner, DoseCounter]],
    valuation: Valuation,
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
        at = _of_a_solved_model(fitted := FittedRun(run, scenarios, costs), valuation, draws)
        notes += fitted.notes
    with Progress(shown).bar("Valuing the scenarios", draws) as bar:
        found = only_solved(batched_map(at, range(draws), bar), notes)
    names = [entry.name for entry in scenarios.entries]
    baseline = [entry.changes_nothing for entry in scenarios.entries].index(True)
    generator = np.random.default_rng(run.record["seed"])
    tables = economic_tables(names, found, costs, generator, baseline)
    facts = facts_of(run, scenarios.entries, scenarios, costs)
    return analysis_of(run, "economics", tables, notes, draws=len(found), **facts)
