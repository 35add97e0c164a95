"""From a jaxpr to a `Program`: each of JAX's operations in turn, with its calls and its loops."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from hpvjax._runtime.native import arranging, composed, reducing
from hpvjax._runtime.native.arithmetic import OPERATIONS
from hpvjax._runtime.native.program import Call, Loop, Program, Unsupported
from hpvjax._runtime.native.sharing import has_shared_code
from hpvjax._runtime.native.views import Buffer, View

if TYPE_CHECKING:
    from hpvjax._runtime.native.routine import Routine

Equation = Any
"""One operation of a jaxpr. JAX's own annotation does not know that its arrays have shapes."""

_RULES = arranging.RULES | reducing.RULES

_UNCHANGED = {"copy", "device_put", "name", "optimization_barrier", "stop_gradient"}
"""Operations that matter only to JAX's own compiler or to its derivatives."""

_CALLED = {
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "jit": "jaxpr",
    "remat2": "jaxpr",
}
"""Operations that call a function, and the parameter that holds it."""

LONG = 100
"""A function of more operations than this is compiled once, however often it is called."""

LARGE = 50_000
"""Unless it loops, a function that takes and gives this many numbers is inlined all the same."""


class Translation(Program):
    """A program that is written from jaxprs.

    Args:
        jaxpr: The whole function, which is searched for the functions that it calls repeatedly.
        routine_of: Compiles a function `with_shared_code`, given which arguments differ by draw.
    """

    def __init__(
        self, jaxpr: Any, routine_of: Callable[[Any, tuple[bool, ...]], "Routine"]
    ) -> None:
        super().__init__()
        self._routine_of = routine_of
        self._may_yet_differ = False
        self._repeated = _repeated_functions(jaxpr)
        self._subroutines: dict[int, tuple[Loop, list[View], list[View]]] = {}
        self._constants: dict[tuple, View] = {}
        self._results: dict[tuple, View | list[View]] = {}

    def inline(self, jaxpr: Any, arguments: Sequence[View]) -> list[View]:
        """Write the steps of a jaxpr, open or closed, and return its results."""
        constants = getattr(jaxpr, "consts", ())
        jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
        views = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, values in zip(jaxpr.constvars, constants, strict=True):
            views[variable] = self._constant(values, variable.aval)

        def view_of(atom: Any) -> View:
            return self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else views[atom]

        for equation in jaxpr.eqns:
            results = self._apply_once(equation, [view_of(atom) for atom in equation.invars])
            results = [results] if isinstance(results, View) else results
            views.update(zip(equation.outvars, results, strict=True))
        return [view_of(atom) for atom in jaxpr.outvars]

    def _constant(self, values: Any, aval: Any) -> View:
        """Equal constants are one view, so that `_apply_once` sees them as the same operand."""
        array = np.asarray(values, aval.dtype)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._constants:
            self._constants[key] = View.constant(array, array.dtype)
        return self._constants[key]

    def _apply_once(self, equation: Equation, operands: list[View]) -> View | list[View]:
        """Apply an operation, unless the body that is being written already has its results."""
        key = (id(self.steps), equation.primitive, *equation.params.items(), *operands)
        try:
            known = self._results.get(key)
        except TypeError:
            # Some operations have a parameter that cannot be a key.
            return self._apply(equation, operands)
        if known is None:
            known = self._results[key] = self._apply(equation, operands)
        return known

    def _apply(self, equation: Equation, operands: list[View]) -> View | list[View]:
        name = equation.primitive.name
        given = equation.params
        if name in _UNCHANGED:
            return operands
        if name in OPERATIONS:
            dtype = equation.outvars[0].aval.dtype
            if name == "convert_element_type" and operands[0].dtype == dtype:
                return operands
            return self.compute(name, *operands, dtype=dtype)
        if name in _RULES:
            return _RULES[name](self, *operands, **given)
        if name in composed.FUNCTIONS:
            types = tuple(jax.ShapeDtypeStruct(view.shape, view.dtype) for view in operands)
            return self.inline(composed.jaxpr_of(name, types, **given), operands)
        if name == "jit" and has_shared_code(given["name"]) and not self._may_yet_differ:
            return self._call_routine(given["jaxpr"], operands)
        if name in _CALLED:
            return self._call(given[_CALLED[name]], operands)
        match name:
            case "integer_pow":
                return self._whole_power(operands[0], given["y"])
            case "bitcast_convert_type" if (
                given["new_dtype"].itemsize == operands[0].dtype.itemsize
            ):
                return self.compute("same_bits", *operands, dtype=given["new_dtype"])
            case "polynomial":
                # By Horner's rule. The constant term is the first coefficient.
                x, *lower, value = operands
                for coefficient in reversed(lower):
                    value = self.compute("add_product", coefficient, value, x)
                return value
            case "round":
                to_even = given["rounding_method"] == 1
                return self.compute("round_to_even" if to_even else "round_away", *operands)
            case "scan":
                return self._scan(equation, operands)
            case "while":
                return self._while(given, operands)
            case "cond":
                return self._cond(equation, operands)
            case "custom_linear_solve":
                # The constants of four functions come first, and the third is the solver.
                lengths = given["const_lengths"]
                constants = operands[lengths.matvec + lengths.vecmat :][: lengths.solve]
                return self.inline(given["jaxprs"].solve, constants + operands[sum(lengths) :])
            case "platform_index":
                # Some of JAX's functions have a branch for each platform. None is the default.
                serves = [names is None or "cpu" in names for names in given["platforms"]]
                return View.constant(serves.index(True), np.int32)
        raise Unsupported(f"it has no rule for JAX's operation '{name}'")

    def _whole_power(self, base: View, exponent: int) -> View:
        one = View.constant(1, base.dtype).broadcast(base.shape)
        times = functools.partial(self.compute, "mul")
        power = functools.reduce(times, [base] * abs(exponent)) if exponent else one
        return self.compute("div", one, power) if exponent < 0 else power

    def _call(self, jaxpr: Any, arguments: list[View]) -> list[View]:
        """Inline a function; or call it as a subroutine, with copies of what goes in and out."""
        if id(jaxpr) not in self._repeated:
            return self.inline(jaxpr, arguments)
        known = self._subroutines.get(id(jaxpr))
        slots = known[1] if known else [View.empty(view.shape, view.dtype) for view in arguments]
        # One loop around the whole call keeps other calls from using the slots in the meantime.
        with self.inside(Loop(limit=1)):
            for slot, argument in zip(slots, arguments, strict=True):
                self.write(slot, "copy", argument)
            if known:
                self.steps.append(known[0])
            else:
                subroutine = Loop(limit=1)
                with self._inside_repeated(subroutine):
                    known = (subroutine, slots, self.inline(jaxpr, slots))
                self._subroutines[id(jaxpr)] = known
            return [self.copy(result) for result in known[2]]

    def _call_routine(self, jaxpr: Any, arguments: list[View]) -> list[View]:
        """Call a function whose code is shared, with copies of what goes in and out."""
        routine = self._routine_of(jaxpr, tuple(view.buffer.by_draw for view in arguments))
        layout = routine.layout
        constants = View.constant(layout.constants, np.int64)
        place_of_constants = View.empty(constants.shape, np.int64)
        place_of_constants.buffer.address = layout.constants_from

        def in_this_call(view: View) -> View:
            buffer = view.buffer
            at_same_address = Buffer(
                buffer.dtype, buffer.size, None, buffer.by_draw, address=buffer.address
            )
            return view._replace(buffer=at_same_address)

        slots = [place_of_constants, *map(in_this_call, routine.arguments)]
        results = [in_this_call(view) for view in routine.results]
        # One loop around the whole call keeps other calls from using its memory in the meantime.
        with self.inside(Loop(limit=1)):
            for slot, argument in zip(slots, [constants, *arguments], strict=True):
                self.write(slot, "copy", argument)
            self.steps.append(
                Call(routine, {view.buffer for view in slots}, {view.buffer for view in results})
            )
            return [self.compute("copy", result) for result in results]

    @contextmanager
    def _inside_repeated(self, loop: Loop) -> Iterator[None]:
        """As `inside`, for a loop in which a later turn may show that a value differs by draw."""
        before = self._may_yet_differ
        self._may_yet_differ = True
        with self.inside(loop):
            yield
        self._may_yet_differ = before

    def _carried(self, first_values: Sequence[View]) -> list[View]:
        """Two places for each value that a loop carries. A turn reads one and writes the other."""
        pairs = [View.empty((2, *value.shape), value.dtype) for value in first_values]
        for pair, value in zip(pairs, first_values, strict=True):
            self.write(pair.row(0), "copy", value)
        return pairs

    def _hand_over(self, loop: Loop, pairs: Sequence[View], values: Sequence[View]) -> None:
        for pair, value in zip(pairs, values, strict=True):
            self.write(pair.reversed(0).row(loop.parity), "copy", value, is_handover=True)

    def _scan(self, equation: Equation, operands: list[View]) -> list[View]:
        body = equation.params["jaxpr"]
        length = equation.params["length"]
        # What is scanned has one more axis outside the body than inside it.
        inputs = zip(operands, body.in_avals, strict=True)
        scanned = [view for view, inner in inputs if len(view.shape) > inner.ndim]
        outputs = zip(equation.outvars, body.out_avals, strict=True)
        records = [
            View.empty(outer.aval.shape, inner.dtype)
            for outer, inner in outputs
            if outer.aval.ndim > inner.ndim
        ]
        carries = len(equation.outvars) - len(records)
        constants = len(operands) - len(scanned) - carries
        pairs = self._carried(operands[constants : constants + carries])
        loop = Loop(limit=length)

        def of_this_turn(array: View) -> View:
            return (array.reversed(0) if equation.params["reverse"] else array).row(loop.turn)

        with self._inside_repeated(loop):
            carried = [pair.row(loop.parity) for pair in pairs]
            arguments = [*operands[:constants], *carried, *map(of_this_turn, scanned)]
            results = self.inline(body, arguments)
            self._hand_over(loop, pairs, results[:carries])
            for record, result in zip(records, results[carries:], strict=True):
                self.write(of_this_turn(record), "copy", result, is_handover=True)
        return [pair.row(length % 2) for pair in pairs] + records

    def _while(self, given: dict[str, Any], operands: list[View]) -> list[View]:
        """Loop until every draw has finished. A draw that has finished keeps its values."""
        for_test = operands[: given["cond_nconsts"]]
        for_body = operands[len(for_test) :][: given["body_nconsts"]]

        def with_flags(values: list[View]) -> list[View]:
            # Under `vmap` the test gives an array, whose axes are the first of every value.
            (flags,) = self.inline(given["cond_jaxpr"], [*for_test, *values])
            return [reducing.reduce(self, "or", flags, range(len(flags.shape))), flags, *values]

        pairs = self._carried(with_flags(operands[len(for_test) + len(for_body) :]))
        loop = Loop()
        loop.going_on, flags, *values = (pair.row(loop.parity) for pair in pairs)
        with self._inside_repeated(loop):
            changed = self.inline(given["body_jaxpr"], [*for_body, *values])
            chosen = [
                self.compute("select_n", flags.broadcast(old.shape), old, new)
                for old, new in zip(values, changed, strict=True)
            ]
            self._hand_over(loop, pairs, with_flags(chosen))
        return values

    def _cond(self, equation: Equation, operands: list[View]) -> list[View]:
        """Run each branch that any draw takes, and keep its results for those draws."""
        index, *arguments = operands
        if index.buffer.values is not None:
            return self.inline(
                equation.params["branches"][index.buffer.values[index.start]], arguments
            )
        results = [
            self.copy(View.constant(0, composed.stored_type(variable.aval)), variable.aval.shape)
            for variable in equation.outvars
        ]
        for number, branch in enumerate(equation.params["branches"]):
            is_taken = self.compute("eq", index, View.constant(number, index.dtype), dtype=bool)
            with self.inside(Loop(limit=1, going_on=is_taken)):
                for result, value in zip(results, self.inline(branch, arguments), strict=True):
                    self.write(result, "select_n", is_taken, result, value, updates=True)
        return results


def _is_worth_calling(function: Any) -> bool:
    """Whether a function's work is likely to dwarf the copying of its arguments and results."""
    function = getattr(function, "jaxpr", function)
    variables = (*function.invars, *function.outvars)
    return sum(variable.aval.size for variable in variables) < LARGE or _has_a_loop(function)


def _has_a_loop(function: Any) -> bool:
    return any(
        equation.primitive.name in ("scan", "while")
        or any(map(_has_a_loop, jaxprs_in_params(equation.params)))
        for equation in function.eqns
    )


def _repeated_functions(jaxpr: Any) -> set[int]:
    """The identities of the long functions that a jaxpr calls more than once, at any depth."""
    lengths: dict[int, int] = {}
    repeated = set()

    def length_of(function: Any) -> int:
        if id(function) in lengths:
            if lengths[id(function)] > LONG and _is_worth_calling(function):
                repeated.add(id(function))
            return lengths[id(function)]
        length = 0
        for equation in function.eqns:
            called = _CALLED.get(equation.primitive.name)
            inner = [equation.params[called]] if called else jaxprs_in_params(equation.params)
            length += 1 + sum(map(length_of, inner))
        lengths[id(function)] = length
        return length

    length_of(jaxpr)
    return repeated
