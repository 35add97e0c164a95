"""One transition of NumPyro's NUTS, as a pure function, on any density and in any frame."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    dual_averaging,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from hpvjax.calibration.problem import Point

MAX_TREE_DEPTH = 9

UNSEEN = 1e300
"""Stands for a potential that has not been computed, so that any true one is accepted."""

_average = dual_averaging()[1]


class Density(Protocol):
    """A pytree with minus a log density."""

    def potential(self, point: Point) -> Float[Array, ""]: ...


class Coordinates(Protocol):
    """A pytree with a smooth one-to-one map."""

    def place(self, coordinates: Array) -> tuple[Point, Float[ArrayLike, ""]]:
        """The point, and the logarithm of the Jacobian, up to a constant."""


class Walk(NamedTuple):
    density: Density
    frame: Coordinates
    acceptance: Float[ArrayLike, ""]
    adapting: Bool[ArrayLike, ""]


class State(NamedTuple):
    coordinates: Any
    potential: Any
    gradient: Any
    fresh: Any
    """The next transition only computes those two, which spares compiling the gradient twice."""
    step_size: Any
    averaging: tuple

    @staticmethod
    def at(coordinates: Float[np.ndarray, " coordinate"], step_size: float) -> "State":
        zero, size = np.float64(0), np.float64(step_size)
        averaging = (zero, zero, zero, np.int64(0), np.log(2 * size))
        return State(coordinates, np.float64(UNSEEN), 0 * coordinates, np.True_, size, averaging)

    def refreshed(self) -> "State":
        """For a new density."""
        unseen = jnp.full_like(self.potential, UNSEEN)
        return self._replace(potential=unseen, fresh=jnp.ones_like(self.fresh))


class Transition(NamedTuple):
    """The field names are ArviZ's, but for the first and last."""

    point: Any
    diverging: Any
    n_steps: Any
    acceptance_rate: Any
    energy: Any
    solver_failures: Any


def either(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


def nuts_step(walk: Walk, state: State, key: PRNGKeyArray) -> tuple[State, Transition]:
    def potential(coordinates: Array) -> Array:
        point, log_volume = walk.frame.place(coordinates)
        return walk.density.potential(point) - log_volume

    def leapfrog(*arguments: Any) -> IntegratorState:
        after = velocity_verlet(potential, euclidean_kinetic_energy)[1](*arguments)
        solved = jnp.isfinite(after.potential_energy + after.z_grad.sum())
        return after._replace(r=jnp.where(solved, after.r, jnp.nan))

    for_momentum, for_tree = jax.random.split(key)
    momentum = jax.random.normal(for_momentum, state.coordinates.shape)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        IntegratorState(state.coordinates, momentum, state.potential, state.gradient),
        np.ones(len(momentum)),
        jnp.where(state.fresh, 0.0, state.step_size),
        for_tree,
        max_tree_depth=(jnp.where(state.fresh, 1, MAX_TREE_DEPTH), MAX_TREE_DEPTH),
    )
    acceptance, adapting = tree.sum_accept_probs / tree.num_proposals, walk.adapting & ~state.fresh
    averaging = _average(walk.acceptance - acceptance, state.averaging)
    tuned = either(adapting, (jnp.exp(averaging[0]), averaging), state[-2:])
    here = (tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad)
    # A NaN ends the trajectory as a divergence does, and so lies at one of its ends.
    failed = jnp.isnan(tree.r_left[0] + tree.r_right[0]).astype(int)
    facts = (tree.diverging, tree.num_proposals, acceptance, tree.z_proposal_energy, failed)
    after = State._make((*here, jnp.zeros_like(state.fresh), *tuned))
    return after, Transition(walk.frame.place(tree.z_proposal)[0], *facts)
