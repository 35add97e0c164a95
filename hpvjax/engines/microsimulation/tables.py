"""The chances in each step of a woman's life, which the simulation and its twin share.

A step goes: death, hysterectomy and activity, as they stand at its middle; any vaccination and
screening visit; and then the course of each type, with new infections spread over the step.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hpvjax._runtime.linear_algebra import exponentials
from hpvjax.disease.cancer import CURE_RATE
from hpvjax.disease.natural_history import flow_rate, sources, targets
from hpvjax.engines.compartmental.population import GriddedPopulation
from hpvjax.engines.compartmental.system import System
from hpvjax.engines.microsimulation.definition import STAGES
from hpvjax.programmes.invitations import Protocol
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.protection import tabulate
from hpvjax.programmes.vaccination import in_turn
from hpvjax.programmes.visits import CLEARED, LESIONS_GONE, Visits
from hpvjax.schema.algorithm import GRADES
from hpvjax.schema.model_definition import Individuals
from hpvjax.schema.terms import COHORT_AGE, LAST_AGE, Types


def step_edges(steps_per_year: int) -> Float[np.ndarray, " step+1"]:
    return COHORT_AGE + np.arange((LAST_AGE - COHORT_AGE) * steps_per_year + 1) / steps_per_year


def overlaps(rows: np.ndarray, columns: np.ndarray) -> Float[np.ndarray, "row column"]:
    """The years that each interval between these edges shares with each between those."""
    shared = np.minimum(rows[1:, None], columns[1:]) - np.maximum(rows[:-1, None], columns[:-1])
    return np.where(shared > 1e-9, shared, 0.0)


class Vaccines(eqx.Module):
    take: Float[Array, "campaign type"]
    """The chance that a dose gives protection."""
    susceptibility: Float[Array, "campaign type"]
    """Of the protected."""
    waning: Float[Array, " campaign"]
    """The rate, per step."""
    strata: tuple[int, ...] = eqx.field(static=True)
    leaky: bool = eqx.field(static=True)


class DiseaseTables(eqx.Module):
    """For every birth cohort. Level 0 is before debut, and the last class never attends."""

    individuals: Individuals = eqx.field(static=True)
    infections: tuple[Types, ...] = eqx.field(static=True)
    steps_per_year: int = eqx.field(static=True)
    class_names: tuple[str, ...] = eqx.field(static=True)
    moves: Float[Array, "#step type to_state from_state"]
    landing: Float[Array, "#step type state route"]
    """Where an infection caught in the step has got to by its end."""
    activity: Float[Array, "step to_level from_level"]
    survival: Float[Array, " step"]
    hysterectomy: Float[Array, " step"]
    fate: Float[Array, "stage 2"]
    """Of a patient: the chances of death from her cancer, and of cure."""
    classes: Float[Array, " class"]
    visits: Visits
    vaccines: Vaccines

    @property
    def routes(self) -> list[int]:
        """The susceptible state of each."""
        history = self.individuals.history
        return [history.states.index(state) for state in history.susceptible]

    @property
    def reachable(self) -> Bool[np.ndarray, "from_state to_state"]:
        """Without a new infection."""
        flows, states = self.individuals.history.transitions, self.individuals.history.states
        next_to = sources(flows, states) @ targets(flows, states).T + np.eye(len(states))
        return np.linalg.matrix_power(next_to, len(states)) > 0

    @property
    def protectable(self) -> Bool[np.ndarray, " state"]:
        history = self.individuals.history
        return np.isin(history.states, history.susceptible) | (
            not history.protects_only_susceptible
        )

    def treated(self, effect: int) -> Int[np.ndarray, " state"]:
        """Where a visit's effect puts each state."""
        history, grades = self.individuals.history, np.array(self.individuals.grades)
        states = np.arange(len(grades))
        if effect == CLEARED:
            return np.where(grades > 0, history.states.index(self.individuals.cleared), states)
        lesions = (grades > GRADES.index("infected")) & (effect == LESIONS_GONE)
        return np.where(lesions, history.states.index(history.infected[0]), states)


class CohortExposure(eqx.Module):
    """What meets one birth cohort."""

    attack: Float[Array, "*step type level"]
    """The hazard of infection over the step."""
    doses: Float[Array, "*step campaign"]
    """The chance that an unvaccinated woman gets each."""
    attendance: Float[Array, "*step programme status class"]


class Era(eqx.Module):
    """What meets women in each calendar year. The first stands for all before a plan."""

    attack: Float[Array, "year step type level"]
    doses: Float[Array, "year age campaign"]
    attendance: Float[Array, "year age programme status class"]
    steps_per_year: int = eqx.field(static=True)

    def life(self, birthday: Int[Array, "step *cohort"] | np.ndarray) -> CohortExposure:
        """For women whose last birthday, at each step, was in that year of the era.

        Birthdays are spread over the year. Past the era its last year goes on, but for doses.
        """
        per_year, last = self.steps_per_year, len(self.attack) - 1
        step = np.arange(len(birthday)).reshape(-1, *[1] * (birthday.ndim - 1))
        age, year = COHORT_AGE + step // per_year, jnp.clip(birthday, 0, last)
        later = ((step % per_year + 0.5) / per_year)[..., None, None]
        now, then = self.attack[year, step], self.attack[jnp.clip(birthday + 1, 0, last), step]

        def doses(birthday: Array | np.ndarray, age: np.ndarray) -> Array:
            return self.doses[jnp.clip(birthday, 0, last), age] * (birthday <= last)[..., None]

        before = doses(birthday - 1, age - 1) * (step == 0)[..., None]
        given = before + (1 - before.sum(axis=-1, keepdims=True)) * doses(birthday, age)
        on_birthday = (step % per_year == 0)[..., None]
        return CohortExposure(
            now + later * (then - now),
            given * on_birthday,
            self.attendance[year, age] * on_birthday[..., None, None],
        )

    def born(self, year: int | Array) -> CohortExposure:
        """In that year of the era, or before it."""
        return self.life(year + jnp.floor(step_edges(self.steps_per_year)[:-1]).astype(int))


