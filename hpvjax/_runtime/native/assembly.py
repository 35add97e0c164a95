"""A scheduled program, written in LLVM's language: one function for each nest and each loop.

Every function takes the address of the program's memory, `%memory`, and nothing else. Many small
functions compile far faster than one large one.
"""

from collections.abc import Mapping

import numpy as np

from hpvjax._runtime.native.arithmetic import Code, Value, llvm_type
from hpvjax._runtime.native.memory import bytes_of_element
from hpvjax._runtime.native.program import Loop, Nest, Statement, Step
from hpvjax._runtime.native.views import Shape, View

ENTRY = "run"
"""The name of the function that runs the whole program."""


class _LoopCode(Code):
    """Instructions within loops over the axes of a shape, with their loads and stores.

    Attributes:
        at_depth: The instructions at the top of each loop, after those that come before all loops.
            An address is computed in the outermost loop that can do so.
    """

    def __init__(self, shape: Shape, lanes: int, declarations: set[str]) -> None:
        super().__init__(lanes, declarations)
        self.at_depth: list[list[str]] = [[] for _ in range(len(shape) + 1)]
        self._addresses: dict[tuple, str] = {}

    def _advanced(self, address: str, index: str, stride: int, depth: int) -> str:
        key = (address, index, stride)
        if key not in self._addresses:
            lines = self.at_depth[depth]
            distance = self.add(f"mul i64 {index}, {stride}", lines)
            instruction = f"getelementptr i8, ptr {address}, i64 {distance}"
            self._addresses[key] = self.add(instruction, lines)
        return self._addresses[key]

    def _index(self, index: View, depth: int) -> str:
        if (index,) not in self._addresses:
            lines = self.at_depth[depth]
            self._addresses[index,] = self.add(f"load i64, ptr {self.address(index, lines)}", lines)
        return self._addresses[index,]

    def address(self, view: View, lines: list[str]) -> str:
        """Where the present element of a view lies. Its last instruction goes into `lines`."""
        view = view.at_home()
        size = bytes_of_element(view.buffer, self.lanes)
        terms = [(axis + 1, f"%i{axis}", stride) for axis, stride in enumerate(view.strides)]
        for index, stride in view.shifts:
            depth = len(index.shape)
            terms.append((depth, self._index(index, depth), stride))
        address = "%memory"
        for depth, index_name, stride in sorted(terms):
            if stride:
                address = self._advanced(address, index_name, stride * size, depth)
        offset = view.buffer.address + view.start * size
        return self.add(f"getelementptr i8, ptr {address}, i64 {offset}", lines)

    def _stored_type(self, view: View) -> str:
        """The type of an element in memory, where a flag takes a whole byte."""
        element = "i8" if view.dtype == bool else llvm_type(view.dtype)
        return f"<{self.lanes if view.buffer.by_draw else 1} x {element}>"

    def _spread(self, name: str, count: int, element: str, wanted: int, lines: list[str]) -> str:
        """A vector of `wanted` lanes, which all hold the first of this one's `count`."""
        source = f"<{count} x {element}>"
        mask = f"<{wanted} x i32> zeroinitializer"
        return self.add(f"shufflevector {source} {name}, {source} poison, {mask}", lines)

    def load(self, view: View, lines: list[str]) -> Value:
        """The present element of a view. What all draws share is put in every lane."""
        if view.buffer.number is not None:
            return self.number(view.buffer.number, view.dtype)
        if any(index.buffer.by_draw for index, _ in view.shifts):
            return self._gather(view)
        count = self.lanes if view.buffer.by_draw else 1
        stored = self._stored_type(view)
        name = self.add(f"load {stored}, ptr {self.address(view, lines)}", lines)
        if view.dtype == bool:
            name = self.add(f"trunc {stored} {name} to <{count} x i1>", lines)
        if count != self.lanes:
            name = self._spread(name, count, llvm_type(view.dtype), self.lanes, lines)
        return Value(name, view.dtype)

    def _gather(self, view: View) -> Value:
        """Load an element whose index differs between draws, from an address for each lane."""
        whole = np.dtype(np.int64)
        apart = view.dtype.itemsize if view.buffer.by_draw else 0
        of_lanes = ", ".join(f"i64 {lane * apart}" for lane in range(self.lanes))
        offsets = Value(f"<{of_lanes}>", whole)
        for index, stride in view.shifts:
            distance = self.number(stride * bytes_of_element(view.buffer, self.lanes), whole)
            offsets = self.apply("add_product", offsets, self.load(index, self.lines), distance)
        first = self.address(view._replace(shifts=()), self.lines)
        addresses = self.add(f"getelementptr i8, ptr {first}, {self.typed(offsets)}")
        vector = self.vector(view.dtype)
        element = llvm_type(view.dtype)
        name = "poison"
        for lane in range(self.lanes):
            address = self.add(f"extractelement <{self.lanes} x ptr> {addresses}, i32 {lane}")
            number = self.add(f"load {element}, ptr {address}")
            name = self.add(f"insertelement {vector} {name}, {element} {number}, i32 {lane}")
        return Value(name, view.dtype)

    def store(self, view: View, value: Value, lines: list[str]) -> None:
        """Write the present element of a view."""
        count = self.lanes if view.buffer.by_draw else 1
        stored = self._stored_type(view)
        name = value.text
        if count != self.lanes:
            name = self._spread(name, self.lanes, llvm_type(view.dtype), count, lines)
        if view.dtype == bool:
            name = self.add(f"zext <{count} x i1> {name} to {stored}", lines)
        lines.append(f"store {stored} {name}, ptr {self.address(view, lines)}")


