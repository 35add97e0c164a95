"""What the analyses of a run share: its model, its draws, and a scenario's response to them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from hpvjax import pipeline as solved
from hpvjax.analysis.economics.resources import DoseCounter, Valuation, counting_treatments
from hpvjax.analysis.response import ScenarioResponse
from hpvjax.analysis.sensitivity.measures import Draw
from hpvjax.io.folders.run_folder import Run
from hpvjax.io.studies.borrowing import borrowed_costs
from hpvjax.outcomes.readings import Reading
from hpvjax.programmes.plan import Planner, make_planner
from hpvjax.programmes.settings import Setting, settings_of
from hpvjax.run_record import uptake_faults
from hpvjax.schema.costs import Costs
from hpvjax.schema.derived.people import People
from hpvjax.schema.derived.scenario_words import scenario_in_words
from hpvjax.schema.errors import FitError
from hpvjax.schema.review.unused import screens_anyone
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.study import Scenarios, Study


class FittedRun:
    """A run of a model that is solved, with the scenarios and costs that it is asked about."""

    def __init__(self, run: Run, scenarios: Scenarios, costs: Costs | None) -> None:
        self.run, self.study, self.scenarios, self.costs = run, run.study, scenarios, costs
        self.model, self.notes = solved.model_of(run), list[str]()
        if costs is not None:
            self.model = counting_treatments(self.model)
            self.notes += valuation_warnings(self.study, scenarios, costs)

    def draws(self, count: int) -> list[Draw]:
        """As many as the run projected are the very ones, with the same observed uptake."""
        rows = self.run.draws(count).to_dict("records")
        seeds = solved.generators(self.run.record["seed"])[2].integers(2**63, size=len(rows))
        return list(zip(rows, seeds.tolist(), strict=True))

    def planner(self, scenario: Scenario) -> Planner:
        planner = make_planner(self.study.spec, self.scenarios, scenario)
        self.notes += [f"Take care: {fault}." for fault in uptake_faults([planner])[0]]
        self.notes += planner.warnings
        return planner

    def heads(self) -> Float[np.ndarray, "year sex age"]:
        """The people who reach each age in each year of the projection."""
        return People.of(self.study).birthdays(self.study.spec.projection.years)

    def response(
        self,
        scenario: Scenario,
        readings: Sequence[Reading],
        wanted: Callable[[Setting], bool] = lambda setting: True,
    ) -> ScenarioResponse:
        spec, planner, valuing = self.study.spec, self.planner(scenario), None
        if self.costs is not None:
            valuation = Valuation.of(self.costs, spec.projection.years)
            valuing = (valuation, DoseCounter.of(scenario, self.heads()))
        settings = [*filter(wanted, settings_of(spec, self.scenarios, scenario, planner.estimate))]
        return ScenarioResponse(self.study, self.model, planner, settings, readings, valuing)


def valuation_warnings(study: Study, scenarios: Scenarios, costs: Costs) -> list[str]:
    """What a reader of these costs and QALYs must know that the tables do not show."""
    spec = study.spec
    warnings = []
    has_individuals = spec.definition.network or spec.cohort is not None
    changes_screening = any(entry.screening for entry in scenarios.entries)
    if not has_individuals and (screens_anyone(spec) or changes_screening):
        warnings.append(
            "This model has no false positives: it counts one colposcopy for each treatment of a "
            "true lesion. So screening looks cheaper than it is, and a less specific test, such as "
            "HPV testing, may even seem to lower colposcopies. Add a [cohort] to count them."
        )
    if borrowed := borrowed_costs(study, costs):
        warnings.append(borrowed)
    return warnings


def only_solved(results: Sequence, notes: list[str]) -> np.ndarray:
    """Without the draws that hold a NaN, which are noted."""
    kept = [each for each in results if not np.isnan(each).any()]
    if not kept:
        raise FitError("The model could not be solved at any draw of the posterior.")
    if failed := len(results) - len(kept):
        notes.append(f"The model could not be solved at {failed} draws, which were left out.")
    return np.array(kept)


def facts_of(
    run: Run, entries: Sequence[Scenario], scenarios: Scenarios, costs: Costs | None
) -> dict[str, Any]:
    """What a report needs, to stand without the files that it was made from."""
    facts: dict[str, Any] = {
        "scenarios": {each.name: scenario_in_words(each, scenarios.catalogue) for each in entries}
    }
    if costs is not None:
        base_year = costs.spec.base_year or run.study.spec.projection.start
        facts["costs"] = costs.spec.model_dump(exclude={"table", "format_version"}) | {
            "base_year": base_year,
            "items": costs.table.to_dict("index"),
            "unused": costs.unused,
        }
    return facts
