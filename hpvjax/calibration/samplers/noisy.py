"""NUTS on the emulator of a noisy simulator, allowing for the emulator's error.

The error over all cells is taken to be normal, and is written as a mean plus `TERMS` principal
components, each with a standard normal weight. A chain's point holds the parameters and then those
weights.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from tqdm import tqdm

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.compiling import compiled
from hpvjax._runtime.hardware import current_hardware
from hpvjax._runtime.training import descend
from hpvjax._runtime.vectorised import for_each_draw
from hpvjax.calibration.emulators.noisy import NoisyEmulator
from hpvjax.calibration.problem import Point, Points, Problem
from hpvjax.calibration.samplers.chain import Chain, make_chains, repeat_all, tune_all, walk_all
from hpvjax.calibration.samplers.stopping import has_mixed, sample_until
from hpvjax.calibration.samplers.transform import Transform, normal_transform
from hpvjax.calibration.samplers.transition import ChainState, Transition, Walk, nuts_step
from hpvjax.calibration.simulator import uncushioned

TRANSITIONS_PER_DRAW = 4
"""The transitions that follow each new error, of which the last is kept."""

SHORTER = 0.95
"""The factor on a chain's step size, each time that a transition has to be made again."""

OPTIMISER_STEPS = 600
"""The steps of Adam in the search for a mode."""

TERMS = 24
"""The principal components of the error that are kept, measured against the data's own."""


class ChainLength(NamedTuple):
    """How long each chain is, and how careful.

    Attributes:
        warmup: The transitions of warm-up.
        draws: The draws that are kept.
        acceptance: The mean probability of acceptance that the step size is adapted to.
        max_draws: The length to which chains grow while they fail the checks. With None, they
            do not.
    """

    warmup: int
    draws: int
    acceptance: float
    max_draws: int | None = None


class Surrogate(NamedTuple):
    """The emulated posterior of the parameters, followed by `TERMS` weights of the error.

    Attributes:
        problem: The model, its priors and its targets.
        emulator: What stands in for the simulator.
        bias: The mean of the emulator's error.
        errors: The principal components of its error, each one standard deviation long.
    """

    problem: Problem
    emulator: NoisyEmulator
    bias: Float[Array, " cell"]
    errors: Float[Array, "term cell"]

    def predictors(self, point: Point) -> Float[Array, " cell"]:
        """The emulated predictors at a point's parameters, with the error that its weights give."""
        model = self.problem.model_at(point[:-TERMS])
        error = self.bias + point[-TERMS:] @ self.errors
        return uncushioned(self.problem, self.emulator(model.emulator_features()) + error)

    def potential(self, point: Point) -> Float[Array, ""]:
        """Minus the log density at a point, up to a constant."""
        prior = self.problem.priors.log_density(point[:-TERMS]) - jnp.sum(point[-TERMS:] ** 2) / 2
        return -prior - self.problem.log_likelihood(self.predictors(point))


def surrogate_of(
    problem: Problem,
    emulator: NoisyEmulator,
    bias: Float[np.ndarray, " cell"],
    covariance: Float[np.ndarray, "cell cell"],
) -> Surrogate:
    """The emulated posterior, given the mean (`bias`) and covariance of the emulator's error."""
    root = np.sqrt(np.asarray(problem.precision))
    variances, directions = np.linalg.eigh(covariance * np.outer(root, root))
    largest_first = (directions * np.sqrt(np.maximum(variances, 0))).T[::-1]
    errors = largest_first[:TERMS] / root
    errors = np.pad(errors, ((0, TERMS - len(errors)), (0, 0)))
    return Surrogate(problem, emulator, jnp.asarray(bias), jnp.asarray(errors))


