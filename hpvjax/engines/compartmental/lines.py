"""The method of lines in age: classes that people leave at a rate, as in Guzzetta et al. 2014.

Let x[a] hold the share in each state among the living of age class a. Then

    dx[a]/dt = r[a] (x[a - 1] - x[a]) + Q[a] x[a] + force[a] B x[a],

where r is `GriddedPopulation.renewal`, Q holds the rates of the flows, and B moves the susceptible
to infection. This is first-order upwinding in age. Deaths are divided out, so they appear only in
r. Those yet to debut have states of their own.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hpvjax._runtime.linear_algebra import divide, short_sum
from hpvjax.disease.natural_history import (
    FORCE_TIMES_SUSCEPTIBLE,
    Values,
    counts_infections,
    flow_rate,
    sources,
    targets,
)
from hpvjax.engines.compartmental.people import AGE, LEVEL, on_axes, total
from hpvjax.engines.compartmental.sweep import AbstractSweep, Exposure, SweepResult
from hpvjax.engines.compartmental.system import System
from hpvjax.schema.natural_history import Flow, NaturalHistory


class Equations(eqx.Module):
    """One sex's states and flows, with those before debut. People are born in the first state."""

    history: NaturalHistory = eqx.field(static=True)

    @property
    def _before_debut(self) -> dict[str, str]:
        """For each state that debut leads to, the one that it leads from."""
        early = self.history.before_debut
        states = (self.history.states[0], *([early.target] if early else []))
        return {state: f"{state} before debut" for state in states}

    @property
    def states(self) -> tuple[str, ...]:
        """The names of all states: those before debut, and then the natural history's."""
        return (*self._before_debut.values(), *self.history.states)

    def among(self, states: tuple[str, ...]) -> Bool[np.ndarray, " state"]:
        """Whether each state is one of these."""
        return np.isin(self.states, states)

    @property
    def susceptible(self) -> Float[np.ndarray, "route state"]:
        """A matrix that is 1 at the susceptible state of each flow of infection, or route."""
        return sources(self.history.infections, self.states).T

    @property
    def infection(self) -> Float[np.ndarray, "state route"]:
        """The change in each state that one infection by each route makes."""
        return targets(self.history.infections, self.states) - self.susceptible.T

    @property
    def flows(self) -> list[Flow]:
        """Every flow but infection, ageing and switching. Those of debut read the value `debut`."""
        before_debut = self._before_debut
        early = self.history.before_debut
        debuts = [Flow(waiting, state, "debut") for state, waiting in before_debut.items()]
        flows = [*self.history.transitions, *debuts]
        if early is not None:
            flows.append(Flow(before_debut[early.source], before_debut[early.target], early.rate))
        return flows

    def generator(
        self, values: Values, shape: tuple[int, ...]
    ) -> Float[Array, "age group to_state from_state"]:
        """Build Q, the matrix of the rates of `flows` per year.

        Args:
            values: The values that the flows read, for one HPV type.
            shape: That of [vaccination, risk, class, age]. The first three become one axis.
        """
        flows = self.flows
        rates = [jnp.broadcast_to(flow_rate(flow, values), shape) for flow in flows]
        by_flow = jnp.stack(rates).reshape(len(flows), -1, shape[-1])
        source = sources(flows, self.states)
        moves = np.einsum("tf,sf->fts", targets(flows, self.states) - source, source)
        return jnp.tensordot(by_flow.T, moves, 1)


