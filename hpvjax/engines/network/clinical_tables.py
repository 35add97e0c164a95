"""From a screening algorithm and the stages of cancer to the tables that the `clinic` reads.

This is done once, when a model is built, before any year is simulated.

Between visits a woman is in a screening *state*: routine, counting down to a follow-up, or not yet
screened. A visit starts at an *entry* (the routine screen or a follow-up), takes one *path* through
the algorithm's tests, and ends at an *exit*: an effect on her, and her next state.
`ClinicalTables` describes each table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from hpvjax.engines.network.bits import type_bits
from hpvjax.engines.network.rates import ROUTINE_STATE, UNSCREENED_STATE, ClinicalTables
from hpvjax.engines.network.state import AGES
from hpvjax.programmes.visits import UNCHANGED, visits_of
from hpvjax.schema.algorithm import GRADES
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.programme import Catalogue, Programme
from hpvjax.schema.terms import LOW_RISK_TYPES, Types

YEARS_AT_RISK = 5
"""The years after diagnosis in which a cancer can be fatal. Survivors are then cured."""

_LONGEST_FOLLOW_UP = 1024
"""A number of half-years after which any follow-up has ended."""


class ScreeningLevels(NamedTuple):
    """How often women attend routine screening.

    Attributes:
        shares: The relative size of each level. The last level is never screened.
        intervals: The mean years between routine screens, in each level but the last.
    """

    shares: Sequence[float]
    intervals: Sequence[float]


class CancerStages(NamedTuple):
    """The course of squamous cancer, for each of its three stages: local, regional and distant.

    Attributes:
        progression: The rate per year of advancing to the next stage. It is 0 for the last.
        symptoms: The probability that symptoms lead to a diagnosis within a year.
        mortality: The rate per year of death from a cancer that was diagnosed in this stage.
    """

    progression: Sequence[float]
    symptoms: Sequence[float]
    mortality: Sequence[float]


def build_clinical_tables(
    settings: NetworkSpec,
    catalogue: Catalogue,
    types: Types,
    levels: ScreeningLevels,
    stages: CancerStages,
) -> ClinicalTables:
    """The tables for half-yearly rounds of the clinic.

    Args:
        settings: The name of the screening algorithm, and the ages of screening.
        catalogue: The algorithms and tests that the study knows.
        types: The model's HPV types.
        levels: How often women attend routine screening.
        stages: The course of cancer.

    Returns:
        The tables, with zeros for `cin3_wait`. The model sets that from its parameters.
    """
    programme = Programme(algorithm=settings.algorithm)
    infections = [(hpv,) for hpv in types]
    visits = visits_of([programme], catalogue, infections, per_year=2)
    path_probabilities = np.asarray(visits.chances)
    # Add up the paths that end at the same exit.
    exit_of_path = np.eye(len(visits.exits))[np.asarray(visits.exit)]
    exit_probabilities = path_probabilities @ exit_of_path[:, None]
    exit_effect, exit_state = np.array(visits.exits, np.int32).T

    # The algorithm's own states come first. One more is for women before their first screen.
    state_count = visits.cares + 1
    # Entry 0 is the routine screen. `visits.due` holds the state in which each follow-up is due.
    entry = np.zeros(state_count, np.int32)
    entry[visits.due] = 1 + np.arange(len(visits.due))
    # Without a visit, the countdown to a follow-up goes on, and other women stay as they are.
    state_if_absent = np.arange(state_count, dtype=np.int32) - 1
    state_if_absent[ROUTINE_STATE] = ROUTINE_STATE
    state_if_absent[UNSCREENED_STATE] = state_count - 1

    # Each row of `cin3_moves` lacks the probability that a follow-up removes CIN3. So after many
    # half-years, the sum of a row is the probability that no follow-up has.
    cin3_moves = np.eye(state_count)[state_if_absent]
    # The entries from 1 are the follow-ups. The last channel is that of a high-risk infection.
    follow_up_exits = exit_probabilities[1:, GRADES.index("cin3"), -1]
    missed = follow_up_exits * (exit_effect == UNCHANGED)
    cin3_moves[visits.due] = missed @ np.eye(state_count)[exit_state]
    cin3_escapes = np.linalg.matrix_power(cin3_moves, _LONGEST_FOLLOW_UP).sum(axis=1)

    is_high_risk = ~np.isin(types, LOW_RISK_TYPES)
    symptoms, progression = _stage_probabilities(stages)
    years_since_diagnosis = np.arange(1, 2 * YEARS_AT_RISK + 1) / 2
    tables = dict(
        screening_shares=np.divide(levels.shares, sum(levels.shares)),
        attendance=_attendance(settings, levels, state_count, follow_up_states=visits.due),
        entry=entry,
        state_if_absent=state_if_absent,
        exit_probabilities=exit_probabilities,
        exit_effect=exit_effect,
        exit_state=exit_state,
        visit_counts=path_probabilities @ np.asarray(visits.counts)[:, None],
        cin3_escapes=cin3_escapes,
        high_risk_types=type_bits(len(types))[is_high_risk].sum(dtype=np.uint32),
        cin3_wait=np.zeros(2),
        progression=progression,
        symptoms=symptoms,
        # 1 - exp(-mortality * years), by stage and half-year since diagnosis.
        fatality=-np.expm1(-np.outer(stages.mortality, years_since_diagnosis)),
    )
    return ClinicalTables(**jax.tree.map(jnp.asarray, tables))


def _attendance(
    settings: NetworkSpec,
    levels: ScreeningLevels,
    state_count: int,
    follow_up_states: Int[np.ndarray, " follow_up"],
) -> Float[np.ndarray, "screening_level state age"]:
    """The probability of a visit in half a year."""
    youngest, oldest = settings.screening_ages
    is_offered = np.isin(AGES, range(youngest, oldest + 1))
    attendance = np.zeros((len(levels.shares), state_count, len(AGES)))
    # The last level is never screened. One screen in `interval` years is 0.5 / interval a round.
    attendance[:-1, ROUTINE_STATE] = np.outer(0.5 / np.array(levels.intervals), is_offered)
    first_screen_in_half_year = 1 - (1 - settings.first_screen) ** 0.5
    attendance[:-1, UNSCREENED_STATE] = first_screen_in_half_year * is_offered
    # Loss to follow-up is one of the exits of a visit, so every follow-up that is due starts.
    attendance[:, follow_up_states] = 1
    return attendance


def _stage_probabilities(
    stages: CancerStages,
) -> tuple[Float[np.ndarray, " stage"], Float[np.ndarray, " stage"]]:
    """The probability of symptoms in half a year, and that of progression if there are none.

    The two are competing risks. With rates `s` and `g`, a cancer leaves its stage with probability
    `1 - exp(-(s + g) / 2)`, and the share `s / (s + g)` of those that leave do so by symptoms.
    """
    symptom_rate = -np.log1p(-np.array(stages.symptoms))
    leaving_rate = symptom_rate + stages.progression
    leaves = -np.expm1(-leaving_rate / 2)
    symptoms = leaves * symptom_rate / leaving_rate
    progression_if_no_symptoms = (leaves - symptoms) / (1 - symptoms)
    return symptoms, progression_if_no_symptoms
