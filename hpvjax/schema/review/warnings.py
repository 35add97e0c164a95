"""The warnings that a study deserves whatever its scenarios are, and before any fit."""

from hpvjax.schema.review.plausibility import doubts_about
from hpvjax.schema.review.unused import unused_inputs
from hpvjax.schema.study import Study


def study_warnings(study: Study) -> list[str]:
    """Of what is implausible in a study, and of what it states but does not use."""
    return [
        *(doubt.sentence() for doubt in doubts_about(study)),
        *unused_inputs(study),
        *_ignored_vaccination(study),
    ]


def _ignored_vaccination(study: Study) -> list[str]:
    spec = study.spec
    ends = [last for outcome in spec.targets for _, last in study.periods(outcome) or ()]
    starts = [entry.start for scenario in spec.scenarios for entry in scenario.vaccination]
    if spec.vaccination_history or not (ends and starts) or min(starts) > max(ends):
        return []
    return [
        f"The data up to {max(ends)} are fitted as if nobody had been vaccinated. "
        "If a scenario took place, name it as `vaccination_history`."
    ]
