"""The cells of age on which a population is laid out."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Array, Float

from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, LAST_PARTNER_AGE


@dataclass(frozen=True)
class AgeGrid:
    """Cells of equal width, from `FIRST_AGE` to `LAST_AGE`.

    Attributes:
        steps_per_year: The number of cells in one year of age.
        at_rate: How people age. If false, everyone moves to the next cell together, after a time
            step as long as a cell is wide. If true, people leave a cell at a constant rate.
    """

    steps_per_year: int = 1
    at_rate: bool = False

    @property
    def step(self) -> float:
        """The width of a cell, in years."""
        return 1 / self.steps_per_year

    @property
    def edges(self) -> Float[np.ndarray, " age+1"]:
        """The age at which each cell starts, and the age at which the last one ends."""
        cells = (LAST_AGE - FIRST_AGE) * self.steps_per_year
        return FIRST_AGE + np.arange(cells + 1) * self.step

    @property
    def ages(self) -> Float[np.ndarray, " age"]:
        """The age at the middle of each cell."""
        return self.edges[:-1] + self.step / 2

    @property
    def mixing_cells(self) -> int:
        """The number of cells, from the youngest, in which partnerships start."""
        return (LAST_PARTNER_AGE - FIRST_AGE) * self.steps_per_year

    def by_year(self, by_step: Float[Array, "step *shape"]) -> Float[Array, "year *shape"]:
        """Average a series over the time steps of each year."""
        return by_step.reshape(-1, self.steps_per_year, *by_step.shape[1:]).mean(axis=1)

    def within(self, age_lo: float, age_hi: float) -> Float[np.ndarray, " age"]:
        """Mark the cells of an age group.

        Args:
            age_lo: The youngest age, in whole years.
            age_hi: The oldest age, which is included. It is infinite for an open group.

        Returns:
            1 in the cells of the group, and 0 in the others.

        Raises:
            ValueError: If the group does not start on the grid, or ends before it starts.
        """
        if not (FIRST_AGE <= age_lo <= age_hi and age_lo < LAST_AGE):
            raise ValueError(
                f"Ages {age_lo:g}-{age_hi:g} are not a group within {FIRST_AGE}-{LAST_AGE - 1}."
            )
        return ((self.ages > age_lo) & (self.ages < age_hi + 1)).astype(float)
