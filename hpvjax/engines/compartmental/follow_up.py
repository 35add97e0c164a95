"""Women followed as they age, under a force of infection that an engine has found."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.disease.natural_history import flow_rate
from hpvjax.engines.compartmental.burden import AgeGroups, Burden
from hpvjax.engines.compartmental.cell import make_cell
from hpvjax.engines.compartmental.equilibrium import burden_at, steady_states
from hpvjax.engines.compartmental.schedule import protection_against
from hpvjax.engines.compartmental.strata import dosed, waned
from hpvjax.engines.compartmental.sweep import AgeSweep
from hpvjax.engines.compartmental.system import AbstractModel, System
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.vaccination import in_turn
from hpvjax.schema.terms import LAST_AGE


def retest_prevalence(
    model: AbstractModel, hpv_type: str, ages: AgeGroups, years: int = 3
) -> Float[Array, " group"]:
    """Prevalence of one type at a second test, among women negative for it `years` before.

    It is at equilibrium, and by age at the first test. Those yet to debut count as negative.
    """
    if not isinstance(years, int) or years < 1:
        raise ValueError(f"`years` must be a whole number, at least 1; got {years!r}.")
    if any(oldest + years >= LAST_AGE - 1 for _, oldest in ages):
        raise ValueError(f"Women must be under {LAST_AGE - 1} at the second test; got {ages}.")
    return _retest(model, hpv_type, tuple((lo, hi) for lo, hi in ages), years)


@eqx.filter_jit
def _retest(model: AbstractModel, hpv_type: str, ages: AgeGroups, years: int) -> Array:
    system = model.system()
    steady, population = steady_states(system), system.population
    group, grid = burden_at(system, steady).batch_of(hpv_type), population.grid
    values = system.values(system.disease.of_group(group))
    cell = make_cell(system.disease.histories[0], values, grid.step)
    march = AgeSweep.of(system, 0, cell, values)
    exposure = steady.force[group, 0] / jnp.maximum(cell.transmission, 1e-30)
    cells, infected = march.cells(exposure), np.isin(cell.states, cell.history.infected)

    def older(cohorts: Array, _: None) -> tuple[Array, None]:
        ends = jax.vmap(march.cross)(cohorts, cells)[0]
        return jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]]), None

    def positive(cohorts: Array) -> Array:
        return (cohorts @ infected.astype(float)).sum(axis=1) @ population.level_shares[0]

    steps = years * grid.steps_per_year
    arriving = jnp.pad(march(exposure)[:-1, ..., : len(infected)], [(1, 0)] + [(0, 0)] * 3)
    later = jax.lax.scan(older, arriving * ~infected, length=steps)[0]
    weights = np.array([grid.within(*each) for each in ages]) * population.alive[0]

    def total(at_birthdays: Array) -> Array:
        return weights @ (at_birthdays + jnp.roll(at_birthdays, -1))

    return total(jnp.roll(positive(later), -steps)) / total(1 - positive(arriving))


def cohort_force(
    course: Burden, before: Burden, years: range, born: tuple[int, ...]
) -> Float[Array, "cohort batch level age"]:
    """On women born in these years. Each year of age falls in two calendar years."""
    grid = course.population.grid
    groups = [next(i for i, g in enumerate(before.batches) if b[0] in g) for b in course.batches]
    force = jnp.concatenate([before.force[None, np.array(groups), 0], course.force[:, :, 0]])
    year = np.array(born)[:, None] + np.floor(grid.ages).astype(int) - years.start + 1
    age = np.arange(len(grid.ages))
    # Past the last year only ages without new partners are left.
    both = sum(force[np.clip(year + later, 0, len(years)), :, :, age] for later in (0, 1))
    return jnp.moveaxis(both / 2, 1, -1)


def lifetime_risks(
    system: System, plan: Plan, hpv: int, born: int | Array, force: Float[Array, "level age"]
) -> Float[Array, " 3"]:
    """The chance that a girl born then is ever infected: as the cohort is vaccinated; if she is
    not; and that again by the formula of Bogaards et al. 2011, which averages over levels first.
    """
    population, history = system.population, system.disease.histories[0]
    grid, values = (
        population.grid,
        system.values(system.disease.of_group(system.disease.group_of(hpv))),
    )
    age = np.floor(grid.ages).astype(int)
    year = born + age - plan.years.start
    chances = jnp.zeros((0, len(age)))
    if plan.campaigns:
        uptake = jnp.stack([campaign.uptake[0] for campaign in plan.campaigns])
        on_birthday = (year >= 0) & (year < len(plan.years)) & (grid.edges[:-1] == age)
        chances = in_turn(uptake[:, jnp.clip(year, 0, len(plan.years) - 1), age] * on_birthday)
    protection = protection_against(hpv, plan, chances[None, None], grid.step)
    lost = -jnp.expm1(-protection.waning * grid.step)

    leaving = jnp.zeros((len(system.screening_shares), len(age)))
    for flow in history.transitions:
        if flow.source == history.states[0] and flow.target not in history.susceptible:
            leaving += flow_rate(flow, values) * grid.step
    staying = system.screening_shares @ jnp.exp(leaving / 2 - jnp.cumsum(leaving, axis=1))
    at_risk = population.alive[0] * staying

    def risk(force: Array, shares: Array, switches: Array | None, doses: Array) -> Array:
        def vaccinate(people: Array, doses: Array) -> Array:
            people = waned(people[None, :, None, :, None], lost)
            return dosed(people, doses[:, None], np.array(True))[0, :, 0, :, 0]

        def cross(carry: tuple, cell: tuple) -> tuple[tuple, Array]:
            force, debuts, switches, doses = cell
            waiting, spared = (vaccinate(each, doses) for each in carry)
            spared = spared if switches is None else spared @ switches.T
            hazard = protection.susceptibility[:, None] * force * grid.step + 1e-12
            escaped = spared * jnp.exp(-hazard) - waiting * debuts * jnp.expm1(-hazard) / hazard
            return (waiting, escaped), (spared + waiting * debuts - escaped).sum(axis=0) @ shares

        nobody = jnp.zeros((len(lost), len(shares)))
        cells = (force.T, population.debuts[0], switches, doses.T)
        return jax.lax.scan(cross, (nobody.at[0].set(1.0), nobody), cells)[1]

    shares, doses = population.level_shares[0], protection.doses[0, 0]
    switches = None if population.switches is None else population.switches[0]
    people = shares[:, None] * population.active[0]
    averaged = (people * force).sum(axis=0, keepdims=True) / people.sum(axis=0)
    return jnp.stack(
        [
            risk(force, shares, switches, doses) @ at_risk,
            risk(force, shares, switches, 0 * doses) @ at_risk,
            risk(averaged, jnp.ones(1), None, 0 * doses) @ population.alive[0],
        ]
    )
