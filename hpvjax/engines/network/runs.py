"""Whole runs of a network: a burn-in to the steady state, and the years of vaccination after it.

This is the level above the simulated years. It also turns their counts of CIN3 and of infections
into the cervical cancers and deaths that are to be expected.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hpvjax._runtime.compiling import compiled
from hpvjax.disease.delays import delayed_events, survival_kernel
from hpvjax.engines.network.census import Questions
from hpvjax.engines.network.doses import doses_of
from hpvjax.engines.network.expected_cancers import squamous_kernel
from hpvjax.engines.network.model import AbstractNetworkModel
from hpvjax.engines.network.rates import NetworkRates
from hpvjax.engines.network.simulation import Network
from hpvjax.engines.network.state import AGES, WOMEN
from hpvjax.engines.network.year import YearCounts
from hpvjax.programmes.vaccination import Campaign
from hpvjax.schema.terms import Types

_doses = compiled(doses_of, static=(1,))
_squamous_kernel = compiled(squamous_kernel, kind="wide")


class Kernels(NamedTuple):
    """The probability that an event at the age `onset` leads to a diagnosis of cancer at `age`.

    Attributes:
        squamous: From the onset of CIN3, by the stage at diagnosis. It has an axis of HPV types
            only if CIN3 can regress.
        adenocarcinoma: From a woman's infection.
    """

    squamous: Float[np.ndarray, "*type screening_level onset age stage"]
    adenocarcinoma: Float[np.ndarray, "type onset age"]


class BurnedIn(NamedTuple):
    """A network in its steady state, with no vaccination.

    Attributes:
        network: The network after its burn-in and its observed years.
        mean: The mean counts of an observed year.
        circulating: Whether anyone still has each HPV type.
        kernels: The probabilities of cancer after CIN3 and after infection.
        simulated: The expected number of people alive in the simulation.
        weights: The real people of the first projected year for whom each simulated one stands.
    """

    network: Network
    mean: YearCounts
    circulating: Bool[np.ndarray, " type"]
    kernels: Kernels
    simulated: Float[np.ndarray, "sex age"]
    weights: Float[np.ndarray, "sex age"]

    @property
    def squamous(self) -> Float[np.ndarray, "type age"]:
        """The squamous cancers to be expected in a year, in the simulated population."""
        all_stages = self.kernels.squamous.sum(axis=-1)
        return np.einsum("...lo,...loa->...a", self.mean.cases.onsets, all_stages)

    @property
    def adenocarcinoma(self) -> Float[np.ndarray, "type age"]:
        """The adenocarcinomas to be expected in a year, in the simulated population."""
        return np.einsum("to,toa->ta", self.mean.infections[WOMEN], self.kernels.adenocarcinoma)


class NetworkCourse(NamedTuple):
    """What happens in the simulated population in each year after the steady state.

    Attributes:
        counts: The simulated counts, with a leading axis of years.
        squamous: The squamous cancers to be expected.
        adenocarcinoma: The adenocarcinomas to be expected.
        deaths: The deaths to be expected from both kinds of cervical cancer.
    """

    counts: YearCounts
    squamous: Float[np.ndarray, "year type age"]
    adenocarcinoma: Float[np.ndarray, "year type age"]
    deaths: Float[np.ndarray, "year age"]


def burn_in(
    model: AbstractNetworkModel, questions: tuple[Questions, ...], people: int, seed: int
) -> BurnedIn:
    """Run a new network through the model's years of burn-in, and then its observed years.

    Args:
        model: The model, at the parameters to simulate.
        questions: The subgroups of each sex to count, from `census.questions_of`.
        people: About how many people are alive at any time.
        seed: The seed of all random draws.

    Raises:
        FitError: If women look for partners too often for the time step.
    """
    settings = model.settings
    rates = _rates(model, np.int64(people))
    network = Network.start(rates, settings.steps_per_year, questions, seed)
    network, _ = network.advance(settings.burn_in, observed=False)
    network, yearly_counts = network.advance(settings.observed_years)

    survival = np.asarray(model.survival)
    if_alive = np.asarray(_adenocarcinoma_if_alive(model, rates.with_cervix))
    simulated = int(rates.entrants) * survival
    return BurnedIn(
        network=network,
        mean=jax.tree.map(lambda by_year: by_year.mean(axis=0), stack_years(yearly_counts)),
        circulating=np.asarray(yearly_counts[-1].circulating),
        kernels=Kernels(
            squamous=np.asarray(_squamous_kernel(rates)),
            adenocarcinoma=if_alive * survival_kernel(survival[WOMEN]),
        ),
        simulated=simulated,
        weights=np.asarray(model.head_counts)[:, AGES] / simulated,
    )


def follow_campaigns(
    steady: BurnedIn, campaigns: Sequence[Campaign], types: Types, years: int
) -> NetworkCourse:
    """Simulate the years after the steady state, with vaccination.

    Args:
        steady: The steady state. It is not changed, so other scenarios can start from it too.
        campaigns: The vaccination in those years. There may be none.
        types: The model's HPV types.
        years: The number of years.
    """
    doses = _doses(tuple(campaigns), types) if campaigns else None
    _, yearly_counts = steady.network.advance(years, doses=doses)
    return course_of(steady, stack_years(yearly_counts))


def course_of(steady: BurnedIn, counts: YearCounts) -> NetworkCourse:
    """Add the cancers and deaths that are to be expected to the counts of some years.

    Args:
        steady: The steady state, which is taken to have held in all earlier years.
        counts: The counts, with a leading axis of years.
    """
    squamous = delayed_events(
        events=counts.cases.onsets,
        baseline=steady.mean.cases.onsets,
        kernel=steady.kernels.squamous.sum(axis=-1),
    )
    adenocarcinoma = delayed_events(
        events=counts.infections[:, WOMEN],
        baseline=steady.mean.infections[WOMEN],
        kernel=steady.kernels.adenocarcinoma,
    )
    deaths = delayed_events(
        events=squamous.sum(axis=(1, 2)) + adenocarcinoma.sum(axis=1),
        baseline=(steady.squamous + steady.adenocarcinoma).sum(axis=0),
        kernel=_death_kernel(steady),
    )
    return NetworkCourse(counts, squamous.sum(axis=2), adenocarcinoma, deaths)


def stack_years(yearly_counts: Sequence[YearCounts]) -> YearCounts:
    """The counts of several years as arrays of floats, with a leading axis of years."""
    return jax.tree.map(lambda *by_year: np.array(by_year, float), *yearly_counts)


def _death_kernel(steady: BurnedIn) -> Float[np.ndarray, "diagnosis age"]:
    """The probability that a cervical cancer diagnosed at one age causes death at another.

    All cancers, adenocarcinomas too, are given the steady state's mix of squamous cancer's stages.
    """
    rates = steady.network.rates
    kernel = steady.kernels.squamous
    subscripts = "tlo,loas->s" if rates.biology.cin3_persistence is None else "tlo,tloas->s"
    # The tiny number keeps the shares defined in a network that has no cancer.
    by_stage = np.einsum(subscripts, steady.mean.cases.onsets, kernel) + 1e-300
    dead_by_half_year = by_stage / by_stage.sum() @ np.asarray(rates.clinic.fatality)
    # Diagnosis is in the middle of a year on average, so the first year holds half a year's deaths.
    deaths_by_delay = np.diff([0, *dead_by_half_year[::2], dead_by_half_year[-1]])
    if_alive = sum(
        share * np.eye(len(AGES), k=delay) for delay, share in enumerate(deaths_by_delay)
    )
    return if_alive * survival_kernel(rates.survival[WOMEN])


@compiled
def _rates(model: AbstractNetworkModel, people: Int[Array, ""]) -> NetworkRates:
    return model.rates(people)


@compiled
def _adenocarcinoma_if_alive(
    model: AbstractNetworkModel, with_cervix: Float[Array, " age"]
) -> Float[Array, "type onset age"]:
    """The kernel of adenocarcinoma without deaths. Only ages from the onset on have a meaning."""
    delay = np.abs(AGES - AGES[:, None])
    return model.adenocarcinoma_waits()[:, delay] * with_cervix
