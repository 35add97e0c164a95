"""What a jaxpr is translated into: statements on views, and loops around them."""

import collections
import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from hpvjax._runtime.native.views import Buffer, View

if TYPE_CHECKING:
    from hpvjax._runtime.native.routine import Routine


class Unsupported(Exception):
    """The back end cannot run this function here. The message says why."""


@dataclass(eq=False)
class Statement:
    """`output = operation(*inputs)`, for each element of views that all have one shape.

    Attributes:
        operation: A name that `arithmetic` knows.
        inputs: The operands.
        output: Where the result goes. If a stride is 0, one element is written again and again.
        updates: Whether it changes elements that an earlier statement wrote, as a sum does.
        is_handover: Whether it is a copy to a place that nothing reads until the loop's next turn.
    """

    operation: str
    inputs: tuple[View, ...]
    output: View
    updates: bool = False
    is_handover: bool = False

    def reads(self) -> Iterator[View]:
        """The views that it reads: its operands, and the indices that say where they lie."""
        yield from self.inputs
        for view in (*self.inputs, self.output):
            for index, _ in view.shifts:
                yield index
                yield from (inner for inner, _ in index.shifts)


@dataclass(eq=False)
class Nest:
    """Statements of one shape, which share one nest of loops over its axes."""

    statements: list[Statement]


@dataclass(eq=False)
class Loop:
    """Steps that are repeated. A subroutine is a loop of one turn, which is in several places.

    Attributes:
        limit: The most turns, if there is a limit.
        going_on: A flag that is tested before each turn. The loop ends when no draw has it set.
        body: The steps of one turn.
        turn: The number of turns so far. The loop itself writes it.
        parity: That number's remainder by 2.
    """

    limit: int | None = None
    going_on: View | None = None
    body: list["Step"] = field(default_factory=list)
    turn: View = field(default_factory=lambda: View.empty((), np.int64))
    parity: View = field(default_factory=lambda: View.empty((), np.int64))

    @functools.cached_property
    def touched(self) -> tuple[set[Buffer], set[Buffer]]:
        """The buffers that it reads, and those that it writes. Ask only when the body is whole."""
        read = set() if self.going_on is None else {self.going_on.buffer}
        written = {self.turn.buffer, self.parity.buffer}
        for step in self.body:
            read_there, written_there = read_and_written(step)
            read |= read_there
            written |= written_there
        return read, written

    def replace_body(self, body: list["Step"]) -> None:
        """Give it other steps, and forget what the old ones touched."""
        self.body = body
        self.__dict__.pop("touched", None)


@dataclass(eq=False)
class Call:
    """A call of a program that was compiled apart. It uses the start of its caller's memory.

    Attributes:
        program: That program.
        arguments: The places in that memory where it looks for its arguments.
        results: Those where it leaves its results.
    """

    program: "Routine"
    arguments: set[Buffer]
    results: set[Buffer]


Step = Statement | Nest | Loop | Call


def walk(steps: list[Step]) -> Iterator[Statement | Loop | Call]:
    """Every statement, loop and call, in the order in which they first run."""
    for step in steps:
        if isinstance(step, Nest):
            yield from step.statements
        else:
            yield step
        if isinstance(step, Loop):
            yield from walk(step.body)


def read_and_written(step: Step) -> tuple[set[Buffer], set[Buffer]]:
    """The buffers that a step reads, and those that it writes."""
    if isinstance(step, Loop):
        return step.touched
    if isinstance(step, Call):
        return step.arguments, step.results
    statements = step.statements if isinstance(step, Nest) else [step]
    read = {view.buffer for statement in statements for view in statement.reads()}
    return read, {statement.output.at_home().buffer for statement in statements}


class Program:
    """The steps of a function, as they are being written.

    Attributes:
        steps: Those of the innermost loop that is being written, or of the whole function.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._consumers: dict[Buffer, list[Buffer]] = collections.defaultdict(list)

    @contextmanager
    def inside(self, loop: Loop) -> Iterator[None]:
        """Add a loop. Within this block, new steps go into its body."""
        outer = self.steps
        outer.append(loop)
        self.steps = loop.body
        yield
        self.steps = outer

    def write(self, output: View, operation: str, *inputs: View, **flags: bool) -> None:
        """Add a statement, with the flags of `Statement`. Inputs are broadcast to the output."""
        shape = output.shape
        if 0 not in shape:
            operands = [view if view.shape == shape else view.broadcast(shape) for view in inputs]
            squeezed = tuple([view.squeezed() for view in operands])
            statement = Statement(operation, squeezed, output.squeezed(), **flags)
            self.steps.append(statement)
            for view in statement.reads():
                self._consumers[view.buffer].append(output.buffer)
                if view.buffer.by_draw and not output.buffer.by_draw:
                    self._mark_by_draw(output.buffer)

    def _mark_by_draw(self, buffer: Buffer) -> None:
        """Note that a buffer differs between draws. In a loop, so may those that came before it."""
        waiting = [buffer]
        while waiting:
            buffer = waiting.pop()
            if not buffer.by_draw:
                buffer.by_draw = True
                waiting += self._consumers[buffer]

    def compute(self, operation: str, *inputs: View, dtype: np.dtype | type | None = None) -> View:
        """Apply an operation to each element. The result has the last input's type by default."""
        rank = max(len(view.shape) for view in inputs)
        arrays = [view for view in inputs if view.shape]
        shape = np.broadcast_shapes(*[view.shape for view in inputs])
        # Along an axis on which no input varies, one element stands for all.
        varying = [
            axis
            for axis in range(rank)
            if shape[axis] == 0 or any(view.strides[axis] for view in arrays)
        ]
        result = View.empty([shape[axis] for axis in varying], dtype or inputs[-1].dtype)
        operands = [view.with_axes(varying) if view.shape else view for view in inputs]
        self.write(result, operation, *operands)
        return result.broadcast(shape, varying)

    def copy(self, source: View, shape: tuple[int, ...] | None = None) -> View:
        """Copy an array to a new buffer; or fill a new buffer of this shape with one number."""
        result = View.empty(source.shape if shape is None else shape, source.dtype)
        joined = source.buffer.joined
        is_whole = source == result._replace(buffer=source.buffer)
        if is_whole and joined is not None and joined.shape == source.shape:
            # The parts can go straight to their places, from the nests that compute them.
            self.write_parts(result, joined.axis, joined.parts)
        else:
            self.write(result, "copy", source)
        return result

    def write_parts(self, output: View, axis: int, parts: Sequence[View]) -> None:
        """Copy arrays side by side along an axis."""
        places = output.pieces(axis, [part.shape[axis] for part in parts])
        for place, part in zip(places, parts, strict=True):
            self.write(place, "copy", part)

    def accumulate(self, total: View, operation: str, terms: View) -> None:
        """Combine each term with the element of `total` that has its indices."""
        self.write(total, operation, total, terms, updates=True)
