"""Where each buffer lies. Those that are never in use at the same time share their memory.

That keeps a function's memory small, so that more of it stays in the processor's caches.
"""

from collections.abc import Iterable, Sequence

from hpvjax._runtime.native.program import Loop, Nest, Step
from hpvjax._runtime.native.views import Buffer, View

ALIGNMENT = 64
"""The bytes in a line of the processor's cache, and in its widest register."""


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
    """

    def __init__(self, steps: list[Step]) -> None:
        self.spans: dict[Buffer, list[int]] = {}
        self.loaded: set[Buffer] = set()
        self.loops: list[tuple[int, int]] = []
        self.now = 0
        self._follow(steps)
        # What a loop shares with the steps around it must last through all of its turns.
        for begin, end in self.loops:
            for span in self.spans.values():
                if span[0] < begin <= span[1] < end:
                    span[1] = end
                elif begin < span[0] <= end < span[1]:
                    span[0] = begin

    def _use(self, views: Iterable[View], are_loaded: bool) -> None:
        for view in views:
            buffer = view.at_home().buffer
            self.spans.setdefault(buffer, [self.now, self.now])[1] = self.now
            if are_loaded:
                self.loaded.add(buffer)

    def _follow(self, steps: list[Step]) -> None:
        for step in steps:
            self.now += 1
            if isinstance(step, Nest):
                self._use(_loaded(step), are_loaded=True)
                self._use((one.output for one in step.statements), are_loaded=False)
            elif isinstance(step, Loop):
                own = [view for view in (step.turn, step.parity, step.going_on) if view is not None]
                self._use(own, are_loaded=True)
                begin = self.now + 1
                self._follow(step.body)
                self.now += 1
                if step.limit != 1:
                    self.loops.append((begin, self.now))
                self._use(own, are_loaded=True)


def allocate(steps: list[Step], lasting: Sequence[Buffer], lanes: int) -> tuple[int, list[Buffer]]:
    """Give an address to each buffer that must be stored.

    Args:
        steps: The scheduled program.
        lasting: The function's arguments and results, whose memory nothing else may use.
        lanes: The number of draws that are computed together.

    Returns:
        The bytes of memory in all, and the constants that must be put there before a call.
    """
    lifetimes = _Lifetimes(steps)
    stored = [buffer for buffer in lifetimes.spans if buffer in lifetimes.loaded]
    constants = [one for one in stored if one.values is not None and one.number is None]

    def size_of(buffer: Buffer) -> int:
        return -(-buffer.size * bytes_of_element(buffer, lanes) // ALIGNMENT) * ALIGNMENT

    total = 0
    for buffer in dict.fromkeys([*lasting, *constants]):
        buffer.address = total
        total += size_of(buffer)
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
    return total, constants
