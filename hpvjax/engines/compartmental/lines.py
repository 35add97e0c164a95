"""The method of lines in age: classes that people leave at a rate, as in Guzzetta et al. 2014.

This is first-order upwinding, and an ordinary differential equation for each state, age and level.
Those yet to debut have states of their own. Deaths are divided out, so states are shares of the
living.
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
from hpvjax.engines.compartmental.sweep import AbstractSweep, Exposure, Swept
from hpvjax.engines.compartmental.system import System
from hpvjax.schema.natural_history import Flow, NaturalHistory


class Equations(eqx.Module):
    """One sex's states and flows, with those before debut. People are born in the first state."""

    history: NaturalHistory = eqx.field(static=True)

    @property
    def _virgins(self) -> dict[str, str]:
        """For each state that debut leads to, the one that it leads from."""
        early = self.history.before_debut
        states = (self.history.states[0], *([early.target] if early else []))
        return {state: f"{state} before debut" for state in states}

    @property
    def states(self) -> tuple[str, ...]:
        return (*self._virgins.values(), *self.history.states)

    def among(self, states: tuple[str, ...]) -> Bool[np.ndarray, " state"]:
        return np.isin(self.states, states)

    @property
    def protectable(self) -> Bool[np.ndarray, " state"]:
        history = self.history
        if not history.protects_only_susceptible:
            return self.among(self.states)
        return self.among((*history.susceptible, *self._virgins.values()))

    @property
    def susceptible(self) -> Float[np.ndarray, "route state"]:
        return sources(self.history.infections, self.states).T

    @property
    def infection(self) -> Float[np.ndarray, "state route"]:
        return targets(self.history.infections, self.states) - self.susceptible.T

    def generator(
        self, system: System, sex: int, values: Values, classes: int
    ) -> Float[Array, "to_state from_state class age"]:
        """Of every flow but infection, ageing and switching."""
        virgins, early = self._virgins, self.history.before_debut
        flows = [*self.history.transitions, *(Flow(v, s, "debut") for s, v in virgins.items())]
        if early is not None:
            flows.append(Flow(virgins[early.source], virgins[early.target], early.rate))
        debut = system.population.debut_hazard[sex]
        rates = [flow_rate(flow, {**values, "debut": debut}) for flow in flows]
        by_flow = jnp.stack([jnp.broadcast_to(rate, (classes, len(debut))) for rate in rates])
        source = sources(flows, self.states)
        moves = np.einsum("tf,sf->tsf", targets(flows, self.states) - source, source)
        return jnp.tensordot(moves, by_flow, 1)


class LineSweep(AbstractSweep):
    """Each age class balances what it gets from the one below.

    All but infection is inverted once, and infection is a low-rank update of that. Lasting levels
    are solved apart, each as a `block`; levels between which people switch make one block.
    """

    equations: Equations
    transmission: Float[Array, ""]
    newborn: Float[Array, "class block state"]
    carried: Float[Array, "age class from_state to_state"]
    """What a class holds for each person in the class below, if nobody is infected."""
    infection: Float[Array, "age class route state"]
    """The change that each infection a year makes to that."""
    susceptible: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, system: System, sex: int, values: Values) -> None:
        population, shares = system.population, system.class_shares(sex)
        self.equations = equations = Equations(system.disease.histories[sex])
        self.transmission = jnp.asarray(values[equations.history.transmission])
        levels, size = population.level_shares.shape[1], len(equations.states)
        joined = np.eye(1 if population.switching is None else levels)
        generator = equations.generator(system, sex, values, len(shares)).transpose(3, 2, 0, 1)
        generator = jnp.kron(joined[None, None], generator)
        if population.switching is not None:
            debuted = np.diag(equations.among(equations.history.states))
            generator += jnp.kron(population.switching[sex, :, None], debuted[None, None])
        identity, renewal = (
            jnp.eye(size * len(joined)),
            population.renewal[sex, :, None, None, None],
        )
        staying = divide(renewal * identity - generator, identity).swapaxes(-1, -2)
        self.carried = staying * renewal
        self.infection = jnp.kron(joined, equations.infection).T @ staying
        self.susceptible = tuple(np.kron(joined, equations.susceptible).argmax(axis=1).tolist())
        born = np.tile(np.eye(size)[0], levels).reshape(-1, len(identity))
        self.newborn = shares[:, None, None] * born

    def _states(self, exposure: Exposure) -> Float[Array, "age class level state"]:
        (levels, ages), pools = exposure.shape, np.array(self.susceptible)
        routes = len(self.equations.history.infections)
        force = jnp.repeat(self.transmission * exposure.T, routes, axis=1)
        force = force.reshape(ages, 1, -1, len(pools), 1) * np.eye(len(pools))
        feedback = self.infection[:ages, :, None, :, pools].swapaxes(-1, -2)
        caught = short_sum(force[..., None] * feedback[..., None, :, :], axis=-2)
        attack = divide(jnp.eye(len(pools)) - caught, force)

        def settle(below: Array, cell: tuple[Array, ...]) -> tuple[Array, Array]:
            carried, infection, attack = cell
            spared = below @ carried
            at_risk = jnp.stack([spared[..., pool] for pool in self.susceptible], axis=-1)
            infections = short_sum(attack * at_risk[..., None, :], axis=-1)
            here = spared + short_sum(infections[..., None] * infection[:, None], axis=-2)
            return here, here

        cells = (self.carried[:ages], self.infection[:ages], attack)
        states = jax.lax.scan(settle, self.newborn, cells)[1]
        return states.reshape(*states.shape[:2], levels, -1)

    def _infected(self, states: Array) -> Float[Array, "level age"]:
        infected = self.equations.among(self.equations.history.infected)
        return short_sum(states @ infected.astype(float), axis=1).T

    def infected(self, exposure: Exposure) -> Float[Array, "level age"]:
        return self._infected(self._states(exposure))

    def __call__(self, exposure: Exposure) -> Swept:
        states, names = self._states(exposure), self.equations.states
        occupancy = {s: states[..., names.index(s)] for s in self.equations.history.counted}
        if counts_infections(self.equations.history):
            susceptible = states @ self.equations.susceptible.sum(axis=0)
            force = self.transmission * exposure.T[:, None]
            occupancy[FORCE_TIMES_SUSCEPTIBLE] = force * susceptible
        return Swept(states, self._infected(states), occupancy)
