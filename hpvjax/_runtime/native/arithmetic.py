"""JAX's operations on single numbers, written in LLVM's language for one vector of lanes."""

import math
import struct
from typing import NamedTuple

import numpy as np

from hpvjax._runtime.native.program import Unsupported

_TYPES = {"float64": "double", "float32": "float", "int64": "i64", "int32": "i32", "bool": "i1"}
_LLVM_TYPES = {np.dtype(name): llvm_type for name, llvm_type in _TYPES.items()} | {
    np.dtype(np.uint64): "i64"
}

_OF_BITS = ("and", "copy", "or", "shift_right_logical")
"""All that unsigned numbers may do. They serve only as random bits."""

_INSTRUCTIONS = {
    # The flag `contract` lets a product and a sum become one instruction.
    "add": ("fadd contract", "add"),
    "add_any": ("fadd contract", "add"),
    "sub": ("fsub contract", "sub"),
    "mul": ("fmul contract", "mul"),
    "div": ("fdiv", "sdiv"),
    "rem": ("frem", "srem"),
    "and": (None, "and"),
    "or": (None, "or"),
    "xor": (None, "xor"),
    "shift_left": (None, "shl"),
    "shift_right_arithmetic": (None, "ashr"),
    "shift_right_logical": (None, "lshr"),
}
"""The instruction for floating-point numbers, and that for whole numbers and flags."""

_COMPARISONS = {
    "eq": ("fcmp oeq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne"),
    "lt": ("fcmp olt", "icmp slt"),
    "le": ("fcmp ole", "icmp sle"),
    "gt": ("fcmp ogt", "icmp sgt"),
    "ge": ("fcmp oge", "icmp sge"),
}

_INTRINSICS = {
    "ceil": "ceil",
    "floor": "floor",
    "round_away": "round",
    "round_to_even": "rint",
    "sqrt": "sqrt",
}
"""Functions that LLVM has, with its name for each."""

SPECIAL = ("exp", "expm1", "log", "log1p")
"""Functions that the models call so often that `special` has versions for whole vectors."""

_FROM_C = ("cos", "erf", "erfc", "lgamma", "sin", "tanh")
"""Functions that the C library computes, one lane at a time."""

_COMPOSED = (
    *("abs", "add_product", "clamp", "convert_element_type", "copy", "is_finite", "logistic"),
    *("max", "min", "neg", "not", "pow", "rsqrt", "select_n", "sign", "sinpi", "square"),
)

OPERATIONS = {*_INSTRUCTIONS, *_COMPARISONS, *_INTRINSICS, *SPECIAL, *_FROM_C, *_COMPOSED}


def llvm_type(dtype: np.dtype) -> str:
    """LLVM's name for a type of number."""
    if dtype not in _LLVM_TYPES:
        raise Unsupported(f"it has no numbers of the type {dtype}")
    return _LLVM_TYPES[dtype]


class Value(NamedTuple):
    """A vector of lanes: its name or its constant value in LLVM's language, and its type."""

    text: str
    dtype: np.dtype