def error_of(
    residuals: Float[np.ndarray, "run cell"],
) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, "cell cell"]]:
    """Estimate the emulator's error, from pairs of runs at one point each.

    The two runs of a pair share its error and not their noise, so their covariance is the error's.
    What is left unsure of the mean, through that noise, is added.

    Args:
        residuals: The simulated predictors less the emulated ones. Rows 0 and 1 are a pair, and
            so on.

    Returns:
        The mean and the covariance of the error.
    """
    mean = residuals.mean(axis=0)
    first = (residuals - mean)[0::2]
    second = (residuals - mean)[1::2]
    shared = first.T @ second / (len(first) - 1)
    pair_means = (first + second) / 2
    return mean, (shared + shared.T) / 2 + pair_means.T @ pair_means / len(pair_means) ** 2


@compiled
def _information(surrogate: Surrogate, point: Point) -> Float[Array, "parameter parameter"]:
    jacobian = jax.jacfwd(surrogate.predictors)(point)
    return jacobian.T * surrogate.problem.precision @ jacobian


def _transform(surrogate: Surrogate, points: Points) -> Transform:
    """Coordinates from the mean Gauss-Newton curvature. A covariance would need more draws."""
    points = points.reshape(-1, points.shape[-1])
    some = points[np.linspace(0, len(points) - 1, min(len(points), 48)).astype(int)]
    information = np.mean([_information(surrogate, point) for point in some], axis=0)
    covariance = np.linalg.inv(information + np.eye(len(information)))
    return normal_transform(points.mean(axis=0), covariance)


@compiled
def _optimise(surrogate: Surrogate, point: Point) -> tuple[Point, Float[Array, ""]]:
    """The mode that Adam reaches from a point, and the potential there."""
    optimiser = optax.adam(optax.cosine_decay_schedule(0.15, OPTIMISER_STEPS))
    descent = descend(surrogate.potential, point, optimiser, steps=OPTIMISER_STEPS)
    return descent.parameters, descent.losses[-1]


def _with_no_error(parameters: Points) -> Points:
    """Each row of parameters, followed by weights of 0 for the error."""
    return np.pad(parameters, ((0, 0), (0, TERMS)))


def best_modes(surrogate: Surrogate, starts: Points, count: int) -> Points:
    """Optimise from each start, and return the parameters of the `count` best results."""
    starts = _with_no_error(starts)
    if current_hardware().is_vectorised:
        points, potentials = for_each_draw(_optimise, surrogate, starts)
    else:
        results = batched_map(lambda start: _optimise(surrogate, start), starts)
        points, potentials = map(np.array, zip(*results, strict=True))
    return points[np.resize(np.argsort(potentials), count), :-TERMS]


