"""Whether a fit has converged, in numbers and in plain words.

R-hat compares the chains with one another, and is near 1 when they agree. The effective sample size
(ESS) is the number of independent draws that would be as informative: about the centre of the
posterior for the bulk ESS, and about its 5% and 95% quantiles for the tail ESS. ArviZ computes
them, and their limits are those of Vehtari et al. 2021.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.calibration.psis import import_arviz
from hpvjax.outcomes.intervals import INTERVAL
from hpvjax.schema.terms import shown_name

MAX_R_HAT = 1.01
MIN_ESS = 400


def summarise(posterior: xr.Dataset, from_chains: bool) -> pd.DataFrame:
    """Summarise each parameter's draws, as in `parameters.csv`.

    Args:
        posterior: A variable for each parameter, by [chain, draw].
        from_chains: Whether the draws are from Markov chains. R-hat and ESS mean nothing for draws
            from an approximation, and are then NaN.

    Returns:
        A row for each parameter, with its mean, standard deviation, median and 95% interval, and
        `ess_bulk`, `ess_tail` and `r_hat`.
    """
    values = posterior.to_dataframe().T.rename_axis("parameter")
    table = pd.DataFrame({"mean": values.mean(axis=1), "sd": values.std(axis=1)})
    for column, level in INTERVAL.items():
        table[column] = values.quantile(level, axis=1)
    table[["ess_bulk", "ess_tail", "r_hat"]] = np.nan
    if from_chains:
        arviz = import_arviz()
        measures = {
            "ess_bulk": arviz.ess(posterior, method="bulk"),
            "ess_tail": arviz.ess(posterior, method="tail", prob=(0.05, 0.95)),
            "r_hat": arviz.rhat(posterior),
        }
        for column, measure in measures.items():
            table[column] = [float(measure[name]) for name in table.index]
    return table.rename(index=shown_name).reset_index()


def diagnose_chains(
    statistics: dict[str, np.ndarray], parameters: pd.DataFrame
) -> tuple[dict[str, Any], list[str]]:
    """Judge whether Markov chains have converged.

    Args:
        statistics: The chains' sample statistics, by [chain, draw]. Empty for draws from an
            approximation.
        parameters: The table from `summarise`.

    Returns:
        The diagnostics by name, each of which is None if there are no chains. And a phrase for
        each reason why the chains have not converged.
    """
    diagnostics: dict[str, Any] = dict.fromkeys(
        ("max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences")
    )
    if not statistics:
        return diagnostics, []

    divergences = int(statistics["diverging"].sum())
    diagnostics["divergences"] = divergences
    faults = mixing_faults(parameters)
    if not _has_moved(parameters):
        return diagnostics, faults
    diagnostics |= {
        "max_r_hat": float(parameters.r_hat.max()),
        "min_ess_bulk": float(parameters.ess_bulk.min()),
        "min_ess_tail": float(parameters.ess_tail.min()),
    }
    if divergences:
        faults.append(f"the sampler lost its way in {divergences} of its steps (divergences)")
    failures = int(statistics["solver_failures"].sum())
    if failures:
        faults.append(f"the model could not be solved at {failures} of the points proposed")
    return diagnostics, faults


def mixing_faults(parameters: pd.DataFrame) -> list[str]:
    """Check R-hat, bulk ESS and tail ESS. These are the faults that longer chains can mend.

    Args:
        parameters: The table from `summarise`.

    Returns:
        A phrase for each check that fails, which names the worst parameter.
    """
    if not _has_moved(parameters):
        return ["the chains did not move"]
    by_name = parameters.set_index("parameter")
    r_hat = by_name.r_hat
    bulk = by_name.ess_bulk
    tail = by_name.ess_tail
    faults = []
    if r_hat.max() > MAX_R_HAT:
        faults.append(
            f"the chains disagree (R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, "
            f"and should be at most {MAX_R_HAT})"
        )
    if bulk.min() < MIN_ESS:
        faults.append(
            f"there are too few independent draws ({int(bulk.min())} for {bulk.idxmin()}, "
            f"and there should be {MIN_ESS})"
        )
    if tail.min() < MIN_ESS:
        faults.append(
            f"the ends of the intervals are unsure (tail ESS is {int(tail.min())} for "
            f"{tail.idxmin()}, and should be at least {MIN_ESS})"
        )
    return faults


def _has_moved(parameters: pd.DataFrame) -> bool:
    """Whether every parameter varies, without which R-hat and ESS are not defined."""
    return bool(np.isfinite(parameters[["r_hat", "ess_bulk", "ess_tail"]].to_numpy()).all())


def chain_remedy(statistics: dict[str, np.ndarray], parameters: pd.DataFrame) -> str:
    """Say what to try for each fault of a full fit's chains.

    Args:
        statistics: The chains' sample statistics, by [chain, draw].
        parameters: The table from `summarise`.

    Returns:
        A sentence for each kind of fault, without the last full stop.
    """
    remedies = []
    if mixing_faults(parameters):
        draws = statistics["diverging"].shape[1]
        remedies.append(
            f"Sampling stopped at its limit of {draws:,} draws in each chain: "
            "raise `max_draws` and `warmup` under [fit], and run again"
        )
    if statistics["diverging"].any():
        remedies.append("Against divergences, raise `target_acceptance` and `warmup` under [fit]")
    if statistics["solver_failures"].any():
        remedies.append("Against the solver's failures, check that the priors are rates per year")
    return ". ".join(remedies)