def _is_summed_innermost(statement: Statement) -> bool:
    """Whether the innermost loop keeps adding to one element, which can then stay in a register."""
    output = statement.output
    is_total = statement.updates and statement.inputs[0] == output
    return is_total and output.strides[-1:] == (0,) and not output.shifts


def _nest_lines(nest: Nest, lanes: int, declarations: set[str]) -> list[str]:
    shape = nest.statements[0].output.shape
    rank = len(shape)
    code = _LoopCode(shape, lanes, declarations)
    values: dict[View, Value] = {}
    totals: list[str] = []
    after_innermost: list[str] = []
    for number, statement in enumerate(nest.statements):
        output = statement.output
        stays_in_register = _is_summed_innermost(statement)
        if stays_in_register:
            values[output] = Value(f"%total{number}", output.dtype)
        for view in statement.inputs:
            if view not in values:
                values[view] = code.load(view, code.lines)
        operands = [values[view] for view in statement.inputs]
        if statement.operation == "same_bits":
            result = code.cast("bitcast", operands[0], output.dtype)
        else:
            result = code.apply(statement.operation, *operands)
        result = values[output] = code.convert(result, output.dtype)
        if stays_in_register:
            first = code.load(output, code.at_depth[rank - 1])
            sources = f"[{first.text}, %top{rank - 1}], [{result.text}, %top{rank}]"
            totals.append(f"%total{number} = phi {code.vector(output.dtype)} {sources}")
            code.store(output, result, after_innermost)
        elif output.at_home().buffer.address >= 0:
            code.store(output, result, code.lines)

    lines = ["top0:", *code.at_depth[0]]
    for axis in range(rank):
        depth = axis + 1
        end = f"%top{rank}" if depth == rank else f"%after{depth}"
        lines += [f"br label %top{depth}", f"top{depth}:"]
        lines.append(f"%i{axis} = phi i64 [0, %top{axis}], [%next{axis}, {end}]")
        lines += (totals if depth == rank else []) + code.at_depth[depth]
    lines += code.lines
    for axis in reversed(range(rank)):
        lines.append(f"%next{axis} = add i64 %i{axis}, 1")
        lines.append(f"%more{axis} = icmp ne i64 %next{axis}, {shape[axis]}")
        lines += [f"br i1 %more{axis}, label %top{axis + 1}, label %after{axis}", f"after{axis}:"]
        lines += after_innermost if axis == rank - 1 else []
    return lines


def _loop_lines(loop: Loop, calls: list[str], lanes: int, declarations: set[str]) -> list[str]:
    code = _LoopCode((), lanes, declarations)
    counting = ["%turn = phi i64 [0, %start], [%next, %body]", "%parity = and i64 %turn, 1"]
    for name, view in (("%turn", loop.turn), ("%parity", loop.parity)):
        counting.append(f"store i64 {name}, ptr {code.address(view, counting)}")
    limit = np.iinfo(np.int64).max if loop.limit is None else loop.limit
    going_on = code.add(f"icmp slt i64 %turn, {limit}")
    if loop.going_on is not None:
        flags = code.load(loop.going_on, code.lines)
        bits = code.add(f"bitcast {code.typed(flags)} to i{lanes}")
        is_any_set = code.add(f"icmp ne i{lanes} {bits}, 0")
        going_on = code.add(f"and i1 {going_on}, {is_any_set}")
    return [
        *("start:", "br label %test"),
        *("test:", *counting, *code.at_depth[0], *code.lines),
        f"br i1 {going_on}, label %body, label %end",
        *("body:", *calls, "%next = add i64 %turn, 1", "br label %test"),
        "end:",
    ]


def _function(name: str, lines: list[str]) -> str:
    body = "\n".join([*lines, "ret void"])
    return f"define void @{name}(ptr %memory) nounwind {{\n{body}\n}}"


def assemble_nests(nests: Mapping[str, Nest], lanes: int, known: Mapping[str, int]) -> str:
    """The text of an LLVM module that has a function for each nest.

    Args:
        nests: By the names of their functions. Their buffers must have addresses.
        lanes: The number of draws that are computed together.
        known: The addresses of the functions of `special`, by name.
    """
    declarations: set[str] = set()
    functions = [
        _function(name, _nest_lines(nest, lanes, declarations)) for name, nest in nests.items()
    ]
    return _linked("\n".join([*sorted(declarations), *functions]), known)


def assemble(
    steps: list[Step], lanes: int, known: Mapping[str, int], compiled: Mapping[Step, int]
) -> str:
    """The text of an LLVM module whose function `ENTRY` runs these steps.

    Args:
        steps: Nests and loops, whose buffers have their addresses.
        lanes: The number of draws that are computed together.
        known: The addresses of the functions of `special`, by name.
        compiled: The address of the code of each step that has been compiled apart.
    """
    declarations: set[str] = set()
    functions: list[str] = []
    names = {step: _pointer(address) for step, address in compiled.items()}

    def call_of(step: Step) -> str:
        if step not in names:
            name = f"step{len(names)}"
            names[step] = f"@{name}"
            if isinstance(step, Nest):
                functions.append(_function(name, _nest_lines(step, lanes, declarations)))
            elif isinstance(step, Loop):
                calls = [call_of(inner) for inner in step.body]
                functions.append(_function(name, _loop_lines(step, calls, lanes, declarations)))
        return f"call void {names[step]}(ptr %memory)"

    functions.append(_function(ENTRY, [call_of(step) for step in steps]))
    return _linked("\n".join([*sorted(declarations), *functions]), known)


def _pointer(address: int) -> str:
    return f"inttoptr (i64 {address} to ptr)"


def _linked(text: str, known: Mapping[str, int]) -> str:
    """Call the known functions by their addresses, since they are in another module."""
    for name, address in known.items():
        text = text.replace(f"@{name}(", f"{_pointer(address)}(")
    return text
