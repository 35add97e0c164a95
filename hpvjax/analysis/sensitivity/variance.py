"""Global measures of sensitivity. Each takes the inputs to be independent, as priors are."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import stats

from hpvjax.outcomes.intervals import interval

RESAMPLES = 200
Scores = Float[np.ndarray, "sample input"]
"""Each input as the standard normal value with the same quantile."""

Outputs = Float[np.ndarray, "sample outcome"]
Indices = Float[np.ndarray, "outcome input"]


def sobol_design(
    inputs: int, samples: int, generator: np.random.Generator
) -> Float[np.ndarray, "sample input+2 input"]:
    """Quantiles: two independent points, and then the first with each input of the second."""
    first, second = np.hsplit(stats.qmc.Sobol(2 * inputs, rng=generator).random(samples), 2)
    swapped = np.vstack([np.zeros(inputs), np.ones(inputs), np.eye(inputs)]).astype(bool)
    return np.where(swapped, second[:, None], first[:, None])


def sobol_indices(
    outputs: Float[np.ndarray, "sample input+2 outcome"],
) -> Float[np.ndarray, "2 outcome input"]:
    """First-order and total, by SciPy's estimators (Saltelli et al. 2010)."""
    first, second, *mixed = outputs.transpose(1, 2, 0).copy()
    given = {"f_A": first, "f_B": second, "f_AB": np.array(mixed)}
    found = stats.sobol_indices(func=given, n=len(outputs))
    return np.reshape([found.first_order, found.total_order], (2, len(first), len(mixed)))


def derivative_bounds(
    slopes: Float[np.ndarray, "sample outcome input"],
    outputs: Float[np.ndarray, "sample 2 outcome"],
) -> Indices:
    """Upper bounds on the total indices, from slopes in the scores (Lamboni et al. 2013)."""
    return (slopes**2).mean(axis=0) / outputs.var(axis=(0, 1))[:, None]


def quadratic_indices(values: Float[np.ndarray, "sample input"], outputs: Outputs) -> Indices:
    """The share of the variance that an input and its square explain (Baussano et al. 2013)."""
    plain = (values - values.mean(axis=0)) / values.std(axis=0)
    terms = np.stack([plain, plain**2 - 1], axis=-1)
    fitted = np.linalg.lstsq(terms.reshape(len(plain), -1), outputs - outputs.mean(axis=0))[0]
    parts = np.einsum("sit,ito->soi", terms, fitted.reshape(-1, 2, outputs.shape[1]))
    return parts.var(axis=0) / outputs.var(axis=0)[:, None]


def with_error(
    measure: Callable[..., np.ndarray], generator: np.random.Generator, *samples: np.ndarray
) -> dict[str, np.ndarray]:
    """The estimate as `median`, in a bootstrap interval of its Monte Carlo error."""
    picks = generator.integers(len(samples[0]), size=(RESAMPLES, len(samples[0])))
    again = np.array([measure(*(each[rows] for each in samples)) for rows in picks])
    estimate = measure(*samples)
    # The resamples are centred on the estimate, as those of a sum of squares run high.
    return interval(again - np.median(again, axis=0) + estimate)
