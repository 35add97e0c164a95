"""Marking the functions whose native code is compiled once, for all the programs that call them."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from hpvjax._runtime.native.marks import with_mark

P = ParamSpec("P")
R = TypeVar("R")

_MARK = "_with_shared_code"


def with_shared_code(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that takes long to compile, and that several programs call.

    The result must then be `compiled`. Every call copies its arguments and computes all of its
    results, even those that the caller ignores. So the function should do much work on little data.
    """
    return with_mark(function, _MARK)


def has_shared_code(name: str) -> bool:
    """Whether the function that has this name in a jaxpr was marked by `with_shared_code`."""
    return name.endswith(_MARK)
