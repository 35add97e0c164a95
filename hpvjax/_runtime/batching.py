"""Many items of work at once: on the cores of a CPU, on several GPUs, or on a cluster.

Results always come in the order of the items. Each item runs with 64-bit numbers, on the hardware
that the caller has chosen.
"""

import os
import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import jax
from tqdm import tqdm

from hpvjax._runtime.compiling import CANCELLATIONS, in_64_bits
from hpvjax._runtime.hardware import Hardware, current_hardware, running_on

T = TypeVar("T")
R = TypeVar("R")

IN_FLIGHT = 512
"""The most pieces of work that a cluster is given at a time."""

WAKE_EVERY = 0.2
"""Seconds. On Windows, Ctrl-C does not end a wait for another thread, and is heard after it."""


def cores() -> int:
    """The number of threads to work in: one for each core that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return current_hardware().threads or usable or 1


def parallel_map(
    function: Callable[[T], R], items: Iterable[T], bar: tqdm | None = None
) -> list[R]:
    """Apply a function to each item, on all cores of this machine.

    Threads serve, because compiled code releases the interpreter lock, and they share one
    compilation. Unlike forced host devices, they need no setting before JAX is imported.

    Args:
        function: The work on one item.
        items: The items, which need not be alike.
        bar: A progress bar, which counts items.

    Returns:
        The results, in the order of the items.
    """
    return in_threads(function, items, cores(), bar)


def batched_map(function: Callable[[T], R], items: Iterable[T], bar: tqdm | None = None) -> list[R]:
    """Apply a function to each item, on all the hardware.

    Each core, GPU or worker takes one item at a time. So the function need not be pure, but it must
    be wide to keep a GPU busy. A pure function should go through `for_each_draw` instead.

    Args:
        function: The work on one item. To use a cluster, it must do its costly part through
            `run_on_worker`.
        items: The items, which need not be alike.
        bar: A progress bar, which counts items.

    Returns:
        The results, in the order of the items.
    """
    hardware = current_hardware()
    if hardware.client is not None:
        return in_threads(function, items, IN_FLIGHT, bar)
    if not hardware.devices:
        return parallel_map(function, items, bar)

    idle = queue.SimpleQueue[jax.Device]()
    for device in hardware.devices:
        idle.put(device)

    def on_an_idle_device(item: T) -> R:
        # There are as many threads as devices, so this never waits.
        device = idle.get()
        try:
            # The item sees only this device, so any work that it divides further stays there.
            with running_on(hardware._replace(devices=(device,))):
                return jax.block_until_ready(function(item))
        finally:
            idle.put(device)

    return in_threads(on_an_idle_device, items, len(hardware.devices), bar)


def in_threads(
    function: Callable[[T], R], items: Iterable[T], threads: int, bar: tqdm | None = None
) -> list[R]:
    """As `parallel_map`, with this many threads."""
    abandoned = threading.Event()
    outer = CANCELLATIONS.get()
    hardware = current_hardware()

    def work(item: T) -> R:
        CANCELLATIONS.set((*outer, abandoned))
        result = jax.block_until_ready(_on(hardware, function, item))
        if bar is not None:
            bar.update()
        return result

    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(work, item) for item in items]
        return [_result_of(future) for future in futures]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


@in_64_bits
def _on(hardware: Hardware, function: Callable[..., R], *args: object) -> R:
    with running_on(hardware):
        return function(*args)


def _result_of(future: Future[R]) -> R:
    """`future.result()`, in short waits that Ctrl-C can end on any system."""
    while not future.done():
        wait([future], timeout=WAKE_EVERY)
    return future.result(timeout=0)


class Background(Generic[R]):
    """Work that has been started in another thread."""

    def __init__(self, future: Future[R]) -> None:
        self._future = future

    def result(self) -> R:
        """Wait for the work, and return its result or raise its error."""
        return _result_of(self._future)


def in_background(function: Callable[[], R]) -> Background[R]:
    """Start work in another thread, so that it can use a core which is idle."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_on, current_hardware(), function)
    pool.shutdown(wait=False)
    return Background(future)
