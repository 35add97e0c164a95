"""The squamous cancers to be expected from simulated CIN3.

A simulated population has few cancers, so their count is mostly noise. But what follows CIN3 does
not depend on the network. So the probability of a diagnosis at each later age is computed here, by
the rules of the `clinic`, and `runs` multiplies it by the simulated onsets of CIN3.

This is done once for each parameter set, outside the simulated years.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax.disease.delays import truncated_normal_cdf
from hpvjax.engines.network.rates import (
    ROUTINE_STATE,
    UNSCREENED_STATE,
    ClinicalTables,
    NetworkRates,
)
from hpvjax.engines.network.state import AGES, WOMEN
from hpvjax.programmes.visits import DIAGNOSED, UNCHANGED
from hpvjax.schema.algorithm import GRADES

_HALF_YEARS = 2 * len(AGES)


class _Distribution(NamedTuple):
    """What is carried from one half-year of age to the next.

    Attributes:
        undiagnosed: For a woman whose CIN3 began in the half-year `onset`, the probability of being
            alive and untreated in each condition (CIN3, then each stage) and screening state.
        unscreened: The share of all women who have not yet had their first screen.
    """

    undiagnosed: Float[Array, "screening_level condition onset state"]
    unscreened: Float[Array, " screening_level"]


def squamous_kernel(rates: NetworkRates) -> Float[Array, "*type screening_level onset age stage"]:
    """The probability that CIN3 which begins at one age is diagnosed as cancer at another.

    It solves the forward equation of the clinic's Markov chain in half-years, for all ages of onset
    at once. A woman is taken to be in routine screening at onset, or not yet screened. The onsets
    that the clinic counts already allow for any follow-up that was under way.

    Returns:
        The probabilities, by the stage at diagnosis. There is a leading axis of HPV types only if
        CIN3 can regress, since otherwise the types do not differ.
    """
    persistence = rates.biology.cin3_persistence
    if persistence is None:
        return _kernel(rates, None)
    return jax.lax.map(functools.partial(_kernel, rates), persistence.T)


def _invasion_probabilities(tables: ClinicalTables) -> Float[Array, " half_year"]:
    """The probability that CIN3 becomes cancer in each half-year from onset, if it has not yet."""
    mean, sd = tables.cin3_wait
    # The clinic rounds the wait to the nearest half-year, and to at least one.
    invaded = jnp.pad(truncated_normal_cdf(np.arange(1, _HALF_YEARS) / 2 + 0.25, mean, sd), (1, 0))
    return jnp.pad(jnp.diff(invaded) / jnp.maximum(1 - invaded[:-1], 1e-12), (1, 0))


def _kernel(
    rates: NetworkRates, persistence: Float[Array, " age"] | None
) -> Float[Array, "screening_level onset age stage"]:
    """The kernel of a type whose CIN3 lasts each half-year with the probability `persistence`."""
    tables = rates.clinic
    levels, states, ages = tables.attendance.shape
    stages = len(tables.symptoms)
    invasion = _invasion_probabilities(tables)
    symptoms = tables.symptoms[:, None, None]
    progression = tables.progression[:, None, None]

    # How a visit ends, by [condition, state, exit]. The last channel is that of high-risk HPV.
    grades = np.array([GRADES.index("cin3")] + [GRADES.index("cancer")] * stages)
    exits = tables.exit_probabilities[tables.entry][:, grades, -1].transpose(1, 0, 2)
    missed = exits * (tables.exit_effect == UNCHANGED)
    moves_if_attends = missed @ jax.nn.one_hot(tables.exit_state, states)
    moves_if_absent = jax.nn.one_hot(tables.state_if_absent, states)
    detection = exits[1:] @ (tables.exit_effect == DIAGNOSED).astype(float)

    def half_year(before: _Distribution, now: Int[Array, ""]) -> tuple[_Distribution, Array]:
        age = now // 2
        since_onset = now - np.arange(_HALF_YEARS)
        attendance = tables.attendance[..., age]

        # CIN3 begins for the women whose onset is now, and some older CIN3 becomes cancer.
        state_at_onset = jnp.zeros_like(attendance).at[:, ROUTINE_STATE].set(1 - before.unscreened)
        state_at_onset = state_at_onset.at[:, UNSCREENED_STATE].set(before.unscreened)
        cin3 = before.undiagnosed[:, 0] + (since_onset == 0)[:, None] * state_at_onset[:, None]
        invades = cin3 * invasion[jnp.maximum(since_onset, 0)][:, None]

        # Cancers cause symptoms or advance, and screening detects some of the rest.
        cancers = before.undiagnosed[:, 1:]
        silent = cancers * (1 - symptoms)
        enters_stage = jnp.concatenate([invades[:, None], (silent * progression)[:, :-1]], axis=1)
        silent = silent * (1 - progression) + enters_stage
        detected = jnp.einsum("lsoc,lc,sc->lso", silent, attendance, detection)
        diagnosed = (cancers * symptoms).sum(axis=-1) + detected

        # The moves leave out the visits that treat or diagnose, so those women drop out here.
        attends = attendance[:, None, :, None]
        moves = attends * moves_if_attends + (1 - attends) * moves_if_absent
        undiagnosed = jnp.concatenate([(cin3 - invades)[:, None], silent], axis=1) @ moves

        # A birthday follows every second half-year. Hysterectomy removes CIN3, but no cancer.
        next_age = jnp.minimum(age + now % 2, ages - 1)
        cin3_stays = rates.with_cervix[next_age] / rates.with_cervix[age]
        if persistence is not None:
            cin3_stays *= persistence[next_age]
        stays = jnp.ones(1 + stages).at[0].set(cin3_stays)
        stays *= rates.survival[WOMEN, next_age] / rates.survival[WOMEN, age]
        after = _Distribution(
            undiagnosed=undiagnosed * stays[:, None, None],
            unscreened=before.unscreened * (1 - attendance[:, UNSCREENED_STATE]),
        )
        return after, diagnosed

    start = _Distribution(jnp.zeros((levels, 1 + stages, _HALF_YEARS, states)), jnp.ones(levels))
    _, diagnosed = jax.lax.scan(half_year, start, jnp.arange(_HALF_YEARS))
    # Diagnoses add up over the two halves of a year of age. Onset is as likely in either half.
    by_year = diagnosed.reshape(ages, 2, levels, stages, ages, 2).sum(axis=1).mean(axis=-1)
    return by_year.transpose(1, 3, 0, 2)
