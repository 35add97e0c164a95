"""The search for the least share, such as a coverage, that is enough to meet an aim."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import optimize

TOLERANCE = 1e-4
"""The error allowed in the share."""


def least_share(excess: Callable[[float], float]) -> float:
    """Find where a falling function of a share reaches 0, between the shares 0 and 1.

    It uses SciPy's version of Brent's method. That keeps the root between two values, and needs
    few calls of the function, each of which solves a model.

    Args:
        excess: By how much the aim is missed at a share. It is NaN if a solve fails.

    Returns:
        The share. It is 0 if the aim is met with none, infinite if it is missed even at 1, and NaN
        if a solve fails at either end.
    """
    # Brent's method asks for both ends again.
    excess = functools.cache(excess)
    with_none = excess(0.0)
    with_all = excess(1.0)
    if np.isnan(with_none + with_all):
        return np.nan
    if with_none <= 0:
        return 0.0
    if with_all > 0:
        return np.inf
    return optimize.brentq(excess, 0, 1, xtol=TOLERANCE)
