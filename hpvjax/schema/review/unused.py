"""What a study states that has no effect on its results, or not the one that it seems to have."""

from collections.abc import Iterable, Iterator

from hpvjax.schema.study import Study
from hpvjax.schema.study_spec import StudySpec


def screens_anyone(spec: StudySpec) -> bool:
    """Whether the study's `[screening]` reaches any woman, before a scenario changes it."""
    if spec.screening is None or not any(spec.screening.coverage.values()):
        return False
    never_screened = spec.parameters.get("never_screened")
    return never_screened is None or never_screened.value != 1


def unused_inputs(study: Study) -> list[str]:
    """A warning for each definition, prior or table of a study that has no effect."""
    spec = study.spec
    return [
        *_unused_definitions(spec),
        *_unused_priors(spec),
        *_unread_values(spec),
        *spec.engine.warnings(study),
    ]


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


def _unread_values(spec: StudySpec) -> Iterator[str]:
    for name in spec.definition.unread_values:
        yield (
            f"The natural history no longer reads '{name}', which the {spec.model} model derives. "
            "A parameter that acts only through it has no effect: fix its value."
        )
