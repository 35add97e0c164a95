"""Telling the back end about a function through its name, which is all that a jaxpr keeps of it."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def with_mark(function: Callable[P, R], mark: str) -> Callable[P, R]:
    """A function that does the same, and whose name ends with the mark."""

    @functools.wraps(function)
    def marked(*args: P.args, **kwargs: P.kwargs) -> R:
        return function(*args, **kwargs)

    marked.__name__ += mark
    return marked
