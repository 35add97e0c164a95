"""What the data can tell, and what rests on the priors.

Parameters are measured as scores: the standard normal value with the same quantile in the prior.
Under the priors they are independent, with mean 0 and variance 1.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from hpvjax.analysis.sensitivity.variance import Outputs, Scores
from hpvjax.calibration.priors import quantile
from hpvjax.schema.priors import Prior

GRID = np.linspace(-8, 8, 3201)


def values_at(priors: Mapping[str, Prior], scores: np.ndarray) -> np.ndarray:
    each = zip(priors.values(), np.moveaxis(special.ndtr(scores), -1, 0), strict=True)
    return np.stack([quantile(prior, chances) for prior, chances in each], axis=-1)


def scores_of(priors: Mapping[str, Prior], draws: pd.DataFrame) -> Scores:
    grids = values_at(priors, np.repeat(GRID[:, None], len(priors), axis=1))
    each = zip(priors, grids.T, strict=True)
    return np.transpose([np.interp(draws[name], grid, GRID) for name, grid in each])


def prior_effects(scores: Scores, outputs: Outputs) -> Float[np.ndarray, "2 outcome input"]:
    """The slopes of an outcome's posterior mean in each prior's mean score, and in its log width.

    Each is a covariance with the slope of the log prior (Giordano et al. 2018).
    """
    centred = (outputs - outputs.mean(axis=0)).T / (len(outputs) - 1)
    return np.array([centred @ scores, centred @ scores**2])


def contraction_table(names: list[str], scores: Scores) -> pd.DataFrame:
    wider = prior_effects(scores, scores)[1].sum(axis=1)
    columns = {
        "contraction": 1 - scores.var(axis=0, ddof=1),
        "shift": scores.mean(axis=0),
        "prior_width": wider / scores.std(axis=0, ddof=1),
    }
    return pd.DataFrame({"parameter": names} | columns)


def combinations_table(names: list[str], scores: Scores) -> pd.DataFrame:
    """The principal axes of the posterior, from the least known to the best."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(scores.T)))
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), range(len(names))])
    rows = [
        (number, 1 - variance, *pair)
        for number, (variance, axis) in enumerate(
            zip(variances[::-1], axes.T[::-1], strict=True), 1
        )
        for pair in sorted(zip(names, axis, strict=True), key=lambda pair: -abs(pair[1]))
    ]
    return pd.DataFrame(rows, columns=["combination", "contraction", "parameter", "weight"])
