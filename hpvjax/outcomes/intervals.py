"""The median and the 95% interval by which draws are summarised everywhere."""

from typing import Any

import numpy as np
from jaxtyping import Float

INTERVAL = {"lower": 0.025, "median": 0.5, "upper": 0.975}
"""The quantile that each column of a table of results holds."""


def interval(
    draws: Float[np.ndarray, "draw *shape"], exact: bool = False
) -> dict[str, Float[Any, "*shape"]]:
    """The `median`, `lower` and `upper` of some draws.

    Args:
        draws: With the draws on the first axis.
        exact: Whether each quantile must be one of the draws, as for a year or an infinite ratio.
            Otherwise it is interpolated between two.
    """
    columns = ("median", "lower", "upper")
    levels = [INTERVAL[column] for column in columns]
    quantiles = np.quantile(draws, levels, axis=0, method="inverted_cdf" if exact else "linear")
    return dict(zip(columns, quantiles, strict=True))
