"""NUTS on the emulator, allowing for its error."""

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
from hpvjax.calibration.emulators.noisy import NoisyEmulator
from hpvjax.calibration.problem import Point, Points, Problem
from hpvjax.calibration.samplers.chain import Chain, make_chains, stack, tune_all, walk_all
from hpvjax.calibration.samplers.stopping import has_mixed, sample_until
from hpvjax.calibration.samplers.transform import QuadraticTransform, normal_transform
from hpvjax.calibration.samplers.transition import State, Transition, Walk, nuts_step
from hpvjax.calibration.simulator import uncushioned

SETTLING = 4
"""The transitions that follow each new error, of which the last is kept."""

SHORTER = 0.95
CLIMB = 600
TERMS = 24
"""The principal components of the error that are kept, measured against the data's own."""


class Length(NamedTuple):
    """Of each chain."""

    warmup: int
    draws: int
    acceptance: float
    max_draws: int | None = None
    """The length to which chains grow while they fail the checks. With None, they do not."""


class Surrogate(NamedTuple):
    """A density on the parameters, followed by `TERMS` standard normal errors."""

    problem: Problem
    emulator: NoisyEmulator
    bias: Float[Array, " cell"]
    errors: Float[Array, "term cell"]

    def predictors(self, point: Point) -> Float[Array, " cell"]:
        model = self.problem.model_at(point[:-TERMS])
        error = self.bias + point[-TERMS:] @ self.errors
        return uncushioned(self.problem, self.emulator(model.emulator_features()) + error)

    def potential(self, point: Point) -> Float[Array, ""]:
        prior = self.problem.priors.log_density(point[:-TERMS]) - jnp.sum(point[-TERMS:] ** 2) / 2
        return -prior - self.problem.log_likelihood(self.predictors(point))


def surrogate_of(
    problem: Problem,
    emulator: NoisyEmulator,
    bias: Float[np.ndarray, " cell"],
    covariance: Float[np.ndarray, "cell cell"],
) -> Surrogate:
    """From the mean and covariance of the emulator's error."""
    root = np.sqrt(np.asarray(problem.precision))
    variances, directions = np.linalg.eigh(covariance * np.outer(root, root))
    errors = (directions * np.sqrt(np.maximum(variances, 0))).T[::-1][:TERMS] / root
    errors = np.pad(errors, ((0, TERMS - len(errors)), (0, 0)))
    return Surrogate(problem, emulator, jnp.asarray(bias), jnp.asarray(errors))


def error_of(
    misses: Float[np.ndarray, "run cell"],
) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, "cell cell"]]:
    """The emulator's error, from what it misses in pairs of runs at one point each.

    The two runs of a pair share its error and not their noise, so their covariance is the error's.
    What is left unsure of the mean, through that noise, is added.
    """
    mean = misses.mean(axis=0)
    first, second = (misses - mean)[0::2], (misses - mean)[1::2]
    shared, both = first.T @ second / (len(first) - 1), (first + second) / 2
    return mean, (shared + shared.T) / 2 + both.T @ both / len(both) ** 2


@compiled
def _information(surrogate: Surrogate, point: Point) -> Float[Array, "parameter parameter"]:
    slopes = jax.jacfwd(surrogate.predictors)(point)
    return slopes.T * surrogate.problem.precision @ slopes


def _frame(surrogate: Surrogate, points: Points) -> QuadraticTransform:
    """From the mean Gauss-Newton curvature, which needs far fewer draws than their covariance."""
    points = points.reshape(-1, points.shape[-1])
    some = points[np.linspace(0, len(points) - 1, min(len(points), 48)).astype(int)]
    information = np.mean([_information(surrogate, point) for point in some], axis=0)
    frame = normal_transform(
        points.mean(axis=0), np.linalg.inv(information + np.eye(len(information)))
    )
    return QuadraticTransform(frame.centre, frame.axes, frame.bends[:0], frame.widths)


@compiled
def _climb(surrogate: Surrogate, point: Point) -> tuple[Point, Float[Array, ""]]:
    optimiser = optax.adam(optax.cosine_decay_schedule(0.15, CLIMB))

    def step(carry: tuple, _: None) -> tuple[tuple, Array]:
        potential, gradient = jax.value_and_grad(surrogate.potential)(carry[0])
        updates, state = optimiser.update(gradient, carry[1])
        return (optax.apply_updates(carry[0], updates), state), potential

    (point, _), potentials = jax.lax.scan(step, (point, optimiser.init(point)), length=CLIMB)
    return point, potentials[-1]


