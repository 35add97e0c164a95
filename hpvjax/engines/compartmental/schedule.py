"""A plan on the age grid: who changes stratum, and when."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.engines.compartmental.strata import StratumProtection
from hpvjax.population.grid import AgeGrid
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.vaccination import in_turn, vaccinated_shares


def rounded(value: Array, low: float, high: float) -> Array:
    """Within bounds that only rounding could cross. At a bound, it keeps its derivative."""
    still = jax.lax.stop_gradient(value)
    return jnp.clip(still, low, high) + (value - still)


def coverage_on_grid(plan: Plan, grid: AgeGrid) -> Float[Array, "step sex campaign age"]:
    """The share of each cell's cohort that each campaign has vaccinated.

    It is computed exactly, not transported. A cohort of the grid is centred on its cell's lower
    edge when the step starts, so its two halves may belong to different calendar years of birth.
    """
    steps = len(plan.years) * grid.steps_per_year
    if not plan.campaigns:
        return jnp.zeros((steps, 2, 0, len(grid.ages)))
    uptake = jnp.stack([campaign.uptake for campaign in plan.campaigns], axis=1)
    shares = jnp.stack([vaccinated_shares(of_sex) for of_sex in uptake])
    shares = jnp.pad(shares, ((0, 0), (0, 0), (1, 0), (0, 0)))
    age = np.floor(grid.ages).astype(int)
    last_birthday = np.arange(steps)[:, None] * grid.step - (grid.edges[:-1] - age)
    halves = (np.floor(last_birthday + side * grid.step / 4).astype(int) for side in (-1, 1))
    # One flat index: the compiler takes seconds to fold a pair of them.
    flat, places = (
        shares.reshape(*shares.shape[:2], -1),
        [(y + 1) * shares.shape[3] + age for y in halves],
    )
    both = (
        flat.at[..., each].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for each in places
    )
    return jnp.moveaxis(sum(both) / 2, 2, 0)


def dose_chances(
    coverage: Float[Array, "step sex campaign age"],
) -> Float[Array, "step sex campaign age"]:
    """The chance that someone unvaccinated is vaccinated at the start of the step."""
    before = jnp.pad(coverage[:-1, ..., :-1], ((1, 0), (0, 0), (0, 0), (1, 0)))
    unvaccinated = 1 - before.sum(axis=2, keepdims=True)
    anyone_left = unvaccinated > 1e-12
    return (coverage - before) * anyone_left / jnp.where(anyone_left, unvaccinated, 1.0)


def line_chances(plan: Plan, grid: AgeGrid) -> Float[Array, "occasion sex campaign age"]:
    """For ageing at a rate, two occasions a year: on passing into a class, and on 1 January.

    Routine doses go with the first, and so reach the stated share. But a year holds any number of
    such birthdays, or none; so other doses are all given on 1 January of the birthday's year.
    """
    if not plan.campaigns:
        return jnp.zeros((2 * len(plan.years), 2, 0, len(grid.ages)))
    uptake = jnp.stack([campaign.uptake for campaign in plan.campaigns]).transpose(0, 2, 1, 3)
    age = np.floor(grid.ages).astype(int)
    routine = np.array([campaign.routine for campaign in plan.campaigns])[:, None, None, None]
    passing = uptake[..., age] * (grid.edges[:-1] == age) * (routine | (age == age[0]))
    at_once = jnp.pad(uptake, [(0, 0)] * 3 + [(0, 1)])[..., age + 1] * ~routine
    chances = jnp.stack([in_turn(passing), in_turn(at_once)]).transpose(2, 0, 3, 1, 4)
    return chances.reshape(-1, *chances.shape[2:])


def protection_against(
    hpv: int, plan: Plan, chances: Float[Array, "occasion sex campaign age"], step: float
) -> StratumProtection:
    """`step` is the time between the moments at which waning is applied."""
    strata = 2 + len({campaign.stratum for campaign in plan.campaigns}) if plan.campaigns else 1
    susceptibility, waning = jnp.ones(strata), jnp.zeros(strata)
    unit = np.eye(strata)
    doses = jnp.zeros((*chances.shape[:2], strata, chances.shape[3]))
    for index, campaign in enumerate(plan.campaigns):
        efficacy, stratum = campaign.efficacy[hpv], 2 + campaign.stratum
        # New doses get half a step of waning in advance.
        taken = (1.0 if campaign.leaky else efficacy) * jnp.exp(-campaign.waning * step / 2)
        change = taken * unit[stratum] + (1 - taken) * unit[1] - unit[0]
        doses += chances[:, :, index, None] * change[:, None]
        susceptibility = susceptibility.at[stratum].set(1 - efficacy if campaign.leaky else 0.0)
        waning = waning.at[stratum].set(campaign.waning)
    pressure, vaccinated = jnp.ones(len(plan.years)), dict(plan.vaccinated)
    if hpv in plan.other_types:
        pressure = plan.replacement
    else:
        vaccinated.pop("oncogenicity", None)
    # At full coverage the chances add up to 1, and rounding must not take it past that.
    doses = rounded(doses, -1.0, 1.0)
    leaky = tuple(sorted({2 + campaign.stratum for campaign in plan.campaigns if campaign.leaky}))
    return StratumProtection(doses, susceptibility, waning, pressure, vaccinated, leaky)
