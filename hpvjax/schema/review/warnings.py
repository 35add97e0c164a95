"""The warnings that a study deserves whatever its scenarios are, and before any fit."""

from hpvjax.schema.review.plausibility import doubts_about
from hpvjax.schema.review.unused import unused_inputs
from hpvjax.schema.study import Study


def study_warnings(study: Study) -> list[str]:
    """List a warning for each thing in a study that is implausible, or is stated but not used."""
    return [
        *(doubt.sentence() for doubt in doubts_about(study)),
        *unused_inputs(study),
        *_ignored_vaccination(study),
    ]


def _ignored_vaccination(study: Study) -> list[str]:
    """A warning if data are from after a scenario starts, but no scenario is said to be history."""
    spec = study.spec
    last_years_of_data = [
        last for outcome in spec.targets for _, last in study.periods(outcome) or ()
    ]
    first_years_of_doses = [
        entry.start for scenario in spec.scenarios for entry in scenario.vaccination
    ]
    if (
        spec.vaccination_history
        or not last_years_of_data
        or not first_years_of_doses
        or min(first_years_of_doses) > max(last_years_of_data)
    ):
        return []
    return [
        f"The data up to {max(last_years_of_data)} are fitted as if nobody had been vaccinated. "
        "If a scenario took place, name it as `vaccination_history`."
    ]
