"""Where each buffer lies. Those that are never in use at the same time share their memory.

That keeps a function's memory small, so that more of it stays in the processor's caches.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from hpvjax._runtime.native.program import Call, Loop, Nest, Step
from hpvjax._runtime.native.views import Buffer, View

ALIGNMENT = 64
"""The bytes in a line of the processor's cache, and in its widest register."""

WORD = 8


def bytes_of_element(buffer: Buffer, lanes: int) -> int:
    """The distance in memory from one element of a buffer to the next."""
    return buffer.dtype.itemsize * (lanes if buffer.by_draw else 1)


def _loaded(nest: Nest) -> Iterable[View]:
    """The views that a nest reads from memory, because none of its statements computes them."""
    computed: set[View] = set()
    for statement in nest.statements:
        yield from (view for view in statement.reads() if view not in computed)
        if not statement.updates:
            computed.add(statement.output)


class _Lifetimes:
    """The first and the last moment at which each buffer is in use. Each nest is one moment.

    Attributes:
        spans: Those two moments, for each buffer.
        loaded: The buffers that are read from memory. Any other stays in registers.
        loops: The first and the last moment of each loop, inner loops first.
        calls: The calls of other programs.
    """

    def __init__(self, steps: list[Step]) -> None:
        self.spans: dict[Buffer, list[int]] = {}
        self.loaded: set[Buffer] = set()
        self.loops: list[tuple[int, int]] = []
        self.calls: list[Call] = []
        self.now = 0
        self._used_by: dict[Nest, list[Buffer]] = {}
        self._follow(steps)
        # What a loop shares with the steps around it must last through all of its turns.
        spans = [self.spans[buffer] for buffer in self.loaded]
        for begin, end in self.loops:
            for span in spans:
                if span[0] < begin <= span[1] < end:
                    span[1] = end
                elif begin < span[0] <= end < span[1]:
                    span[0] = begin

    def _use(self, buffers: Iterable[Buffer]) -> None:
        for buffer in buffers:
            self.spans.setdefault(buffer, [self.now, self.now])[1] = self.now

    def _buffers_of(self, nest: Nest) -> list[Buffer]:
        """Those that a nest uses. A subroutine's nests are met often, so the answer is kept."""
        if nest not in self._used_by:
            loaded = [view.at_home().buffer for view in _loaded(nest)]
            written = [statement.output.at_home().buffer for statement in nest.statements]
            self.loaded.update(loaded)
            self._used_by[nest] = list(dict.fromkeys(loaded + written))
        return self._used_by[nest]

    def _follow(self, steps: list[Step]) -> None:
        for step in steps:
            self.now += 1
            if isinstance(step, Nest):
                self._use(self._buffers_of(step))
            elif isinstance(step, Call):
                self.calls.append(step)
            elif isinstance(step, Loop):
                views = (step.turn, step.parity, step.going_on)
                own = [view.at_home().buffer for view in views if view is not None]
                self.loaded.update(own)
                self._use(own)
                begin = self.now + 1
                self._follow(step.body)
                self.now += 1
                if step.limit != 1:
                    self.loops.append((begin, self.now))
                self._use(own)


class Layout(NamedTuple):
    """A program's memory.

    Attributes:
        size: Its bytes in all.
        constants_from: The first byte of the constants.
        constants: What must be put there before the program runs, as whole words.
    """

    size: int
    constants_from: int
    constants: Int[np.ndarray, " word"]


def allocate(steps: list[Step], lasting: Sequence[Buffer], lanes: int) -> Layout:
    """Give an address to each buffer that must be stored.

    Args:
        steps: The scheduled program.
        lasting: The function's arguments and results, whose memory nothing else may use.
        lanes: The number of draws that are computed together.
    """
    lifetimes = _Lifetimes(steps)
    stored = [buffer for buffer in lifetimes.spans if buffer in lifetimes.loaded]
    constants = [one for one in stored if one.values is not None and one.number is None]

    def size_of(buffer: Buffer) -> int:
        return -(-buffer.size * bytes_of_element(buffer, lanes) // ALIGNMENT) * ALIGNMENT

    # The programs that are called take turns at the start of the memory.
    constants_from = total = max((call.program.layout.size for call in lifetimes.calls), default=0)
    for buffer in dict.fromkeys([*constants, *lasting]):
        buffer.address = total
        total += size_of(buffer)
    words = np.zeros(sum(map(size_of, constants)) // WORD, np.int64)
    for buffer in constants:
        offset = buffer.address - constants_from
        np.ndarray(buffer.size, buffer.dtype, words, offset)[:] = buffer.values
    shared_from = total
    passing = [buffer for buffer in stored if buffer.address < 0 and buffer.values is None]
    in_use: list[Buffer] = []
    for buffer in sorted(passing, key=lambda buffer: lifetimes.spans[buffer][0]):
        first, _ = lifetimes.spans[buffer]
        in_use = [other for other in in_use if lifetimes.spans[other][1] >= first]
        # The lowest gap that is wide enough. `in_use` is in the order of addresses.
        buffer.address = shared_from
        place = 0
        size = size_of(buffer)
        for other in in_use:
            if buffer.address + size <= other.address:
                break
            buffer.address = other.address + size_of(other)
            place += 1
        in_use.insert(place, buffer)
        total = max(total, buffer.address + size)
    return Layout(total, constants_from, words)
