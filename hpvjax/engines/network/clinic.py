"""Squamous cervical cancer, screening and treatment. A round of these ends each half-year.

In a round, in this order:

1. A woman's first CIN3 starts a clock. When the clock runs out, she has cancer in stage 1.
2. An undiagnosed cancer causes symptoms, and is diagnosed, or it may advance by a stage.
3. Women attend screening or follow-up, which may treat their lesions or diagnose a cancer.
4. Each new diagnosis is given its outcome: cure, or the time of death.

The rules are those of HPV-ADVISE (Brisson et al., sections 1.3.1 and 1.4). `expected_cancers`
applies the same rules to probabilities, so a change here needs one there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfinv, ndtr
from jaxtyping import Array, Bool, Float, Int

from hpvjax.engines.microsimulation.sampling import choose
from hpvjax.engines.network.bits import (
    TOP_BIT,
    HashKey,
    Word,
    bits_where,
    flat_indices,
    random_bits,
    uniform,
)
from hpvjax.engines.network.draws import ClinicDraw
from hpvjax.engines.network.lookups import choice_table, draw_choice, lookup
from hpvjax.engines.network.rates import ClinicalTables
from hpvjax.engines.network.state import DIAGNOSED_STAGE, NO_CANCER, NO_CLOCK, Agents, Cervix
from hpvjax.programmes.visits import CLEARED, DIAGNOSED, UNCHANGED


class Cases(NamedTuple):
    """What the clinic counts.

    Attributes:
        onsets: The women whose CIN3 starts a clock, by the HPV type that caused it. Each counts as
            the probability that a follow-up which is already under way does not remove the CIN3.
        visits: The expected number of each of `VISIT_OUTCOMES`, in the visits that women made.
        cancers: The cancers diagnosed. They are so few that they only serve to check
            `expected_cancers`.
    """

    onsets: Float[Array, "*year type screening_level age"]
    visits: Float[Array, "*year outcome age"]
    cancers: Float[Array, "*year age"]


def attend_clinic(
    people: Agents, tables: ClinicalTables, type_count: int, key: HashKey
) -> tuple[Agents, Cases]:
    """Run one half-year's round of the clinic.

    Args:
        people: The population at the end of the half-year.
        tables: The probabilities of screening, treatment and cancer.
        type_count: The number of HPV types.
        key: The occasion.

    Returns:
        The population after the round, and the round's counts.
    """
    women, men, cervix = people
    levels, states, ages = tables.attendance.shape
    age = jnp.arange(ages, dtype=np.int32)[:, None]
    woman = flat_indices(women.alive.shape)

    def draw(purpose: ClinicDraw) -> Word:
        return random_bits(key, woman, purpose)

    def happens(probability: Array, purpose: ClinicDraw) -> Bool[Array, "age slot"]:
        return uniform(draw(purpose)) < probability.astype(np.float32)

    # 1. The clock from CIN3 to cancer.
    clock = _clock_after_regression(cervix)
    clock_starts = (cervix.cin3 != 0) & (clock == NO_CLOCK) & (cervix.stage == NO_CANCER)
    clock = jnp.where(clock > 0, clock - 1, clock)
    clock = jnp.where(
        clock_starts, _half_years_to_cancer(tables, draw(ClinicDraw.CIN3_WAIT)), clock
    )
    invades = (cervix.stage == NO_CANCER) & (clock == 0)

    # 2. Undiagnosed cancers.
    has_symptoms = happens(_by_stage(tables.symptoms, cervix.stage), ClinicDraw.SYMPTOMS)
    progresses = happens(_by_stage(tables.progression, cervix.stage), ClinicDraw.PROGRESSION)
    stage = cervix.stage + ((~has_symptoms & progresses) | invades)

    # 3. Visits. A look-up by one flat index is faster than one by three indices.
    attendance_index = (cervix.screening_level * states + cervix.screening_state) * ages + age
    attendance = lookup(tables.attendance.ravel(), attendance_index)
    attends = cervix.present & ~has_symptoms & happens(attendance, ClinicDraw.ATTENDANCE)
    visit_row = _visit_row(people, stage, tables)
    exits = choice_table(tables.exit_probabilities)
    visit_exit = draw_choice(exits, draw(ClinicDraw.VISIT_EXIT), visit_row)
    effect = jnp.where(attends, lookup(tables.exit_effect, visit_exit), UNCHANGED)
    screening_state = jnp.where(
        attends,
        lookup(tables.exit_state, visit_exit),
        lookup(tables.state_if_absent, cervix.screening_state),
    )
    clock = jnp.where(effect == UNCHANGED, clock, NO_CLOCK)

    # 4. Diagnoses.
    is_diagnosed = has_symptoms | (effect == DIAGNOSED)
    survival_quantile = uniform(draw(ClinicDraw.SURVIVAL))
    clock = jnp.where(is_diagnosed, _half_years_to_death(tables, stage, survival_quantile), clock)

    # A woman whose clock starts has no cancer, so her draw for survival is free to use as a coin.
    cause = _causal_type(cervix.cin3, coin=survival_quantile < 0.5)
    clock_type = cervix.clock_type
    if clock_type is not None:
        clock_type = jnp.where(clock_starts, TOP_BIT >> cause.astype(np.uint32), clock_type)
    keeps_lesions = (effect == UNCHANGED) & ~is_diagnosed
    after = Agents(
        women=women._replace(infected=bits_where(effect != CLEARED, women.infected)),
        men=men,
        cervix=Cervix(
            present=cervix.present & ~is_diagnosed,
            lesions=tuple(bits_where(keeps_lesions, lesion) for lesion in cervix.lesions),
            screening_level=cervix.screening_level,
            screening_state=screening_state,
            stage=jnp.where(is_diagnosed, DIAGNOSED_STAGE, stage),
            clock=clock,
            clock_type=clock_type,
        ),
    )

    # A woman with no CIN3 has no cause. She is put under the last type, with a weight of 0.
    onset_index = (
        jnp.minimum(cause, type_count - 1) * levels + cervix.screening_level
    ) * ages + age
    onset_weight = clock_starts * lookup(tables.cin3_escapes, cervix.screening_state)
    onsets = _histogram(onset_index, onset_weight, shape=(type_count, levels, ages))
    counts_by_row = tables.visit_counts.reshape(-1, tables.visit_counts.shape[-1])
    visits_by_row = _histogram(visit_row * ages + age, attends, shape=(len(counts_by_row), ages))
    cases = Cases(
        onsets=onsets,
        visits=(counts_by_row.T @ visits_by_row).astype(np.float32),
        cancers=is_diagnosed.sum(axis=1, dtype=np.float32),
    )
    return after, cases


def _clock_after_regression(cervix: Cervix) -> Int[Array, "age slot"]:
    """Stop the clock if the CIN3 that started it has regressed. Any other CIN3 starts a new one."""
    if cervix.clock_type is None:
        return cervix.clock
    has_regressed = (cervix.stage == NO_CANCER) & ((cervix.cin3 & cervix.clock_type) == 0)
    return jnp.where(has_regressed, NO_CLOCK, cervix.clock)


def _half_years_to_cancer(tables: ClinicalTables, bits: Word) -> Int[Array, "age slot"]:
    """Draw the wait from CIN3 to cancer, rounded to the nearest half-year and at least one.

    The wait is normal and truncated at zero. It is drawn by inverting its upper tail:
    `mean - sd * Phi^-1(u * Phi(mean / sd))`, where `Phi^-1(p) = sqrt(2) * erfinv(2 p - 1)`.
    """
    mean, sd = tables.cin3_wait.astype(np.float32)
    upper_tail = uniform(bits) * ndtr(mean / sd)
    years = mean - sd * 2**0.5 * erfinv(2 * upper_tail - 1)
    return jnp.maximum(jnp.rint(2 * years), 1).astype(np.int32)


def _half_years_to_death(
    tables: ClinicalTables, stage: Int[Array, "age slot"], quantile: Float[Array, "age slot"]
) -> Int[Array, "age slot"]:
    """The whole half-years survived after a diagnosis in this stage, or `NO_CLOCK` if cured."""
    survived = sum(
        (quantile >= _by_stage(dead_by_then, stage).astype(np.float32)).astype(np.int32)
        for dead_by_then in tables.fatality.T
    )
    is_fatal = survived < tables.fatality.shape[1]
    return jnp.where(is_fatal, survived, NO_CLOCK)


def _by_stage(table: Float[Array, " stage"], stage: Int[Array, "age slot"]) -> Array:
    """Each woman's value for the stage of her undiagnosed cancer, or 0 if she has none."""
    return choose(jnp.pad(table, 1), stage)


