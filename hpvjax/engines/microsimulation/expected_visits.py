"""Screening in the expected-value model, where a test reads all of a woman's types at once.

The model carries each HPV type's shares apart, but a visit depends on the woman's condition: her
worst grade, and her highest `channel` of an HPV test, over all types. Her condition is at most a
`bound`, which is a grade and a channel, if that of every type is. So the probability is a product
over types, and visits are weighed on such bounds.

Among the women of one status, class and level, types are taken to be independent. Within one state
of care they are not: a woman recalled for one type's lesion is not likely to have a second. There
the joint distribution is taken to be that independent one, changed in one type at a time so as to
give each type's known shares. With p[t] the probability that type t is within a bound among all
those women, and q[t] the same among those in one state of care,

    P(all types are within the bound) = prod(p) * (1 + sum(q / p - 1)).

This is right to first order in the probability of two lesions at once, and exact for one type.

The letters in the sums are: t type, s and e state, u status, k class, d due (the states of care in
which a visit can happen), l level, b bound, x exit, o outcome, and p programme.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax._runtime.linear_algebra import short_sum
from hpvjax.engines.microsimulation.states import state_layout
from hpvjax.engines.microsimulation.tables import DiseaseTables
from hpvjax.programmes.visits import DIAGNOSED, UNCHANGED, VISIT_OUTCOMES
from hpvjax.schema.algorithm import GRADES
from hpvjax.schema.terms import STATUSES

Shares = Float[Array, "type state stratum group level"]
"""Women per girl of 10. `expected_values` explains the axes."""

Attendance = Float[Array, "programme status class"]
"""The probability that a woman in routine care attends each programme in this step."""

_ByCare = Float[Array, "type state stratum class care level"]
_Due = Float[Array, "type state stratum class due level"]
_ByExit = Float[Array, "type state stratum class level exit"]


class ExpectedVisits(NamedTuple):
    """The result of one step's screening, per girl of 10.

    Attributes:
        shares: The women after their visits.
        counts: Each of `VISIT_OUTCOMES`.
        diagnoses: The cancers that visits revealed.
        cin23_found: Findings of CIN2/3, shared out by each type's part in such lesions among the
            women who are due for a visit.
    """

    shares: Shares
    counts: Float[Array, "status outcome"]
    diagnoses: Float[Array, "type stage status"]
    cin23_found: Float[Array, " type"]


def stratum_statuses(strata: int) -> Int[np.ndarray, " stratum"]:
    """The status of each stratum: the first is unvaccinated, and all others are vaccinated."""
    return np.minimum(np.arange(strata), 1)


def sum_by_status(by_stratum: Array, axis: int) -> Array:
    """Turn an axis of strata into one of statuses. With one stratum there is one status."""
    unvaccinated, *vaccinated = jnp.unstack(by_stratum, axis=axis)
    if not vaccinated:
        return jnp.stack([unvaccinated], axis=axis)
    return jnp.stack([unvaccinated, sum(vaccinated[1:], vaccinated[0])], axis=axis)


def no_visits(disease: DiseaseTables, shares: Shares, attendance: Attendance) -> ExpectedVisits:
    """The result of a step in which nobody is screened. It takes what `expect_visits` takes."""
    types, _, strata, _, _ = shares.shape
    statuses = min(strata, len(STATUSES))
    return ExpectedVisits(
        shares=shares,
        counts=jnp.zeros((statuses, len(VISIT_OUTCOMES))),
        diagnoses=jnp.zeros((types, state_layout(disease.individuals).stages, statuses)),
        cin23_found=jnp.zeros(types),
    )


def expect_visits(disease: DiseaseTables, shares: Shares, attendance: Attendance) -> ExpectedVisits:
    """Compute the expected result of one step's screening.

    Args:
        disease: The tables, of which this reads the screening algorithms and the states' grades.
        shares: The women before their visits.
        attendance: The probabilities of attending in this step.
    """
    types, states, strata, _, levels = shares.shape
    attendance = attendance[:, : min(strata, len(STATUSES))]
    never_attending = shares[..., -1:, :]
    by_care = shares[..., :-1, :].reshape(types, states, strata, -1, disease.visits.cares, levels)
    due = by_care[..., _visiting_cares(disease), :]

    counts, by_exit = _visit(disease, by_care, due, attendance)
    after, diagnoses = _after_visits(disease, by_care, by_exit, attendance)
    attending = after.reshape(types, states, strata, -1, levels)

    is_cin23 = np.isin(_grades(disease), [GRADES.index("cin2"), GRADES.index("cin3")])
    # The small term shares the findings equally where no type has any lesion.
    lesions = due[:, is_cin23].sum(axis=(1, 2, 3, 4, 5)) + 1e-30
    cin23_found = counts[:, VISIT_OUTCOMES.index("cin23_found")].sum() * lesions / lesions.sum()
    shares = jnp.concatenate([attending, never_attending], axis=3)
    return ExpectedVisits(shares, counts, diagnoses, cin23_found)


def _visiting_cares(disease: DiseaseTables) -> Int[np.ndarray, " due"]:
    """The states of care in which a visit can happen: routine, and each follow-up that is due."""
    return np.array([0, *disease.visits.due])


def _grades(disease: DiseaseTables) -> Int[np.ndarray, " state"]:
    """The grade of each state that the shares hold, as an index into `GRADES`."""
    return np.array(disease.individuals.grades[state_layout(disease.individuals).undiagnosed])


def _visit(
    disease: DiseaseTables, by_care: _ByCare, due: _Due, attendance: Attendance
) -> tuple[Float[Array, "status outcome"], _ByExit]:
    """Count the visits' outcomes, and the women who leave a visit by each exit."""
    status = stratum_statuses(by_care.shape[2])
    within = _within_bounds(disease)

    # The distribution of each type's states, over all states of care. It gives p.
    overall = short_sum(by_care, axis=4)
    women = sum_by_status(overall.sum(axis=1), axis=1)
    overall /= jnp.where(women > 1e-14, women, jnp.inf)[:, None, status]
    type_within = 1 - jnp.einsum("tsb,tsukl->tbukl", 1 - within, sum_by_status(overall, axis=2))
    type_within = jnp.maximum(type_within, 1e-12)

    # `excess` is q / p - 1, times the women who are due.
    due_by_status = sum_by_status(due, axis=2)
    women_due = due_by_status.sum(axis=1)
    due_within = jnp.einsum("tsb,tsukdl->tbukdl", within, due_by_status)
    excess = due_within / type_within[..., None, :] - women_due[:, None]
    all_within = type_within.prod(axis=0)
    total_excess = excess.sum(axis=0)
    women_within = all_within[..., None, :] * (women_due.mean(axis=0) + total_excess)

    exit_weights, outcome_weights = _weights(disease, attendance)
    counts = jnp.einsum("bukdl,bukdo->uo", women_within, outcome_weights)

    # For one type's shares, the same formula has two terms. In the first this type has its known
    # shares, and the others are independent. In the second, one of the others has its known shares.
    weights = (all_within / type_within)[..., None, :, None] * exit_weights[..., None, :]
    from_this_type = jnp.einsum("tsb,tbukdlx->tsukdlx", within, weights)
    excess_of_others = short_sum(weights * (total_excess - excess)[..., None], axis=4)
    from_others = jnp.einsum("tsb,tbuklx->tsuklx", within, excess_of_others)
    by_exit = (
        short_sum(due[..., None] * from_this_type[:, :, status], axis=4)
        + overall[..., None] * from_others[:, :, status]
    )
    return counts, by_exit