class LineSweep(AbstractSweep):
    """The steady state when people age at a rate: (r - Q - force B) x[a] = r x[a - 1].

    All but infection is inverted once, and infection is a low-rank update of that. Lasting levels
    are solved apart, each as a `block`; levels between which people switch make one block.

    Attributes:
        equations: The states and flows.
        transmission: The probability of infection from an infected partner.
        newborn: The states of those who enter the youngest class.
        carried: What a class holds for each person in the class below, if nobody is infected.
        infection: The change that each infection a year makes to that.
        susceptible: The index of each route's susceptible state within a block.
        groups: The lengths of the axes of vaccination, risk and class, which `class` stands for.
    """

    equations: Equations
    transmission: Float[Array, ""]
    newborn: Float[Array, "class block state"]
    carried: Float[Array, "age class from_state to_state"]
    infection: Float[Array, "age class route state"]
    susceptible: tuple[int, ...] = eqx.field(static=True)
    groups: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, system: System, sex: int, values: Values) -> None:
        population = system.population
        shares = system.lasting_shares(sex)
        self.groups = (len(shares), 1, shares.shape[1])
        self.equations = equations = Equations(system.disease.histories[sex])
        self.transmission = jnp.asarray(values[equations.history.transmission])
        levels = population.level_shares.shape[1]
        size = len(equations.states)
        joined = np.eye(1 if population.switching is None else levels)
        generator = equations.generator(
            {**values, "debut": population.debut_hazard[sex]},
            shape=(*self.groups, len(population.grid.ages)),
        )
        generator = jnp.kron(joined[None, None], generator)
        if population.switching is not None:
            debuted = np.diag(equations.among(equations.history.states))
            generator += jnp.kron(population.switching[sex, :, None], debuted[None, None])
        identity = jnp.eye(size * len(joined))
        renewal = population.renewal[sex, :, None, None, None]
        staying = divide(renewal * identity - generator, identity).swapaxes(-1, -2)
        self.carried = staying * renewal
        self.infection = jnp.kron(joined, equations.infection).T @ staying
        self.susceptible = tuple(np.kron(joined, equations.susceptible).argmax(axis=1).tolist())
        born = np.tile(np.eye(size)[0], levels).reshape(-1, len(identity))
        self.newborn = shares.reshape(-1, 1, 1) * born

    def _states(self, exposure: Exposure) -> Float[Array, "age class level state"]:
        levels, ages = exposure.shape
        pools = np.array(self.susceptible)
        routes = len(self.equations.history.infections)
        force = jnp.repeat(self.transmission * exposure.T, routes, axis=1)
        force = force.reshape(ages, 1, -1, len(pools), 1) * np.eye(len(pools))
        feedback = self.infection[:ages, :, None, :, pools].swapaxes(-1, -2)
        within_class = short_sum(force[..., None] * feedback[..., None, :, :], axis=-2)
        attack = divide(jnp.eye(len(pools)) - within_class, force)

        def next_class(below: Array, cell: tuple[Array, ...]) -> tuple[Array, Array]:
            carried, infection, attack = cell
            uninfected = below @ carried
            at_risk = jnp.stack([uninfected[..., pool] for pool in self.susceptible], axis=-1)
            infections = short_sum(attack * at_risk[..., None, :], axis=-1)
            here = uninfected + short_sum(infections[..., None] * infection[:, None], axis=-2)
            return here, here

        cells = (self.carried[:ages], self.infection[:ages], attack)
        states = jax.lax.scan(next_class, self.newborn, cells)[1]
        return states.reshape(*states.shape[:2], levels, -1)

    def _infected(self, states: Array) -> Float[Array, "level age"]:
        infected = self.equations.among(self.equations.history.infected)
        return short_sum(states @ infected.astype(float), axis=1).T

    def infected(self, exposure: Exposure) -> Float[Array, "level age"]:
        """The share of people who are infected, under this exposure."""
        return self._infected(self._states(exposure))

    def __call__(self, exposure: Exposure) -> SweepResult:
        """The whole steady state under this exposure."""
        states = self._states(exposure)
        history = self.equations.history
        by_state = states.transpose(3, 1, 2, 0).reshape(-1, *self.groups, *exposure.shape)
        people = dict(zip(self.equations.states, jnp.unstack(by_state), strict=True))
        occupancy = {state: people[state] for state in history.counted}
        if counts_infections(history):
            susceptible = total(people[state] for state in history.susceptible)
            force = on_axes(self.transmission * exposure, LEVEL, AGE)
            occupancy[FORCE_TIMES_SUSCEPTIBLE] = force * susceptible
        return SweepResult(people, self._infected(states)[None], occupancy)
