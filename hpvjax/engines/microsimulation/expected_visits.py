"""Screening in the twin, where a test reads all of a woman's types at once.

Among the women of one status, class and level, types are taken to be independent. Within one state
of care they are not: a woman recalled for one type's lesion is not likely to have a second. There
the joint distribution is taken to be that independent one, changed in one type at a time so as to
give each type's known shares. This is right to first order in the chance of two lesions at once.

The chance that a woman's condition is at most some bound is then a product over types, so visits
are weighed on such bounds.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.engines.microsimulation.tables import DiseaseTables
from hpvjax.programmes.visits import DIAGNOSED, VISIT_OUTCOMES
from hpvjax.schema.algorithm import GRADES

Shares = Float[Array, "type state stratum group level"]


class Visited(NamedTuple):
    shares: Shares
    counts: Float[Array, "status outcome"]
    found: Float[Array, "type stage status"]
    cin23_found: Float[Array, " type"]
    """Shared out by each type's part in the lesions of the women who come."""


def status_of(strata: int) -> Int[np.ndarray, " stratum"]:
    return np.minimum(np.arange(strata), 1)


def by_status(by_stratum: Array, axis: int) -> Array:
    first, *others = jnp.unstack(by_stratum, axis=axis)
    return jnp.stack([first, sum(others[1:], others[0])] if others else [first], axis=axis)


def no_visits(course: DiseaseTables, shares: Shares, attendance: Array) -> Visited:
    types, statuses = len(shares), min(shares.shape[2], 2)
    counts = jnp.zeros((statuses, len(VISIT_OUTCOMES)))
    return Visited(shares, counts, jnp.zeros((types, 2, statuses)), jnp.zeros(types))


def expect_visits(
    course: DiseaseTables, shares: Shares, attendance: Float[Array, "programme status class"]
) -> Visited:
    """Axes: t type, s state, v stratum, u status, k class, d due, l level, b bound, x exit."""
    visits, status = course.visits, status_of(shares.shape[2])
    attendance, due = attendance[:, : status[-1] + 1], np.array([0, *visits.due])
    by_care = shares[..., :-1, :].reshape(*shares.shape[:3], -1, visits.cares, shares.shape[-1])
    coming, usual = by_care[..., due, :], short_sum(by_care, axis=4)
    women = by_status(usual.sum(axis=1), axis=1)
    usual /= jnp.where(women > 1e-14, women, jnp.inf)[:, None, status]

    within = _within_bounds(course)
    one = 1 - jnp.einsum("tsb,tsukl->tbukl", 1 - within, by_status(usual, axis=2))
    one = jnp.maximum(one, 1e-12)
    of_status = by_status(coming, axis=2)
    totals = of_status.sum(axis=1)
    excess = (
        jnp.einsum("tsb,tsukdl->tbukdl", within, of_status) / one[..., None, :] - totals[:, None]
    )
    everyone, all_excess = one.prod(axis=0), excess.sum(axis=0)
    bounded = everyone[..., None, :] * (totals.mean(axis=0) + all_excess)

    ends, counted = _weights(course, attendance)
    counts = jnp.einsum("bukdl,bukdo->uo", bounded, counted)
    rest = (everyone / one)[..., None, :, None] * ends[..., None, :]
    own = jnp.einsum("tsb,tbukdlx->tsukdlx", within, rest)
    other = jnp.einsum(
        "tsb,tbuklx->tsuklx", within, short_sum(rest * (all_excess - excess)[..., None], 4)
    )
    leaving = (
        short_sum(coming[..., None] * own[:, :, status], 4) + usual[..., None] * other[:, :, status]
    )

    before = jnp.unstack(by_care, axis=4)
    after = [before[0] * (1 - attendance.sum(axis=0))[status, :, None]]
    for care in range(2, visits.cares + 1):
        counting_down = care < visits.cares and care not in due
        after.append(before[care] if counting_down else jnp.zeros_like(before[0]))
    found = jnp.zeros((len(shares), 2, status[-1] + 1))
    for (effect, care), women in zip(visits.exits, jnp.unstack(leaving, axis=-1), strict=True):
        if effect == DIAGNOSED:
            found += by_status(women[:, -2:].sum(axis=(3, 4)), axis=2)
        elif effect:
            moved = np.eye(shares.shape[1])[course.treated(effect)[:-2]]
            after[care] += jnp.einsum("se,ts...->te...", moved, women)
        else:
            after[care] += women
    attending = jnp.stack(after, axis=4).reshape(*shares.shape[:3], -1, shares.shape[-1])

    is_lesion = np.isin(
        course.individuals.grades[:-2], [GRADES.index("cin2"), GRADES.index("cin3")]
    )
    lesions = coming[:, is_lesion].sum(axis=(1, 2, 3, 4, 5)) + 1e-30
    by_type = counts[:, VISIT_OUTCOMES.index("cin23_found")].sum() * lesions / lesions.sum()
    return Visited(
        jnp.concatenate([attending, shares[..., -1:, :]], axis=3), counts, found, by_type
    )


def _within_bounds(course: DiseaseTables) -> Float[np.ndarray, "type state bound"]:
    grades, visits = np.array(course.individuals.grades[:-2]), course.visits
    channels = np.outer(visits.channels, grades > 0)[..., None] <= np.arange(
        visits.chances.shape[2]
    )
    within = (grades[:, None] <= np.arange(len(GRADES)))[..., None] & channels[:, :, None]
    return within.reshape(*channels.shape[:2], -1).astype(float)


def _weights(
    course: DiseaseTables, attendance: Float[Array, "programme status class"]
) -> tuple[
    Float[Array, "bound status class due exit"], Float[Array, "bound status class due outcome"]
]:
    """What each visit leads to, as weights on the chances of being within each bound."""
    visits, programmes = course.visits, len(attendance)
    chances = jnp.diff(jnp.diff(visits.chances, axis=1, append=0), axis=2, append=0)
    chances = chances.reshape(len(chances), -1, chances.shape[-1])

    def weights(of_path: Array) -> Array:
        by_entry = chances @ of_path
        invited = jnp.einsum("puk,pbx->bukx", attendance, by_entry[:programmes])
        recalled = (
            jnp.broadcast_to(each[:, None, None], invited.shape) for each in by_entry[programmes:]
        )
        return jnp.stack([invited, *recalled], axis=3)

    return weights(jnp.eye(len(visits.exits))[visits.exit]), weights(visits.counts.astype(float))
