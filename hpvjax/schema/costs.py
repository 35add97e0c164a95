"""What things cost, in money and in health, and how the future is discounted."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import pandas as pd
from pydantic import AfterValidator

from hpvjax.engines.microsimulation.definition import treats_a_lesion
from hpvjax.models.advise.definition import SITES
from hpvjax.schema.base import Positive, Spec, Text, Year
from hpvjax.schema.errors import SpecError
from hpvjax.schema.study import Scenarios, Study

DOSE, LIFE_YEAR = "_dose", "life_year_lost"
CANCER, DEATH = "cervical_cancer", "cervical_cancer_death"
ITEMS = (
    *("screen", "further_test", "colposcopy", "treatment", CANCER, DEATH, LIFE_YEAR, "warts"),
    *(f"{site}_cancer" for site in SITES),
)
"""Beside these, a dose of each vaccine."""


def _rate(value: float) -> float:
    if not 0 <= value <= 0.2:
        raise SpecError(f"{value:g} is not between 0 and 0.2", "Write a proportion: 0.03 for 3%.")
    return value


class CostsSpec(Spec):
    format_version: Literal[1] = 1
    name: Text
    currency: Text
    table: Text
    discount_costs: Annotated[float, AfterValidator(_rate)]
    discount_health: Annotated[float, AfterValidator(_rate)]
    threshold: Positive
    """What a QALY is worth."""
    base_year: Year | None = None
    """Earlier years are not counted. Without it, the projection's first."""
    source: Text | None = None


@dataclass(frozen=True)
class Costs:
    spec: CostsSpec
    table: pd.DataFrame
    """By item, those that the model counts."""
    unused: tuple[str, ...]
    files: dict[str, bytes] = field(repr=False)


def items_of(study: Study, scenarios: Scenarios) -> tuple[str, ...]:
    """What a study's model counts under these scenarios."""
    spec, model = study.spec, study.spec.definition
    individuals, history = model.network or spec.cohort is not None, model.histories[0]
    treats = individuals or any(treats_a_lesion(flow, history) for flow in history.flows)
    sites = study.tables.get("other_cancer_incidence", {"site": ()})["site"]
    counted = {
        "screen": individuals or model.reads("screening"),
        "further_test": individuals,
        **dict.fromkeys(("colposcopy", "treatment"), treats),
        CANCER: spec.has_cancer,
        **dict.fromkeys((DEATH, LIFE_YEAR), "death" in model.outcomes),
        "warts": "warts_incidence" in study.tables,
        **{f"{site}_cancer": True for site in sites},
    }
    doses = (entry.vaccine + DOSE for each in scenarios.entries for entry in each.vaccination)
    return (*dict.fromkeys(doses), *(item for item in ITEMS if counted.get(item)))
