"""Comparisons of finished runs."""

from pathlib import Path

import pandas as pd

from hpvjax.io.folders.run_folder import Run, as_run
from hpvjax.schema.errors import InputError


def compare(*runs: Run | str | Path) -> pd.DataFrame:
    """Rank runs by how well each predicts an observation that is left out (PSIS-LOO).

    Only observations that all of the runs fitted count.

    Args:
        *runs: Two or more runs or run folders, fitted by the method `emulated` or `nuts`.

    Returns:
        A row for each run, the best first. `elpd_loo` is the sum of the log predictive densities,
        with its standard error `se`. `difference` and `difference_se` are from the best run.
        `p_loo` is the effective number of parameters. `observations` counts those that are
        compared, `left_out` the run's others, and `unreliable` those with a Pareto k over 0.7.
        If any run is approximate or has not converged, there is also a column `caveat`.

    Raises:
        InputError: If a run has no likelihood at draws from its posterior, or if the runs have no
            observation in common.

    Example:
        ```python
        import hpvjax

        table = hpvjax.compare("runs/one", "runs/other")
        print(table[["run", "difference", "difference_se"]])
        ```
    """
    if len(runs) < 2:
        raise InputError("there is nothing to compare", "Give two runs or more.")
    opened = [as_run(run) for run in runs]
    names = [run.study.spec.name if isinstance(run, Run) else str(run) for run in runs]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    by_name = dict(zip(names, opened, strict=True))
    for name, run in by_name.items():
        _check_comparable(name, run)

    from hpvjax.analysis.comparison import leave_one_out, pointwise

    fits = {
        name: pointwise(run.study, run.posterior["log_likelihood"].to_dataset())
        for name, run in by_name.items()
    }
    shared = [key for key in fits[names[0]] if all(key in fit for fit in fits.values())]
    if not shared:
        remedy = "Fit each model to the same tables."
        raise InputError("no observation is in every run", remedy, file=", ".join(names))
    table = leave_one_out(fits, shared)
    caveats = {name: run.caveat for name, run in by_name.items()}
    if any(caveats.values()):
        table["caveat"] = table.run.map(caveats)
    return table


def _check_comparable(name: str, run: Run) -> None:
    """Raise an `InputError` unless the run has a likelihood at draws from its posterior."""
    if not run.study.spec.engine.is_deterministic:
        problem = "a network's likelihood is not known at each draw"
        raise InputError(problem, "Compare its fit.csv.", file=name)
    if run.record["method"] not in ("emulated", "nuts"):
        problem = f"the method `{run.record['method']}` gives no draws from the posterior"
        raise InputError(problem, "Fit it with `emulated` or `nuts`.", file=name)


def contrast(first: Run | str | Path, second: Run | str | Path) -> pd.DataFrame:
    """The first run's parameters minus the second's, as for two populations fitted apart.

    Args:
        first: A run or a run folder.
        second: Another, of the same model.

    Returns:
        A row for each parameter that both runs fitted. `first` and `second` are its medians.
        `difference`, `lower` and `upper` are the median and the 95% interval of the difference,
        and `chance_greater` is the probability that it is positive. `mann_whitney_p` is the
        p-value of the Mann-Whitney test on 100 draws of each. If either run is approximate or has
        not converged, there is also a column `caveat`.

    Raises:
        InputError: If no parameter was fitted in both runs.

    Example:
        ```python
        import hpvjax

        table = hpvjax.contrast("runs/one", "runs/other")
        print(table[["parameter", "difference", "lower", "upper"]])
        ```
    """
    runs = (as_run(first), as_run(second))
    first_draws, second_draws = (
        run.draws(run.record["chains"] * run.record["draws"]) for run in runs
    )
    if first_draws.columns.intersection(second_draws.columns).empty:
        raise InputError("no parameter was fitted in both runs", "Use one model for both.")

    from hpvjax.analysis.comparison import contrast_draws

    table = contrast_draws(first_draws, second_draws)
    caveats = {run.caveat for run in runs if run.caveat}
    if caveats:
        table["caveat"] = "; ".join(sorted(caveats))
    return table
