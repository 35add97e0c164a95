"""The simulation's expectation, computed and not sampled, and so differentiable.

For each type it carries the share of women in each state, by protection, screening group and
level of activity. A `group` is a class in a state of care, or the women who never attend. With one
type that is exact. With several, `twin_visits` says how they are put together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.engines.microsimulation.expected_visits import (
    Shares,
    by_status,
    expect_visits,
    no_visits,
    status_of,
)
from hpvjax.engines.microsimulation.lifetimes import DIAGNOSES, TALLIES, Lifetimes
from hpvjax.engines.microsimulation.tables import CohortExposure, DiseaseTables
from hpvjax.programmes.visits import VISIT_OUTCOMES


class Expected(NamedTuple):
    """A birth cohort, leaving aside deaths from other causes, which strike all alike."""

    shares: Shares
    """Of the women who have a cervix and no diagnosis."""
    patients: Float[Array, "status stage"]
    alive: Float[Array, " status"]


class StepInputs(NamedTuple):
    """By present status."""

    tallies: dict[str, Float[Array, "*step status"]]
    cancers: Float[Array, "*step type"]
    cin23_found: Float[Array, "*step type"]


def at_ten(course: DiseaseTables) -> Expected:
    vaccines, cares = course.vaccines, course.visits.cares
    strata = 2 + len(set(vaccines.strata)) if vaccines.strata else 1
    groups = jnp.append(jnp.outer(course.classes[:-1], np.eye(cares)[0]), course.classes[-1])
    shape = (len(course.infections), course.moves.shape[-1] - 2, strata, len(groups))
    shares = jnp.zeros((*shape, course.activity.shape[-1])).at[:, 0, 0, :, 0].set(groups)
    statuses = min(strata, 2)
    return Expected(shares, jnp.zeros((statuses, 2)), jnp.eye(statuses)[0])


def advance(
    course: DiseaseTables, step: Array, now: Expected, life: CohortExposure
) -> tuple[Expected, StepInputs]:
    shares, patients, alive = now
    deaths = patients @ course.fate[:, 0]
    patients, alive = patients * (1 - course.fate.sum(axis=1)), alive - deaths
    removed = course.hysterectomy[step] * shares[:, -2:]
    shares = shares @ (course.activity[step].T * (1 - course.hysterectomy[step]))
    found = by_status(_everyone(removed), axis=2)
    if course.vaccines.strata:
        shares = _vaccinate(course, shares, life.doses)
        moved = np.array([[-1, 0], [1, 0]]) * life.doses.sum() + np.eye(2)
        patients, alive, deaths, found = (
            moved @ patients,
            moved @ alive,
            moved @ deaths,
            found @ moved.T,
        )

    visits = no_visits(course, shares, life.attendance)
    if len(course.visits.exits):
        in_follow_up = np.flatnonzero(np.arange(shares.shape[3] - 1) % course.visits.cares)
        visiting = (life.attendance != 0).any() | (shares[0, :, :, in_follow_up] != 0).any()
        visits = jax.lax.cond(visiting, expect_visits, no_visits, course, shares, life.attendance)
    shares, symptoms = _progress(course, step, visits.shares, life.attack)
    found += visits.found + by_status(_everyone(symptoms), axis=2)

    # A woman diagnosed with one type's cancer leaves the shares of the others.
    by_group = by_status(short_sum(short_sum(symptoms, axis=1), axis=-1), axis=1)
    left = by_status(shares[0].sum(axis=(0, 3)), axis=0)
    others = (by_group.sum(axis=0) - by_group) / jnp.where(left > 1e-12, left, jnp.inf)
    shares = shares * (1 - others)[:, None, status_of(shares.shape[2]), :, None]

    diagnosed = found.sum(axis=0).T
    tallies = dict(zip(VISIT_OUTCOMES, visits.counts.T, strict=True)) | {
        **dict(zip(DIAGNOSES, diagnosed.T, strict=True)),
        "screen_detected_cancers": visits.found.sum(axis=(0, 1)),
        "cancer_deaths": deaths,
        "alive": alive,
        "infected": _infected(course, shares),
    }
    result = StepInputs(tallies, found.sum(axis=(1, 2)), visits.cin23_found)
    return Expected(shares, patients + diagnosed, alive), result


def _everyone(shares: Float[Array, "*shape group level"]) -> Float[Array, "*shape"]:
    return short_sum(short_sum(shares, axis=-1), axis=-1)


def _vaccinate(course: DiseaseTables, shares: Shares, doses: Float[Array, " campaign"]) -> Shares:
    """Protection wanes, and doses are given. New ones get half a step of waning in advance."""
    vaccines = course.vaccines
    kinds = np.eye(max(vaccines.strata) + 1)[list(vaccines.strata)]
    lost = -jnp.expm1(-vaccines.waning) @ kinds / kinds.sum(axis=0)
    taken = jnp.einsum("c,ct,ck->kt", doses * jnp.exp(-vaccines.waning / 2), vaccines.take, kinds)
    taken = (taken[..., None] * course.protectable[:-2])[..., None, None]
    unvaccinated, unprotected, *protected = jnp.unstack(shares, axis=2)
    unprotected += unvaccinated * (doses.sum() - taken.sum(axis=0))
    unprotected += sum(share * part for share, part in zip(protected, lost, strict=True))
    protected = [p * (1 - lost[k]) + unvaccinated * taken[k] for k, p in enumerate(protected)]
    return jnp.stack([unvaccinated * (1 - doses.sum()), unprotected, *protected], axis=2)


def _progress(
    course: DiseaseTables, step: Array, shares: Shares, attack: Float[Array, "type level"]
) -> tuple[Shares, Float[Array, "type stage stratum group level"]]:
    """The shares at the step's end, and the cancers that symptoms have revealed."""
    moves, landing = (
        each[jnp.minimum(step, len(each) - 1)] for each in (course.moves, course.landing)
    )
    susceptibility = jnp.ones((shares.shape[2], len(shares)))
    for campaign, stratum in enumerate(course.vaccines.strata):
        susceptibility = susceptibility.at[2 + stratum].set(
            course.vaccines.susceptibility[campaign]
        )
    chance = -jnp.expm1(-susceptibility.T[:, :, None, None] * attack[:, None, None])
    ends = moved = jnp.einsum("tes,ts...->te...", moves[..., :-2], shares)
    for route, state in enumerate(course.routes):
        # Those who became susceptible in the step were so for half of it.
        stayed = shares[:, state] * moves[:, state, state, None, None, None]
        change = landing[..., route] - np.eye(moves.shape[-1])[state]
        ends += change[..., None, None, None] * (chance * (stayed + moved[:, state]) / 2)[:, None]
    return ends[:, :-2], ends[:, -2:]


