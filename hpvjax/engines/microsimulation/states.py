"""Where each kind of state lies among the states of an individual woman's infection."""

from typing import NamedTuple

from hpvjax.schema.model_definition import IndividualHistory


class StateLayout(NamedTuple):
    """The indices at which each kind of state begins.

    The states are sorted by grade, so that a woman's worst state is the largest of her indices.
    Cancer comes last: its stages before diagnosis, and then the same stages once symptoms have
    revealed them.

    Attributes:
        first_infected: The first state of any grade but "uninfected".
        first_cancer: The first stage of a cancer that has not been diagnosed.
        first_diagnosed: The first stage of a cancer that symptoms have revealed.
    """

    first_infected: int
    first_cancer: int
    first_diagnosed: int

    @property
    def undiagnosed(self) -> slice:
        """Every state that a woman can be in before she is diagnosed with cancer."""
        return slice(0, self.first_diagnosed)

    @property
    def undiagnosed_cancer(self) -> slice:
        """The stages of a cancer that has not been diagnosed."""
        return slice(self.first_cancer, self.first_diagnosed)

    @property
    def diagnosed(self) -> slice:
        """The stages of a cancer that symptoms have revealed."""
        return slice(self.first_diagnosed, None)

    @property
    def stages(self) -> int:
        """The number of stages of cancer."""
        return self.first_diagnosed - self.first_cancer


def state_layout(individuals: IndividualHistory) -> StateLayout:
    """Find the kinds of state by their grades. A diagnosed cancer is one that no flow leaves."""
    history = individuals.history
    grades = [history.grade_of(state) for state in history.states]
    sources = {flow.source for flow in history.flows}
    is_diagnosed = [
        grade == "cancer" and state not in sources
        for state, grade in zip(history.states, grades, strict=True)
    ]
    return StateLayout(
        first_infected=grades.count("uninfected"),
        first_cancer=grades.index("cancer"),
        first_diagnosed=is_diagnosed.index(True),
    )
