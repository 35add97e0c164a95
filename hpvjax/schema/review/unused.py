"""What a study states that has no effect on its results, or not the one that it seems to have."""

from collections.abc import Iterable, Iterator

from hpvjax.schema.grading import on_the_way_to_disease
from hpvjax.schema.study import Study
from hpvjax.schema.study_spec import StudySpec


def screens_anyone(spec: StudySpec) -> bool:
    """Whether the study's `[screening]` reaches any woman, before a scenario changes it."""
    if spec.screening is None or not any(spec.screening.coverage.values()):
        return False
    never_screened = spec.parameters.get("never_screened")
    return never_screened is None or never_screened.value != 1


def unused_inputs(study: Study) -> list[str]:
    """A warning for each."""
    spec = study.spec
    warnings = [*_unused_definitions(spec), *_unused_priors(spec), *_unsure_grades(spec)]
    if spec.cohort is not None and "cancer_survival" in study.tables:
        warnings.append(
            "The table cancer_survival is not used: individual women survive by their stage at "
            "diagnosis. Remove it, and give priors for figo1_survival and figo2_survival."
        )
    return warnings


def _unused_definitions(spec: StudySpec) -> Iterator[str]:
    programmes = [*spec.screened_by]
    vaccines = set()
    for scenario in spec.scenarios:
        programmes += scenario.programmes
        vaccines |= {entry.vaccine for entry in scenario.vaccination}
    defined_and_used: dict[str, tuple[Iterable[str], set[str]]] = {
        "vaccine": (spec.vaccines, vaccines),
        "algorithm": (spec.algorithms, {programme.algorithm for programme in programmes}),
        "test": (spec.tests, set(spec.catalogue.tests_of(programmes))),
    }
    for kind, (defined, used) in defined_and_used.items():
        for name in defined:
            if name not in used:
                yield f"The {kind} '{name}' is defined, but nothing in the study uses it."


def _unused_priors(spec: StudySpec) -> Iterator[str]:
    for name in spec.priors:
        if all(f"{name}[{group}]" in spec.priors for group in spec.types):
            yield f"The prior '{name}' is not used, since every group of types has its own."


def _unsure_grades(spec: StudySpec) -> Iterator[str]:
    """Individual women are tested by grade, so a grade that the flows do not show matters."""
    if spec.history is None or spec.cohort is None:
        return
    women = spec.history.female
    history = spec.transmission.histories[0]
    remedy = 'State each under [history.female], as in grades = { precancer = "cin2" }.'
    if not any(grade == "cancer" for _, grade in history.grades):
        yield (
            "No state of the study's natural history is a cancer, so individual women do not "
            "follow it: they follow that of Bogaards et al. 2011, under its force of infection."
        )
        return
    by_name = [f"{s} ({each.grade})" for s, each in women.graded.items() if each.basis == "name"]
    if by_name:
        yield f"Only their names give the grades of the states {', '.join(by_name)}. {remedy}"
    new_infections = {flow.target for flow in history.infections}
    before_cancer = history.leading_to(tuple(s for s, g in history.grades if g == "cancer"))
    ungraded = [
        state
        for state in on_the_way_to_disease(history)
        if state in before_cancer and state not in {*women.graded, *new_infections}
    ]
    if ungraded:
        yield f"Tests will see no lesion in the states {', '.join(ungraded)}. {remedy}"
