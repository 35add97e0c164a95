"""Baussano et al. 2013. Its flows are in `spec.models.baussano`."""

from jaxtyping import Array

from hpvjax.models.base import CompartmentalModel
from hpvjax.models.baussano.clearance import Clearance
from hpvjax.population.mixing import PreferredAgeGroup


class BaussanoModel(CompartmentalModel):
    """Infection by age and time since infection, ending in immunity (SIR) or not (SIS)."""

    def mixing(self) -> PreferredAgeGroup:
        names = ("age_mixing", "level_mixing", "balance")
        return PreferredAgeGroup(*(self.parameters[name] for name in names))

    def values(self) -> dict[str, Array]:
        values, classes = super().values(), self.histories[0].infected
        clearance = Clearance(*(values[f"clearance{part}"] for part in ("", "_decay", "_shape")))
        clears, lasts = clearance.by_class(len(classes))
        for index, state in enumerate(classes):
            values |= {f"{state}_clears": clears[..., index], f"{state}_lasts": lasts[..., index]}
        return values
