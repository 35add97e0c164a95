"""Whether a fit has converged, in numbers and in plain words."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.calibration.draws import Draws
from hpvjax.spec.terms import shown_name

MAX_R_HAT = 1.01
MIN_ESS = 400
INTERVAL = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def interval(draws: np.ndarray, exact: bool = False) -> dict[str, np.ndarray]:
    """Over the first axis. With `exact`, each quantile is one of the draws."""
    names = ("median", "lower", "upper")
    levels = [INTERVAL[name] for name in names]
    quantiles = np.quantile(draws, levels, axis=0, method="inverted_cdf" if exact else "linear")
    return dict(zip(names, quantiles, strict=True))


def import_arviz() -> Any:
    """Imported late, because it takes seconds. Only this module tells 0.23 from 1.x."""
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


def diagnose(draws: Draws, parameters: pd.DataFrame) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics, and each reason why the fit has not converged."""
    diagnostics, faults = diagnose_chains(draws.statistics, parameters)
    diagnostics |= {"solver_failures": draws.solver_failures, **draws.details}
    return diagnostics, [*draws.faults, *faults]


def diagnose_chains(
    statistics: dict[str, np.ndarray], parameters: pd.DataFrame
) -> tuple[dict[str, Any], list[str]]:
    diagnostics: dict[str, Any] = dict.fromkeys(("max_r_hat", "min_ess_bulk", "divergences"))
    faults: list[str] = []
    if not statistics:
        return diagnostics, faults

    by_name = parameters.set_index("parameter")
    r_hat, ess = by_name.r_hat, by_name.ess_bulk
    divergences = diagnostics["divergences"] = int(statistics["diverging"].sum())
    if not np.isfinite([r_hat, ess]).all():
        return diagnostics, ["the chains did not move"]
    diagnostics |= {"max_r_hat": float(r_hat.max()), "min_ess_bulk": float(ess.min())}
    if r_hat.max() > MAX_R_HAT:
        faults.append(
            f"the chains disagree (R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, "
            f"and should be at most {MAX_R_HAT})"
        )
    if ess.min() < MIN_ESS:
        faults.append(
            f"there are too few independent draws ({ess.min():.0f} for {ess.idxmin()}, "
            f"and there should be {MIN_ESS})"
        )
    if divergences:
        faults.append(f"the sampler lost its way in {divergences} of its steps (divergences)")
    if failures := int(statistics["solver_failures"].sum()):
        faults.append(f"the model could not be solved at {failures} of the points proposed")
    return diagnostics, faults
