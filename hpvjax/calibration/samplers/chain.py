"""Markov chains, advanced in compiled blocks of steps, and kept in the checkpoint after each.

A step's random numbers depend on its chain and its number alone. So the draws are the same however
the steps are divided, and wherever a block is run. On a CPU each chain goes at its own pace. On a
GPU all chains take each block together, under `vmap`.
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
from hpvjax._runtime.compiling import compiled_with_static_first, tracing
from hpvjax._runtime.hardware import current_hardware
from hpvjax._runtime.vectorised import for_each_draw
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
    """One Markov chain, with random numbers of its own. Call `aim` before it walks.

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
            size = min(self._block_size, end - self.steps_done)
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


def repeat_all(
    chains: Sequence[Chain], step: Step, fixed: Any, count: int, bar: tqdm | None
) -> Transition:
    """Take steps in all chains at once, with all the hardware, and keep each chain's new state.

    Args:
        chains: The chains. All must have taken the same number of steps.
        step: The function that makes one step. It records a `Transition`.
        fixed: Its first argument, which all chains share.
        count: The number of steps in each chain.
        bar: A progress bar, which counts the steps of all chains.

    Returns:
        The records, by [chain, draw].
    """
    if current_hardware().is_vectorised:
        sizes = [min(BLOCK, count - done) for done in range(0, count, BLOCK)]
        blocks = [_block_of_all(chains, step, fixed, size, bar) for size in sizes]
        return jax.tree.map(lambda *fields: np.concatenate(fields, axis=1), *blocks)

    def of_one(chain: Chain) -> Transition:
        chain.state, fields = chain.repeat(step, fixed, chain.state, count, bar)
        return Transition(*fields)

    return stack(batched_map(of_one, chains))


def _block_of_one(shared: tuple, state_and_seed: tuple) -> tuple[ChainState, Transition]:
    """`block_of_steps`, with its arguments as `for_each_draw` gives them."""
    step, fixed, first, count = shared
    state, seed = state_and_seed
    # The form of a model that suits a GPU's solves is far too large to compile with its gradient.
    with tracing(for_a_gpu=False):
        return block_of_steps(step, fixed, state, seed, first, count)


def _block_of_all(
    chains: Sequence[Chain], step: Step, fixed: Any, count: int, bar: tqdm | None
) -> Transition:
    """As `repeat_all`, for one block that all chains take under `vmap`."""
    leader = chains[0]

    def work() -> list[np.ndarray]:
        shared = (step, fixed, np.int64(leader.steps_done), np.int64(count))
        by_chain = stack([(chain.state, np.uint64(chain.seed)) for chain in chains])
        states, records = for_each_draw(_block_of_one, shared, by_chain)
        return [*jax.tree.leaves(states), *(field[:, :count] for field in records)]

    name = f"{leader.name} and the others from {leader.steps_done}"
    leaves = leader.checkpoint.in_order(name, work)
    of_one_state, structure = jax.tree.flatten(leader.state)
    states = leaves[: len(of_one_state)]
    for index, chain in enumerate(chains):
        chain.state = jax.tree.unflatten(structure, [leaf[index] for leaf in states])
        chain.steps_done += count
    if bar is not None:
        bar.update(count * len(chains))
    return Transition(*leaves[len(states) :])


def walk_all(
    chains: Sequence[Chain], count: int, bar: tqdm | None, adapting: bool = False
) -> Transition:
    """Make transitions of NUTS in all chains at once.

    Args:
        chains: The chains. All must have been aimed at one density, in the same coordinates.
        count: The transitions that each chain makes.
        bar: A progress bar, which counts transitions.
        adapting: Whether each chain adapts its step size.

    Returns:
        The records, by [chain, draw].
    """
    walking = chains[0].walking._replace(adapting=np.bool_(adapting))
    transitions = repeat_all(chains, nuts_step, walking, count, bar)
    for chain, points in zip(chains, transitions.point, strict=True):
        chain.point = points[-1]
    return transitions


def tune_all(
    chains: Sequence[Chain], density: Density, transform: Transform, count: int, bar: tqdm | None
) -> Transition:
    """Run one window of warm-up in all chains at once. Each then keeps its average step size.

    Args:
        chains: The chains.
        density: What they sample.
        transform: The coordinates in which they move.
        count: The transitions that each chain makes.
        bar: A progress bar, which counts transitions.

    Returns:
        The records, by [chain, draw].
    """
    for chain in chains:
        chain.aim(density, transform)
    transitions = walk_all(chains, count, bar, adapting=True)
    for chain in chains:
        mean_log_step_size = chain.state.averaging[1]
        chain.state = chain.state._replace(step_size=np.exp(mean_log_step_size))
    return transitions
