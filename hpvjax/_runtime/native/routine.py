"""A jaxpr taken through every stage of the back end, to machine code and a plan of its memory."""

import functools
import threading
from collections.abc import Sequence
from typing import Any

from hpvjax._runtime.native.machine import compile_steps
from hpvjax._runtime.native.memory import allocate
from hpvjax._runtime.native.scheduling import schedule
from hpvjax._runtime.native.translation import Translation
from hpvjax._runtime.native.views import View


class Routine:
    """A compiled function of one draw. Its caller puts its constants and arguments in its memory.

    Args:
        jaxpr: The function, as `jax.make_jaxpr` gives it.
        by_draw: For each of its arguments, whether it differs between draws.
        lanes: The number of draws that are computed together.

    Attributes:
        arguments: Where each argument must be put.
        results: Where each result is left. It may be in any order there, or among the arguments.
        layout: Its memory.
        code: Its machine code.
    """

    def __init__(self, jaxpr: Any, by_draw: Sequence[bool], lanes: int) -> None:
        self.arguments = [View.empty(aval.shape, aval.dtype) for aval in jaxpr.in_avals]
        for view, varies in zip(self.arguments, by_draw, strict=True):
            view.buffer.by_draw = varies
        program = Translation(jaxpr, functools.partial(shared_routine, lanes=lanes))
        self.results = [
            program.copy(view) if view.shifts or view.buffer.values is not None else view
            for view in program.inline(jaxpr, self.arguments)
        ]
        results = [view.buffer for view in self.results]
        steps = schedule(program.steps, results)
        self.layout = allocate(steps, [*(view.buffer for view in self.arguments), *results], lanes)
        self.code = compile_steps(steps, lanes)


_SHARING = threading.RLock()
_remembered_routine = functools.lru_cache(maxsize=32)(Routine)


def shared_routine(jaxpr: Any, by_draw: tuple[bool, ...], lanes: int) -> Routine:
    """The one `Routine` of a jaxpr. A thread that asks while another compiles it waits."""
    with _SHARING:
        return _remembered_routine(jaxpr, by_draw, lanes)
