"""Exponentials and logarithms of whole vectors, to within a few units in the last place.

The C library takes one number at a time, and would take most of a solve's time. These versions
split off a power of 2, which lies in a float's bits, and sum a short series for the rest.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np

from hpvjax._runtime.native.arithmetic import Code, Value

_FRACTION_BITS = 52
_BIAS = 1023
"""A float's exponent is stored with this added, in the bits above its fraction."""

_WHOLE = 2.0**_FRACTION_BITS
"""When this is added to a small whole number, the sum's lowest bits are that number."""

_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
"""log 2 in two parts. The first is so short that its product with an exponent is exact."""


def _polynomial(code: Code, x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, whose products need not wait for each other as Horner's do.

    The first coefficient is the constant term.
    """
    terms = [code.number(coefficient, x.dtype) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [code.apply("add_product", low, high, x) for low, high in pairs] + unpaired
        x = code.apply("square", x)
    return terms[0]


def _power_of_2(code: Code, exponent: Value) -> Value:
    stored = code.cast("bitcast", code.apply("add", exponent, _WHOLE + _BIAS), np.int64)
    return code.cast("bitcast", code.apply("shift_left", stored, _FRACTION_BITS), np.float64)


def _reduced(code: Code, x: Value) -> tuple[Value, Value]:
    """2^(n - 1) and exp(r) - 1, where x = n log 2 + r and n is the nearest whole number."""
    # A comparison with NaN is false, so a NaN stays. At these bounds the power is 0 and infinite.
    for comparison, bound in (("lt", -708.4), ("gt", 710.4)):
        x = code.where(code.apply(comparison, x, bound), code.number(bound, x.dtype), x)
    exponent = code.apply("round_to_even", code.apply("mul", x, 1 / math.log(2)))
    rest = code.apply("sub", x, code.apply("mul", exponent, _LOG_2_HIGH))
    rest = code.apply("sub", rest, code.apply("mul", exponent, _LOG_2_LOW))
    series = _polynomial(code, rest, [1 / math.factorial(order) for order in range(2, 14)])
    growth = code.apply("add_product", rest, code.apply("square", rest), series)
    return _power_of_2(code, code.apply("sub", exponent, 1)), growth


def exp(code: Code, x: Value) -> Value:
    """exp(x) = 2^n exp(r). As in JAX, a result too small for a float's full precision is 0."""
    half_power, growth = _reduced(code, x)
    return code.apply("mul", half_power, code.apply("mul", code.apply("add", growth, 1), 2))


def expm1(code: Code, x: Value) -> Value:
    """exp(x) - 1 = 2^n (exp(r) - 1) + (2^n - 1), which loses no digits where n is 0."""
    half_power, growth = _reduced(code, x)
    half = code.apply("add_product", code.apply("sub", half_power, 0.5), half_power, growth)
    is_infinite = code.apply("eq", half_power, math.inf)
    return code.where(is_infinite, half_power, code.apply("mul", half, 2))


def log(code: Code, x: Value) -> Value:
    """log(2^n m) = n log 2 + 2 artanh((m - 1) / (m + 1)), where m is within a factor √2 of 1."""
    bits = code.cast("bitcast", code.apply("mul", x, math.sqrt(0.5)), np.int64)
    stored = code.apply("shift_right_logical", bits, _FRACTION_BITS)
    whole = code.cast("bitcast", code.number(_WHOLE, x.dtype), np.int64)
    stored = code.cast("bitcast", code.apply("or", stored, whole), np.float64)
    exponent = code.apply("sub", stored, _WHOLE + _BIAS - 1)
    # In two factors, since 2^-n itself may be too small for a float.
    scale = _power_of_2(code, code.apply("sub", code.number(2, x.dtype), exponent))
    mantissa = code.apply("mul", code.apply("mul", x, scale), 0.25)
    ratio = code.apply("div", code.apply("sub", mantissa, 1), code.apply("add", mantissa, 1))
    series = _polynomial(code, code.apply("square", ratio), [2 / odd for odd in range(1, 23, 2)])
    result = code.apply("mul", ratio, series)
    for part in (_LOG_2_LOW, _LOG_2_HIGH):
        result = code.apply("add", result, code.apply("mul", exponent, part))
    # As in JAX, a number too small for a float's full precision counts as 0.
    special_cases = (("lt", 2 * sys.float_info.min, -math.inf), ("lt", 0, math.nan))
    for comparison, bound, value in special_cases:
        result = code.where(code.apply(comparison, x, bound), code.number(value, x.dtype), result)
    return code.where(code.apply("lt", x, math.inf), result, x)


def log1p(code: Code, x: Value) -> Value:
    """log(1 + x), with a term that puts back what rounding took from 1 + x."""
    rounded = code.apply("add", x, 1)
    lost = code.apply("sub", x, code.apply("sub", rounded, 1))
    result = log(code, rounded)
    corrected = code.apply("add", result, code.apply("div", lost, rounded))
    return code.where(code.apply("is_finite", result), corrected, result)


FUNCTIONS = {f"vector_{function.__name__}": function for function in (exp, expm1, log, log1p)}
"""By the names under which `arithmetic` calls them."""


def module(lanes: int) -> str:
    """The text of an LLVM module that has the `FUNCTIONS`."""
    declarations: set[str] = set()
    texts = []
    for name, function in FUNCTIONS.items():
        code = Code(lanes, declarations)
        x = Value("%x", np.dtype(np.float64))
        result = function(code, x)
        signature = f"{code.vector(x.dtype)} @{name}({code.typed(x)})"
        body = "\n".join([*code.lines, f"ret {code.typed(result)}"])
        texts.append(f"define fastcc {signature} nounwind {{\n{body}\n}}")
    return "\n".join([*sorted(declarations), *texts])
