"""Other coverage, efficacy or duration for a plan's campaigns: the work of `Plan.with_vaccination`.

The new values may be traced by JAX, so nothing here may branch on them. A value that is known and
out of range raises an `InputError`. One that is traced turns the campaigns into NaN.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from hpvjax.programmes.protection import number_strata
from hpvjax.programmes.vaccination import Campaign
from hpvjax.schema.errors import InputError

Number = Float[ArrayLike, ""]
Coverage = Number | Mapping[int, Number]
Duration = Number | Literal["lifelong"]

BOUNDARY_MARGIN = 1e-8
"""A derivative at a coverage of 0 or 1 is taken this far inside the range."""


class _Range(NamedTuple):
    """The values that a scenario file allows, and what to tell someone who gives another."""

    lowest: float
    highest: float
    remedy: str

    def holds(self, value: Any) -> Any:
        """Whether a value is in the range. NaN is not."""
        return (value >= self.lowest) & (value <= self.highest)


_PROPORTION = _Range(0, 1, "Give a proportion from 0 to 1: 0.7 for 70%.")
_YEARS = _Range(1, math.inf, 'Give the mean in years, at least 1, or "lifelong".')


def vary_campaigns(
    campaigns: Sequence[Campaign],
    years: range,
    *,
    entry: int | None,
    coverage: Coverage | None,
    efficacy: Number | None,
    duration: Duration | None,
) -> tuple[Campaign, ...]:
    """Replace values in some of a plan's campaigns. A value of None leaves what is stated.

    Args:
        campaigns: The plan's campaigns.
        years: The plan's years.
        entry: The number of the campaign to change, from 1, or None for all.
        coverage: One proportion, or proportions by year.
        efficacy: A proportion.
        duration: The mean in years, which may be infinite, or "lifelong".

    Returns:
        All of the campaigns, with strata split where their protection may now differ.

    Raises:
        InputError: If there is no such entry, it cannot take such a coverage, or a known value is
            out of range.
    """
    chosen = _chosen_indices(entry, len(campaigns))
    varied = list(campaigns)
    for index in chosen:
        if coverage is not None:
            varied[index] = _with_coverage(varied[index], coverage, years, number=index + 1)
        if efficacy is not None:
            varied[index] = _with_efficacy(varied[index], efficacy)
        if duration is not None:
            varied[index] = _with_duration(varied[index], duration)

    # Campaigns share a stratum because their stated values were equal. One that is changed must
    # leave those that are not. All-or-nothing efficacy only decides how many enter the stratum.
    keys = []
    for index, campaign in enumerate(campaigns):
        has_new_leak = efficacy is not None and campaign.protection.leaky
        behaves_differently = index in chosen and (duration is not None or has_new_leak)
        keys.append((campaign.stratum, behaves_differently))
    return tuple(
        dataclasses.replace(campaign, stratum=stratum)
        for campaign, stratum in zip(varied, number_strata(keys), strict=True)
    )


def check_campaigns(campaigns: Sequence[Campaign]) -> None:
    """Refuse campaigns that a traced value out of range has turned into NaN.

    A simulation only compares probabilities with random numbers. A NaN would not show in its
    counts, which would be those of nobody being protected.

    Args:
        campaigns: A plan's campaigns. They must not be traced.

    Raises:
        InputError: If any of them holds NaN.
    """
    for number, campaign in enumerate(campaigns, start=1):
        if any(np.isnan(values).any() for values in jax.tree.leaves(campaign)):
            remedy = (
                "Under `jax.jit` or `jax.vmap`, `with_vaccination` gives NaN for a value that it "
                "cannot take. Call it without them to see which value that is."
            )
            raise InputError(f"vaccination {number} holds NaN", remedy, place="plan")


def _chosen_indices(entry: int | None, count: int) -> Sequence[int]:
    if count == 0:
        remedy = "Start from a scenario with a [[scenario.vaccination]]. Its coverage may be 0."
        raise InputError("the plan has no vaccination to change", remedy)
    if entry is None:
        return range(count)
    if not _is_whole_number(entry) or not 1 <= entry <= count:
        remedy = f"Entries are numbered from 1, and the plan has {count}."
        raise InputError(f"there is no vaccination {entry!r}", remedy, place="entry")
    return [int(entry) - 1]


def _with_coverage(campaign: Campaign, coverage: Coverage, years: range, number: int) -> Campaign:
    if not _is_traced(campaign.offered) and not np.asarray(campaign.offered).any():
        problem = f"vaccination {number} replays a table, so it has no coverage to replace"
        remedy = "Choose another with `entry`, or write it with an `age` and a `coverage`."
        raise InputError(problem, remedy, place="coverage")
    if isinstance(coverage, Mapping) and not campaign.routine:
        problem = f"vaccination {number} is a catch-up, so it has one coverage"
        remedy = "Give one number, or choose a routine entry with `entry`."
        raise InputError(problem, remedy, place="coverage")

    by_year = coverage if isinstance(coverage, Mapping) else {years.start: coverage}
    if not by_year or not all(map(_is_whole_number, by_year)):
        remedy = "Write, say, {2030: 0.5, 2040: 0.9}."
        raise InputError("these are not years", remedy, place="coverage")
    given_years = sorted(by_year)
    values = jnp.stack([_checked("coverage", by_year[year], _PROPORTION) for year in given_years])

    # Interpolation is linear in the values, so its weights can be worked out without them.
    weights = np.array([np.interp(years, given_years, unit) for unit in np.eye(len(given_years))])
    in_each_year = (_differentiated_from_inside(values)[:, None] * weights).sum(axis=0)
    uptake = campaign.offered * in_each_year[None, :, None]
    is_valid = _PROPORTION.holds(values).all() & campaign.offered.any()
    return _nan_unless(is_valid, dataclasses.replace(campaign, uptake=uptake))


def _with_efficacy(campaign: Campaign, efficacy: Number) -> Campaign:
    value = _checked("efficacy", efficacy, _PROPORTION)
    varied = dataclasses.replace(campaign, protection=campaign.protection.with_efficacy(value))
    return _nan_unless(_PROPORTION.holds(value), varied)


def _with_duration(campaign: Campaign, duration: Duration) -> Campaign:
    is_lifelong = isinstance(duration, str) and duration == "lifelong"
    years = _checked("duration", math.inf if is_lifelong else duration, _YEARS)
    varied = dataclasses.replace(campaign, protection=campaign.protection.with_waning(1 / years))
    return _nan_unless(_YEARS.holds(years), varied)


def _checked(name: str, value: Any, allowed: _Range) -> Float[Array, ""]:
    """The value as a 64-bit number. Its range is checked only if it is known."""
    number = value if _is_traced(value) else np.asarray(value)
    if not any(jnp.issubdtype(number.dtype, kind) for kind in (jnp.floating, jnp.integer)):
        raise InputError(f"{value!r} is not a number", allowed.remedy, place=name)
    if number.shape != ():
        problem = f"it has the shape {number.shape}, and not one number"
        raise InputError(problem, "Use jax.vmap to try many values.", place=name)
    if not _is_traced(number) and not allowed.holds(number):
        raise InputError(f"{float(number):g} is out of range", allowed.remedy, place=name)
    return jnp.asarray(number, np.float64)


def _nan_unless(is_valid: Bool[Array, ""], campaign: Campaign) -> Campaign:
    """Spoil a campaign that has a value out of range, so that any solve with it fails.

    The engines treat a cell whose coverage is NaN as empty, which would hide the fault. So uptake
    is spoilt only where there is some, and the protection takes the fault to the other cells.
    """
    # A product, because the gradient of `jnp.where(is_valid, value, nan)` would be a plausible 0.
    factor = jnp.where(is_valid, 1.0, jnp.nan)
    uptake = campaign.uptake * jnp.where(campaign.uptake == 0, 1.0, factor)
    protection = jax.tree.map(lambda value: value * factor, campaign.protection)
    return dataclasses.replace(campaign, uptake=uptake, protection=protection)


@jax.custom_jvp
def _differentiated_from_inside(coverage: Float[Array, " year"]) -> Float[Array, " year"]:
    """The same coverage, except that differentiation moves 0 and 1 just inside their range.

    At a coverage of 0 nobody is vaccinated, and at 1 nobody is left. The engines give an empty
    group no prevalence and no doses, so a derivative there would miss the first people to join it.
    """
    return coverage


@_differentiated_from_inside.defjvp
def _move_inside(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (coverage,) = primals
    (tangent,) = tangents
    known = jax.lax.stop_gradient(coverage)
    shift = jnp.clip(known, BOUNDARY_MARGIN, 1 - BOUNDARY_MARGIN) - known
    return coverage + shift, tangent


def _is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def _is_whole_number(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