def _visit_row(
    people: Agents, stage: Int[Array, "age slot"], tables: ClinicalTables
) -> Int[Array, "age slot"]:
    """Each woman's flat index into the [entry, grade, channel] axes of the tables of visits."""
    women, _, cervix = people
    _, grades, channels, _ = tables.exit_probabilities.shape
    # The sets are nested, so the number that are not empty is the position of her worst grade.
    grade = sum((types != 0).astype(np.int32) for types in (women.infected, *cervix.lesions))
    cancer_grade = grades - 1
    grade = jnp.where(stage > NO_CANCER, cancer_grade, grade)
    has_high_risk = (women.infected & tables.high_risk_types) != 0
    channel = jnp.minimum(has_high_risk, channels - 1).astype(np.int32)
    return (lookup(tables.entry, cervix.screening_state) * grades + grade) * channels + channel


def _causal_type(cin3: Word, coin: Bool[Array, "age slot"]) -> Int[Array, "age slot"]:
    """The position of the HPV type that is taken as the cause of CIN3, or 32 if there is no CIN3.

    If several types reach CIN3 in one half-year, the coin chooses between the first and the last.
    """
    # In two's complement, `x & -x` keeps only the lowest bit that is set.
    last_type = cin3 & -cin3
    # Types run from the top bit down, so the number of leading zeros is the first type's position.
    return jax.lax.clz(jnp.where(coin, cin3, last_type)).astype(np.int32)


def _histogram(flat_index: Array, weights: Array, shape: tuple[int, ...]) -> Float[Array, "*shape"]:
    """The sum of the weights in each cell of an array of this shape."""
    cells = jnp.zeros(np.prod(shape), np.float32).at[flat_index.ravel()]
    return cells.add(weights.ravel().astype(np.float32), mode="promise_in_bounds").reshape(shape)
