"""How a cohort crosses one age cell, in the equilibrium and the time course alike.

Flows with one rate for everyone are integrated exactly, by the matrix exponential. Debut and
infection are spread evenly over the step. Flows that vary with age, class or year (screening,
hysterectomy) are applied where cells meet. The step is second order, conserves people, and keeps
every state non-negative however high the rates.
"""

import itertools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hpvjax._runtime.linear_algebra import exponentials
from hpvjax.disease.natural_history import (
    FORCE_TIMES_SUSCEPTIBLE,
    Values,
    counts_infections,
    flow_rate,
    is_constant,
    sources,
    targets,
)
from hpvjax.schema.natural_history import Flow, NaturalHistory


class AgeCell(eqx.Module):
    """One type's natural history in one sex, as the linear maps of one step.

    A `route` is a flow of infection: from one susceptible state to one infected state.
    """

    history: NaturalHistory = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    events: tuple[Flow, ...] = eqx.field(static=True)
    """The flows applied where cells meet."""
    step: float = eqx.field(static=True)
    transmission: Float[Array, ""]
    debut_state: Float[Array, "#age state"]
    """Where people are as they debut."""
    to_end: Float[Array, "state state"]
    """From the start of the step to its end, if nobody is infected."""
    to_mean: Float[Array, "state state"]
    """From the start of the step to the mean over it."""
    infection_at_end: Float[Array, "state route"]
    """The change that each infection within the step makes by its end."""
    infection_in_mean: Float[Array, "state route"]

    @property
    def susceptible(self) -> Float[np.ndarray, "route state"]:
        return sources(self.history.infections, self.states).T

    @property
    def protectable(self) -> Bool[np.ndarray, " state"]:
        history = self.history
        taking = history.susceptible if history.protects_only_susceptible else self.states
        return np.isin(self.states, taking)

    @property
    def infected_row(self) -> int:
        return len(self.states) + len(self.history.infections)

    @property
    def susceptible_rows(self) -> list[tuple[int, int]]:
        """For each route, the rows of its susceptible state's mean and end."""
        routes = enumerate(self.history.infections, len(self.states))
        return [(mean, self.states.index(flow.source)) for mean, flow in routes]

    @property
    def mixing_rows(self) -> list[int]:
        """Those on which infection in the step depends."""
        return sorted({self.infected_row, *itertools.chain(*self.susceptible_rows)})

    @property
    def source_rows(self) -> dict[str, int]:
        counted = [state for state in self.history.counted if state in self.states]
        if counts_infections(self.history):
            counted.append(FORCE_TIMES_SUSCEPTIBLE)
        return {state: row for row, state in enumerate(counted, self.infected_row + 1)}

    def rows(
        self,
    ) -> tuple[Float[Array, "row state"], Float[Array, "#age row"], Float[Array, "row route"]]:
        """What a step gives, per unit of: each starting state, debuts, and infections.

        The rows are each state at the end of the step; and then, as means over it, each route's
        susceptible state, all the infected, and each state from which an outcome is counted.
        """
        watched = [self.history.infected, *([state] for state in self.source_rows)]
        means = np.vstack([self.susceptible, [np.isin(self.states, names) for names in watched]])
        per_state = jnp.vstack([self.to_end, means @ self.to_mean])
        per_debut = jnp.hstack([self.debut_state, self.debut_state @ means.T / 2])
        per_infection = jnp.vstack([self.infection_at_end, means @ self.infection_in_mean])
        if counts_infections(self.history):
            # No state has this name, so its row is zero but for the infections themselves.
            row = self.source_rows[FORCE_TIMES_SUSCEPTIBLE]
            per_infection = per_infection.at[row].set(1 / self.step)
        return per_state, per_debut, per_infection

    def leading_to(self, wanted: tuple[str, ...]) -> "AgeCell":
        """The same step, without the states that have no bearing on these."""
        states = self.history.leading_to(wanted)
        keep = np.array([self.states.index(state) for state in states])
        return AgeCell(
            self.history,
            states,
            tuple(flow for flow in self.events if flow.source in states),
            self.step,
            self.transmission,
            self.debut_state[:, keep],
            self.to_end[keep][:, keep],
            self.to_mean[keep][:, keep],
            self.infection_at_end[keep],
            self.infection_in_mean[keep],
        )

    def attack(self, exposure: Float[Array, "*shape"]) -> Float[Array, "2 route *shape"]:
        """Infections in the step, per unit of the two rows of `susceptible_rows`.

        `exposure` is infected partners a year. Without infection the susceptible pool only grows
        during a step; these weights on its mean and its end are right for a pool that grows
        evenly, and never take more than there is. Some of those infected rejoin the pool at once.
        """
        hazard = self.transmission * exposure * self.step
        caught = -jnp.expm1(-hazard)
        # Within 0.06 of the exact share, coth(h / 2) - 2 / h, and free of its cancellation at 0.
        on_end = caught * hazard / jnp.sqrt(hazard**2 + 36)
        on_mean = caught - on_end
        back_in_mean, back_at_end = (
            (taken + jnp.diag(self.susceptible @ change)).reshape(-1, *[1] * hazard.ndim)
            for taken, change in ((0.5, self.infection_in_mean), (1.0, self.infection_at_end))
        )
        again = 1 / (1 - on_mean * back_in_mean - on_end * back_at_end)
        return jnp.stack([on_mean * again, on_end * again])

    def event_rates(
        self, values: Values, shape: tuple[int, ...]
    ) -> Float[Array, "event class age"]:
        return jnp.stack([jnp.broadcast_to(flow_rate(flow, values), shape) for flow in self.events])

    @property
    def _chains(self) -> list[tuple[int, int]]:
        """Pairs of events of which the second can follow the first."""
        pairs = itertools.product(enumerate(self.events), repeat=2)
        return [(i, j) for (i, first), (j, second) in pairs if first.target == second.source]

    @property
    def jumps(self) -> tuple[Flow, ...]:
        """The moves that one event, or two in a row, can make."""
        return tuple(dict.fromkeys(self._paths))

    @property
    def _paths(self) -> list[Flow]:
        ends = [*((i, i) for i in range(len(self.events))), *self._chains]
        return [Flow(self.events[i].source, self.events[j].target, "jump") for i, j in ends]

    def jump_chances(
        self, leaving: Float[Array, "event class age"], entering: Float[Array, "event class age"]
    ) -> Float[Array, "jump class age"]:
        """The chance of each jump at the start of each cell, from the rates on either side."""
        hazards = (jnp.pad(leaving[..., :-1], ((0, 0), (0, 0), (1, 0))) + entering) * self.step / 2
        source = sources(self.events, self.states)
        total = jnp.tensordot(source.T @ source, hazards, 1)
        # To third order this is h / (1 + h / 2), which gives the exact mean time in a state.
        growth = 1 + total / 2 + total**2 / 4
        single = hazards * growth / (1 + total * growth)
        # Someone moved by one event is, on average, exposed to the next for half the time.
        first, second = np.array(self._chains, int).reshape(-1, 2).T
        chances = jnp.concatenate([single, single[first] * single[second] / 2])
        to_jump = np.array([[path == jump for path in self._paths] for jump in self.jumps], float)
        to_jump[:, len(self.events) :] -= to_jump[:, first]
        return jnp.tensordot(to_jump, chances, 1)

    def jump_matrix(
        self, chances: Float[Array, "jump class age"]
    ) -> Float[Array, "age class from_state to_state"]:
        source = sources(self.jumps, self.states)
        moves = np.einsum("tj,sj->jst", targets(self.jumps, self.states) - source, source)
        return jnp.eye(len(self.states)) + jnp.einsum("jca,jst->acst", chances, moves)


