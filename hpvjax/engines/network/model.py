"""What the network engine needs of a model. It asks for all this before it simulates any year."""

import abc
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from hpvjax.engines.network.bits import MOST_TYPES
from hpvjax.engines.network.ladder import Ladder
from hpvjax.engines.network.rates import Behaviour, NetworkRates
from hpvjax.schema.errors import SpecError
from hpvjax.schema.natural_history import NaturalHistory
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.terms import SEXES, Types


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
        histories: The natural history of one type in women, and in men. `ladder` says which
            histories a network can represent.
        settings: The size of the network, its time step and its burn-in.
        survival: The share of those who enter at 10 who are alive in the middle of each age.
        head_counts: The real people of each age from 0, in the first year of the projection. They
            weight the ages within a target's age group.

    Raises:
        SpecError: If the network cannot represent the natural histories, or so many types.
    """

    types: eqx.AbstractVar[Types]
    histories: eqx.AbstractVar[tuple[NaturalHistory, NaturalHistory]]
    settings: eqx.AbstractVar[NetworkSpec]
    survival: eqx.AbstractVar[Float[Array, "sex age"]]
    head_counts: eqx.AbstractVar[Float[Array, "sex every_age"]]

    def __check_init__(self) -> None:
        if len(self.types) > MOST_TYPES:
            problem = f"a network holds at most {MOST_TYPES} HPV types, not {len(self.types)}"
            raise SpecError(problem, "Remove some.", "types")
        for sex, history in zip(SEXES, self.histories, strict=True):
            Ladder.from_history(history, sex)

    @property
    @abc.abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """The names of the kinds of HPV type. The types of one kind share their parameters."""

    @property
    @abc.abstractmethod
    def kind_index(self) -> Int[np.ndarray, " type"]:
        """The position in `kinds` of each type's kind."""

    @abc.abstractmethod
    def values(self, sex: str) -> dict[str, Array]:
        """The values that this sex's natural history reads, by name.

        Each is a number, or an array by [kind] or by [age, kind]. Rates are per year. The value
        that the history names as its `transmission` is the probability that one sex act infects
        someone of this sex. It cannot depend on age.
        """

    @abc.abstractmethod
    def rates(self, people: Int[Array, ""]) -> NetworkRates:
        """All rates and probabilities of a network in which about `people` are alive.

        `biology.build_biology` and `clinical_tables.build_clinical_tables` make two of the parts.
        """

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
