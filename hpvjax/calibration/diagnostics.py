"""Whether a fit has converged, in numbers and in plain words."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.outcomes.intervals import INTERVAL
from hpvjax.schema.terms import shown_name

MAX_R_HAT = 1.01
MIN_ESS = 400


def import_arviz() -> Any:
    """Imported late, because it takes seconds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def pareto_smoothed_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """From [chain, draw, observation]: each one's score and Pareto k, and p_loo."""
    arviz = import_arviz()
    groups = {
        "posterior": {"total": log_likelihood.sum(axis=-1)},
        "log_likelihood": {"data": log_likelihood},
    }
    early = arviz.__version__.startswith("0.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Of a high k, which is returned.
        loo = arviz.loo(
            arviz.from_dict(**groups) if early else arviz.from_dict(groups), pointwise=True
        )
    scores, parameters = (loo.loo_i, loo.p_loo) if early else (loo.elpd_i, loo.p)
    return scores.values, loo.pareto_k.values, float(parameters)


def summarise(posterior: xr.Dataset, from_chains: bool) -> pd.DataFrame:
    """A row for each parameter. R-hat and ESS mean nothing for draws from an approximation."""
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
    """The diagnostics, and each reason why the chains have not converged.

    Without chains, each diagnostic is None.
    """
    diagnostics: dict[str, Any] = dict.fromkeys(
        ("max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences")
    )
    if not statistics:
        return diagnostics, []

    divergences = diagnostics["divergences"] = int(statistics["diverging"].sum())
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
    if failures := int(statistics["solver_failures"].sum()):
        faults.append(f"the model could not be solved at {failures} of the points proposed")
    return diagnostics, faults


def mixing_faults(parameters: pd.DataFrame) -> list[str]:
    """Each check of R-hat, bulk ESS and tail ESS that fails in a table from `summarise`.

    These are the faults that longer chains can mend. The limits are those of Vehtari et al. 2021.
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
    return bool(np.isfinite(parameters[["r_hat", "ess_bulk", "ess_tail"]].to_numpy()).all())


def chain_remedy(statistics: dict[str, np.ndarray], parameters: pd.DataFrame) -> str:
    """What to try for each fault of a full fit's chains, without the last full stop."""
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
