"""A natural history as data: named states, and the flows between them."""

import re
from dataclasses import dataclass

from hpvjax.schema.algorithm import Grade
from hpvjax.schema.errors import SpecError, suggest

FORCE_OF_INFECTION = "force_of_infection"

_FACTOR = re.compile(r"(?P<plain>[a-z]\w*)|\(1 - (?P<complement>[a-z]\w*)\)")


@dataclass(frozen=True)
class Flow:
    """Movement from one state to another.

    `rate`, per year, is a product of named values and their complements, such as
    `"clearance * (1 - immunity)"`, or `FORCE_OF_INFECTION`. Flows with the same `outcome` are
    added up and reported under that name.
    """

    source: str
    target: str
    rate: str
    outcome: str | None = None

    @property
    def factors(self) -> tuple[tuple[str, bool], ...]:
        """Each factor's name, and whether it is one minus that value that counts."""
        factors = []
        for text in self.rate.split("*"):
            match = _FACTOR.fullmatch(text.strip())
            if match is None:
                raise SpecError(
                    f"cannot read '{text.strip()}' in the rate of {self.source} -> {self.target}",
                    "Write a product of factors, each `name` or `(1 - name)`.",
                    "flows",
                )
            factors.append((match["plain"] or match["complement"], match["plain"] is None))
        return tuple(factors)

    def reads(self, name: str) -> bool:
        """Whether this value, or its complement, is a factor of the rate."""
        return any(factor == name for factor, _ in self.factors)


@dataclass(frozen=True)
class NaturalHistory:
    """The course of one HPV type in one sex. People start in the first state, at sexual debut.

    `infected` lists the states that test positive and transmit. `transmission` names the value
    that holds the chance of being infected by an infected partner.
    """

    states: tuple[str, ...]
    infected: tuple[str, ...]
    flows: tuple[Flow, ...]
    transmission: str = "transmission"
    before_debut: Flow | None = None
    """A flow out of the first state, at a rate by age, that also moves those yet to debut."""
    protects_only_susceptible: bool = False
    """Whether a vaccine is wasted on the infected and the immune, or protects them later on."""

    grades: tuple[tuple[str, Grade], ...] = ()
    """Each state that has a lesion or a cancer, with its grade."""

    def __post_init__(self) -> None:
        if len(set(self.states)) < len(self.states):
            raise SpecError("two states have one name", "Give each its own.", "states")
        ends = [end for flow in self.flows for end in (flow.source, flow.target)]
        graded = [state for state, _ in self.grades]
        for key, named in (("infected", self.infected), ("flows", ends), ("grades", graded)):
            for state in (state for state in named if state not in self.states):
                raise SpecError(f"unknown state '{state}'", suggest(state, self.states), key)
        sources = [flow.source for flow in self.infections]
        if self.states[0] not in sources or len(set(sources)) < len(sources):
            remedy = "Give the first state one such flow, and any other state at most one."
            raise SpecError(f"{FORCE_OF_INFECTION} acts on {sources}", remedy, "flows")
        for state in set(sources) & set(self.infected):
            raise SpecError(f"'{state}' is susceptible", "Take it off this list.", "infected")
        for flow in self.flows:
            name, _ = f"the flow {flow.source} -> {flow.target}", flow.factors
            if flow.source == flow.target:
                raise SpecError(f"{name} goes nowhere", "Remove it.", "flows")
            if flow in self.infections and flow.target not in self.leading_to(self.infected):
                raise SpecError(f"{name} never leads to infection", "Check `infected`.", "flows")
            if flow in self.infections and flow.outcome:
                raise SpecError(f"{name} cannot be an outcome", "Count a later flow.", "flows")

    @property
    def values(self) -> tuple[str, ...]:
        """The names that the flows read."""
        names = (name for flow in self.transitions for name, _ in flow.factors)
        return tuple(dict.fromkeys((self.transmission, *names)))

    @property
    def susceptible(self) -> tuple[str, ...]:
        return tuple(flow.source for flow in self.infections)

    @property
    def infections(self) -> tuple[Flow, ...]:
        return tuple(flow for flow in self.flows if flow.rate == FORCE_OF_INFECTION)

    @property
    def transitions(self) -> tuple[Flow, ...]:
        """Every flow but infection."""
        return tuple(flow for flow in self.flows if flow.rate != FORCE_OF_INFECTION)

    @property
    def counted(self) -> tuple[str, ...]:
        """The states that the flows of an outcome leave."""
        return tuple(dict.fromkeys(flow.source for flow in self.flows if flow.outcome))

    def grade_of(self, state: str) -> Grade:
        """What a test can see in this state."""
        without_lesion: Grade = "infected" if state in self.infected else "uninfected"
        return dict(self.grades).get(state, without_lesion)

    def leading_to(self, states: tuple[str, ...]) -> tuple[str, ...]:
        """These states, and all from which one of them can be reached."""
        found = set(states)
        while more := {flow.source for flow in self.flows if flow.target in found} - found:
            found |= more
        return tuple(state for state in self.states if state in found)
