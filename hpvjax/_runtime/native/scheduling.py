"""Dropping the statements that no result needs, and gathering the others into nests of loops.

On the way, whatever would give the same in every turn of a loop is moved out of it.
"""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence

from hpvjax._runtime.native.program import (
    Call,
    Loop,
    Nest,
    Statement,
    Step,
    Unsupported,
    read_and_written,
    walk,
)
from hpvjax._runtime.native.views import Buffer, Shape


def schedule(steps: list[Step], results: Sequence[Buffer]) -> list[Step]:
    """Turn a translated program into one of nests and loops.

    Args:
        steps: The program's statements and loops.
        results: What the function returns.

    Raises:
        Unsupported: If an array is changed at an index that differs between draws.
    """
    parts = list(dict.fromkeys(walk(steps)))
    statements = [part for part in parts if isinstance(part, Statement)]
    loops = [part for part in parts if isinstance(part, Loop)]
    sources: dict[Buffer, list[Buffer]] = collections.defaultdict(list)
    for statement in statements:
        sources[statement.output.buffer] += [view.buffer for view in statement.reads()]
    for call in (part for part in parts if isinstance(part, Call)):
        for buffer in call.results:
            sources[buffer] += call.arguments
    for loop in loops:
        if loop.going_on is not None:
            # Whatever such a loop writes needs the flag that says when to stop.
            for buffer in read_and_written(loop)[1]:
                sources[buffer].append(loop.going_on.buffer)

    needed = _reachable(results, sources)
    for statement in statements:
        output = statement.output
        if output.buffer in needed and any(index.buffer.by_draw for index, _ in output.shifts):
            raise Unsupported("an array is changed at an index that differs between draws")

    # A subroutine comes before any loop that calls it, or else within it.
    loops.sort(key=_depth)
    for loop in loops:
        loop.replace_body(_with_invariants_outside(_only_needed(loop.body, needed)))
    steps = _with_invariants_outside(_only_needed(steps, needed))
    for loop in loops:
        loop.replace_body(_in_nests(_without_handovers(loop.body)))
    return _in_nests(steps)


def _depth(step: Step) -> int:
    """The number of loops within each other that a step has."""
    return 1 + max(map(_depth, step.body), default=0) if isinstance(step, Loop) else 0


def _reachable(start: Iterable[Buffer], links: Mapping[Buffer, list[Buffer]]) -> set[Buffer]:
    reached = set(start)
    waiting = list(reached)
    while waiting:
        for buffer in links.get(waiting.pop(), ()):
            if buffer not in reached:
                reached.add(buffer)
                waiting.append(buffer)
    return reached


def _only_needed(steps: list[Step], needed: set[Buffer]) -> list[Step]:
    return [
        step
        for step in steps
        if (
            step.output.buffer in needed if isinstance(step, Statement) else _has_work(step, needed)
        )
    ]


def _has_work(step: Step, needed: set[Buffer]) -> bool:
    return not needed.isdisjoint(read_and_written(step)[1])


def _with_invariants_outside(steps: list[Step]) -> list[Step]:
    """Move the statements that give the same in every turn of a loop to just before that loop."""
    rearranged: list[Step] = []
    for step in steps:
        if isinstance(step, Loop) and step.limit != 1:
            changing = _changing_in(step)
            staying: list[Step] = []
            for inner in step.body:
                is_invariant = isinstance(inner, Statement) and inner.output.buffer not in changing
                (rearranged if is_invariant else staying).append(inner)
            step.replace_body(staying)
        rearranged.append(step)
    return rearranged


def _changing_in(loop: Loop) -> set[Buffer]:
    """The buffers that may differ from one turn of a loop to the next."""
    changing = {loop.turn.buffer, loop.parity.buffer}
    consumers = collections.defaultdict(list)
    for step in loop.body:
        if isinstance(step, Statement):
            for view in step.reads():
                consumers[view.buffer].append(step.output.buffer)
        else:
            changing |= read_and_written(step)[1]
    return _reachable(changing, consumers)


