"""The age grid."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Float

from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, LAST_PARTNER_AGE


@dataclass(frozen=True)
class AgeGrid:
    """Equal cells of age."""

    steps_per_year: int = 1
    at_rate: bool = False
    """Whether people leave a cell at a rate, or all at once in a time step as long as it is."""

    @property
    def step(self) -> float:
        return 1 / self.steps_per_year

    @property
    def edges(self) -> Float[np.ndarray, " age+1"]:
        return FIRST_AGE + np.arange((LAST_AGE - FIRST_AGE) * self.steps_per_year + 1) * self.step

    @property
    def ages(self) -> Float[np.ndarray, " age"]:
        return self.edges[:-1] + self.step / 2

    @property
    def mixing_cells(self) -> int:
        """The number of cells, from the youngest, in which partnerships start."""
        return (LAST_PARTNER_AGE - FIRST_AGE) * self.steps_per_year

    def by_year(self, by_step: Float[Array, "step *shape"]) -> Float[Array, "year *shape"]:
        return by_step.reshape(-1, self.steps_per_year, *by_step.shape[1:]).mean(axis=1)

    def within(self, age_lo: float, age_hi: float) -> Float[np.ndarray, " age"]:
        """One in the cells of an inclusive group of whole years."""
        if not (FIRST_AGE <= age_lo <= age_hi and age_lo < LAST_AGE):
            raise ValueError(
                f"Ages {age_lo:g}-{age_hi:g} are not a group within {FIRST_AGE}-{LAST_AGE - 1}."
            )
        return ((self.ages > age_lo) & (self.ages < age_hi + 1)).astype(float)