def lay_out_women(
    system: System,
    before: Float[Array, "group level age"],
    plan: Plan | None = None,
    during: Float[Array, "year batch level age"] | None = None,
) -> tuple[DiseaseTables, Era]:
    """From the force of infection on women at equilibrium, and under any plan."""
    cohort, population = system.cohort, system.population
    assert cohort is not None
    groups = np.array([system.disease.group_of(each[0]) for each in cohort.infections])
    force, protocol = before[None, groups], cohort.protocol
    campaigns, doses = plan.campaigns if plan else (), jnp.zeros((1, LAST_AGE, 0))
    if plan is not None and during is not None:
        assert isinstance(plan.protocol, Protocol)
        batch_of = {hpv: index for index, batch in enumerate(plan.batches) for hpv in batch}
        batches = np.array([batch_of[each[0]] for each in cohort.infections])
        force, protocol = jnp.concatenate([force, during[:, batches]]), plan.protocol
        doses = jnp.zeros((len(force), LAST_AGE, 0))
    if campaigns:
        uptake = in_turn(jnp.stack([campaign.uptake[0] for campaign in campaigns]))
        doses = jnp.pad(jnp.moveaxis(uptake, 0, -1), ((1, 0), (0, 0), (0, 0)))

    step, edges = 1 / cohort.steps_per_year, step_edges(cohort.steps_per_year)
    middles, grid, values = edges[:-1] + step / 2, population.grid, system.disease.values
    types = tuple(infection[0] for infection in cohort.infections)
    table = tabulate([campaign.protection for campaign in campaigns], types)
    vaccines = Vaccines(
        take=table.take,
        susceptibility=table.susceptibility,
        waning=table.waning * step,
        strata=tuple(campaign.stratum for campaign in campaigns),
        leaky=bool(table.leaky.any()),
    )
    moves, landing = (each[:, groups] for each in _natural_history(system, middles, step))
    times = np.array([COHORT_AGE, *middles])
    log_alive = jnp.interp(times, grid.ages, jnp.log(population.alive[0]), right="extrapolate")
    hysterectomy = overlaps(np.array([0, *middles]), grid.edges) @ system.by_age["hysterectomy"]
    cured = jnp.stack([values[f"{stage}_survival"] for stage in STAGES])
    settled = -jnp.expm1(-step * CURE_RATE / jnp.maximum(cured, 1e-12))
    never = values["never_attends"]
    course = DiseaseTables(
        individuals=cohort.individuals,
        infections=cohort.infections,
        steps_per_year=cohort.steps_per_year,
        class_names=cohort.class_names,
        moves=moves,
        landing=landing,
        activity=_activity(population, middles, step),
        survival=jnp.exp(jnp.diff(log_alive)),
        hysterectomy=-jnp.expm1(-hysterectomy),
        fate=settled[:, None] * jnp.stack([1 - cured, cured], axis=1),
        classes=jnp.append(cohort.attending_shares * (1 - never), never),
        visits=protocol.visits,
        vaccines=vaccines,
    )
    attack = jnp.einsum("ytla,sa->ystl", force, overlaps(edges, grid.edges))
    attack = jnp.pad(attack, [(0, 0)] * 3 + [(1, 0)])
    return course, Era(attack, doses, protocol.attendance, cohort.steps_per_year)


def _natural_history(system: System, middles: np.ndarray, step: float) -> tuple[Array, Array]:
    """For each group, by the matrix exponential; and for each step, if a rate varies with age."""
    assert system.cohort is not None
    history = system.cohort.individuals.history
    source = sources(history.transitions, history.states)
    change = targets(history.transitions, history.states) - source
    cells = np.searchsorted(system.population.grid.edges, middles) - 1

    def of(of_type: dict[str, Array]) -> tuple[Array, Array]:
        values = system.values(of_type)
        rates = jnp.stack(
            jnp.broadcast_arrays(*(flow_rate(f, values) for f in history.transitions))
        )
        generator = jnp.einsum("tf,fa,sf->ats", change, rates.reshape(len(rates), -1), source)
        to_end, to_mean, _ = exponentials(generator * step)
        by_age = (to_end, to_mean @ targets(history.infections, history.states))
        return jax.tree.map(lambda each: each[cells] if rates.ndim > 1 else each, by_age)

    return jax.tree.map(lambda each: each.swapaxes(0, 1), system.disease.for_each_group(of))


def _activity(population: GriddedPopulation, middles: np.ndarray, step: float) -> Array:
    """From the middle of the step before."""
    shares, spans = (
        population.level_shares[0],
        overlaps(np.array([0, *middles]), population.grid.edges),
    )
    debuts = spans @ population.debuts[0] / population.grid.step
    debut = debuts / jnp.maximum(1 - jnp.cumsum(debuts) + debuts, 1e-12)
    half = jnp.broadcast_to(jnp.eye(len(shares)), (len(middles), len(shares), len(shares)))
    if population.switching is not None:
        rates = population.switching[0] * shares[:, None] / shares
        half = exponentials(jnp.tensordot(spans, rates, 1) / 2)[0]
    starting = jnp.column_stack([1 - debut, debut[:, None] * (half @ shares)])
    return jnp.concatenate(
        [starting[..., None], jnp.pad(half @ half, ((0, 0), (1, 0), (0, 0)))], -1
    )