def _without_handovers(body: list[Step]) -> list[Step]:
    """Let an array that is built in parts be built where the loop's next turn will look for it."""
    statements = [step for step in body if isinstance(step, Statement)]
    writes = collections.Counter(statement.output.buffer for statement in statements)
    spared = set()
    for statement in statements:
        if not statement.is_handover:
            continue
        (source,) = statement.inputs
        buffer = source.buffer
        target = statement.output
        is_whole = source.is_packed and math.prod(source.shape) == buffer.size
        is_free = writes[buffer] > 1 and buffer.home is None
        if is_whole and is_free and target.is_packed and buffer.by_draw == target.buffer.by_draw:
            buffer.home = target
            spared.add(statement)
    return [step for step in body if step not in spared]


def _dependencies(steps: list[Step]) -> dict[Step, dict[Step, bool]]:
    """For each step, the earlier ones that it needs, and whether it can share a nest with each.

    Two statements can share one if the second reads each element just where the first wrote it.
    """
    writers: dict[Buffer, list[Step]] = collections.defaultdict(list)
    needs: dict[Step, dict[Step, bool]] = {}
    for step in steps:
        earlier = needs[step] = {}
        if not isinstance(step, Statement):
            read, written = read_and_written(step)
            for buffer in read | written:
                earlier.update(dict.fromkeys(writers[buffer], False))
            for buffer in written:
                writers[buffer].append(step)
            continue
        output = step.output
        for view in (*step.reads(), output) if step.updates else step.reads():
            for writer in writers[view.buffer]:
                if not isinstance(writer, Statement):
                    earlier[writer] = False
                elif not (writer.updates and step.updates and view.buffer is output.buffer):
                    is_direct = writer.output == view and view in step.inputs
                    is_direct = (
                        is_direct and not writer.updates and view.buffer is not output.buffer
                    )
                    earlier[writer] = earlier.get(writer, True) and is_direct
        writers[output.buffer].append(step)
    return needs


def _in_nests(steps: list[Step]) -> list[Step]:
    """Order the steps of one loop's body so that large arrays are passed over few times.

    Of the statements that are ready, those of the smallest shape always go first, with all that
    can share their nest. So a nest over a large shape waits until it can take the most with it.
    """
    needs = _dependencies(steps)
    followers = collections.defaultdict(list)
    for step in steps:
        for earlier, can_share in needs[step].items():
            followers[earlier].append((step, can_share))
    unmet = {step: len(earlier) for step, earlier in needs.items()}
    position = {step: number for number, step in enumerate(steps)}
    # Statements wait together under their shape, and each loop waits alone.
    ready: dict[Shape | Step, list] = collections.defaultdict(list)

    def queue_of(step: Step) -> Shape | Step:
        return step.output.shape if isinstance(step, Statement) else step

    def meet_a_need(step: Step) -> None:
        unmet[step] -= 1
        if unmet[step] <= 0:
            ready[queue_of(step)].append(step)

    for step in steps:
        if not needs[step]:
            meet_a_need(step)
    ordered: list[Step] = []
    while ready:
        queue = min(ready, key=lambda key: math.prod(key) if isinstance(key, tuple) else math.inf)
        members = ready[queue]
        afterwards = []
        # The list grows as its members free those that can share their nest.
        for member in members:
            for follower, can_share in followers[member]:
                if can_share:
                    meet_a_need(follower)
                else:
                    afterwards.append(follower)
        del ready[queue]
        for follower in afterwards:
            meet_a_need(follower)
        members.sort(key=position.__getitem__)
        ordered.append(Nest(_with_reuse_inside(members)) if isinstance(queue, tuple) else queue)
    return ordered


def _with_reuse_inside(statements: list[Statement]) -> list[Statement]:
    """Reorder a nest's outer loops, so that what is read again is still in the cache.

    The axis along which the most arrays vary goes outermost. The last axis stays innermost.
    """
    rank = len(statements[0].output.shape)
    if rank < 3:
        return statements
    outputs = {statement.output for statement in statements}
    loaded = {view for statement in statements for view in statement.inputs} - outputs
    varying = [sum(view.strides[axis] != 0 for view in loaded) for axis in range(rank - 1)]
    order = [*sorted(range(rank - 1), key=lambda axis: -varying[axis]), rank - 1]
    if order == sorted(order):
        return statements
    return [
        dataclasses.replace(
            statement,
            inputs=tuple([view.with_axes(order) for view in statement.inputs]),
            output=statement.output.with_axes(order),
        )
        for statement in statements
    ]
