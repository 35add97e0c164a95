"""How work is run: in 64 bits, on every core, with progress on standard error."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
from tqdm import tqdm

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

_OUTERMOST = ContextVar("outermost", default=False)
INTERCEPT: ContextVar[Callable | None] = ContextVar("intercept", default=None)
"""What makes each outermost call of a `compiled` function, while it is being differentiated."""

_ABANDONED: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())
"""One is set when nobody waits for a thread's work, as after Ctrl-C. It ends at its next call."""


def in_64_bits(function: Callable[P, R]) -> Callable[P, R]:
    """Run hpvjax's own work with 64-bit numbers, leaving the caller's JAX settings alone."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True), _outermost(True):
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def _outermost(value: bool) -> Iterator[None]:
    token = _OUTERMOST.set(value)
    try:
        yield
    finally:
        _OUTERMOST.reset(token)


def compiled(
    function: Callable[P, R], static: tuple[int, ...] = (), wide: bool = False
) -> Callable[..., R]:
    """`jax.jit`, with compiler options that suit many small kernels wherever JAX allows them.

    Half of a cold run is compilation, and on a CPU the options cut that to a third at no cost in
    running time. JAX takes options only on an outermost `jit`, so they apply in hpvjax's own work
    and not under a user's transformation. A `wide` function runs long over large arrays, and is
    worth compiling in full.
    """

    @functools.wraps(function)
    def traced(*args: P.args, **kwargs: P.kwargs) -> R:
        with _outermost(False):
            return function(*args, **kwargs)

    @functools.cache
    def jitted(outermost: bool) -> Callable[P, R]:
        options = _compiler_options(wide) if outermost else None
        return jax.jit(traced, static_argnums=static, compiler_options=options)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if any(event.is_set() for event in _ABANDONED.get()):
            raise CancelledError
        if _OUTERMOST.get() and (through := INTERCEPT.get()) is not None:
            return through(call, function, static, args)
        return jitted(_OUTERMOST.get())(*args, **kwargs)

    return call


@functools.cache
def _compiler_options(wide: bool) -> dict[str, Any] | None:
    """Those that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return None
    wanted: dict[str, Any] = {
        "xla_backend_optimization_level": 1,
        "xla_cpu_use_fusion_emitters": False,
    }
    if wide:
        # Each core has work of its own, so splitting one loop over cores only adds waiting.
        wanted = {
            "xla_backend_optimization_level": 3,
            "xla_cpu_use_fusion_emitters": True,
            "xla_cpu_prefer_vector_width": 512,
            "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        }
    known = {}
    for name, value in wanted.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[T], R], items: Iterable[T], bar: tqdm | None = None) -> list[R]:
    """Map over all cores, in order.

    Threads serve, because compiled code releases the interpreter lock, and they share one
    compilation. Unlike forced host devices, they need no setting before JAX is imported.
    """

    abandoned, outer = threading.Event(), _ABANDONED.get()

    @in_64_bits
    def work(item: T) -> R:
        _ABANDONED.set((*outer, abandoned))
        result = jax.block_until_ready(function(item))
        if bar is not None:
            bar.update()
        return result

    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(work, items))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def compiled_for_each_first(function: Callable[..., R]) -> Callable[..., R]:
    """`compiled`, anew for each value of the first argument."""
    return compiled(function, static=(0,))


def in_background(function: Callable[[], R]) -> Future[R]:
    """Start work that can use a core which the main line leaves idle."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(in_64_bits(function))
    pool.shutdown(wait=False)
    return future


class Progress:
    """Progress bars and notes on standard error, or silence."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown

    def bar(self, label: str, total: int) -> tqdm:
        return tqdm(
            desc=f"{label:<26}",
            total=total,
            disable=not self.shown,
            mininterval=0.2 if sys.stderr.isatty() else 10,
            bar_format="{desc} {percentage:3.0f}%|{bar:24}| {elapsed}<{remaining}",
        )

    def note(self, message: str) -> None:
        if self.shown:
            tqdm.write(message, file=sys.stderr)