def _after_visits(
    disease: DiseaseTables, by_care: _ByCare, by_exit: _ByExit, attendance: Attendance
) -> tuple[_ByCare, Float[Array, "type stage status"]]:
    """Put each woman in her next state and state of care. Also return the cancers diagnosed."""
    visits = disease.visits
    layout = state_layout(disease.individuals)
    types, states, strata = by_care.shape[:3]

    # First the women with no visit. They stay in routine care, or come a step nearer a follow-up.
    before = jnp.unstack(by_care, axis=4)
    stays_away = (1 - attendance.sum(axis=0))[stratum_statuses(strata), :, None]
    after = [before[0] * stays_away]
    for previous in range(2, visits.cares + 1):
        is_waiting = previous < visits.cares and previous not in visits.due
        after.append(before[previous] if is_waiting else jnp.zeros_like(before[0]))

    diagnoses = jnp.zeros((types, layout.stages, min(strata, len(STATUSES))))
    for (effect, care), women in zip(visits.exits, jnp.unstack(by_exit, axis=-1), strict=True):
        if effect == DIAGNOSED:
            cancers = women[:, layout.undiagnosed_cancer].sum(axis=(3, 4))
            diagnoses += sum_by_status(cancers, axis=2)
        elif effect == UNCHANGED:
            after[care] += women
        else:
            treatment = np.eye(states)[disease.treated(effect)[layout.undiagnosed]]
            after[care] += jnp.einsum("se,ts...->te...", treatment, women)
    return jnp.stack(after, axis=4), diagnoses


def _within_bounds(disease: DiseaseTables) -> Float[np.ndarray, "type state bound"]:
    """1 where a type in a state is within a bound. Bounds run through grades, then channels."""
    grades = _grades(disease)
    channels = disease.visits.chances.shape[2]
    channel = np.outer(disease.visits.channels, grades > GRADES.index("uninfected"))
    within_channel = channel[..., None] <= np.arange(channels)
    within_grade = grades[:, None] <= np.arange(len(GRADES))
    within = within_grade[..., None] & within_channel[:, :, None]
    return within.reshape(*channel.shape, -1).astype(float)


def _weights(
    disease: DiseaseTables, attendance: Attendance
) -> tuple[
    Float[Array, "bound status class due exit"], Float[Array, "bound status class due outcome"]
]:
    """Express each exit and outcome of a visit as weights on the bounds.

    This is summation by parts. The mean of f(condition) is the sum, over bounds, of
    P(condition <= bound) times the difference of f at that bound in both grade and channel.
    """
    visits = disease.visits
    programmes = len(attendance)
    differences = jnp.diff(jnp.diff(visits.chances, axis=1, append=0), axis=2, append=0)
    entries, _, _, paths = differences.shape
    differences = differences.reshape(entries, -1, paths)

    def weights(by_path: Float[Array, "entry path result"]) -> Array:
        by_entry = differences @ by_path
        invited = jnp.einsum("puk,pbx->bukx", attendance, by_entry[:programmes])
        # Everyone comes to a follow-up. Those who are lost to it have a path of their own.
        recalled = [
            jnp.broadcast_to(follow_up[:, None, None], invited.shape)
            for follow_up in by_entry[programmes:]
        ]
        return jnp.stack([invited, *recalled], axis=3)

    return weights(jnp.eye(len(visits.exits))[visits.exit]), weights(visits.counts.astype(float))