class Code:
    """Instructions that are being written.

    Args:
        lanes: The length of every vector.
        declarations: The functions that the whole module calls. It is added to.

    Attributes:
        lines: The instructions so far.
    """

    def __init__(self, lanes: int, declarations: set[str]) -> None:
        self.lanes = lanes
        self.declarations = declarations
        self.lines: list[str] = []
        self._names = 0

    def add(self, instruction: str, lines: list[str] | None = None) -> str:
        """Add an instruction, to these lines or to `self.lines`, and return its result's name."""
        self._names += 1
        name = f"%v{self._names}"
        (self.lines if lines is None else lines).append(f"{name} = {instruction}")
        return name

    def vector(self, dtype: np.dtype) -> str:
        """The type of a vector of such numbers."""
        return f"<{self.lanes} x {llvm_type(dtype)}>"

    def typed(self, value: Value) -> str:
        """A value with its type in front, as an argument is written."""
        return f"{self.vector(value.dtype)} {value.text}"

    def number(self, number: float, dtype: np.dtype) -> Value:
        """One number in every lane. A float is written by its bits, so that nothing is lost."""
        text = (
            f"0x{struct.pack('>d', dtype.type(number)).hex()}" if dtype.kind == "f" else int(number)
        )
        return Value(f"splat ({llvm_type(dtype)} {text})", dtype)

    def cast(self, instruction: str, value: Value, dtype: np.dtype | type) -> Value:
        """Change a value's type, by one of LLVM's instructions for that."""
        dtype = np.dtype(dtype)
        return Value(self.add(f"{instruction} {self.typed(value)} to {self.vector(dtype)}"), dtype)

    def where(self, flag: Value, if_set: Value, otherwise: Value) -> Value:
        """Choose in each lane, as `jnp.where` does."""
        arguments = ", ".join(map(self.typed, (flag, if_set, otherwise)))
        return Value(self.add(f"select {arguments}"), if_set.dtype)

    def apply(self, operation: str, first: Value, *others: Value | float) -> Value:
        """Apply one of `OPERATIONS`. A plain number takes the type of the first operand."""
        dtype = first.dtype
        if dtype.kind == "u" and operation not in _OF_BITS:
            raise Unsupported(f"it has no '{operation}' for numbers of the type {dtype}")
        rest = [one if isinstance(one, Value) else self.number(one, dtype) for one in others]
        instructions = _INSTRUCTIONS.get(operation) or _COMPARISONS.get(operation)
        if instructions:
            instruction = instructions[dtype.kind != "f"]
            name = self.add(f"{instruction} {self.typed(first)}, {rest[0].text}")
            return Value(name, np.dtype(bool) if operation in _COMPARISONS else dtype)
        if operation in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[operation], first)
        if operation == "expm1" and dtype == np.float32:
            return self._expm1_in_32_bits(first)
        if operation in SPECIAL or operation in _FROM_C:
            return self.convert(self._in_64_bits(operation, [first, *rest]), dtype)
        return self._composed(operation, first, *rest)

    def convert(self, value: Value, dtype: np.dtype) -> Value:
        """The same number in another type."""
        if value.dtype == dtype:
            return value
        if dtype.kind == "u":
            raise Unsupported(f"it converts no number to the type {dtype}")
        if llvm_type(dtype) == "i1":
            return self.apply("ne", value, 0)
        grows = dtype.itemsize > value.dtype.itemsize
        instruction = {
            "bf": "uitofp",
            "bi": "zext",
            "if": "sitofp",
            "fi": "fptosi",
            "ff": "fpext" if grows else "fptrunc",
            "ii": "sext" if grows else "trunc",
        }[value.dtype.kind + dtype.kind]
        return self.cast(instruction, value, dtype)

    def _composed(self, operation: str, x: Value, *others: Value) -> Value:
        one = self.number(1, x.dtype)
        match operation:
            case "abs":
                return self._intrinsic("fabs", x) if x.dtype.kind == "f" else self._whole_abs(x)
            case "add_product":
                return self.apply("add", x, self.apply("mul", *others))
            case "clamp":
                return self.apply("min", self.apply("max", x, others[0]), others[1])
            case "is_finite":
                return self.apply("lt", self.apply("abs", x), math.inf)
            case "logistic":
                odds_against = self.apply("exp", self.apply("neg", x))
                return self.apply("div", one, self.apply("add", one, odds_against))
            case "max" | "min":
                # A NaN in either operand is the result.
                wins = self.apply("gt" if operation == "max" else "lt", x, others[0])
                return self.where(self.apply("or", wins, self.apply("ne", x, x)), x, others[0])
            case "neg":
                return self.apply("sub", self.number(-0.0, x.dtype), x)
            case "not":
                return self.apply("xor", x, -1)
            case "pow":
                return self._power(x, self.convert(others[0], x.dtype))
            case "rsqrt":
                return self.apply("div", one, self.apply("sqrt", x))
            case "select_n":
                chosen = others[0]
                for number, case in enumerate(others[1:], 1):
                    chosen = self.where(self.apply("eq", x, number), case, chosen)
                return chosen
            case "sign":
                unless_positive = self.where(self.apply("lt", x, 0), self.number(-1, x.dtype), x)
                return self.where(self.apply("gt", x, 0), one, unless_positive)
            case "sinpi":
                # The whole part is taken off first, so that a whole number gives exactly 0.
                whole = self.apply("round_to_even", x)
                angle = self.apply("mul", self.apply("sub", x, whole), math.pi)
                sign = self._power(self.number(-1, x.dtype), whole)
                return self.apply("mul", self.apply("sin", angle), sign)
            case "square":
                return self.apply("mul", x, x)
        # That leaves a copy, and a conversion, which the caller makes with `convert`.
        return x

    def _power(self, base: Value, exponent: Value) -> Value:
        """exp(exponent log |base|), with the sign that a whole power of a negative base has."""
        logarithm = self.apply("mul", exponent, self.apply("log", self.apply("abs", base)))
        size = self.apply("exp", logarithm)
        even_part = self.apply("mul", self.apply("floor", self.apply("mul", exponent, 0.5)), 2)
        remainder = self.apply("sub", exponent, even_part)
        undefined = self.number(math.nan, base.dtype)
        unless_even = self.where(self.apply("eq", remainder, 1), self.apply("neg", size), undefined)
        if_negative = self.where(self.apply("eq", remainder, 0), size, unless_even)
        power = self.where(self.apply("lt", base, 0), if_negative, size)
        return self.where(self.apply("eq", exponent, 0), self.number(1, base.dtype), power)

    def _whole_abs(self, x: Value) -> Value:
        return self.apply("max", x, self.apply("neg", x))

    def _intrinsic(self, name: str, x: Value) -> Value:
        vector = self.vector(x.dtype)
        function = f"{vector} @llvm.{name}.v{self.lanes}f{8 * x.dtype.itemsize}"
        self.declarations.add(f"declare {function}({vector})")
        return Value(self.add(f"call {function}({self.typed(x)})"), x.dtype)

    def _expm1_in_32_bits(self, x: Value) -> Value:
        """As `special.expm1`, with a shorter series. Every infection in a time course needs it."""
        for comparison, bound in (("lt", -80), ("gt", 89)):
            x = self.where(self.apply(comparison, x, bound), self.number(bound, x.dtype), x)
        exponent = self.apply("round_to_even", self.apply("mul", x, 1 / math.log(2)))
        rest = x
        # The first part of log 2 is so short that its product with an exponent is exact.
        for part in (355 / 512, math.log(2) - 355 / 512):
            rest = self.apply("sub", rest, self.apply("mul", exponent, part))
        series = self.number(1 / math.factorial(7), x.dtype)
        for order in range(6, 1, -1):
            series = self.apply("add", self.apply("mul", series, rest), 1 / math.factorial(order))
        growth = self.apply("add_product", rest, self.apply("square", rest), series)
        # A float has 23 bits of fraction, and above them its exponent plus 127.
        stored = self.cast("bitcast", self.apply("add", exponent, 2**23 + 126), np.int32)
        half_power = self.cast("bitcast", self.apply("shift_left", stored, 23), np.float32)
        half = self.apply("add_product", self.apply("sub", half_power, 0.5), half_power, growth)
        return self.apply("mul", half, 2)

    def _in_64_bits(self, name: str, arguments: list[Value]) -> Value:
        double = np.dtype(np.float64)
        typed = [self.typed(self.convert(argument, double)) for argument in arguments]
        vector = self.vector(double)
        if name in SPECIAL:
            return Value(self.add(f"call fastcc {vector} @vector_{name}({typed[0]})"), double)
        self.declarations.add(f"declare double @{name}({', '.join(['double'] * len(typed))})")
        result = "poison"
        for lane in range(self.lanes):
            numbers = [f"double {self.add(f'extractelement {one}, i32 {lane}')}" for one in typed]
            number = self.add(f"call double @{name}({', '.join(numbers)})")
            result = self.add(f"insertelement {vector} {result}, double {number}, i32 {lane}")
        return Value(result, double)