def best_modes(surrogate: Surrogate, starts: Points, count: int) -> Points:
    """The highest of the places to which these points climb."""
    climbed = batched_map(lambda at: _climb(surrogate, at), np.pad(starts, ((0, 0), (0, TERMS))))
    points, potentials = map(np.array, zip(*climbed, strict=True))
    return points[np.resize(np.argsort(potentials), count), :-TERMS]


def _warmed(
    surrogate: Surrogate,
    starts: Points,
    length: Length,
    generator: np.random.Generator,
    bar: tqdm,
) -> list[Chain]:
    warmup = length.warmup
    points = np.pad(starts, ((0, 0), (0, TERMS)))
    chains = make_chains(points, generator, length.acceptance)
    for count in (warmup // 4, warmup // 4, warmup - 2 * (warmup // 4)):
        frame = _frame(surrogate, points)
        tuned = tune_all(chains, [surrogate] * len(chains), frame, count, bar)
        points = tuned.point[:, count // 2 :]
    return chains


def explore(
    surrogate: Surrogate,
    starts: Points,
    length: Length,
    generator: np.random.Generator,
    bar: tqdm,
) -> Points:
    """Parameters that fit if the emulator errs in their favour."""

    chains = _warmed(surrogate, starts, length, generator, bar)
    return walk_all(chains, length.draws, bar).point[..., :-TERMS]


class Cut(NamedTuple):
    walk: Walk
    """On a `Surrogate` whose errors are nought."""
    errors: Float[Array, "term cell"]
    halvings: Int[ArrayLike, ""]


def careful_step(
    fixed: tuple[Walk, Int[ArrayLike, ""]], start: State, key: PRNGKeyArray
) -> tuple[State, Transition]:
    """A transition that diverges is made again with a shorter step, and counts if that fails too.

    The posterior is a sheet, thinner in places than warm-up finds. A second try is not reversible,
    so each also shortens the chain's step for good, which makes the next less likely.
    """
    walk, halvings = fixed

    @jax.jit
    def attempt(tries: Array) -> tuple[State, Transition]:
        shorter = start._replace(step_size=start.step_size / 2**tries)
        return nuts_step(walk, shorter, jax.random.fold_in(key, tries))

    def unsettled(so_far: tuple) -> Array:
        return (so_far[0] == 0) | (so_far[1][1].diverging & (so_far[0] <= halvings))

    none = jnp.zeros((), int)
    blank = jax.tree.map(jnp.zeros_like, attempt.eval_shape(none))
    tries, (state, transition) = jax.lax.while_loop(
        unsettled, lambda so_far: (so_far[0] + 1, attempt(so_far[0])), (none, blank)
    )
    return state._replace(step_size=start.step_size * SHORTER ** (tries - 1)), transition


def cut_step(cut: Cut, state: State, key: PRNGKeyArray) -> tuple[State, Transition]:
    """One draw, under an error of its own. Its first transition only computes the new density."""
    exact, keys = cut.walk.density, jax.random.split(key, SETTLING + 2)
    assert isinstance(exact, Surrogate)
    error = exact.bias + jax.random.normal(keys[0], (TERMS,)) @ cut.errors
    fixed = (cut.walk._replace(density=exact._replace(bias=error)), cut.halvings)
    state, steps = jax.lax.scan(functools.partial(careful_step, fixed), state.refreshed(), keys[1:])
    return state, jax.tree.map(lambda each: each[-1], steps)._replace(
        point=steps.point[-1, :-TERMS], diverging=steps.diverging.any(), n_steps=steps.n_steps.sum()
    )


def sample(
    surrogate: Surrogate,
    starts: Points,
    length: Length,
    generator: np.random.Generator,
    bar: tqdm,
    halvings: int = 0,
) -> Transition:
    """The posterior, averaged over the emulator's error: each draw has a new error of its own.

    The data are not allowed to inform that error (a cut; Plummer 2015). They would use it to hide
    any misfit of the model, and lead the parameters to where the simulator fits worse.
    """
    exact = surrogate._replace(errors=0 * surrogate.errors)
    chains = _warmed(exact, starts, length, generator, bar)

    def walk(chain: Chain, count: int) -> Transition:
        cut = Cut(chain.walking, surrogate.errors, np.int64(halvings))
        chain.state, fields = chain.repeat(cut_step, cut, chain.state, count, bar)
        return Transition(*fields)

    def advance(_label: str, count: int) -> Transition:
        bar.total = bar.n + len(chains) * count
        return stack(batched_map(functools.partial(walk, count=count), chains))

    def is_done(so_far: Transition) -> bool:
        return has_mixed(surrogate.problem.priors, so_far.point)

    return sample_until(is_done, advance, length.draws, length.max_draws)
