"""One transition of NumPyro's Hamiltonian Monte Carlo (HMC), on an emulated posterior.

All chains take the same number of leapfrog steps, so none waits for another when they are
vectorised. Each transition draws its own step size, so that trajectories differ in length and a
chain can leave a place where the posterior is thin. The mass matrix is the identity: a `Transform`
does its work.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from numpyro.infer import HMC

from hpvjax.calibration.emulators.deterministic import Emulator
from hpvjax.calibration.problem import Point, Problem
from hpvjax.calibration.samplers.transform import Transform

LONGEST_TRAJECTORY = 2.6
"""In the posterior's standard deviations. On a standard normal, pi / 2 gives independent draws."""

SHORTEST_SHARE = 0.45
"""A transition's step size is drawn evenly between this share of the longest and all of it."""

MOST_LEAPFROGS = 256
"""With a smaller step size than this allows, the trajectories become shorter."""

TRANSITIONS_FOR_A_COSTLY_SOLVE = 5
"""A solve through calendar time costs as much as 50 transitions, so each should see a new point."""

TILT = 6.0
"""What a tilt adds to the log density far out in its tail. It makes that 400 times as likely."""


class Bias(NamedTuple):
    """How a chain's density differs from the posterior, so that it goes where that is low.

    With u = direction @ point - origin, the chain's log density is

        log posterior / temperature + TILT * sigmoid(2 (u - 2))

    Attributes:
        temperature: Above 1, the posterior is flattened.
        direction: That of the tail to which the chain is tilted, over the posterior's standard
            deviation in it. All 0 for no tilt.
        origin: The product of the direction and the posterior's mean.
    """

    temperature: Float[ArrayLike, "*chain"]
    direction: Float[ArrayLike, "*chain parameter"]
    origin: Float[ArrayLike, "*chain"]

    @staticmethod
    def none(chains: int, parameters: int) -> "Bias":
        """That of some chains which sample the posterior itself."""
        return Bias(np.ones(chains), np.zeros((chains, parameters)), np.zeros(chains))

    def lift(self, point: Point) -> Float[Array, ""]:
        """What one chain's tilt adds to its log density at a point."""
        return TILT * jax.nn.sigmoid(2 * (point @ self.direction - self.origin - 2))


class Leapfrogs(NamedTuple):
    """The steps of a trajectory.

    Attributes:
        size: The longest that they may be.
        number: How many they are.
    """

    size: np.float64 | Float[Array, ""]
    number: np.int64 | Int[Array, ""]

    @staticmethod
    def of(size: float, reach: float = 1.0) -> "Leapfrogs":
        """Steps of this size, for trajectories that are a share `reach` of the full length."""
        length = reach * LONGEST_TRAJECTORY
        count = min(math.ceil(length / size), MOST_LEAPFROGS)
        return Leapfrogs(np.float64(min(size, length)), np.int64(count))


class EmulatedPosterior(NamedTuple):
    """The posterior with an emulator in place of the model, in a chain's coordinates.

    Attributes:
        problem: The priors and the targets.
        emulator: What stands in for the model.
        transform: The map from coordinates to points.
    """

    problem: Problem
    emulator: Emulator
    transform: Transform


class Move(NamedTuple):
    """What is recorded of one transition, or of many. The last three names are ArviZ's.

    Attributes:
        coordinates: Where it ended.
        moved: Whether that is a new place. It is not if HMC rejected its trajectory.
        point: That place, after the transform.
        gradient: That of the chain's potential there, in its coordinates.
        emulated: The emulator's log-likelihood there.
        emulated_before: The same where it began.
        diverging: Whether the trajectory diverged.
        acceptance_rate: The probability with which HMC accepted the trajectory's end.
        energy: The Hamiltonian where the transition ended.
    """

    coordinates: Any
    moved: Any
    point: Any
    gradient: Any
    emulated: Any
    emulated_before: Any
    diverging: Any
    acceptance_rate: Any
    energy: Any


def propose(
    posterior: EmulatedPosterior,
    leapfrogs: Leapfrogs,
    bias: Bias,
    coordinates: Float[Array, " coordinate"],
    key: PRNGKeyArray,
) -> Move:
    """Make one or more transitions, as one move. The arguments are those of `hmc_transition`.

    Transitions that are all alike and reversible are still reversible together.
    """
    if posterior.problem.past is None:
        return hmc_transition(posterior, leapfrogs, bias, coordinates, key)

    def transition(coordinates: Array, key: PRNGKeyArray) -> tuple[Array, Move]:
        move = hmc_transition(posterior, leapfrogs, bias, coordinates, key)
        return move.coordinates, move

    keys = jax.random.split(key, TRANSITIONS_FOR_A_COSTLY_SOLVE)
    _, moves = jax.lax.scan(transition, coordinates, keys)
    return jax.tree.map(lambda field: field[-1], moves)._replace(
        moved=moves.moved.any(),
        emulated_before=moves.emulated_before[0],
        diverging=moves.diverging.any(),
        acceptance_rate=moves.acceptance_rate.mean(),
    )


def hmc_transition(
    posterior: EmulatedPosterior,
    leapfrogs: Leapfrogs,
    bias: Bias,
    coordinates: Float[Array, " coordinate"],
    key: PRNGKeyArray,
) -> Move:
    """Make one transition of one chain. It is reversible under the chain's emulated density.

    Args:
        posterior: The emulated posterior.
        leapfrogs: The steps of the trajectory.
        bias: How this chain's density differs from that posterior.
        coordinates: Where the chain stands.
        key: The random numbers of this transition.
    """
    problem, emulator, transform = posterior

    def potential(coordinates: Array) -> Array:
        point = transform.point(coordinates)
        log_posterior = problem.priors.log_density(point) + emulator.log_likelihood(problem, point)
        return -log_posterior / bias.temperature - bias.lift(point)

    def log_likelihood(state: Any) -> Array:
        """It is read back from the potential, which spares a call of the emulator."""
        point = transform.point(state.z)
        log_posterior = -(state.potential_energy + bias.lift(point)) * bias.temperature
        return log_posterior - problem.priors.log_density(point)

    step_key, kernel_key = jax.random.split(key)
    kernel = HMC(
        potential_fn=potential,
        step_size=leapfrogs.size * jax.random.uniform(step_key, minval=SHORTEST_SHARE),
        num_steps=leapfrogs.number,
        trajectory_length=None,
        adapt_step_size=False,
        adapt_mass_matrix=False,
    )
    before = kernel.init(kernel_key, num_warmup=0, init_params=coordinates)
    after = kernel.sample(before, model_args=(), model_kwargs={})
    return Move(
        coordinates=after.z,
        moved=(after.z != coordinates).any(),
        point=transform.point(after.z),
        gradient=after.z_grad,
        emulated=log_likelihood(after),
        emulated_before=log_likelihood(before),
        diverging=after.diverging,
        acceptance_rate=after.accept_prob,
        energy=after.energy,
    )


def adapted(step_size: float, acceptance: float, wanted: float) -> float:
    """The step size that should give the wanted mean probability of acceptance.

    The share of transitions that are rejected goes with the square of the step size. One change is
    limited, because the measured acceptance is noisy.
    """
    factor = math.sqrt((1 - wanted) / max(1 - acceptance, 1e-6))
    return min(step_size * min(max(factor, 0.5), 1.4), 1.0)
