"""The whole job of `sensitivity`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpvjax._runtime.batching import parallel_map
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.fitted_run import FittedRun, facts_of
from hpvjax.analysis.response import BEFORE, Response
from hpvjax.analysis.sensitivity import identifiability
from hpvjax.analysis.sensitivity.measures import KEYS, Sensitivity
from hpvjax.io.folders.analysis_folder import Analysis, analysis_of
from hpvjax.io.folders.run_folder import Run
from hpvjax.outcomes import readings
from hpvjax.schema.costs import Costs
from hpvjax.schema.errors import InputError
from hpvjax.schema.study import Scenarios

PRIOR_DRAWS = {"equilibrium": 500, "scenario": 100}
"""The least posterior draws at which the effect of the priors is measured."""


class Asked(NamedTuple):
    outcomes: Sequence[str]
    draws: int
    samples: int
    scenarios_over_prior: bool


def _projected(run: Run, job: Sensitivity, least: int) -> tuple[pd.DataFrame, np.ndarray] | None:
    """The run's own draws and their outcomes, if it has enough: they need not be solved again."""
    if run.outcomes is None:
        return None
    rows = run.outcomes[run.outcomes.scenario == job.response.name]
    values = rows.pivot(index=["chain", "draw"], columns="outcome", values="value")
    if len(values) < least:
        return None
    return run.draws(10**9).loc[values.index], values[job.response.outcomes[: job.count]].to_numpy()


@in_64_bits
def sensitivity(
    run: Run, scenarios: Scenarios, costs: Costs | None, asked: Asked, shown: bool
) -> Analysis:
    study, progress = run.study, Progress(shown)
    priors = {n: p for n, p in study.spec.parameters.items() if p.distribution != "fixed"}
    scores = identifiability.scores_of(priors, run.draws(10**9))
    tables = {
        "contraction": identifiability.contraction_table(list(priors), scores),
        "combinations": identifiability.combinations_table(list(priors), scores),
    }
    if not study.spec.engine.is_deterministic:
        note = "A network has no gradients, so this says only what the data can tell."
        return analysis_of(run, "sensitivity", tables, [note])

    chosen = [readings.reading_of(text, study, costs is not None) for text in asked.outcomes]
    acting = [entry for entry in scenarios.entries if not entry.changes_nothing]
    if chosen and not acting:
        raise InputError("no scenario changes anything", "Give --scenarios, or no --outcome.")
    if BEFORE in (entry.name for entry in acting):
        raise InputError(f"a scenario is named '{BEFORE}'", "Rename it: that is the equilibrium.")
    fitted = FittedRun(run, scenarios, costs)
    own = [
        chosen or readings.default_readings(study, s.first_year, costs is not None) for s in acting
    ]
    before = Response(study, fitted.model)
    common = (priors, study.spec.projection.start, progress)
    jobs = [Sensitivity(before, len(before.outcomes), *common)]
    for entry, each in zip(acting, own, strict=True):
        response = fitted.response(entry, each + readings.profile_readings(study, entry.first_year))
        jobs.append(Sensitivity(response, len(each), *common))

    as_projected = scenarios is run.scenarios and costs is None and not chosen

    def work(job: Sensitivity) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
        generator, first = np.random.default_rng(run.record["seed"]), job is jobs[0]
        # The profiles take one core, so they come before the work that can fill all.
        profiles = [] if first else [job.profiles({})]
        rows = [*job.over_posterior(fitted.draws(asked.draws))]
        many = fitted.draws(PRIOR_DRAWS["equilibrium" if first else "scenario"])
        known = None if first or not as_projected else _projected(run, job, len(many))
        rows += job.to_priors(*(known or job.outcomes_at(many)), generator)
        if asked.samples and (first or asked.scenarios_over_prior):
            rows += job.over_prior(asked.samples, generator)
        return rows, profiles

    done = parallel_map(work, jobs)
    rows, profiles = ([table for each in done for table in each[part]] for part in (0, 1))
    tables = {"sensitivity": pd.concat(rows)[[*KEYS, "median", "lower", "upper"]]} | tables
    tables |= {"profiles": pd.concat(profiles)} if profiles else {}
    meanings = {BEFORE: {"prevalence": readings.describe_series(before.whom)}}
    for entry, each in zip(acting, own, strict=True):
        meanings[entry.name] = {reading.name: reading.describe() for reading in each}
    return analysis_of(
        run,
        "sensitivity",
        {name: table.reset_index(drop=True) for name, table in tables.items()},
        [*fitted.notes, *(note for job in jobs for note in job.notes)],
        draws=len(fitted.draws(asked.draws)),
        samples=asked.samples,
        outcomes=meanings,
        **facts_of(run, acting, scenarios, costs),
    )
