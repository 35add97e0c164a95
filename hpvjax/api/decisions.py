"""From a saved run to a decision. Each analysis adds its part to the report in its folder."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpvjax.io.folders import analysis_folder, locking, sharing
from hpvjax.io.folders.analysis_folder import Analysis
from hpvjax.io.folders.destination import Destination
from hpvjax.io.folders.records import REPORT
from hpvjax.io.folders.run_folder import Run, as_run, has_frozen_pyramid
from hpvjax.io.studies.costs_file import read_costs
from hpvjax.io.studies.study_file import ANALYSES, read_scenarios
from hpvjax.schema.costs import Costs
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.terms import parse_types

Source = str | Path
FileOrDict = str | Path | Mapping[str, Any]
GOALS = ("cancers", "net_benefit")


class _Request:
    """What an analysis reads, checked before any work is done."""

    def __init__(
        self, run: Run | Source, scenarios: FileOrDict | None, name: str | None = None
    ) -> None:
        self.began, self.run = time.perf_counter(), as_run(run)
        self.study, self.spec = self.run.study, self.run.study.spec
        self.scenarios, self.inputs = self.run.scenarios, dict[str, bytes]()
        self.sources: list[Source] = []
        self.has_scenario_file = scenarios is not None
        if scenarios is not None:
            self.scenarios, self.inputs = read_scenarios(scenarios, self.study)
        if isinstance(scenarios, str | Path):
            self.sources.append(scenarios)
        self.offered = self.scenarios
        if name is not None:
            self.scenarios = self.scenarios.only(self._to_design(name))

    def _to_design(self, name: str) -> Scenario:
        known = {entry.name: entry for entry in self.scenarios.entries}
        if not self.spec.engine.is_deterministic:
            raise InputError("a network is too noisy to search", "Use a run of a solved model.")
        if name not in known:
            raise InputError(f"there is no scenario '{name}'", suggest(name, known))
        if not any(entry.coverage for entry in known[name].vaccination):
            remedy = "Give it a [[scenario.vaccination]] with a `coverage` above 0."
            raise InputError("it has no coverage to choose", remedy, place=f"scenario '{name}'")
        return known[name]

    def costs(self, source: FileOrDict | None) -> Costs | None:
        if source is None:
            return None
        costs = read_costs(source, self.study, self.scenarios)
        for name in (
            n for n in costs.files if self.inputs.get(n, costs.files[n]) != costs.files[n]
        ):
            raise InputError("the scenarios have a table of this name", "Rename one.", file=name)
        self.inputs |= costs.files
        if isinstance(source, str | Path):
            self.sources.append(source)
        return costs

    def draws(self, count: int | None) -> int:
        if count is not None and count < 2:
            raise InputError(f"{count} draws give no interval", "Ask for 2 or more.", place="draws")
        return self.run.record["projection_draws"] if count is None else count

    def answer(
        self, kind: str, out: Source | None, force: bool, work: Callable[[], Analysis]
    ) -> Analysis:
        """Do the work, and with `out` write it there, with a report on all that is there."""
        if out is None:
            return self._finished(work())

        folder = Path(out)
        with locking.holding(folder):
            shared = sharing.share_folder(
                folder, self.run, kind, self.scenarios, self.offered, self.has_scenario_file
            )
            destination = Destination(
                folder, f"{kind}.json", self.inputs, self.sources, shared.superseded
            )
            destination.check([REPORT, *(f"{name}.csv" for name in ANALYSES[kind])], force)
            others = analysis_folder.load_analyses(folder, self.run, shared.superseded)

            from hpvjax._runtime.batching import in_background
            from hpvjax.report.page import images_of, render

            images = in_background(lambda: images_of(shared.reported))
            analysis = work()
            analysis.record["warnings"] += shared.warnings
            report = render(shared.reported, [*others, analysis], images.result())
            analysis_folder.write_analysis(self._finished(analysis), report, destination)
        return analysis

    def _finished(self, analysis: Analysis) -> Analysis:
        analysis.record.update(sharing.provenance(self.run, self.scenarios), files={})
        analysis.record["seconds"] = round(time.perf_counter() - self.began, 2)
        return analysis


def sensitivity(
    run: Run | Source,
    out: Source | None = None,
    *,
    scenarios: FileOrDict | None = None,
    costs: FileOrDict | None = None,
    outcomes: Sequence[str] = (),
    draws: int = 10,
    samples: int = 128,
    scenarios_over_prior: bool = False,
    force: bool = False,
    progress: bool = True,
) -> Analysis:
    """What drives a run's results, and what its data can tell.

    Derivatives are taken at `draws` of the posterior. The global measures take `samples` of the
    prior, and are of the equilibrium alone unless `scenarios_over_prior`, which is slow.
    """
    request, outcomes = (
        _Request(run, scenarios),
        [outcomes] if isinstance(outcomes, str) else outcomes,
    )
    valued, free = request.costs(costs), len(request.run.parameters)
    if not request.spec.engine.is_deterministic and (
        scenarios or costs or outcomes or scenarios_over_prior
    ):
        raise InputError(
            "a network has no gradients", "Leave out the scenarios, costs and outcomes."
        )
    if (
        samples
        and request.spec.engine.is_deterministic
        and (samples & (samples - 1) or samples < max(8, 1.5 * free))
    ):
        least = 2 ** math.ceil(math.log2(max(8, 1.5 * free)))
        remedy = f"Give a power of two from {least}, or 0 for no global measures."
        raise InputError(f"{samples} will not do for {free} parameters", remedy, place="samples")
    asked = (list(dict.fromkeys(outcomes)), request.draws(draws), samples, scenarios_over_prior)

    def work() -> Analysis:
        from hpvjax.analysis.sensitivity import job

        fitted = request.run
        if has_frozen_pyramid(fitted.study, fitted.record):
            # Its stored outcomes would be reused, beside new ones that are counted differently.
            fitted = dataclasses.replace(fitted, outcomes=None)
        return job.sensitivity(fitted, request.scenarios, valued, job.Asked(*asked), progress)

    return request.answer("sensitivity", out, force, work)


def economics(
    run: Run | Source,
    costs: FileOrDict,
    out: Source | None = None,
    *,
    scenarios: FileOrDict | None = None,
    draws: int | None = None,
    force: bool = False,
    progress: bool = True,
) -> Analysis:
    """The cost-effectiveness of scenarios, by default at the draws that the run projected."""
    request = _Request(run, scenarios)
    valued, count = request.costs(costs), request.draws(draws)
    assert valued is not None

    def work() -> Analysis:
        from hpvjax.analysis.economics import job

        return job.economics(request.run, request.scenarios, valued, count, progress)

    return request.answer("economics", out, force, work)


def allocate(
    run: Run | Source,
    scenario: str,
    out: Source | None = None,
    *,
    doses: float | None = None,
    budget: float | None = None,
    goal: str = "cancers",
    scenarios: FileOrDict | None = None,
    costs: FileOrDict | None = None,
    draws: int = 10,
    force: bool = False,
    progress: bool = True,
) -> Analysis:
    """The best coverages for a scenario's campaigns, within a yearly supply or budget.

    Each may run from 0 to what the scenario states. The goal is a mean over `draws`.
    """
    request = _Request(run, scenarios, scenario)
    valued, count = request.costs(costs), request.draws(draws)
    limits = [(n, x) for n, x in (("doses", doses), ("budget", budget)) if x is not None]
    if len(limits) != 1 or not 0 < limits[0][1] < math.inf:
        raise InputError("the supply is unclear", "Give one of doses or budget, a year, above 0.")
    if goal not in GOALS:
        raise InputError(f"unknown goal '{goal}'", suggest(goal, GOALS))
    if valued is None and (budget is not None or goal == "net_benefit"):
        raise InputError("a budget or a net benefit needs costs", "Add --costs.")
    if goal == "cancers" and not request.spec.has_cancer:
        raise InputError("this model has no cancer", "Add a [cohort] to its study.")

    def work() -> Analysis:
        from hpvjax.analysis.design import job as design

        chosen = (request.scenarios, request.scenarios.entries[0], valued)
        return design.allocate(request.run, *chosen, limits[0], goal, count, progress)

    return request.answer("allocation", out, force, work)


def least_coverage(
    run: Run | Source,
    scenario: str,
    out: Source | None = None,
    *,
    eliminate: str | int | None = None,
    by: int | None = None,
    scenarios: FileOrDict | None = None,
    draws: int | None = None,
    force: bool = False,
    progress: bool = True,
) -> Analysis:
    """The least coverage, in all of a scenario's campaigns, that meets one of two aims.

    To `eliminate` types is to leave them unable to spread in the long run. `by` is the year in
    which standardised incidence is to be below 4 per 100,000.
    """
    request = _Request(run, scenarios, scenario)
    spec, (entry,), count = request.spec, request.scenarios.entries, request.draws(draws)
    if (eliminate is None) == (by is None):
        raise InputError("the aim is unclear", "Give one of eliminate (types) or by (a year).")
    try:
        types = () if eliminate is None else parse_types(str(eliminate))
    except SpecError as fault:
        raise InputError(fault.problem, fault.remedy, place="eliminate") from None
    years = spec.projection.years
    lasts = [e for e in entry.vaccination if e.coverage and not e.ages and e.lasts_to(years[-1])]
    faults = {
        (f"the model has no HPV {eliminate} apart", f"Choose among {', '.join(spec.types)}."): types
        and not spec.can_report(types),
        ("no routine campaign lasts to the end", "Add one with `age` and no `end`."): types
        and not lasts,
        ("vaccinated women are screened or progress apart", "Remove that, or use `by`."): types
        and entry.sets_the_vaccinated_apart,
        ("the model lacks some cervical cancers", "Use a study of all types."): not types
        and not spec.covers_all_cancer,
        (f"{by} is outside the projection", f"Use {years[0]}-{years[-1]}."): not types
        and by not in years,
    }
    for fault_found in (words for words, found in faults.items() if found):
        raise InputError(*fault_found)

    def work() -> Analysis:
        from hpvjax.analysis.design import job as design

        aim = (types, by, count, progress)
        return design.least_coverage(request.run, request.scenarios, entry, *aim)

    return request.answer("least_coverage", out, force, work)
