"""One run of HPV-ADVISE to its steady state, with the cancers to be expected from it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.disease.delays import delayed_events, survival_kernel
from hpvjax.engines.network.census import Questions
from hpvjax.engines.network.doses import doses_of
from hpvjax.engines.network.expected import squamous_kernel
from hpvjax.engines.network.model import AbstractNetworkModel
from hpvjax.engines.network.simulation import Network
from hpvjax.engines.network.state import AGES, NetworkRates
from hpvjax.engines.network.year import YearCounts
from hpvjax.programmes.vaccination import Campaign
from hpvjax.schema.terms import Types

_doses = compiled(doses_of, static=(1,))
_squamous_kernel = compiled(squamous_kernel, kind="wide")


class Kernels(NamedTuple):
    """The chance of a diagnosis at each age, from CIN3 or from an infection at each earlier one."""

    squamous: Float[np.ndarray, "habit onset age stage"]
    adenocarcinoma: Float[np.ndarray, "type onset age"]


@compiled
def _rates(model: AbstractNetworkModel, people: jax.Array) -> NetworkRates:
    return model.rates(people)


@compiled
def _adenocarcinoma_waits(
    model: AbstractNetworkModel, intact: jax.Array
) -> Float[jax.Array, "type onset age"]:
    return model.adenocarcinoma_waits()[:, np.abs(AGES - AGES[:, None])] * intact


class BurnedIn(NamedTuple):
    """A network after its burn-in, and its mean counts over the years that follow."""

    network: Network
    mean: YearCounts
    circulating: Bool[np.ndarray, " type"]
    kernels: Kernels
    simulated: Float[np.ndarray, "sex age"]
    """The people who are expected to be alive in the simulation."""

    weights: Float[np.ndarray, "sex age"]
    """The real people of the first year whom each simulated one stands for."""

    @property
    def squamous(self) -> Float[np.ndarray, "type age"]:
        by_age = self.kernels.squamous.sum(axis=-1)
        return np.einsum("thi,hia->ta", self.mean.cases.onsets, by_age)

    @property
    def adenocarcinoma(self) -> Float[np.ndarray, "type age"]:
        return np.einsum("ti,tia->ta", self.mean.infections[0], self.kernels.adenocarcinoma)


def stacked(tallies: Sequence[YearCounts]) -> YearCounts:
    return jax.tree.map(lambda *each: np.array(each, float), *tallies)


def burn_in(
    model: AbstractNetworkModel, questions: tuple[Questions, ...], people: int, seed: int
) -> BurnedIn:
    settings, rates = model.settings, _rates(model, np.int64(people))
    network = Network.found(rates, settings.steps_per_year, questions, seed)
    network, _ = network.advance(settings.burn_in, observed=False)
    network, tallies = network.advance(settings.observed_years)
    survival, heads = np.asarray(model.survival), np.asarray(model.head_counts)[:, AGES]
    adenocarcinoma = np.asarray(_adenocarcinoma_waits(model, rates.intact)) * survival_kernel(
        survival[0]
    )
    simulated = int(rates.cohort) * survival
    return BurnedIn(
        network,
        jax.tree.map(lambda each: each.mean(axis=0), stacked(tallies)),
        np.asarray(tallies[-1].circulating),
        Kernels(np.asarray(_squamous_kernel(rates)), adenocarcinoma),
        simulated,
        heads / simulated,
    )


class NetworkCourse(NamedTuple):
    """Counts in the simulated population by year. Cancers and deaths are those to be expected."""

    counts: YearCounts
    squamous: Float[np.ndarray, "year type age"]
    adenocarcinoma: Float[np.ndarray, "year type age"]
    deaths: Float[np.ndarray, "year age"]


def course_of(steady: BurnedIn, counts: YearCounts) -> NetworkCourse:
    """Adenocarcinoma is taken to be as fatal as squamous cancer."""
    mean, kernels, rates = steady.mean, steady.kernels, steady.network.rates
    squamous = delayed_events(counts.cases.onsets, mean.cases.onsets, kernels.squamous.sum(axis=-1))
    adeno = delayed_events(counts.infections[:, 0], mean.infections[0], kernels.adenocarcinoma)
    stages = np.einsum("thi,hias->s", mean.cases.onsets, kernels.squamous) + 1e-300
    # Diagnosis is in the middle of a year on average, so the first year holds half a year's deaths.
    dead = stages / stages.sum() @ np.asarray(rates.care.fatality)
    by_year = np.diff([0, *dead[::2], dead[-1]])
    fatal = sum(share * np.eye(len(AGES), k=lag) for lag, share in enumerate(by_year))
    usual = (steady.squamous + steady.adenocarcinoma).sum(axis=0)
    cancers = squamous.sum(axis=(1, 2)) + adeno.sum(axis=1)
    deaths = delayed_events(cancers, usual, fatal * survival_kernel(rates.survival[0]))
    return NetworkCourse(counts, squamous.sum(axis=2), adeno, deaths)


def follow_campaigns(
    steady: BurnedIn, campaigns: Sequence[Campaign], types: Types, years: int
) -> NetworkCourse:
    doses = _doses(tuple(campaigns), types) if campaigns else None
    return course_of(steady, stacked(steady.network.advance(years, doses=doses)[1]))
