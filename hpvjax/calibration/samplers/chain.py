"""Markov chains, advanced in compiled blocks of steps, and kept in the ledger after each.

A step's random numbers depend on its chain and its number alone. So the draws are the same however
the steps are divided, and wherever a block is run.
"""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from tqdm import tqdm

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax._runtime.hardware import current_hardware
from hpvjax.calibration.problem import Points
from hpvjax.calibration.samplers.transform import QuadraticTransform
from hpvjax.calibration.samplers.transition import (
    Coordinates,
    Density,
    State,
    Transition,
    Walk,
    nuts_step,
)

T = TypeVar("T")
Step = Callable[[Any, Any, PRNGKeyArray], tuple[Any, T]]
"""From what is fixed, a state and a key, to the next state and what is recorded."""

BLOCK = 100
"""The most steps in a block."""

KEEP_EVERY = 3.0
"""The seconds that a block should take. Ctrl-C waits for its end."""


@compiled_with_static_first
def block_of_steps(
    step: Step, fixed: Any, state: Any, seed: Array, first: Array, count: Array
) -> tuple[Any, Any]:
    """The records have `BLOCK` rows, of which `count` are filled."""
    traced_once, key = jax.jit(step), jax.random.key(seed)

    def record(index: Array, so_far: tuple) -> tuple:
        state, row = traced_once(fixed, so_far[0], jax.random.fold_in(key, first + index))
        return state, jax.tree.map(lambda rows, new: rows.at[index].set(new), so_far[1], row)

    row = traced_once.eval_shape(fixed, state, key)[1]
    empty = jax.tree.map(lambda each: jnp.zeros((BLOCK, *each.shape), each.dtype), row)
    return jax.lax.fori_loop(0, count, record, (state, empty))


def _advance(step: Step, fixed: Any, state: Any, seed: int, first: int, count: int) -> list:
    when = (np.uint64(seed), np.int64(first), np.int64(count))
    state, rows = jax.device_get(block_of_steps(step, fixed, state, *when))
    return [count, *jax.tree.leaves(state), *(each[:count] for each in jax.tree.leaves(rows))]


class Chain:
    """One Markov chain, with random numbers of its own."""

    def __init__(self, point: Points, seed: int, acceptance: float, ledger: Checkpoint) -> None:
        self.point, self.seed, self.acceptance = point, seed, np.float64(acceptance)
        self.ledger, self.name, self.steps_done = ledger, ledger.numbered("chain"), 0
        self.state, self._pace = State.at(point, 0.1), 1

    def aim(self, density: Density, frame: QuadraticTransform) -> None:
        self.start(density, frame, frame.coordinates(self.point))

    def start(self, density: Density, frame: Coordinates, at: Float[np.ndarray, " n"]) -> None:
        self.walking = Walk(density, frame, self.acceptance, np.False_)
        self.state = State.at(at, self.state.step_size)

    def repeat(
        self, step: Step, fixed: Any, state: T, count: int, bar: tqdm | None
    ) -> tuple[T, list[np.ndarray]]:
        """The last state, and the leaves of what each step records."""
        blocks, end, size = [], self.steps_done + count, len(jax.tree.leaves(state))
        while self.steps_done < end:
            # Chains that are vectorised must keep in step.
            most = min(BLOCK if current_hardware().devices else self._pace, end - self.steps_done)
            arguments = (step, fixed, state, self.seed, self.steps_done, most)
            work, began = functools.partial(run_on_worker, _advance, *arguments), time.monotonic()
            done, *leaves = self.ledger.in_order(f"{self.name} from {self.steps_done}", work)
            in_time = KEEP_EVERY * most / max(time.monotonic() - began, 1e-6)
            self._pace = int(np.clip(in_time, 1, min(BLOCK, 4 * self._pace)))
            state = jax.tree.unflatten(jax.tree.structure(state), leaves[:size])
            blocks.append(leaves[size:])
            self.steps_done += int(done)
            if bar is not None:
                bar.update(int(done))
        return state, [np.concatenate(field) for field in zip(*blocks, strict=True)]

    def _walk(self, walking: Walk, count: int, bar: tqdm | None) -> Transition:
        self.state, fields = self.repeat(nuts_step, walking, self.state, count, bar)
        return Transition(*fields)

    def walk(self, count: int, bar: tqdm | None, adapting: bool = False) -> Transition:
        transitions = self._walk(self.walking._replace(adapting=np.bool_(adapting)), count, bar)
        self.point = transitions.point[-1]
        return transitions

    def tune(self, count: int, bar: tqdm | None) -> Transition:
        """Take steps while adapting the step size."""
        transitions = self.walk(count, bar, adapting=True)
        self.state = self.state._replace(step_size=np.exp(self.state.averaging[1]))
        return transitions


def make_chains(
    points: Points,
    generator: np.random.Generator,
    acceptance: float,
    ledger: Checkpoint | None = None,
    kind: Callable[..., Any] = Chain,
) -> list:
    seeds = generator.integers(2**63, size=len(points)).tolist()
    return [
        kind(*each, acceptance, ledger or Checkpoint()) for each in zip(points, seeds, strict=True)
    ]


def stack(each: Sequence[T]) -> T:
    """Each field as an array over [chain, draw]."""
    return jax.tree.map(lambda *fields: np.array(fields), *each)


def tune_all(
    chains: Sequence[Chain],
    densities: Sequence[Density],
    frame: Coordinates,
    count: int,
    bar: tqdm | None,
    starts: Float[np.ndarray, "chain coordinate"] | None = None,
) -> Transition:
    """A window of warm-up. Without `starts`, chains go on from their points."""
    for index, (chain, density) in enumerate(zip(chains, densities, strict=True)):
        if starts is not None:
            chain.start(density, frame, starts[index])
        else:
            assert isinstance(frame, QuadraticTransform)
            chain.aim(density, frame)
    return stack(batched_map(lambda chain: chain.tune(count, bar), chains))


def walk_all(chains: Sequence[Chain], count: int, bar: tqdm | None) -> Transition:
    return stack(batched_map(lambda chain: chain.walk(count, bar), chains))
