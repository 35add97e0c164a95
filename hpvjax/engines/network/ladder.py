"""The states of a natural history, in the order in which the network stores them.

The network keeps one bit for each HPV type in each of a few sets: immune, infected, at least CIN1,
at least CIN2, and CIN3. So the states of one type form a ladder:

    immune < susceptible < infected < CIN1 < CIN2 < CIN3

This module puts each state of a `NaturalHistory` on its rung, by its grade and its flows and never
by its name. A rung may stay empty. An infection may move from any rung to any other, and immunity
may wane. Squamous cancer is not on the ladder: the clinic starts it from CIN3.

This is done once, when a model is built, before any year is simulated.
"""

from typing import NamedTuple

from hpvjax.schema.errors import SpecError
from hpvjax.schema.natural_history import Flow, NaturalHistory

IMMUNE, SUSCEPTIBLE, INFECTED, CIN1, CIN2, CIN3 = range(6)

EMPTY = ""
"""Stands for the state on a rung that the natural history does not use."""

_RUNG_OF_GRADE = {"infected": INFECTED, "cin1": CIN1, "cin2": CIN2, "cin3": CIN3}
_RUNG_DESCRIPTIONS = (
    "neither infected nor susceptible",
    "susceptible",
    "infected with no lesion",
    "of grade cin1",
    "of grade cin2",
    "of grade cin3",
)


class Ladder(NamedTuple):
    """A natural history as the network reads it.

    Attributes:
        states: The name of the state on each rung, or `EMPTY`. Men's rungs stop at `INFECTED`.
        flows: Every flow but infection.
    """

    states: tuple[str, ...]
    flows: tuple[Flow, ...]

    @staticmethod
    def from_history(history: NaturalHistory, sex: str) -> "Ladder":
        """Put the states of one sex's natural history on their rungs.

        Args:
            history: The natural history.
            sex: "female" or "male".

        Raises:
            SpecError: If the network cannot represent the history.
        """
        _check_options(history)
        states = [EMPTY] * (1 + (CIN3 if sex == "female" else INFECTED))
        for state in history.states:
            rung = _rung(history, state)
            if rung >= len(states):
                problem = f"the state '{state}' of men has a lesion"
                raise SpecError(problem, "In a network, only women have lesions.", "grades")
            if states[rung] != EMPTY:
                problem = f"'{states[rung]}' and '{state}' are both {_RUNG_DESCRIPTIONS[rung]}"
                raise SpecError(problem, "A network holds one such state. Merge them.", "states")
            states[rung] = state
        _check_flows(history, states)
        return Ladder(tuple(states), history.transitions)

    def can_leave(self, rung: int) -> bool:
        """Whether the ladder has this rung, and any flow other than infection leaves it."""
        return any(self.states.index(flow.source) == rung for flow in self.flows)


def _rung(history: NaturalHistory, state: str) -> int:
    grade = history.grade_of(state)
    if grade == "cancer":
        remedy = "Remove it. A network starts cancer from CIN3, after a waiting time."
        raise SpecError(f"the state '{state}' is a cancer", remedy, "grades")
    if state in history.infected and grade in _RUNG_OF_GRADE:
        return _RUNG_OF_GRADE[grade]
    if state not in history.infected and grade == "uninfected":
        return SUSCEPTIBLE if state in history.susceptible else IMMUNE
    remedy = "In a network, the states with a lesion are among those in `infected`."
    raise SpecError(f"the grade {grade} of '{state}' disagrees with `infected`", remedy, "grades")


def _check_options(history: NaturalHistory) -> None:
    if history.before_debut is not None:
        problem = "a network moves nobody between states before sexual debut"
        raise SpecError(problem, "Remove this flow.", "before_debut")
    if history.protects_only_susceptible:
        problem = "in a network, a vaccine also protects those who become susceptible later"
        raise SpecError(problem, "Set this to false.", "protects_only_susceptible")


def _check_flows(history: NaturalHistory, states: list[str]) -> None:
    for flow in history.infections:
        if flow.target != states[INFECTED]:
            remedy = "In a network, infection leads to the infected state with no lesion."
            raise SpecError(f"infection leads straight to '{flow.target}'", remedy, "flows")
    for flow in history.transitions:
        label = f"the flow {flow.source} -> {flow.target}"
        is_waning = flow.source == states[IMMUNE] and flow.target == states[SUSCEPTIBLE]
        if flow.source not in history.infected and not is_waning:
            remedy = "Remove it. In a network, the only such flow is from immune to susceptible."
            raise SpecError(f"{label} moves people who are not infected", remedy, "flows")
        if flow.outcome is not None:
            remedy = "Remove its outcome. A network does not count flows."
            raise SpecError(f"{label} has the outcome '{flow.outcome}'", remedy, "flows")
        if flow.kind != "natural":
            remedy = "Remove it. A network simulates screening, treatment and hysterectomy itself."
            raise SpecError(f"{label} is of the kind '{flow.kind}'", remedy, "flows")
