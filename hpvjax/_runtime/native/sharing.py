"""Marking the functions whose native code is compiled once, for all the programs that call them."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_MARK = "_with_shared_code"
"""Ends the name of such a function, since a name is all that a jaxpr keeps of it."""


def with_shared_code(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that takes long to compile, and that several programs call.

    The result must then be `compiled`. Every call copies its arguments and computes all of its
    results, even those that the caller ignores. So the function should do much work on little data.
    """

    @functools.wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> R:
        return function(*args, **kwargs)

    marked.__name__ += _MARK
    return marked


def has_shared_code(name: str) -> bool:
    """Whether the function that has this name in a jaxpr was marked by `with_shared_code`."""
    return name.endswith(_MARK)
