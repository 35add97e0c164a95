"""Which states of a study's own natural history are lesions or cancer, and how that is known.

Individual women are tested by the grade of their worst state, and economics counts the treatments
of lesions. What the study states comes first, and then what its flows show. A state's name is the
last resort, and `check` warns where a result rests on one.
"""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from hpvjax.schema.algorithm import GRADES, Grade
from hpvjax.schema.natural_history import NaturalHistory

Basis = Literal["stated", "flows", "name"]

_SENSITIVITIES: dict[str, Grade] = {f"{grade}_sensitivity": grade for grade in GRADES[2:]}
_LESION_NAMES: dict[str, Grade] = {"cin1": "cin1", "cin2": "cin2", "cin3": "cin3", "cis": "cin3"}


class Graded(NamedTuple):
    grade: Grade
    basis: Basis


def grade_states(history: NaturalHistory, stated: Mapping[str, Grade]) -> dict[str, Graded]:
    """The grade of each state that has a lesion or a cancer, or whose grade the study states."""
    graded = {state: Graded(grade, "stated") for state, grade in stated.items()}
    for state, grade in _by_sensitivity(history).items():
        graded.setdefault(state, Graded(grade, "flows"))
    if not any(each.grade == "cancer" for each in graded.values()):
        for state, cancer in _cancer_states(history, graded).items():
            graded.setdefault(state, cancer)
    for state in on_the_way_to_disease(history):
        if named := re.search("(?:^|_)(cin[123]|cis$)", state):
            graded.setdefault(state, Graded(_LESION_NAMES[named[1]], "name"))
    return graded


def on_the_way_to_disease(history: NaturalHistory) -> list[str]:
    """The states that are infected, or that lead to cancer without passing through one that is."""
    states = set(history.infected)
    reached = {flow.source for flow in history.transitions if flow.outcome == "cancer"}
    while reached:
        states |= reached
        uninfected = reached.difference(history.infected)
        reached = {flow.source for flow in history.transitions if flow.target in uninfected}
        reached -= states
    return [state for state in history.states if state in states]


def _by_sensitivity(history: NaturalHistory) -> dict[str, Grade]:
    """A state that screening finds with the sensitivity for a grade is of that grade.

    A new infection is no lesion, whatever sensitivity it is given.
    """
    new_infections = {flow.target for flow in history.infections}
    grades: dict[str, Grade] = {}
    for flow in history.transitions:
        for name, complement in flow.factors:
            if name in _SENSITIVITIES and not complement and flow.source not in new_infections:
                grades.setdefault(flow.source, _SENSITIVITIES[name])
    return grades


def _cancer_states(history: NaturalHistory, graded: Mapping[str, Graded]) -> dict[str, Graded]:
    """Where the flows of the outcome `cancer` lead; or where they start, if invasion came before.

    A model may count a cancer as it invades, or later as it is diagnosed. The factor
    `oncogenicity` marks invasion.
    """
    invaded = {flow.target for flow in history.transitions if flow.reads("oncogenicity")}
    states = set()
    for flow in history.transitions:
        if flow.outcome == "cancer":
            is_diagnosis = flow.source in invaded and flow.source not in graded
            states.add(flow.source if is_diagnosis else flow.target)
    if "cancer" in history.states and "cancer" not in states:
        return {"cancer": Graded("cancer", "name")}
    return {state: Graded("cancer", "flows") for state in history.states if state in states}
