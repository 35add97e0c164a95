"""The model of Baussano et al. 2013. Its flows are in `definition.py`, beside this file."""

from jaxtyping import Array

from hpvjax.models.base import CompartmentalModel
from hpvjax.models.baussano.clearance import Clearance
from hpvjax.population.mixing import PreferredAgeGroup


class BaussanoModel(CompartmentalModel):
    """Infection by age and time since infection, ending in immunity (SIR) or not (SIS)."""

    def mixing(self) -> PreferredAgeGroup:
        """Partners come from one's own five-year age group, or from any age."""
        return PreferredAgeGroup(
            age_mixing=self.parameters["age_mixing"],
            level_mixing=self.parameters["level_mixing"],
            balance=self.parameters["balance"],
        )

    def values(self) -> dict[str, Array]:
        """The parameters, and the rates of leaving each class of time since infection."""
        values = super().values()
        clearance = Clearance(
            initial=values["clearance"],
            decay=values["clearance_decay"],
            shape=values["clearance_shape"],
        )
        duration_classes = self.histories[0].infected
        clearing, passing_on = clearance.by_class(len(duration_classes))
        for index, state in enumerate(duration_classes):
            values[f"{state}_clears"] = clearing[..., index]
            values[f"{state}_lasts"] = passing_on[..., index]
        return values
