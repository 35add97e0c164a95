"""Work that is made of several `compiled` functions, and its gradient, in the native back end.

The whole is traced as one function, and JAX differentiates it. But the back end would then compile
a time course anew for each scenario, and keep the steps of all time courses until the gradient
needs them. So, as in `reverse`, each call of a costly function becomes one step with a pullback of
its own. The function and its pullback are both compiled once, for all the programs that call them.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

from hpvjax._runtime.compiling import Compiled, in_64_bits, is_for_native_code, tracing
from hpvjax._runtime.native.sharing import with_shared_code
from hpvjax._runtime.reverse import COSTLY, intercepted

R = TypeVar("R")


def in_shared_steps(work: Callable[..., R], *arguments: Any) -> R:
    """Call `work`, so that its costly calls share their native code. In JAX, only call it."""
    if not is_for_native_code():
        return work(*arguments)
    with intercepted(_call):
        # Only the outermost calls of hpvjax's own work are intercepted, and this marks them so.
        return in_64_bits(work)(*arguments)


def _call(function: Compiled, arguments: tuple) -> Any:
    with tracing(for_native_code=True):
        if function.kind in COSTLY and not function.static:
            return _step(arguments, function.function)
        return function(*arguments)


@functools.partial(jax.jit, static_argnums=0)
@with_shared_code
def _forward(function: Callable, arguments: tuple) -> Any:
    return function(*arguments)


@functools.partial(jax.jit, static_argnums=0)
@with_shared_code
def _backward(function: Callable, varying: tuple, constant: tuple, weights: Any) -> tuple:
    """The gradient of a weighted sum of the outputs. An output that has no weight is not in it."""
    has_weight = jax.tree.map(lambda weight: weight is not None, weights, is_leaf=_is_none)

    def weighted_outputs(varying: tuple) -> Any:
        outputs = function(*eqx.combine(varying, constant))
        return eqx.filter(outputs, has_weight, is_leaf=_is_none)

    _, pullback = jax.vjp(weighted_outputs, varying)
    (gradient,) = pullback(weights)
    return gradient


def _is_none(leaf: Any) -> bool:
    return leaf is None


@eqx.filter_custom_vjp
def _step(arguments: tuple, function: Callable) -> Any:
    return _forward(function, arguments)


@_step.def_fwd
def _step_forward(_: Any, arguments: tuple, function: Callable) -> tuple[Any, None]:
    return _forward(function, arguments), None


@_step.def_bwd
def _step_backward(
    _: None, weights: Any, is_varying: tuple, arguments: tuple, function: Callable
) -> tuple:
    return _backward(function, *eqx.partition(arguments, is_varying), weights)
