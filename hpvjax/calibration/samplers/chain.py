"""Markov chains, advanced in compiled blocks of steps, and kept in the checkpoint after each.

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
from jaxtyping import Array, PRNGKeyArray
from tqdm import tqdm

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax._runtime.hardware import current_hardware
from hpvjax.calibration.problem import Points
from hpvjax.calibration.samplers.transform import Transform
from hpvjax.calibration.samplers.transition import (
    ChainState,
    Density,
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
    """Take up to `BLOCK` steps of one chain, in one compiled call.

    Args:
        step: The function that makes one step.
        fixed: Its first argument, which no step changes.
        state: The chain's state before the block.
        seed: The chain's seed.
        first: The number of steps that the chain has taken before.
        count: The number of steps to take.

    Returns:
        The last state, and the records. They have `BLOCK` rows, of which `count` are filled.
    """
    traced_once = jax.jit(step)
    key = jax.random.key(seed)

    def record(index: Array, so_far: tuple) -> tuple:
        state, records = so_far
        state, row = traced_once(fixed, state, jax.random.fold_in(key, first + index))
        return state, jax.tree.map(lambda rows, new: rows.at[index].set(new), records, row)

    _, row = traced_once.eval_shape(fixed, state, key)
    empty = jax.tree.map(lambda leaf: jnp.zeros((BLOCK, *leaf.shape), leaf.dtype), row)
    return jax.lax.fori_loop(0, count, record, (state, empty))


def _advance(step: Step, fixed: Any, state: Any, seed: int, first: int, count: int) -> list:
    """One block, as a checkpoint keeps it: the count, and the leaves of state and records."""
    block = block_of_steps(step, fixed, state, np.uint64(seed), np.int64(first), np.int64(count))
    state, rows = jax.device_get(block)
    return [count, *jax.tree.leaves(state), *(leaf[:count] for leaf in jax.tree.leaves(rows))]


class Chain:
    """One Markov chain, with random numbers of its own. Call `aim` or `start` before it walks.

    Args:
        point: Its first point.
        seed: The seed of its random numbers.
        acceptance: The mean probability of acceptance that its step size is adapted to.
        checkpoint: Where each block of steps is kept.
    """

    def __init__(self, point: Points, seed: int, acceptance: float, checkpoint: Checkpoint) -> None:
        self.point = point
        self.seed = seed
        self.acceptance = np.float64(acceptance)
        self.checkpoint = checkpoint
        self.name = checkpoint.numbered("chain")
        self.steps_done = 0
        self.state = ChainState.at(point, 0.1)
        self._block_size = 1

    def aim(self, density: Density, transform: Transform) -> None:
        """Go on from the chain's present point, on a new density and in new coordinates."""
        self.walking = Walk(density, transform, self.acceptance, np.False_)
        self.state = ChainState.at(transform.coordinates(self.point), self.state.step_size)

    def repeat(
        self, step: Step, fixed: Any, state: T, count: int, bar: tqdm | None
    ) -> tuple[T, list[np.ndarray]]:
        """Take steps of any kind, in blocks. Blocks that the checkpoint has are not made again.

        Args:
            step: The function that makes one step.
            fixed: Its first argument, which no step changes.
            state: The state before the first step.
            count: The number of steps.
            bar: A progress bar, which counts steps.

        Returns:
            The last state, and the leaves of what the steps record, each with a row for each step.
        """
        blocks = []
        end = self.steps_done + count
        state_size = len(jax.tree.leaves(state))
        while self.steps_done < end:
            # Chains that are vectorised must keep in step.
            size = BLOCK if current_hardware().devices else self._block_size
            size = min(size, end - self.steps_done)
            work = functools.partial(
                run_on_worker, _advance, step, fixed, state, self.seed, self.steps_done, size
            )
            began = time.monotonic()
            done, *leaves = self.checkpoint.in_order(f"{self.name} from {self.steps_done}", work)
            steps_in_time = KEEP_EVERY * size / max(time.monotonic() - began, 1e-6)
            self._block_size = int(np.clip(steps_in_time, 1, min(BLOCK, 4 * self._block_size)))
            state = jax.tree.unflatten(jax.tree.structure(state), leaves[:state_size])
            blocks.append(leaves[state_size:])
            self.steps_done += int(done)
            if bar is not None:
                bar.update(int(done))
        return state, [np.concatenate(field) for field in zip(*blocks, strict=True)]

    def _walk(self, walking: Walk, count: int, bar: tqdm | None) -> Transition:
        self.state, fields = self.repeat(nuts_step, walking, self.state, count, bar)
        return Transition(*fields)

    def walk(self, count: int, bar: tqdm | None, adapting: bool = False) -> Transition:
        """Make `count` transitions of NUTS, and return their records."""
        transitions = self._walk(self.walking._replace(adapting=np.bool_(adapting)), count, bar)
        self.point = transitions.point[-1]
        return transitions

    def tune(self, count: int, bar: tqdm | None) -> Transition:
        """Make `count` transitions while adapting the step size, and then keep its average."""
        transitions = self.walk(count, bar, adapting=True)
        mean_log_step_size = self.state.averaging[1]
        self.state = self.state._replace(step_size=np.exp(mean_log_step_size))
        return transitions


def make_chains(
    points: Points,
    generator: np.random.Generator,
    acceptance: float,
    checkpoint: Checkpoint | None = None,
    kind: Callable[..., Any] = Chain,
) -> list:
    """Make one chain at each point.

    Args:
        points: The first points, by [chain, parameter].
        generator: The source of the chains' seeds.
        acceptance: The mean probability of acceptance that step sizes are adapted to.
        checkpoint: Where steps are kept. By default they are not.
        kind: `Chain`, or a subclass.

    Returns:
        The chains.
    """
    seeds = generator.integers(2**63, size=len(points)).tolist()
    return [
        kind(point, seed, acceptance, checkpoint or Checkpoint())
        for point, seed in zip(points, seeds, strict=True)
    ]


def stack(by_chain: Sequence[T]) -> T:
    """Join the records of several chains, so that each field is an array over [chain, draw]."""
    return jax.tree.map(lambda *fields: np.array(fields), *by_chain)


def tune_all(
    chains: Sequence[Chain],
    densities: Sequence[Density],
    transform: Transform,
    count: int,
    bar: tqdm | None,
) -> Transition:
    """Run one window of warm-up in all chains at once.

    Args:
        chains: The chains.
        densities: The density of each chain.
        transform: The coordinates of all chains.
        count: The transitions that each chain makes.
        bar: A progress bar, which counts transitions.

    Returns:
        The records, by [chain, draw].
    """
    for chain, density in zip(chains, densities, strict=True):
        chain.aim(density, transform)
    return stack(batched_map(lambda chain: chain.tune(count, bar), chains))


def walk_all(chains: Sequence[Chain], count: int, bar: tqdm | None) -> Transition:
    """Make `count` transitions in all chains at once. The records are by [chain, draw]."""
    return stack(batched_map(lambda chain: chain.walk(count, bar), chains))
