"""The ranges around the data, within which a search by Latin hypercube must land."""

import numpy as np
from jaxtyping import Bool, Float

from hpvjax.calibration.targets import Target

NARROWER_FOR_TYPES = 0.2 / 0.5
"""HPV-ADVISE's range for the distribution of types (equation 2.7), over its others (2.6)."""


def ranges_of(target: Target, width: float) -> Float[np.ndarray, "2 row"]:
    """The lowest and highest value that each row of a simulated target may have.

    Args:
        target: The data. Ranges that its table states are used as they are.
        width: Either side of an observation, as a share of the highest point of its curve.
    """
    if target.likelihood == "multinomial":
        width *= NARROWER_FOR_TYPES
    return target.ranges(width)


def in_range(
    target: Target, outcomes: Float[np.ndarray, "*run row"], width: float
) -> Bool[np.ndarray, "*run row"]:
    """Whether each simulated outcome is within its range from `ranges_of`."""
    if target.likelihood == "multinomial":
        outcomes = outcomes / np.maximum(outcomes.sum(axis=-1, keepdims=True), 1e-300)
    lowest, highest = ranges_of(target, width)
    return (lowest <= outcomes) & (outcomes <= highest)