def _warmed_up(
    surrogate: Surrogate,
    starts: Points,
    length: ChainLength,
    generator: np.random.Generator,
    bar: tqdm,
) -> list[Chain]:
    """Chains after three windows of warm-up, each in coordinates from the window before."""
    quarter = length.warmup // 4
    points = _with_no_error(starts)
    chains = make_chains(points, generator, length.acceptance)
    for count in (quarter, quarter, length.warmup - 2 * quarter):
        transform = _transform(surrogate, points)
        tuned = tune_all(chains, surrogate, transform, count, bar)
        points = tuned.point[:, count // 2 :]
    return chains


def explore(
    surrogate: Surrogate,
    starts: Points,
    length: ChainLength,
    generator: np.random.Generator,
    bar: tqdm,
) -> Points:
    """Draw parameters that fit the data if the emulator errs in their favour.

    Args:
        surrogate: The emulated posterior. The weights of its error are sampled too.
        starts: The parameters from which each chain starts.
        length: The length of each chain.
        generator: The source of the chains' seeds.
        bar: A progress bar, which counts transitions.

    Returns:
        The parameters, by [chain, draw, parameter].
    """
    chains = _warmed_up(surrogate, starts, length, generator, bar)
    return walk_all(chains, length.draws, bar).point[..., :-TERMS]


class Cut(NamedTuple):
    """What stays fixed while a chain takes steps of `cut_step`.

    Attributes:
        walk: The settings of NUTS, on a `Surrogate` whose `errors` are 0.
        errors: The principal components from which each draw's error is made.
        halvings: The most times that a transition is made again with half the step size.
    """

    walk: Walk
    errors: Float[Array, "term cell"]
    halvings: Int[ArrayLike, ""]


def careful_step(
    fixed: tuple[Walk, Int[ArrayLike, ""]], start: ChainState, key: PRNGKeyArray
) -> tuple[ChainState, Transition]:
    """Make a transition of NUTS, and make it again with half the step size while it diverges.

    The posterior is a sheet, thinner in places than warm-up finds. A second try is not reversible,
    so each also shortens the chain's step for good, which makes the next less likely.

    Args:
        fixed: The settings of NUTS, and the most times that the step size is halved.
        start: Where the chain stands.
        key: The random numbers of this transition.

    Returns:
        The new state, and the record of the last try. Only that try counts as a divergence.
    """
    walk, halvings = fixed

    @jax.jit
    def attempt(tries: Array) -> tuple[ChainState, Transition]:
        shorter = start._replace(step_size=start.step_size / 2**tries)
        return nuts_step(walk, shorter, jax.random.fold_in(key, tries))

    def is_unfinished(so_far: tuple) -> Array:
        tries, (_, transition) = so_far
        return (tries == 0) | (transition.diverging & (tries <= halvings))

    def try_again(so_far: tuple) -> tuple:
        tries, _ = so_far
        return tries + 1, attempt(tries)

    no_tries = jnp.zeros((), int)
    blank = jax.tree.map(jnp.zeros_like, attempt.eval_shape(no_tries))
    tries, (state, transition) = jax.lax.while_loop(is_unfinished, try_again, (no_tries, blank))
    return state._replace(step_size=start.step_size * SHORTER ** (tries - 1)), transition


def cut_step(cut: Cut, state: ChainState, key: PRNGKeyArray) -> tuple[ChainState, Transition]:
    """Draw a new error of the emulator, and then one set of parameters under that error.

    Args:
        cut: The emulated posterior, and the components of its error.
        state: Where the chain stands.
        key: The random numbers of this draw.

    Returns:
        The new state, and one record for all the transitions of this draw.
    """
    surrogate = cut.walk.density
    assert isinstance(surrogate, Surrogate)
    # One key is for the error, and one for a first transition that only computes the new density.
    keys = jax.random.split(key, TRANSITIONS_PER_DRAW + 2)
    error = surrogate.bias + jax.random.normal(keys[0], (TERMS,)) @ cut.errors
    fixed = (cut.walk._replace(density=surrogate._replace(bias=error)), cut.halvings)
    state, steps = jax.lax.scan(functools.partial(careful_step, fixed), state.refreshed(), keys[1:])
    last = jax.tree.map(lambda field: field[-1], steps)
    return state, last._replace(
        point=steps.point[-1, :-TERMS], diverging=steps.diverging.any(), n_steps=steps.n_steps.sum()
    )


def sample(
    surrogate: Surrogate,
    starts: Points,
    length: ChainLength,
    generator: np.random.Generator,
    bar: tqdm,
    halvings: int = 0,
) -> Transition:
    """Sample the posterior, averaged over the emulator's error: each draw has an error of its own.

    The data are not allowed to inform that error (a cut; Plummer 2015). They would use it to hide
    any misfit of the model, and lead the parameters to where the simulator fits worse.

    Args:
        surrogate: The emulated posterior.
        starts: The parameters from which each chain starts.
        length: The length of each chain.
        generator: The source of the chains' seeds.
        bar: A progress bar, which counts transitions of warm-up and draws.
        halvings: The most times that a transition which diverges is made again.

    Returns:
        The records by [chain, draw]. Their points hold the parameters alone.
    """
    without_errors = surrogate._replace(errors=0 * surrogate.errors)
    chains = _warmed_up(without_errors, starts, length, generator, bar)
    cut = Cut(chains[0].walking, surrogate.errors, np.int64(halvings))

    def advance(_label: str, count: int) -> Transition:
        bar.total = bar.n + len(chains) * count
        return repeat_all(chains, cut_step, cut, count, bar)

    def is_done(so_far: Transition) -> bool:
        return has_mixed(surrogate.problem.priors, so_far.point)

    return sample_until(is_done, advance, length.draws, length.max_draws)
