"""One transition of NumPyro's NUTS, as a pure function, on any density and in any coordinates.

NUTS is the No-U-Turn sampler. The mass matrix is always the identity: a transform of the
coordinates does its work. During warm-up the step size is adapted by dual averaging.
"""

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
from hpvjax.calibration.samplers.transform import Transform

MAX_TREE_DEPTH = 9
"""A trajectory has fewer than 2^9 leapfrog steps."""

UNSEEN = 1e300
"""Stands for a potential that has not been computed, so that any true one is accepted."""

_, _update_averaging = dual_averaging()


class Density(Protocol):
    """A pytree that a chain can sample."""

    def potential(self, point: Point) -> Float[Array, ""]:
        """Minus the log density at a point, up to a constant. Not finite if the solver fails."""


class Walk(NamedTuple):
    """What stays fixed while a chain takes steps.

    Attributes:
        density: The density that is sampled.
        transform: The map from the chain's coordinates to the density's points.
        acceptance: The mean probability of acceptance that the step size is adapted to.
        adapting: Whether the step size is being adapted.
    """

    density: Density
    transform: Transform
    acceptance: Float[ArrayLike, ""]
    adapting: Bool[ArrayLike, ""]


class ChainState(NamedTuple):
    """Where a chain stands between two transitions.

    Attributes:
        coordinates: Its position, before the transform.
        potential: Minus the log density of those coordinates.
        gradient: The gradient of the potential.
        fresh: Whether those two are still unknown. The next transition then only computes them,
            which spares compiling the gradient twice.
        step_size: The length of a leapfrog step.
        averaging: The state of NumPyro's dual averaging. It begins with the logarithms of the
            latest step size and of the averaged one.
    """

    coordinates: Any
    potential: Any
    gradient: Any
    fresh: Any
    step_size: Any
    averaging: tuple

    @staticmethod
    def at(coordinates: Float[np.ndarray, " coordinate"], step_size: float) -> "ChainState":
        """The state of a chain that starts at these coordinates, with this step size."""
        zero = np.float64(0)
        return ChainState(
            coordinates=coordinates,
            potential=np.float64(UNSEEN),
            gradient=0 * coordinates,
            fresh=np.True_,
            step_size=np.float64(step_size),
            averaging=(zero, zero, zero, np.int64(0), np.log(2 * np.float64(step_size))),
        )

    def refreshed(self) -> "ChainState":
        """The same position with its potential forgotten, as a new density needs."""
        unseen = jnp.full_like(self.potential, UNSEEN)
        return self._replace(potential=unseen, fresh=jnp.ones_like(self.fresh))


class Transition(NamedTuple):
    """What is recorded of one transition, or of many. The middle four names are ArviZ's.

    Attributes:
        point: The draw, after the transform.
        diverging: Whether the trajectory diverged.
        n_steps: The number of its leapfrog steps.
        acceptance_rate: The mean probability of acceptance along it.
        energy: The Hamiltonian at the draw.
        solver_failures: 1 if the trajectory met a point at which the solver failed, and else 0.
    """

    point: Any
    diverging: Any
    n_steps: Any
    acceptance_rate: Any
    energy: Any
    solver_failures: Any


def either(condition: Array, if_true: Any, if_false: Any) -> Any:
    """Choose between two pytrees of the same structure, as `jnp.where` does between arrays."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def nuts_step(walk: Walk, state: ChainState, key: PRNGKeyArray) -> tuple[ChainState, Transition]:
    """Make one transition of NUTS. A point at which the solver fails is never accepted.

    Args:
        walk: The density, the coordinates and the rule for the step size.
        state: Where the chain stands.
        key: The random numbers of this transition.

    Returns:
        The new state, and the record of the transition.
    """

    def potential(coordinates: Array) -> Array:
        return walk.density.potential(walk.transform.point(coordinates))

    def leapfrog(*arguments: Any) -> IntegratorState:
        _, update = velocity_verlet(potential, euclidean_kinetic_energy)
        after = update(*arguments)
        solved = jnp.isfinite(after.potential_energy + after.z_grad.sum())
        return after._replace(r=jnp.where(solved, after.r, jnp.nan))

    momentum_key, tree_key = jax.random.split(key)
    momentum = jax.random.normal(momentum_key, state.coordinates.shape)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        IntegratorState(state.coordinates, momentum, state.potential, state.gradient),
        np.ones(len(momentum)),
        jnp.where(state.fresh, 0.0, state.step_size),
        tree_key,
        max_tree_depth=(jnp.where(state.fresh, 1, MAX_TREE_DEPTH), MAX_TREE_DEPTH),
    )
    acceptance = tree.sum_accept_probs / tree.num_proposals
    adapting = walk.adapting & ~state.fresh
    adapted = _update_averaging(walk.acceptance - acceptance, state.averaging)
    log_step_size = adapted[0]
    step_size, averaging = either(
        adapting, (jnp.exp(log_step_size), adapted), (state.step_size, state.averaging)
    )
    # A NaN ends the trajectory as a divergence does, and so lies at one of its ends.
    failed = jnp.isnan(tree.r_left[0] + tree.r_right[0]).astype(int)
    after = ChainState(
        coordinates=tree.z_proposal,
        potential=tree.z_proposal_pe,
        gradient=tree.z_proposal_grad,
        fresh=jnp.zeros_like(state.fresh),
        step_size=step_size,
        averaging=averaging,
    )
    transition = Transition(
        point=walk.transform.point(tree.z_proposal),
        diverging=tree.diverging,
        n_steps=tree.num_proposals,
        acceptance_rate=acceptance,
        energy=tree.z_proposal_energy,
        solver_failures=failed,
    )
    return after, transition
