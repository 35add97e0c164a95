"""Comparing fits: models on the same data by PSIS-LOO, and populations by their parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import stats

from hpvjax.calibration.diagnostics import pareto_smoothed_loo
from hpvjax.outcomes.intervals import interval
from hpvjax.schema.study import Study

RELIABLE_K = 0.7
PAPER_DRAWS = 100
"""Baussano et al. 2013 test the best 100 parameter sets of each population."""

Pointwise = dict[tuple, Float[np.ndarray, "chain draw"]]


def pointwise(study: Study, log_likelihood: xr.Dataset) -> Pointwise:
    """Under a key that says what each observation is, so that runs can be matched."""
    terms: Pointwise = {}
    for outcome, target in study.spec.targets.items():
        table = study.tables[outcome].drop(columns=["range_lo", "range_hi"], errors="ignore")
        rows = list(table.itertuples(index=False, name=None))
        share = study.spec.modelled_share(outcome)
        keys = [tuple(sorted(rows))] if target.likelihood == "multinomial" else rows
        values = np.moveaxis(log_likelihood[outcome].values, -1, 0)
        terms |= {(outcome, share, key): each for key, each in zip(keys, values, strict=True)}
    return terms


def leave_one_out(fits: Mapping[str, Pointwise], shared: list[tuple]) -> pd.DataFrame:
    """A row for each fit, the best first. Differences are from the best, paired by observation."""
    scores, rows = {}, []
    for name, terms in fits.items():
        log_likelihood = np.stack([terms[key] for key in shared], axis=-1)
        scores[name], pareto_k, parameters = pareto_smoothed_loo(log_likelihood)
        rows.append(
            {
                "run": name,
                "elpd_loo": scores[name].sum(),
                "se": np.sqrt(len(shared)) * scores[name].std(),
                "p_loo": parameters,
                "observations": len(shared),
                "left_out": len(terms) - len(shared),
                "unreliable": int((pareto_k > RELIABLE_K).sum()),
            }
        )
    table = pd.DataFrame(rows).sort_values("elpd_loo", ascending=False, ignore_index=True)
    behind = np.array([scores[name] - scores[table.run[0]] for name in table.run])
    table.insert(3, "difference", behind.sum(axis=1))
    table.insert(4, "difference_se", np.sqrt(len(shared)) * behind.std(axis=1))
    return table


def contrast_draws(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """For each column of both. The two sets of draws are independent, so any pairing serves."""
    generator, rows = np.random.default_rng(0), []
    pairs = [generator.integers(len(each), size=100_000) for each in (first, second)]
    for name in first.columns.intersection(second.columns):
        both = first[name].to_numpy(), second[name].to_numpy()
        difference = both[0][pairs[0]] - both[1][pairs[1]]
        few = [x[np.linspace(0, len(x) - 1, min(PAPER_DRAWS, len(x))).astype(int)] for x in both]
        rows.append(
            {
                "parameter": name,
                "first": np.median(both[0]),
                "second": np.median(both[1]),
                **interval(difference),
                "chance_greater": (difference > 0).mean(),
                "mann_whitney_p": stats.mannwhitneyu(*few).pvalue,
            }
        )
    return pd.DataFrame(rows).rename(columns={"median": "difference"})
