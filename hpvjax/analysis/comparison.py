"""Comparing fits: models on the same data by PSIS-LOO, and populations by their parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import stats

from hpvjax.calibration.psis import loo_table
from hpvjax.outcomes.intervals import interval
from hpvjax.schema.study import Study

PAPER_DRAWS = 100
"""Baussano et al. 2013 test the best 100 parameter sets of each population."""

PAIRS = 100_000
"""The random pairs of draws from which the difference between two fits is measured."""

Pointwise = dict[tuple, Float[np.ndarray, "chain draw"]]
"""The log-likelihood of each observation, under a key that says what was observed."""


def pointwise(study: Study, log_likelihood: xr.Dataset) -> Pointwise:
    """Label each observation's log-likelihood with its data, so that runs can be matched.

    Args:
        study: The study that was fitted.
        log_likelihood: That group of the run's posterior, with a variable for each target.

    Returns:
        The log-likelihoods. Two runs have the same key only if they fitted the same row of data.
    """
    terms: Pointwise = {}
    for name, target in study.spec.targets.items():
        table = study.tables[name].drop(columns=["range_lo", "range_hi"], errors="ignore")
        rows = list(table.itertuples(index=False, name=None))
        # The model is fitted to this share of the table's cancers, so it is a part of the data.
        share = study.spec.modelled_share(name)
        # A multinomial's whole table is one observation.
        observations = [tuple(sorted(rows))] if target.likelihood == "multinomial" else rows
        by_observation = np.moveaxis(log_likelihood[name].values, -1, 0)
        for observation, values in zip(observations, by_observation, strict=True):
            terms[name, share, observation] = values
    return terms


def leave_one_out(fits: Mapping[str, Pointwise], shared: list[tuple]) -> pd.DataFrame:
    """Rank fits by how well each predicts an observation that is left out.

    Args:
        fits: For each fit's name, the result of `pointwise`.
        shared: The keys of the observations that all fits have. Only these count.

    Returns:
        The table of `hpvjax.compare`: a row for each fit, the best first.
    """
    log_likelihoods = {
        name: np.stack([terms[key] for key in shared], axis=-1) for name, terms in fits.items()
    }
    table = loo_table(log_likelihoods).rename_axis("run").reset_index()
    unreliable = table.pop("unreliable")
    table["observations"] = len(shared)
    table["left_out"] = [len(fits[name]) - len(shared) for name in table.run]
    table["unreliable"] = unreliable
    return table


def _evenly_spaced(draws: Float[np.ndarray, " draw"], count: int) -> Float[np.ndarray, " few"]:
    return draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]


def contrast_draws(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Compare the parameters of two fits.

    The two sets of draws are independent, so any pairing of them is a draw of the difference. The
    Mann-Whitney test takes only `PAPER_DRAWS` of each, since its p-value falls with their number.

    Args:
        first: The draws of one fit, with a column for each parameter.
        second: Those of the other.

    Returns:
        The table of `hpvjax.contrast`: a row for each parameter that both have.
    """
    generator = np.random.default_rng(0)
    first_rows = generator.integers(len(first), size=PAIRS)
    second_rows = generator.integers(len(second), size=PAIRS)
    rows = []
    for name in first.columns.intersection(second.columns):
        first_draws = first[name].to_numpy()
        second_draws = second[name].to_numpy()
        difference = first_draws[first_rows] - second_draws[second_rows]
        test = stats.mannwhitneyu(
            _evenly_spaced(first_draws, PAPER_DRAWS), _evenly_spaced(second_draws, PAPER_DRAWS)
        )
        rows.append(
            {
                "parameter": name,
                "first": np.median(first_draws),
                "second": np.median(second_draws),
                **interval(difference),
                "chance_greater": (difference > 0).mean(),
                "mann_whitney_p": test.pvalue,
            }
        )
    return pd.DataFrame(rows).rename(columns={"median": "difference"})
