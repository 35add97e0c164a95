"""Moving out of a loop the work that is the same in every turn of it.

XLA does not do this for a GPU, where each such operation is then a kernel in every turn.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import JaxprEqn, Literal, Var

R = TypeVar("R")


def hoisted(function: Callable[..., R], *examples: Any) -> Callable[..., R]:
    """Do at once the part of a function's work that does not depend on its arguments.

    Args:
        function: A pure function, such as the body of a loop. It may close over traced arrays.
        *examples: Pytrees with the shapes and the types of its arguments.

    Returns:
        A function that gives the same results, and does only the rest of the work.
    """
    traced, outline = jax.make_jaxpr(function, return_shape=True)(*examples)
    whole = traced.jaxpr
    made_later = set(whole.invars)
    now = []
    later = []
    for equation in whole.eqns:
        if _only_repeats(equation) or not made_later.isdisjoint(_variables(equation.invars)):
            made_later.update(equation.outvars)
            later.append(equation)
        else:
            now.append(equation)

    read_later = [atom for equation in later for atom in equation.invars] + list(whole.outvars)
    handed_on = [variable for variable in _variables(read_later) if variable not in made_later]
    unnamed = whole.debug_info.with_unknown_names()
    first_part = whole.replace(invars=[], eqns=now, outvars=handed_on, debug_info=unnamed)
    second_part = whole.replace(constvars=handed_on, eqns=later)
    values = jax.core.eval_jaxpr(first_part, traced.consts)

    def the_rest(*arguments: Any) -> R:
        results = jax.core.eval_jaxpr(second_part, values, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(outline), results)

    return the_rest


def _variables(atoms: list) -> list[Var]:
    """Those that are not literal numbers, each of them once."""
    return list(dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal)))


def _only_repeats(equation: JaxprEqn) -> bool:
    """Whether it broadcasts to a larger array. That is free where it is used, and dear to store."""
    if equation.primitive.name != "broadcast_in_dim":
        return False
    before, after = (atom.aval for atom in (equation.invars[0], equation.outvars[0]))
    return after.size > before.size  # type: ignore[attr-defined]
