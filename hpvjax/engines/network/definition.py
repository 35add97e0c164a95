"""What the network engine can do."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hpvjax.schema.engine_definition import EngineDefinition
from hpvjax.schema.terms import COHORT_AGE

if TYPE_CHECKING:
    from hpvjax.schema.study_spec import StudySpec


class PartnershipNetwork(EngineDefinition):
    """Simulates individual women and men, their partnerships, infections and screening."""

    implementation = "hpvjax.engines.network.engine:NetworkEngine"
    is_deterministic = False
    methods = ("emulated", "lhs")
    fits_through_time = False
    uses_surveys = False
    simulates_visits = True
    youngest_age = COHORT_AGE
    least_positives = 10
    observes = frozenset(
        {
            "partners",
            "vaccination_status",
            "visits",
            "abnormal_screens",
            "histology",
            "sequelae",
            "infections",
        }
    )

    def offers_float32(self, spec: StudySpec) -> bool:
        return False

    def screening_ages(self, spec: StudySpec) -> tuple[int, int]:
        youngest, oldest = spec.network.screening_ages
        return youngest, oldest

    def summary(self, spec: StudySpec) -> list[str]:
        network = spec.network
        runs = sum(network.waves) + network.checks
        person_years = runs * network.cost
        return [
            f"Network: {runs:,} runs of {network.people:,} people, {person_years:.2g} person-years"
        ]

    def assumptions(self, spec: StudySpec, quick: bool) -> list[str]:
        network = spec.network
        youngest, oldest = network.screening_ages
        fewer = ", or fewer in a quick look" if quick else ""
        return [
            f"Women are screened by `{network.algorithm}` at ages {youngest}-{oldest}.",
            f"Each projection simulates {network.projected_people:,} people{fewer}.",
        ]


NETWORK = PartnershipNetwork()
