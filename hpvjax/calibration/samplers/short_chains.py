"""Many short Markov chains in place of a few long ones, and the nested R-hat that checks them.

Vectorised hardware takes a step of many chains in the time of one. So each of a study's chains is
made of several short ones, which start from one point and share its draws between them. Margossian
et al. 2024 call such a group a superchain. The results give each superchain as one chain, with its
short chains end to end.
"""

from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from hpvjax._runtime.hardware import current_hardware

T = TypeVar("T")


class _Width(NamedTuple):
    """The most short chains in all, and the fewest draws that each may have."""

    chains: int
    draws: int


ON_A_CPU = _Width(chains=16, draws=100)
"""It does not depend on the cores or their lanes, so that the draws do not either."""

ON_A_GPU = _Width(chains=512, draws=10)


def short_chains_in_each(chains: int, draws: int) -> int:
    """The number of short chains that make up each of a study's chains. It divides `draws`."""
    width = ON_A_GPU if current_hardware().is_vectorised else ON_A_CPU
    most = max(min(width.chains // chains, draws // width.draws), 1)
    return max(count for count in range(1, most + 1) if draws % count == 0)


def end_to_end(records: T, chains: int) -> T:
    """Turn arrays by [short chain, step] into arrays by [chain, draw]."""
    return jax.tree.map(lambda field: field.reshape(chains, -1, *field.shape[2:]), records)


def nested_r_hat(
    draws: Float[np.ndarray, "chain short_chain draw parameter"],
) -> Float[np.ndarray, " parameter"]:
    """Nested R-hat, for superchains of at least two short chains (Margossian et al. 2024).

    It is sqrt(1 + B / W). B is the variance between the superchains' means. W is the variance
    within a superchain: that between the means of its short chains, plus that within each of them.
    It comes near 1 when the chains have forgotten where they started, however short they are.
    """
    means = draws.mean(axis=2)
    between = means.mean(axis=1).var(axis=0, ddof=1)
    within = means.var(axis=1, ddof=1) + draws.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 + between / within.mean(axis=0))
