"""Risk strata on the age grid: who is in each, and who moves between them where cells meet.

People move between strata whatever their HPV, their level of activity and their screening. So the
moves are found once, before any HPV type is solved. A stratum may have excess deaths, which the
study's death rates are taken to include: they change the strata's shares, and not the population.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.engines.compartmental.people import RISK, Moves

HalfSteps = Float[Array, "sex to from age"]
"""Of those in each stratum, the share who are alive and in each other half a step later."""

Shares = Float[Array, "sex risk age"]


class RiskStep(eqx.Module):
    """The risk strata during one step, or during many with a leading axis of steps.

    Attributes:
        shares: The share of the living who are in each stratum, within each cell of age.
        before: The moves in the second half of the step before, when people were a cell younger.
            None if there is only one stratum.
        after: The moves in the first half of this step.
    """

    shares: Float[Array, "*step sex risk age"]
    before: Float[Array, "*step sex to from age"] | None = None
    after: Float[Array, "*step sex to from age"] | None = None

    def moves(self, sex: int) -> tuple[Moves | None, Moves | None]:
        """One sex's moves `before` and `after`, in one step."""
        if self.before is None or self.after is None:
            return None, None
        return Moves.of(self.before[sex], RISK), Moves.of(self.after[sex], RISK)


class RiskFlows(eqx.Module):
    """How people pass through a study's risk strata.

    Attributes:
        at_entry: The share in each stratum at the youngest age.
        half_steps: For the year before the projection, and then for each year until the rates stop
            changing. Each is the exponential of half a step of the matrix of rates.
    """

    at_entry: Float[Array, " risk"]
    half_steps: Float[Array, "year sex to from age"]

    def at_equilibrium(self) -> RiskStep:
        """The strata if the rates of the year before the projection had always held."""
        rates = self.half_steps[0]

        def next_cell(arriving: Shares, half_step: HalfSteps) -> tuple[Shares, Shares]:
            _, within = _among_the_living(half_step, arriving)
            return _among_the_living(half_step, within)[1], within

        entering = jnp.broadcast_to(self.at_entry[:, None], (*rates.shape[:2], 1))
        _, within = jax.lax.scan(next_cell, entering, jnp.moveaxis(rates[..., None], -2, 0))
        return self._step(jnp.moveaxis(within[..., 0], 0, -1), rates, rates)

    def over_time(self, start: RiskStep, rows: np.ndarray) -> RiskStep:
        """The strata in each step from an equilibrium, given each step's row of `half_steps`."""

        def next_step(last: tuple[Shares, Array], row: Array) -> tuple[tuple, RiskStep]:
            shares, last_row = last
            step = self._step(shares, self.half_steps[last_row], self.half_steps[row])
            return (step.shares, row), step

        first = (start.shares, jnp.zeros((), rows.dtype))
        return jax.lax.scan(next_step, first, jnp.asarray(rows))[1]

    def _step(self, last_shares: Shares, last: HalfSteps, present: HalfSteps) -> RiskStep:
        before, leaving = _among_the_living(last, last_shares)
        entering = jnp.broadcast_to(self.at_entry[:, None], leaving[..., :1].shape)
        arriving = jnp.concatenate([entering, leaving[..., :-1]], axis=-1)
        after, shares = _among_the_living(present, arriving)
        # Nobody who has debuted reaches the first cell, so its moves `before` may be anything.
        return RiskStep(shares, jnp.roll(before, 1, axis=-1), after)


def _among_the_living(half_step: HalfSteps, shares: Shares) -> tuple[HalfSteps, Shares]:
    """Scale half a step's moves so that shares still add up to 1. Return them and those shares."""
    later = (half_step * shares[:, None]).sum(axis=2)
    surviving = later.sum(axis=1, keepdims=True)
    return half_step / surviving[:, None], later / surviving
