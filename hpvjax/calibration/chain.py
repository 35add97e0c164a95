"""NumPyro's NUTS, one transition at a time, on any density and in any frame.

Driven from Python, one compiled kernel serves every chain, every frame and every retrained
emulator, and chains can pool what they learn during warm-up.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo
from tqdm import tqdm

from hpvjax.calibration.frame import Frame
from hpvjax.calibration.ledger import Ledger
from hpvjax.calibration.problem import Point, Points
from hpvjax.runtime import compiled, in_parallel

MAX_TREE_DEPTH = 9
KEEP_EVERY = 10.0
"""Seconds. Where a chain's steps are divided has no bearing on them."""

_start_averaging, _average = dual_averaging()


class Density(Protocol):
    """A pytree with minus a log density."""

    def potential(self, point: Point) -> Float[Array, ""]: ...


class Transition(NamedTuple):
    """The field names are ArviZ's, but for the first and last."""

    point: Points
    diverging: np.ndarray
    n_steps: np.ndarray
    acceptance_rate: np.ndarray
    energy: np.ndarray
    solver_failures: np.ndarray


class _State(NamedTuple):
    here: ParamInfo
    averaging: tuple


def _start(density: Density, frame: Frame, coordinates: Array) -> ParamInfo:
    return ParamInfo(
        coordinates, *jax.value_and_grad(lambda at: density.potential(frame.point(at)))(coordinates)
    )


@compiled
def _begin(density: Density, frame: Frame, coordinates: Array, step_size: Array) -> _State:
    return _State(_start(density, frame, coordinates), _start_averaging(jnp.log(2 * step_size)))


@compiled
def _transition(
    density: Density, frame: Frame, state: _State, seed: Array, step_size: Array, target: Array
) -> tuple[_State, tuple[Array, ...]]:
    failures = jax.new_ref(jnp.zeros((), int))

    def potential(coordinates: Array) -> Array:
        # NUTS rejects a NaN, but cannot tell it from a divergence, so failures are counted here.
        _, value, gradient = _start(density, frame, jax.lax.stop_gradient(coordinates))
        failures[...] += ~jnp.isfinite(value + gradient.sum())
        return value + gradient @ (coordinates - jax.lax.stop_gradient(coordinates))

    initialise, sample = hmc(potential, algo="NUTS")
    before = initialise(
        state.here,
        num_warmup=0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=MAX_TREE_DEPTH,
        rng_key=jax.random.key(seed),
    )
    after = sample(before)
    return _State(
        ParamInfo(after.z, after.potential_energy, after.z_grad),
        _average(target - after.accept_prob, state.averaging),
    ), (
        frame.point(after.z),
        after.diverging,
        after.num_steps,
        after.accept_prob,
        after.energy,
        failures[...],
    )


class Chain:
    """One Markov chain, with random numbers of its own."""

    def __init__(
        self, point: Points, generator: np.random.Generator, acceptance: float, ledger: Ledger
    ) -> None:
        self.point, self.generator, self.acceptance = point, generator, acceptance
        self.ledger, self.name, self.steps_done = ledger, ledger.numbered("chain"), 0
        self.step_size = 0.1

    def aim(self, density: Density, frame: Frame) -> None:
        self.density, self.frame = density, frame
        self.state = _begin(
            density, frame, frame.coordinates(self.point), np.float64(self.step_size)
        )

    def step(self) -> Transition:
        seed = self.generator.integers(2**63)
        arguments = (seed, np.float64(self.step_size), np.float64(self.acceptance))
        self.state, fields = _transition(self.density, self.frame, self.state, *arguments)
        transition = Transition(*jax.device_get(fields))
        self.point = transition.point
        return transition

    def repeat(
        self, step: Callable[[], Sequence], count: int, bar: tqdm | None
    ) -> list[np.ndarray]:
        """Each result of `step`, over so many. They go into the ledger, with the chain's state."""
        blocks, end = [], self.steps_done + count
        leaves, shape = jax.tree.flatten(self.state)

        def block() -> list:
            results, until = list[Sequence](), time.monotonic() + KEEP_EVERY
            while self.steps_done < end and (not results or time.monotonic() < until):
                results.append(step())
                self._count(1, bar)
            fields = map(np.array, zip(*results, strict=True))
            state = jax.tree.leaves(self.state)
            return [self.steps_done, self.point, self.step_size, *state, *fields]

        while self.steps_done < end:
            name = f"{self.name} from {self.steps_done}"
            done, point, step_size, *rest = self.ledger.in_order(name, block, self.generator)
            if done > self.steps_done:
                self.point, self.step_size = point, float(step_size)
                self.state = jax.tree.unflatten(shape, rest[: len(leaves)])
                self._count(int(done) - self.steps_done, bar)
            blocks.append(rest[len(leaves) :])
        return [np.concatenate(field) for field in zip(*blocks, strict=True)]

    def _count(self, steps: int, bar: tqdm | None) -> None:
        self.steps_done += steps
        if bar is not None:
            bar.update(steps)

    def walk(self, count: int, bar: tqdm | None) -> Transition:
        return Transition(*self.repeat(self.step, count, bar))

    def tune(self, count: int, bar: tqdm | None) -> Transition:
        """Take steps while adapting the step size."""

        def step() -> Transition:
            transition = self.step()
            self.step_size = np.exp(float(self.state.averaging[0]))
            return transition

        transitions = Transition(*self.repeat(step, count, bar))
        self.step_size = np.exp(float(self.state.averaging[1]))
        return transitions


def make_chains(
    points: Points, generator: np.random.Generator, acceptance: float, ledger: Ledger | None = None
) -> list[Chain]:
    generators = generator.spawn(len(points))
    return [
        Chain(*each, acceptance, ledger or Ledger())
        for each in zip(points, generators, strict=True)
    ]


def stack(transitions: Sequence[Transition]) -> Transition:
    """Each field as an array over [chain, draw]."""
    return Transition._make(map(np.array, zip(*transitions, strict=True)))


def tune_all(
    chains: list[Chain], densities: Sequence[Density], frame: Frame, count: int, bar: tqdm | None
) -> Transition:
    """A window of warm-up, for all chains on all cores."""
    for chain, density in zip(chains, densities, strict=True):
        chain.aim(density, frame)
    return stack(in_parallel(lambda chain: chain.tune(count, bar), chains))
