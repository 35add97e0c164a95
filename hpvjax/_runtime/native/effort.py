"""Which nests of loops are worth optimising.

LLVM takes ten times as long to compile code well as to compile it at all, and the code then runs
a few times faster. Most of a program's nests only set it up, so that would not repay the wait.
"""

import collections
import math

from hpvjax._runtime.native.program import Loop, Nest, Step

UNOPTIMISED_SHARE = 0.004
"""The share of a program's operations that may be left to code that is not optimised."""

TYPICAL_TURNS = 10
"""Assumed for a loop that goes on until a test is met."""


def busy_nests(steps: list[Step]) -> list[Nest]:
    """The nests whose statements run most often, and which do nearly all of the work."""
    repeats: collections.Counter[Nest] = collections.Counter()

    def count(steps: list[Step], runs: int) -> None:
        for step in steps:
            if isinstance(step, Nest):
                repeats[step] += runs * math.prod(step.statements[0].output.shape)
            elif isinstance(step, Loop):
                count(step.body, runs * (TYPICAL_TURNS if step.limit is None else step.limit))

    count(steps, 1)
    work = {nest: times * len(nest.statements) for nest, times in repeats.most_common()}
    left = sum(work.values())
    allowed = UNOPTIMISED_SHARE * left
    busy = []
    for nest, operations in work.items():
        if left > allowed:
            busy.append(nest)
        left -= operations
    return busy
