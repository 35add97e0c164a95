"""Comparisons of finished runs."""

from pathlib import Path

import pandas as pd

from hpvjax.io.folders.run_folder import Run, as_run
from hpvjax.schema.errors import InputError


def compare(*runs: Run | str | Path) -> pd.DataFrame:
    """Rank runs by how well each predicts an observation left out (PSIS-LOO).

    Only observations that all of them fitted count.
    """
    if len(runs) < 2:
        raise InputError("there is nothing to compare", "Give two runs or more.")
    opened = [as_run(run) for run in runs]
    names = [r.study.spec.name if isinstance(r, Run) else str(r) for r in runs]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    for name, run in zip(names, opened, strict=True):
        if run.study.spec.definition.network:
            problem = "a network's likelihood is not known at each draw"
            raise InputError(problem, "Compare its fit.csv.", file=name)
        if run.record["method"] not in ("emulated", "nuts"):
            problem = f"the method `{run.record['method']}` gives no draws from the posterior"
            raise InputError(problem, "Fit it with `emulated` or `nuts`.", file=name)

    from hpvjax.analysis.comparison import leave_one_out, pointwise

    terms = [pointwise(run.study, run.posterior["log_likelihood"].to_dataset()) for run in opened]
    shared = [key for key in terms[0] if all(key in each for each in terms)]
    if not shared:
        remedy = "Fit each model to the same tables."
        raise InputError("no observation is in every run", remedy, file=", ".join(names))
    table = leave_one_out(dict(zip(names, terms, strict=True)), shared)
    caveats = {name: run.caveat for name, run in zip(names, opened, strict=True)}
    return table.assign(caveat=table.run.map(caveats)) if any(caveats.values()) else table


def contrast(first: Run | str | Path, second: Run | str | Path) -> pd.DataFrame:
    """The first run's parameters minus the second's, as for two populations fitted apart."""
    runs = as_run(first), as_run(second)
    draws = [run.draws(run.record["chains"] * run.record["draws"]) for run in runs]
    if draws[0].columns.intersection(draws[1].columns).empty:
        raise InputError("no parameter was fitted in both runs", "Use one model for both.")

    from hpvjax.analysis.comparison import contrast_draws

    table, caveat = contrast_draws(*draws), "; ".join(sorted({run.caveat for run in runs} - {""}))
    return table.assign(caveat=caveat) if caveat else table
