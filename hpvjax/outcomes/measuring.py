"""Reading outcomes from a scenario's burden, and setting them against no scenario."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax.outcomes.base import AbstractBurden, Series
from hpvjax.outcomes.series import NOISE, outcome_named


def beyond_noise(change: Array, baseline: Array) -> Array:
    """A change from a baseline, or 0 where it is within the solver's tolerance.

    Its derivative is kept, so that a search can start from a programme that does nothing yet.
    """
    is_noise = jnp.abs(change) < NOISE * jnp.abs(baseline)
    return change - jax.lax.stop_gradient(jnp.where(is_noise, change, 0.0))


def measure(
    series: tuple[Series, ...],
    burden: AbstractBurden,
    unchanged: AbstractBurden,
    noise: float = NOISE,
) -> Float[Array, "year column"]:
    """Each series in each year of a scenario.

    Args:
        series: What to measure.
        burden: The time course under the scenario.
        unchanged: The time course of the same draw with no scenario.
        noise: A year's fall from `unchanged` counts as none if it is under this share of it.

    Returns:
        A column for each age group of each series, in their order.
    """
    return jnp.hstack([_measure_one(one, burden, unchanged, noise) for one in series])


compiled_measure = compiled_with_static_first(measure)
"""The same, for a burden that is all JAX arrays."""


def _measure_one(
    series: Series, burden: AbstractBurden, unchanged: AbstractBurden, noise: float
) -> Float[Array, "year group"]:
    outcome = outcome_named(series.outcome)
    with_scenario = outcome.measure(burden, series)
    if outcome.comparison is None:
        return with_scenario

    without_scenario = outcome.measure(unchanged, series)
    fall = without_scenario - with_scenario
    fall = jnp.where(jnp.abs(fall) < noise * without_scenario, 0.0, fall)
    if outcome.comparison == "reduction":
        return fall / without_scenario
    return jnp.cumsum(fall, axis=0)
