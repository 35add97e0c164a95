"""Warts and the other cancers, fitted by gradient to each run's infections.

Each run is fitted to data and a prior that are perturbed by their own errors, so the spread of the
fits approximates a posterior. It is exact for a linear model with normal errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax.calibration.targets import Target
from hpvjax.disease.sequelae import WARTS, Sequela
from hpvjax.engines.compartmental.burden import PER_100K
from hpvjax.engines.network.model import AbstractNetworkModel
from hpvjax.engines.network.state import AGES
from hpvjax.schema.terms import LAST_AGE, SEXES

STEPS = 3000
TINY = 1e-9


class SequelaFits(NamedTuple):
    terms: dict[Sequela, Float[np.ndarray, "run term"]]
    outcomes: list[Float[np.ndarray, "run cell"]]
    """For each target."""


def sequelae_of(target: Target) -> list[Sequela]:
    """Of each cell."""
    return [Sequela(g or WARTS, c.sex) for c, g in zip(target.cells, target.groups, strict=True)]


@compiled_with_static_first
def _fit(
    sequela: Sequela,
    design: Float[Array, "run cell term"],
    wanted: Float[Array, "run cell"],
    precision: Float[Array, " cell"],
    centres: Float[Array, "run parameter"],
) -> Float[Array, "run term"]:
    optimiser, prior = optax.adam(optax.cosine_decay_schedule(0.05, STEPS)), sequela.prior()

    def loss(parameters: Array) -> Array:
        rates = jnp.einsum("rct,rt->rc", design, jax.vmap(sequela.terms)(parameters))
        misfit = precision * (jnp.log(rates + TINY) - wanted) ** 2
        return misfit.sum() + jnp.sum(((parameters - centres) / prior[1]) ** 2)

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        updates, state = optimiser.update(jax.grad(loss)(carry[0]), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    start = jnp.broadcast_to(prior[0], centres.shape)
    fitted = jax.lax.scan(step, (start, optimiser.init(start)), length=STEPS)[0][0]
    return jax.vmap(sequela.terms)(fitted)


def fit_sequelae(
    model: AbstractNetworkModel,
    targets: Sequence[Target],
    infections: Float[np.ndarray, "run sex type age"],
    generator: np.random.Generator,
) -> SequelaFits:
    found, every_age = SequelaFits({}, []), np.arange(LAST_AGE)
    for target in targets:
        owners, outcomes = sequelae_of(target), np.zeros((len(infections), len(target.cells)))
        observed = np.log((np.asarray(target.counts) + 0.5) / np.asarray(target.sizes))
        for sequela in dict.fromkeys(owners):
            rows, sex = np.flatnonzero([s == sequela for s in owners]), SEXES.index(sequela.sex)
            lo, hi = np.array([target.cells[row][2:] for row in rows]).T[..., None]
            people = ((lo <= every_age) & (every_age <= hi)) * np.asarray(model.head_counts)[sex]
            shares = (people / people.sum(axis=1, keepdims=True))[:, AGES]
            sources = [sequela.causes(model.types, each)[0] @ each for each in infections[:, sex]]
            design = PER_100K * np.einsum("ri,tic->rct", sources, sequela.basis() @ shares.T)
            precision, prior = np.asarray(target.precision)[rows], sequela.prior()
            wanted = generator.normal(observed[rows], precision**-0.5, design.shape[:2])
            centres = generator.normal(prior[0], prior[1], (len(design), prior.shape[1]))
            found.terms[sequela] = np.asarray(_fit(sequela, design, wanted, precision, centres))
            outcomes[:, rows] = np.einsum("rct,rt->rc", design, found.terms[sequela])
        found.outcomes.append(outcomes)
    return found