def _infected(course: DiseaseTables, shares: Shares) -> Float[Array, " status"]:
    """With any type, taking them as independent within a status and level."""
    first = sum(grade == 0 for grade in course.individuals.grades)
    by_state = by_status(short_sum(shares, axis=3), axis=2)
    women = by_state.sum(axis=1)
    spared = 1 - by_state[:, first:].sum(axis=1) / jnp.where(women > 1e-12, women, jnp.inf)
    return (women.mean(axis=0) * (1 - spared.prod(axis=0))).sum(axis=-1)


def expect_steps(course: DiseaseTables, life: CohortExposure) -> StepInputs:
    def step(now: Expected, inputs: tuple[Array, CohortExposure]) -> tuple[Expected, StepInputs]:
        return advance(course, inputs[0], now, inputs[1])

    return jax.lax.scan(jax.checkpoint(step), at_ten(course), (jnp.arange(len(life.attack)), life))[
        1
    ]


def expected_lifetimes(course: DiseaseTables, life: CohortExposure) -> Lifetimes:
    by_name = expect_steps(course, life).tallies
    tallies = jnp.stack([by_name[name] for name in TALLIES], axis=-1)
    tallies *= jnp.cumprod(course.survival)[:, None, None]
    # A dose does not depend on a woman's past, so those still waiting for one are like the rest.
    later = jnp.append(jnp.cumprod(1 - life.doses.sum(axis=1)[::-1])[::-1], 1.0)
    never = tallies[:, 0] * later[1:, None]
    by_status = jnp.stack([never, tallies[:, 1:].sum(axis=1) + (tallies[:, 0] - never)], axis=1)
    return Lifetimes(course.steps_per_year, jnp.stack([later[0], 1 - later[0]]), by_status)