def make_cell(history: NaturalHistory, values: Values, step: float) -> AgeCell:
    states = history.states
    # With only events leading out of them, the susceptible states can only fill within a step.
    steady = [
        flow
        for flow in history.transitions
        if is_constant(flow, values) and flow.source not in history.susceptible
    ]
    rates = jnp.array([flow_rate(flow, values) for flow in steady])
    source = sources(steady, states)
    generator = ((targets(steady, states) - source) * rates) @ source.T
    to_end, to_mean, spread_to_mean = exponentials(generator * step)
    infection = targets(history.infections, states) - sources(history.infections, states)
    return AgeCell(
        history=history,
        states=states,
        events=tuple(flow for flow in history.transitions if flow not in steady),
        step=step,
        transmission=jnp.asarray(values[history.transmission]),
        debut_state=_debut_state(history, values, step),
        to_end=to_end,
        to_mean=to_mean,
        infection_at_end=to_mean @ infection,
        infection_in_mean=spread_to_mean @ infection,
    )


def _debut_state(history: NaturalHistory, values: Values, step: float) -> Array:
    first = np.isin(history.states, history.states[0]).astype(float)
    if history.before_debut is None:
        return jnp.asarray(first[None])
    hazards = flow_rate(history.before_debut, values) * step
    moved = -jnp.expm1(hazards / 2 - jnp.cumsum(hazards))
    return first + moved[:, None] * (np.isin(history.states, history.before_debut.target) - first)
