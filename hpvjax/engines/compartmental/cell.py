"""How a birth cohort crosses one cell of age, in the equilibrium and the time course alike.

Let x hold the share of people in each state, Q the rates that are the same for everyone, and h the
step. With X = Q h, these flows are integrated exactly:

    x at the end of the step = exp(X) x,        mean of x over the step = (exp(X) - 1) / X  x.

Debut and infection are spread evenly over the step. Flows that vary with age, class or year, such
as screening and hysterectomy, are called events. They are applied as jumps where two cells meet,
with half a step of the rate on either side. The step is second order, conserves people, and keeps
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
    """One HPV type's natural history in one sex, as the linear maps of one step.

    A `route` is a flow of infection, from one susceptible state to one infected state.

    Attributes:
        history: The natural history.
        states: Those of its states that are followed.
        events: The flows that are applied where cells meet.
        step: The width of a cell, in years.
        transmission: The probability of infection from an infected partner.
        debut_state: The share in each state, among people as they debut.
        to_end: From the start of the step to its end, if nobody is infected.
        to_mean: From the start of the step to the mean over it, if nobody is infected.
        infection_at_end: The change that each infection within the step makes by its end.
        infection_in_mean: The change that it makes to the mean over the step.
    """

    history: NaturalHistory = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    events: tuple[Flow, ...] = eqx.field(static=True)
    step: float = eqx.field(static=True)
    transmission: Float[Array, ""]
    debut_state: Float[Array, "#age state"]
    to_end: Float[Array, "state state"]
    to_mean: Float[Array, "state state"]
    infection_at_end: Float[Array, "state route"]
    infection_in_mean: Float[Array, "state route"]

    @property
    def susceptible(self) -> Float[np.ndarray, "route state"]:
        """A matrix that is 1 at the susceptible state of each route."""
        return sources(self.history.infections, self.states).T

    @property
    def protectable(self) -> Bool[np.ndarray, " state"]:
        """Whether a vaccine can protect someone who is in each state."""
        history = self.history
        taking = history.susceptible if history.protects_only_susceptible else self.states
        return np.isin(self.states, taking)

    @property
    def infected_row(self) -> int:
        """The index, among `rows`, of the mean share who are infected."""
        return len(self.states) + len(self.history.infections)

    @property
    def susceptible_rows(self) -> list[tuple[int, int]]:
        """For each route, the indices among `rows` of its susceptible state's mean and end."""
        routes = enumerate(self.history.infections, len(self.states))
        return [(mean, self.states.index(flow.source)) for mean, flow in routes]

    @property
    def mixing_rows(self) -> list[int]:
        """The indices, among `rows`, of all that infection within the step depends on."""
        return sorted({self.infected_row, *itertools.chain(*self.susceptible_rows)})

    @property
    def source_rows(self) -> dict[str, int]:
        """The index among `rows` of each mean that `outcome_flows` needs, by its name there."""
        counted = [state for state in self.history.counted if state in self.states]
        if counts_infections(self.history):
            counted.append(FORCE_TIMES_SUSCEPTIBLE)
        return {state: row for row, state in enumerate(counted, self.infected_row + 1)}

    def rows(
        self,
    ) -> tuple[Float[Array, "row state"], Float[Array, "#age row"], Float[Array, "row route"]]:
        """Give everything that a step computes, as the rows of three matrices.

        The rows are each state at the end of the step; and then, as means over it, each route's
        susceptible state, all the infected, and each of `source_rows`.

        Returns:
            The rows per person who starts in each state, per debut, and per infection.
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
        """Return the same step, without the states that cannot lead to any of `wanted`."""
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
        """Give the infections in a step, as weights on the two rows of `susceptible_rows`.

        With a hazard H over the step, a share 1 - exp(-H) of a fixed pool of susceptible people is
        infected. But the pool grows during a step, so that share is split over its mean and its
        end. The weights are right for a pool that grows evenly, and never take more than there is.
        Some of those infected rejoin the pool within the step, which adds a geometric series.

        Args:
            exposure: The infected partners that a person meets in a year.

        Returns:
            The weight on the pool's mean and that on its end, both taken with no infection.
        """
        hazard = self.transmission * exposure * self.step
        infected = -jnp.expm1(-hazard)
        # Within 0.06 of the exact share, coth(h / 2) - 2 / h, and free of its cancellation at 0.
        on_end = infected * hazard / jnp.sqrt(hazard**2 + 36)
        on_mean = infected - on_end
        back_in_mean, back_at_end = (
            (taken + jnp.diag(self.susceptible @ change)).reshape(-1, *[1] * hazard.ndim)
            for taken, change in ((0.5, self.infection_in_mean), (1.0, self.infection_at_end))
        )
        reinfection = 1 / (1 - on_mean * back_in_mean - on_end * back_at_end)
        return jnp.stack([on_mean * reinfection, on_end * reinfection])

    def event_rates(
        self, values: Values, shape: tuple[int, ...]
    ) -> Float[Array, "event class age"]:
        """The rate of each of `events` per year, broadcast to a `shape` of [class, age]."""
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

    def jump_probabilities(
        self, leaving: Float[Array, "event class age"], entering: Float[Array, "event class age"]
    ) -> Float[Array, "jump class age"]:
        """Give the probability of each of `jumps` at the start of each cell.

        Args:
            leaving: The rates of the events in the step before, when people were one cell younger.
            entering: Their rates in the step that begins.
        """
        hazards = (jnp.pad(leaving[..., :-1], ((0, 0), (0, 0), (1, 0))) + entering) * self.step / 2
        source = sources(self.events, self.states)
        total = jnp.tensordot(source.T @ source, hazards, 1)
        # To third order this is h / (1 + h / 2), which gives the exact mean time in a state.
        growth = 1 + total / 2 + total**2 / 4
        single = hazards * growth / (1 + total * growth)
        # Someone moved by one event is, on average, exposed to the next for half the time.
        first, second = np.array(self._chains, int).reshape(-1, 2).T
        probabilities = jnp.concatenate([single, single[first] * single[second] / 2])
        to_jump = np.array([[path == jump for path in self._paths] for jump in self.jumps], float)
        to_jump[:, len(self.events) :] -= to_jump[:, first]
        return jnp.tensordot(to_jump, probabilities, 1)

    def jump_matrix(
        self, probabilities: Float[Array, "jump class age"]
    ) -> Float[Array, "age class from_state to_state"]:
        """Arrange the probabilities of `jumps` as a transition matrix for each age and class."""
        source = sources(self.jumps, self.states)
        moves = np.einsum("tj,sj->jst", targets(self.jumps, self.states) - source, source)
        return jnp.eye(len(self.states)) + jnp.einsum("jca,jst->acst", probabilities, moves)


def make_cell(history: NaturalHistory, values: Values, step: float) -> AgeCell:
    """Compute the linear maps of one step.

    Args:
        history: One sex's natural history.
        values: The values that its flows read, for one HPV type.
        step: The width of a cell, in years.
    """
    states = history.states
    # With only events leading out of them, the susceptible states can only fill within a step.
    constant = [
        flow
        for flow in history.transitions
        if is_constant(flow, values) and flow.source not in history.susceptible
    ]
    rates = jnp.array([flow_rate(flow, values) for flow in constant])
    source = sources(constant, states)
    generator = ((targets(constant, states) - source) * rates) @ source.T
    to_end, to_mean, spread_to_mean = exponentials(generator * step)
    infection = targets(history.infections, states) - sources(history.infections, states)
    return AgeCell(
        history=history,
        states=states,
        events=tuple(flow for flow in history.transitions if flow not in constant),
        step=step,
        transmission=jnp.asarray(values[history.transmission]),
        debut_state=_debut_state(history, values, step),
        to_end=to_end,
        to_mean=to_mean,
        infection_at_end=to_mean @ infection,
        infection_in_mean=spread_to_mean @ infection,
    )


def _debut_state(history: NaturalHistory, values: Values, step: float) -> Array:
    """People debut in the first state, unless `before_debut` has moved them by mid-cell."""
    first = np.isin(history.states, history.states[0]).astype(float)
    if history.before_debut is None:
        return jnp.asarray(first[None])
    hazards = flow_rate(history.before_debut, values) * step
    moved = -jnp.expm1(hazards / 2 - jnp.cumsum(hazards))
    return first + moved[:, None] * (np.isin(history.states, history.before_debut.target) - first)
