"""Many items of work at once."""

import functools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import jax
from tqdm import tqdm

from hpvjax._runtime.compiling import CANCELLATIONS, in_64_bits
from hpvjax._runtime.convoy import WIDEST, Convoy
from hpvjax._runtime.hardware import Hardware, current_hardware, running_on

T = TypeVar("T")
R = TypeVar("R")

IN_FLIGHT = 512
"""The most pieces of work that a cluster is given at a time."""

WAKE_EVERY = 0.2
"""Seconds. On Windows, Ctrl-C does not end a wait for another thread, and is heard after it."""


def cores() -> int:
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return current_hardware().threads or own or 1


def parallel_map(
    function: Callable[[T], R], items: Iterable[T], bar: tqdm | None = None
) -> list[R]:
    """Map over all cores, in order.

    Threads serve, because compiled code releases the interpreter lock, and they share one
    compilation. Unlike forced host devices, they need no setting before JAX is imported.
    """
    return _in_threads(function, items, cores(), bar)


def batched_map(function: Callable[[T], R], items: Iterable[T], bar: tqdm | None = None) -> list[R]:
    """`parallel_map`, for items that are alike: GPUs take them vectorised.

    With a cluster, the function should do its costly part `elsewhere`.
    """
    hardware, items = current_hardware(), list(items)
    if hardware.client is not None:
        return _in_threads(function, items, IN_FLIGHT, bar)
    if not hardware.devices or len(items) < 2:
        return parallel_map(function, items, bar)
    count = len(hardware.devices)
    width = min(1 << (-(-len(items) // count) - 1).bit_length(), WIDEST)

    def on_device(index: int) -> list[R]:
        own = items[index::count]
        convoys = (own[start : start + width] for start in range(0, len(own), width))
        run = functools.partial(_in_convoy, function, hardware.devices[index], width, bar)
        return [result for convoy in convoys for result in run(convoy)]

    by_device = _in_threads(on_device, range(count), count, None)
    return [by_device[index % count][index // count] for index in range(len(items))]


def _in_convoy(
    function: Callable[[T], R], device: jax.Device, width: int, bar: tqdm | None, items: Sequence[T]
) -> list[R]:
    convoy = Convoy(device, len(items), width)

    def work(number: int) -> R:
        with convoy.place(number):
            return function(items[number])

    return _in_threads(work, range(len(items)), len(items), bar)


def _in_threads(
    function: Callable[[T], R], items: Iterable[T], threads: int, bar: tqdm | None
) -> list[R]:
    abandoned, outer, hardware = threading.Event(), CANCELLATIONS.get(), current_hardware()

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
    """Start work that can use a core which the main line leaves idle."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_on, current_hardware(), function)
    pool.shutdown(wait=False)
    return Background(future)
