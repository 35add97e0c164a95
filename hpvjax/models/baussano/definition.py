"""The flow diagram and parameters of Baussano et al. 2013.

Time since infection is cut into classes, each a state. The last is open, because a rate of
clearance that decays to zero leaves some infections for life.
"""

import functools
import itertools
from collections.abc import Mapping

from hpvjax.schema.model_definition import AGE_MIXING, BALANCE, LEVEL_MIXING, ModelDefinition
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory
from hpvjax.schema.priors import Parameter, Prior
from hpvjax.schema.study_spec import StudySpec

DURATION_CLASSES = 16
"""The classes of time since infection, unless a study gives `duration_classes`."""

_ANY_SHARE = Prior(
    distribution="uniform",
    bounds=[0, 1],
    assumption="Uniform, as in Baussano et al. 2013, whose ranges are in a supplement not seen.",
)
_ANY_SHARE_BY_TYPE = _ANY_SHARE.model_copy(update={"each_type": True})


def _table_1(interval: list[float]) -> Prior:
    """A prior that covers the paper's estimates for all types, with this central 95%."""
    source = "Baussano et al. 2013, Table 1: curves through its medians and quartiles, all types."
    return Prior(distribution="log_normal", interval=interval, each_type=True, source=source)


PARAMETERS = {
    "transmission": Parameter(
        "Probability of infection from an infected partner, in either sex",
        is_probability=True,
        prior=_ANY_SHARE_BY_TYPE,
    ),
    "clearance": Parameter(
        "Rate of clearance when infection starts, per year (a)", prior=_table_1([1.1, 3.9])
    ),
    "clearance_decay": Parameter(
        "How fast that rate falls with duration, per year (b)", prior=_table_1([0.15, 1.5])
    ),
    "clearance_shape": Parameter(
        "The power of duration in that fall (c)",
        prior=Prior(
            distribution="fixed",
            value=1,
            source="Baussano et al. 2013: every row of Table 1 is a plain exponential.",
        ),
    ),
    "immunity": Parameter(
        "Share of clearances that leave a woman immune for life",
        is_probability=True,
        prior=_ANY_SHARE_BY_TYPE,
    ),
    "male_immunity": Parameter(
        "The same share in men", is_probability=True, prior=_ANY_SHARE_BY_TYPE
    ),
    "age_mixing": Parameter(
        AGE_MIXING, is_probability=True, may_differ_by_type=False, prior=_ANY_SHARE
    ),
    "level_mixing": Parameter(
        LEVEL_MIXING, is_probability=True, may_differ_by_type=False, prior=_ANY_SHARE
    ),
    "balance": Parameter(
        BALANCE,
        is_probability=True,
        may_differ_by_type=False,
        prior=Prior(distribution="fixed", value=0.5, assumption="Not in the paper: equal weight."),
    ),
}


def _history(classes: int, immunity: str) -> NaturalHistory:
    """One sex's history. `model.py` derives each class's rates `_lasts` and `_clears`."""
    infected = tuple(f"infected_{index}" for index in range(classes))
    return NaturalHistory(
        states=("susceptible", *infected, "immune"),
        infected=infected,
        flows=(
            Flow("susceptible", infected[0], FORCE_OF_INFECTION),
            *(
                Flow(state, later, f"{state}_lasts")
                for state, later in itertools.pairwise(infected)
            ),
            *(Flow(state, "immune", f"{state}_clears * {immunity}") for state in infected),
            *(
                Flow(state, "susceptible", f"{state}_clears * (1 - {immunity})")
                for state in infected
            ),
        ),
    )


class BaussanoDefinition(ModelDefinition):
    """The model of Baussano et al. 2013, in which clearance slows as an infection lasts."""

    def largest_derived_values(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Clearance is fastest in the first class of duration."""
        first_class = self.histories[0].infected[0]
        return {f"{first_class}_clears": parameters["clearance"]}


def define(spec: StudySpec) -> ModelDefinition:
    """The model, with as many classes of duration as the study asks for."""
    return definition(spec.duration_classes or DURATION_CLASSES)


@functools.cache
def definition(classes: int) -> ModelDefinition:
    """The model, with the time since infection cut into so many classes."""
    return BaussanoDefinition(
        histories=(_history(classes, "immunity"), _history(classes, "male_immunity")),
        parameters=PARAMETERS,
        model_class="hpvjax.models.baussano.model:BaussanoModel",
        assumptions=(
            "People keep one level of activity for life.",
            "Transmission and clearance are alike in women and men. Clearance slows with the "
            "duration of infection. There are no lesions, screening or hysterectomy.",
            "A vaccine prevents new infection. It does nothing to one that is already there.",
        ),
        surveys=("debut", "partners", "new_partners"),
        optional_keys=("duration_classes",),
    )
