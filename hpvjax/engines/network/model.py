"""What the network engine needs of a model."""

import abc
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax.engines.network.state import Behaviour, NetworkRates
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.terms import Types


class Features(NamedTuple):
    """The inputs of the network's emulator, for one parameter set or a batch of them.

    They are functions of the parameters to which the simulation responds in a simple way, so that
    an emulator can learn from few runs.

    Attributes:
        behaviour: Logarithms of quantities that describe sexual behaviour.
        biology: Logarithms of quantities that describe each kind of HPV type.
        risks: For each kind, three quantities to which prevalence, squamous cancer and
            adenocarcinoma, in that order, are nearly proportional.
    """

    behaviour: Float[Array, "*run behaviour"]
    biology: Float[Array, "*run kind biology"]
    risks: Float[Array, "*run kind 3"]


class AbstractNetworkModel(eqx.Module):
    """A model that the network engine can simulate.

    The methods must work under `jax.jit`. An `age` axis runs over `state.AGES`, 10 to 99, and a
    `sex` axis has women first.

    Attributes:
        types: The HPV types, each of which is a separate infection.
        settings: The size of the network, its time step and its burn-in.
        survival: The share of those who enter at 10 who are alive in the middle of each age.
        head_counts: The real people of each age from 0, in the first year of the projection. They
            weight the ages within a target's age group.
    """

    types: eqx.AbstractVar[Types]
    settings: eqx.AbstractVar[NetworkSpec]
    survival: eqx.AbstractVar[Float[Array, "sex age"]]
    head_counts: eqx.AbstractVar[Float[Array, "sex every_age"]]

    @property
    @abc.abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """The names of the kinds of HPV type. The types of one kind share their parameters."""

    @property
    @abc.abstractmethod
    def kind_index(self) -> Int[np.ndarray, " type"]:
        """The position in `kinds` of each type's kind."""

    @abc.abstractmethod
    def rates(self, people: Int[Array, ""]) -> NetworkRates:
        """All rates and probabilities of a network in which about `people` are alive."""

    @abc.abstractmethod
    def behaviour(self) -> Behaviour:
        """The rates at which partnerships form and end, as in `rates`."""

    @abc.abstractmethod
    def partner_rates(self, sex: str) -> Float[Array, "age level"]:
        """The stated number of new partners a year after sexual debut, by activity level.

        The simulation may achieve other rates, since a partner must be single.
        """

    @abc.abstractmethod
    def adenocarcinoma_waits(self) -> Float[Array, "type delay"]:
        """The probability that a woman's infection leads to adenocarcinoma after each delay.

        The delays are `disease.delays.DELAYS`, in years. Leave out death and hysterectomy, which
        the engine applies.
        """

    @abc.abstractmethod
    def emulator_features(self) -> Features:
        """The inputs of the emulator at this model's parameters."""
