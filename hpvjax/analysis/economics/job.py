"""The whole job of `economics`: from a run and its costs to the tables of cost-effectiveness."""

import numpy as np
from jaxtyping import Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress, compiled, in_64_bits
from hpvjax.analysis.economics.cost_effectiveness import economic_tables, without_noise
from hpvjax.analysis.economics.resources import DoseCounter, Valuation, tally_of
from hpvjax.analysis.fitted_run import facts_of, only_solved, planner_warnings, valuation_warnings
from hpvjax.analysis.projections import Projector
from hpvjax.analysis.run_model import model_as_fitted
from hpvjax.engines.base import Course, RandomStream
from hpvjax.io.folders.analysis_folder import Analysis, analysis_of
from hpvjax.io.folders.run_folder import Run
from hpvjax.models.base import Model
from hpvjax.schema.costs import Costs
from hpvjax.schema.derived.people import People
from hpvjax.schema.errors import InputError
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.study import Scenarios

NO_CHANGE = "no_change"
"""The name of the scenario that does nothing, where the user's scenarios lack one."""

_compiled_tally = compiled(tally_of)


@in_64_bits
def economics(run: Run, scenarios: Scenarios, costs: Costs, draws: int, shown: bool) -> Analysis:
    """Value each scenario against doing nothing, at draws of a run's posterior.

    Args:
        run: The fitted run.
        scenarios: The choices. Doing nothing is added, if it is not among them.
        costs: The costs, losses of QALYs, discount rates and threshold.
        draws: How many draws to use. As many as the run projected are the very same ones.
        shown: Whether progress is shown on standard error.
    """
    study = run.study
    years = study.spec.projection.years
    scenarios = _with_no_change(scenarios)
    projector = Projector(study, scenarios, series=())
    model = model_as_fitted(run).counting({"treatments"})
    valuation = Valuation.of(costs, years)
    birthdays = People.of(study).birthdays(years)
    dose_counters = [DoseCounter.of(entry, birthdays) for entry in scenarios.entries]
    parameters = run.draws(draws).to_dict("records")
    streams = projector.engine.random_streams(run.record["seed"], len(parameters))

    def changes_at(draw: int) -> np.ndarray:
        at_draw = model.with_parameters(parameters[draw])
        return run_on_worker(_changes, projector, at_draw, streams[draw], valuation, dose_counters)

    notes = valuation_warnings(study, scenarios, costs)
    notes += [note for planner in projector.planners for note in planner_warnings(planner)]
    with Progress(shown).bar("Valuing the scenarios", len(parameters)) as bar:
        changes = only_solved(batched_map(changes_at, range(len(parameters)), bar), notes)

    names = [entry.name for entry in scenarios.entries]
    doing_nothing = [entry.changes_nothing for entry in scenarios.entries].index(True)
    generator = np.random.default_rng(run.record["seed"])
    tables = economic_tables(names, changes, costs, generator, doing_nothing)
    facts = facts_of(run, scenarios.entries, scenarios, costs)
    return analysis_of(run, "economics", tables, notes, draws=len(changes), **facts)


def _with_no_change(scenarios: Scenarios) -> Scenarios:
    """The scenarios, with one that does nothing put first if they have none."""
    changes_nothing = [entry.changes_nothing for entry in scenarios.entries]
    if all(changes_nothing):
        raise InputError("no scenario changes anything", "Give some with --scenarios.")
    if any(changes_nothing):
        return scenarios
    name = NO_CHANGE
    while any(entry.name == name for entry in scenarios.entries):
        name += "_"
    return scenarios.only(Scenario(name=name), *scenarios.entries)


def _changes(
    projector: Projector,
    model: Model,
    stream: RandomStream,
    valuation: Valuation,
    dose_counters: list[DoseCounter],
) -> Float[np.ndarray, "scenario discounting item"]:
    """Each scenario's tally less that of no scenario, at one draw."""
    courses = projector.courses(model, stream)
    # A baseline that is solved is all arrays, so its counting can be compiled.
    count = _compiled_tally if projector.study.spec.engine.is_deterministic else tally_of

    def tally(course: Course, doses: DoseCounter) -> np.ndarray:
        return np.asarray(count(valuation, doses, courses.baseline, course.plan, course.burden))

    # With no campaigns, any of the counters counts no doses.
    of_no_scenario = tally(courses.unchanged, dose_counters[0])
    tallies = [of_no_scenario]
    for planner, course, doses in zip(
        projector.planners, courses.scenarios, dose_counters, strict=True
    ):
        tallies.append(of_no_scenario if planner.scenario.changes_nothing else tally(course, doses))
    settled = without_noise(np.array(tallies))
    return settled[1:] - settled[0]
