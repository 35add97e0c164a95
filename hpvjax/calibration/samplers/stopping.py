"""When sampling stops: once the chains pass the checks of mixing, or at the limit on draws."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from hpvjax.calibration.diagnostics import mixing_faults, summarise
from hpvjax.calibration.priors import Priors, values_of

T = TypeVar("T")

GROWTH = 0.5
"""Each extension adds this share of the draws so far.

Long extensions mean that the checks are made few times, so that they seldom pass by luck.
"""


def has_mixed(priors: Priors, points: Float[np.ndarray, "chain draw parameter"]) -> bool:
    """Whether R-hat, bulk ESS and tail ESS pass for every parameter, as the run will report."""
    values = np.asarray(values_of(priors, points))
    posterior = xr.Dataset(
        {name: (("chain", "draw"), values[..., index]) for index, name in enumerate(priors.names)}
    )
    return not mixing_faults(summarise(posterior, from_chains=True))


def sample_until(
    is_done: Callable[[T], bool],
    sample: Callable[[str, int], T],
    draws: int,
    max_draws: int | None,
    unit: int = 1,
) -> T:
    """Take `draws` in each chain, and extend the chains until they are done or hold `max_draws`.

    Args:
        is_done: Whether to stop, given all draws so far. It must depend on them alone, so that a
            resumed run stops at the same draw.
        sample: Given a label for the progress bar and a count, advances every chain by that
            count from where it stands. Returns a pytree of arrays over [chain, draw].
        draws: The fewest draws of each chain.
        max_draws: The most. With None, the chains are not extended.
        unit: Every extension is a multiple of this.

    Returns:
        All that `sample` returned, joined along the draws.
    """
    taken = draws
    so_far = sample("Sampling", draws)
    while max_draws is not None and taken + unit <= max_draws and not is_done(so_far):
        count = unit * min(math.ceil(GROWTH * taken / unit), (max_draws - taken) // unit)
        taken += count
        more = sample(f"Sampling on, to {taken:,}", count)
        so_far = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), so_far, more)
    return so_far
