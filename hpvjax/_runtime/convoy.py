"""Many items of work, vectorised on one device, by the very code that does one.

A convoy is a group of such items. Each item has a thread, which stops at every call of a
`compiled` function. When all have stopped, calls that are alike are made as one, under `vmap`.
Loops over steps and years lie within those calls.
"""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hpvjax._runtime.compiling import TOGETHER, Compiled, stop_if_cancelled
from hpvjax._runtime.hardware import memory_of

WIDEST = 256
"""The most items in a convoy."""

SHARE = 1 / 3
"""The share of a device's memory for one call. The rest is for what items hold between calls."""


class _Call(NamedTuple):
    """One item's call of a compiled function, which waits for its answer."""

    kind: "_Kind"
    leaves: list
    answer: Future


class _Kind(NamedTuple):
    """What calls must share to be made as one."""

    function: Compiled
    static: tuple
    structure: Any
    x64: bool
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]


class Convoy:
    """A group of items whose compiled calls are made together on one device.

    Args:
        device: The device.
        items: The number of items. Each must do its work within `place`, in a thread of its own.
        width: The most items in one call. It shrinks to what the device's memory holds, and the
            items beyond it wait until the others have finished.
    """

    def __init__(self, device: jax.Device, items: int, width: int) -> None:
        self.device = device
        self.running = items
        self.width = width
        self.waiting: dict[int, _Call] = {}
        self._lock = threading.Lock()

    @contextmanager
    def place(self, number: int) -> Iterator[None]:
        """Within this block, the thread's compiled calls are those of the item of this number."""
        token = TOGETHER.set(functools.partial(self._call, number))
        try:
            with jax.default_device(self.device):
                try:
                    yield
                finally:
                    with self._lock:
                        self.running -= 1
                        self.waiting.pop(number, None)
                        self._move()
        finally:
            TOGETHER.reset(token)

    def _call(self, number: int, function: Compiled, args: tuple) -> Any:
        static = tuple((place, args[place]) for place in function.static)
        arrays = tuple(None if at in function.static else arg for at, arg in enumerate(args))
        leaves, structure = jax.tree.flatten(arrays)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return function.alone(*args)
        types = tuple((np.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        call = _Call(
            _Kind(function, static, structure, jax.enable_x64.value, types), leaves, Future()
        )
        with self._lock:
            self.waiting[number] = call
            self._move()
        while not wait([call.answer], timeout=1).done:
            stop_if_cancelled()
        return call.answer.result()

    def _move(self) -> None:
        """Make the waiting calls, if every item that still runs is waiting."""
        if not self.waiting or len(self.waiting) < self.running:
            return
        alike: dict[_Kind, list[int]] = {}
        for number in sorted(self.waiting)[: self.width]:
            alike.setdefault(self.waiting[number].kind, []).append(number)
        for kind, numbers in alike.items():
            try:
                with jax.enable_x64(kind.x64):
                    answers = self._answer(kind, [self.waiting[n].leaves for n in numbers])
            except BaseException as error:
                for number in numbers:
                    self.waiting.pop(number).answer.set_exception(error)
            else:
                for number, answer in zip(numbers, answers, strict=False):
                    self.waiting.pop(number).answer.set_result(answer)

    def _answer(self, kind: _Kind, calls: list[list]) -> list:
        """Answer as many calls as fit. Copies fill the width, since each width compiles anew."""
        while True:
            calls = calls[: self.width]
            columns = list(zip(*calls, *[calls[0]] * (self.width - len(calls)), strict=True))
            axes = tuple(None if _shared(column) else 0 for column in columns)
            if 0 not in axes:
                return [kind.function.alone(*_arguments(kind, calls[0]))] * len(calls)
            program, size = _program(kind, axes, self.width, self.device)
            excess = size / (SHARE * memory_of(self.device))
            if excess <= 1:
                break
            self.width = max(self.width >> int(np.ceil(np.log2(excess))), 1)
        stacked = [
            c[0] if axis is None else _stack(c) for c, axis in zip(columns, axes, strict=True)
        ]
        leaves, structure = jax.tree.flatten(program(stacked))
        by_leaf = [jnp.unstack(leaf) for leaf in leaves]
        return [jax.tree.unflatten(structure, [x[i] for x in by_leaf]) for i in range(len(calls))]


def _shared(column: Sequence) -> bool:
    """Whether one argument is the same in all calls, and so need not be vectorised.

    Equal flags and counts are shared, so that branches stay branches. Equal floats are not: they
    are equal by accident, and would cause another compilation.
    """
    first = column[0]
    by_value = isinstance(first, int | np.integer | np.bool_)
    return all(leaf is first or (by_value and bool(leaf == first)) for leaf in column)


def _stack(column: Sequence) -> Any:
    return (jnp if isinstance(column[0], jax.Array) else np).stack(column)


def _arguments(kind: _Kind, leaves: list) -> list:
    static = dict(kind.static)
    return [static.get(at, arg) for at, arg in enumerate(kind.structure.unflatten(leaves))]


@functools.lru_cache(maxsize=256)
def _program(kind: _Kind, axes: tuple, width: int, device: jax.Device) -> tuple[Callable, int]:
    """The vectorised function, and the bytes that a call of it takes."""

    def one(leaves: list) -> Any:
        return kind.function.traced(*_arguments(kind, leaves))

    shapes = [
        jax.ShapeDtypeStruct(shape if axis is None else (width, *shape), dtype)
        for (shape, dtype), axis in zip(kind.types, axes, strict=True)
    ]
    program = jax.jit(jax.vmap(one, (list(axes),)), compiler_options=kind.function.options())
    use = program.lower(shapes).compile().memory_analysis()
    assert use is not None
    return program, use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes
