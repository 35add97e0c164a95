"""Delays from an event, such as an infection, to the disease that follows it years later.

A delay is held as a kernel: `kernel[onset, age]` is the probability that an event at one age leads
to a diagnosis at another. Both axes run over `AGES`.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, ArrayLike, Float

from hpvjax.schema.terms import COHORT_AGE, LAST_AGE

AGES = np.arange(COHORT_AGE, LAST_AGE)
"""The single years of age, 10 to 99, at which events and diagnoses are counted."""

DELAYS = AGES - AGES[0]
"""Every delay that fits into those ages, in whole years from 0."""


def truncated_normal_cdf(
    years: ArrayLike, mean: ArrayLike, sd: ArrayLike
) -> Float[Array, "*shape"]:
    """The probability that a normal waiting time, truncated at zero, has ended after `years`.

    `F(t) = (Phi((t - mean) / sd) - Phi(-mean / sd)) / (1 - Phi(-mean / sd))`. The waiting times of
    HPV-ADVISE (Brisson et al., Table A19) are so wide that they would otherwise often be negative.

    Args:
        years: The time since the event. A negative time gives 0.
        mean: The mean before truncation, in years.
        sd: The standard deviation before truncation, in years.
    """
    below_zero = ndtr(-jnp.asarray(mean) / sd)
    return (ndtr((jnp.maximum(years, 0) - mean) / sd) - below_zero) / (1 - below_zero)


def delay_probabilities(mean: ArrayLike, sd: ArrayLike) -> Float[Array, "*batch delay"]:
    """The probability that a truncated normal waiting time rounds to each of `DELAYS`.

    Args:
        mean: The mean before truncation, in years: a number, or of shape [*batch, 1].
        sd: The standard deviation before truncation, in years, of the same shape.
    """
    delays = np.array(DELAYS, ndmin=np.ndim(mean))
    upper = truncated_normal_cdf(delays + 0.5, mean, sd)
    lower = truncated_normal_cdf(delays - 0.5, mean, sd)
    return upper - lower


def survival_kernel(survival: Float[ArrayLike, " age"]) -> Float[np.ndarray, "onset age"]:
    """The probability of living from one age to another, which is 0 for an earlier age.

    Args:
        survival: The share of a birth cohort that is alive at each age.
    """
    return np.triu(np.asarray(survival) / np.asarray(survival)[:, None])


def delayed_events(
    events: Float[np.ndarray | Array, "year *batch onset"],
    baseline: Float[np.ndarray | Array, "*batch onset"],
    kernel: Float[np.ndarray, "*#batch onset age"],
) -> Float[np.ndarray, "year *batch age"]:
    """The diagnoses in each year that follow from the events of that year and of earlier ones.

    This is a convolution along each birth cohort:
    `result[y, a] = sum over d of events[y - d, a - d] * kernel[a - d, a]`.

    Args:
        events: The events in each year, by the age at which they happen.
        baseline: The events in every year before the first.
        kernel: The probability that an event at one age leads to a diagnosis at another.
    """
    ages = len(AGES)
    years = len(events)
    history = np.concatenate([np.broadcast_to(baseline, (ages, *baseline.shape)), events])
    diagnoses = np.zeros(events.shape)
    for delay in range(ages):
        earlier_events = history[ages - delay : ages - delay + years, ..., : ages - delay]
        diagnoses[..., delay:] += earlier_events * np.diagonal(kernel, delay, -2, -1)
    return diagnoses
