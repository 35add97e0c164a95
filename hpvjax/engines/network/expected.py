"""The cancers to be expected from simulated infections and CIN3.

A simulated population has few cancers, so their count is mostly noise. What follows CIN3 does not
depend on the network, and its expectation is computed here under the clinic's own rules.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.disease.delays import truncated_normal_cdf
from hpvjax.engines.network.state import AGES, NetworkRates
from hpvjax.programmes.visits import DIAGNOSED, UNCHANGED
from hpvjax.schema.algorithm import GRADES


def squamous_kernel(rates: NetworkRates) -> Float[Array, "habit onset age stage"]:
    """The chance that CIN3 at one age is diagnosed as cancer at another."""
    care, halves = rates.care, 2 * len(AGES)
    cares, stages = len(care.entry), len(care.symptoms)
    grades = np.array([GRADES.index("cin3")] + [GRADES.index("cancer")] * stages)
    exits = care.exits[care.entry][:, grades, -1].transpose(1, 0, 2)
    visited = (exits * (care.effect == UNCHANGED)) @ jax.nn.one_hot(care.onward, cares)
    finds = exits[1:] @ (care.effect == DIAGNOSED).astype(float)
    absent = jax.nn.one_hot(care.otherwise, cares)
    reached = jnp.pad(truncated_normal_cdf(np.arange(1, halves) / 2 + 0.25, *care.waiting), (1, 0))
    hazard = jnp.pad(jnp.diff(reached) / jnp.maximum(1 - reached[:-1], 1e-12), (1, 0))
    shown, advance = care.symptoms[:, None, None], care.progression[:, None, None]

    def half_year(carry: tuple[Array, Array], now: Array) -> tuple[tuple[Array, Array], Array]:
        (state, unscreened), age = carry, now // 2
        lag, attends = now - np.arange(halves), care.attends[..., age]
        new = jnp.zeros_like(attends).at[:, 0].set(1 - unscreened).at[:, -1].set(unscreened)
        cin3 = state[:, 0] + (lag == 0)[:, None] * new[:, None]
        invades = cin3 * hazard[jnp.maximum(lag, 0)][:, None]
        hidden = state[:, 1:] * (1 - shown)
        onward = jnp.concatenate([invades[:, None], (hidden * advance)[:, :-1]], axis=1)
        hidden = hidden * (1 - advance) + onward
        screened = jnp.einsum("hsic,hc,sc->hsi", hidden, attends, finds)
        found = (state[:, 1:] * shown).sum(axis=-1) + screened
        attends = attends[:, None, :, None]
        moves = attends * visited + (1 - attends) * absent
        state = jnp.concatenate([(cin3 - invades)[:, None], hidden], axis=1) @ moves
        later = jnp.minimum(age + now % 2, len(AGES) - 1)
        stays = jnp.ones(1 + stages).at[0].set(rates.intact[later] / rates.intact[age])
        stays *= rates.survival[0, later] / rates.survival[0, age]
        return (state * stays[:, None, None], unscreened * (1 - attends[:, 0, -1, 0])), found

    start = jnp.zeros((len(care.habits), 1 + stages, halves, cares)), jnp.ones(len(care.habits))
    found = jax.lax.scan(half_year, start, jnp.arange(halves))[1]
    found = found.reshape(len(AGES), 2, *found.shape[1:3], len(AGES), 2).sum(axis=1).mean(axis=-1)
    return found.transpose(1, 3, 0, 2)
