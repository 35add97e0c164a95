"""Warts and the cancers outside the cervix, fitted by gradient descent to each run's infections.

These diseases follow from infection and act on nothing, so they need no simulation of their own.
Each run is fitted to data and a prior that have been perturbed by their own errors. The spread of
those fits approximates a posterior, and is exact for a linear model with normal errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax._runtime.training import descend
from hpvjax.disease.sequelae import WARTS, Sequela
from hpvjax.engines.base import ObservedRates
from hpvjax.engines.network.model import AbstractNetworkModel
from hpvjax.engines.network.ratios import PER_100K
from hpvjax.engines.network.state import AGES
from hpvjax.outcomes.base import Series
from hpvjax.schema.terms import LAST_AGE, SEXES

STEPS = 3000

TINY_RATE = 1e-9
"""Added to a rate, so that a run whose types have died out has a logarithm."""


class SequelaFits(NamedTuple):
    """The fits to some runs.

    Attributes:
        terms: For each disease and sex, the terms in which its rate is linear.
        outcomes: For each target, its rates per 100,000 a year.
    """

    terms: dict[Sequela, Float[np.ndarray, "run term"]]
    outcomes: list[Float[np.ndarray, "run row"]]


def fit_sequelae(
    model: AbstractNetworkModel,
    targets: Sequence[ObservedRates],
    infections: Float[np.ndarray, "run sex type age"],
    generator: np.random.Generator,
) -> SequelaFits:
    """Fit each disease of some targets, in each sex, to each run.

    Args:
        model: Gives the types, and the real people who weigh the ages within a row.
        targets: Incidence of warts or of other cancers.
        infections: New infections per person-year in each run's steady state.
        generator: Draws the perturbations.
    """
    fits = SequelaFits({}, [])
    for target in targets:
        series = target.series
        of_row = [Sequela(row.group or WARTS, row.sex) for row in series]
        log_rates = np.log((np.asarray(target.counts) + 0.5) / np.asarray(target.sizes))
        outcomes = np.zeros((len(infections), len(series)))
        for sequela in dict.fromkeys(of_row):
            rows = np.flatnonzero([other == sequela for other in of_row])
            design = _design(model, sequela, [series[row] for row in rows], infections)
            precision = np.asarray(target.precision)[rows]
            prior_mean, prior_sd = sequela.prior()
            data = generator.normal(log_rates[rows], precision**-0.5, design.shape[:2])
            centres = generator.normal(prior_mean, prior_sd, (len(design), len(prior_mean)))
            fits.terms[sequela] = np.asarray(_fit(sequela, design, data, precision, centres))
            outcomes[:, rows] = np.einsum("rct,rt->rc", design, fits.terms[sequela])
        fits.outcomes.append(outcomes)
    return fits


def _design(
    model: AbstractNetworkModel,
    sequela: Sequela,
    rows: Sequence[Series],
    infections: Float[np.ndarray, "run sex type age"],
) -> Float[np.ndarray, "run row term"]:
    """What one unit of each term adds to each row's rate, per 100,000 a year."""
    sex = SEXES.index(sequela.sex)
    every_age = np.arange(LAST_AGE)
    youngest, oldest = np.array([row.ages[0] for row in rows]).T[..., None]
    people = ((youngest <= every_age) & (every_age <= oldest)) * np.asarray(model.head_counts)[sex]
    age_weights = (people / people.sum(axis=1, keepdims=True))[:, AGES]
    causing = [sequela.causes(model.types, by_type)[0] @ by_type for by_type in infections[:, sex]]
    return PER_100K * np.einsum("ri,tic->rct", causing, sequela.basis() @ age_weights.T)


@compiled_with_static_first
def _fit(
    sequela: Sequela,
    design: Float[Array, "run row term"],
    log_rates: Float[Array, "run row"],
    precision: Float[Array, " row"],
    centres: Float[Array, "run parameter"],
) -> Float[Array, "run term"]:
    """The terms at which each run's squared errors from its data and its prior are least."""
    prior_mean, prior_sd = sequela.prior()

    def loss(parameters: Array) -> Array:
        rates = jnp.einsum("rct,rt->rc", design, jax.vmap(sequela.terms)(parameters))
        misfit = precision * (jnp.log(rates + TINY_RATE) - log_rates) ** 2
        return misfit.sum() + jnp.sum(((parameters - centres) / prior_sd) ** 2)

    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))
    start = jnp.broadcast_to(prior_mean, centres.shape)
    return jax.vmap(sequela.terms)(descend(loss, start, optimiser, steps=STEPS).parameters)
