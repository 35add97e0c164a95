"""Global measures of sensitivity: the share of an outcome's variance that each input accounts for.

Each takes the inputs to be independent, as priors are and as a posterior is not.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import stats

from hpvjax.outcomes.intervals import interval

RESAMPLES = 200
"""The bootstrap samples from which a measure's Monte Carlo error is taken."""

Scores = Float[np.ndarray, "sample input"]
"""Each input as the standard normal value with the same quantile."""

Outputs = Float[np.ndarray, "sample outcome"]
Indices = Float[np.ndarray, "outcome input"]


def sobol_design(
    inputs: int, samples: int, generator: np.random.Generator
) -> Float[np.ndarray, "{samples} {inputs}+2 {inputs}"]:
    """The points at which Sobol indices need the model, as quantiles of each input.

    Each sample has two independent points, and then the first with each input of the second.

    Args:
        inputs: The number of inputs that are varied.
        samples: The number of samples. Each costs `inputs + 2` evaluations of the model.
        generator: The random numbers that scramble the Sobol sequence.
    """
    first, second = np.hsplit(stats.qmc.Sobol(2 * inputs, rng=generator).random(samples), 2)
    is_of_second = np.vstack([np.zeros(inputs), np.ones(inputs), np.eye(inputs)]).astype(bool)
    return np.where(is_of_second, second[:, None], first[:, None])


def sobol_indices(
    outputs: Float[np.ndarray, "sample point outcome"],
) -> Float[np.ndarray, "2 outcome point-2"]:
    """First-order and total indices, from the outputs at a `sobol_design`, for each input.

    The first-order index of an input x is var(E[y | x]) / var(y). Its total index also counts all
    its interactions. The estimators are SciPy's (Saltelli et al. 2010).
    """
    at_first, at_second, *at_mixed = outputs.transpose(1, 2, 0).copy()
    evaluations = {"f_A": at_first, "f_B": at_second, "f_AB": np.array(at_mixed)}
    indices = stats.sobol_indices(func=evaluations, n=len(outputs))
    shape = (2, len(at_first), len(at_mixed))
    return np.reshape([indices.first_order, indices.total_order], shape)


def derivative_bounds(
    gradients: Float[np.ndarray, "sample outcome input"],
    outputs: Float[np.ndarray, "sample 2 outcome"],
) -> Indices:
    """Upper bounds on the total indices: E[(dy/dz)^2] / var(y) (Lamboni et al. 2013).

    Args:
        gradients: The derivatives of each outcome y in each input's normal score z.
        outputs: The outcomes at each sample's two independent points.
    """
    return (gradients**2).mean(axis=0) / outputs.var(axis=(0, 1))[:, None]


def quadratic_indices(values: Float[np.ndarray, "sample input"], outputs: Outputs) -> Indices:
    """The share of the variance that an input and its square explain (Baussano et al. 2013).

    The outcome is regressed on all inputs and their squares together.
    """
    standardised = (values - values.mean(axis=0)) / values.std(axis=0)
    terms = np.stack([standardised, standardised**2 - 1], axis=-1)
    centred = outputs - outputs.mean(axis=0)
    coefficients = np.linalg.lstsq(terms.reshape(len(values), -1), centred)[0]
    by_input = np.einsum("sit,ito->soi", terms, coefficients.reshape(-1, 2, outputs.shape[1]))
    return by_input.var(axis=0) / outputs.var(axis=0)[:, None]


def with_error(
    measure: Callable[..., np.ndarray], generator: np.random.Generator, *samples: np.ndarray
) -> dict[str, np.ndarray]:
    """A measure's estimate as `median`, in a 95% bootstrap interval of its Monte Carlo error.

    Args:
        measure: A function of the `samples`.
        generator: Draws the bootstrap samples.
        *samples: Arrays with a row for each sample, which are resampled together.
    """
    count = len(samples[0])
    picks = generator.integers(count, size=(RESAMPLES, count))
    resampled = np.array([measure(*(array[rows] for array in samples)) for rows in picks])
    estimate = measure(*samples)
    # The resamples are centred on the estimate, as those of a sum of squares run high.
    return interval(resampled - np.median(resampled, axis=0) + estimate)
