"""How many draws a program computes together. A register holds twice as many 32-bit numbers."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from jax.extend.core import jaxprs_in_params

from hpvjax._runtime.native.marks import with_mark

P = ParamSpec("P")
R = TypeVar("R")

MOST_LANES = 8
"""A parcel has no more draws than this."""

_MARK = "_with_more_lanes"


def with_more_lanes(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that works in 32 bits, and is most of the work of any program that calls it.

    The result must then be `compiled`. The program's 64-bit parts become somewhat slower.
    """
    return with_mark(function, _MARK)


def lanes_for(jaxpr: Any, in_a_register: int) -> int:
    """The lanes of a program, on a processor whose registers hold so many 64-bit numbers."""
    seen = set()

    def is_marked(program: Any) -> bool:
        if id(program) in seen:
            return False
        seen.add(id(program))
        return any(
            str(equation.params.get("name")).endswith(_MARK)
            or any(map(is_marked, jaxprs_in_params(equation.params)))
            for equation in program.eqns
        )

    return min(2 * in_a_register, MOST_LANES) if is_marked(jaxpr) else in_a_register
