"""Taking the steps of a time course: by Diffrax, or by a plain loop.

The plain loop serves the native back end, and a GPU that takes many draws at once. The length of
Diffrax's loop is unknown to the compiler, so a GPU would wait for the host after every step.

Diffrax is imported only when it is needed, since that takes longer than most solves.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from hpvjax._runtime.compiling import is_for_a_gpu, is_for_native_code
from hpvjax._runtime.hoisting import hoisted

Fixed = TypeVar("Fixed")
State = TypeVar("State")
Record = TypeVar("Record")

CHECKPOINTS = 128
"""The most states that a gradient keeps. With one for each step, none is computed again."""


def take_steps(
    advance: Callable[[Fixed, State, Array], tuple[State, Record]],
    fixed: Fixed,
    start: State,
    steps: int,
) -> Record:
    """Take a number of steps, and return what each records, with a leading axis of steps.

    Args:
        advance: From `fixed`, a state and the step's number, to the next state and a record.
        fixed: A pytree that no step changes.
        start: The first state.
        steps: The number of steps.
    """
    if is_for_native_code() or is_for_a_gpu():
        step: Callable = functools.partial(advance, fixed)
        if is_for_a_gpu():
            step = hoisted(step, start, jnp.zeros((), int))
        # For a gradient, a step is computed again from its state, so that only states are kept.
        return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, jnp.arange(steps))[1]

    import diffrax

    traced_once = jax.jit(advance)
    _, outline = traced_once.eval_shape(fixed, start, jnp.zeros((), int))
    no_record = jax.tree.map(jnp.zeros_like, outline)

    def next_state(time: Any, state_and_record: Any, fixed: Any) -> tuple[State, Record]:
        return traced_once(fixed, state_and_record[0], jnp.rint(time).astype(int))

    return diffrax.diffeqsolve(
        diffrax.ODETerm(next_state),
        _discrete_solver(),
        t0=0.0,
        t1=float(steps),
        dt0=1.0,
        y0=(start, no_record),
        args=fixed,
        saveat=diffrax.SaveAt(steps=True, fn=lambda time, state, fixed: state[1]),
        max_steps=steps,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=min(steps, CHECKPOINTS)),
        throw=False,
    ).ys


def integrate_half_year(
    change: Callable[[State, Fixed], State], fixed: Fixed, start: State, steps: Array, most: int
) -> State:
    """Integrate differential equations for half a year, by Tsit5 with steps of one length.

    Args:
        change: The derivative of the state per year, given the state and `fixed`.
        fixed: A pytree that does not change with time.
        start: The state at the start.
        steps: The steps in a year: an even number.
        most: A limit that `steps` is known to keep.
    """
    import diffrax

    if is_for_native_code():
        step = functools.partial(_runge_kutta_step, diffrax.Tsit5.tableau, change, fixed, 1 / steps)
        return jax.lax.fori_loop(0, (steps / 2).astype(int), lambda _, state: step(state), start)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, state, fixed: change(state, fixed)),
        diffrax.Tsit5(),
        t0=0.0,
        t1=0.5,
        dt0=None,
        y0=start,
        args=fixed,
        stepsize_controller=_even_steps_class()(steps),
        max_steps=most // 2 + 1,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=4),
        throw=False,
    )
    return jax.tree.map(lambda saved: saved[0], solution.ys)


def _runge_kutta_step(tableau: Any, change: Callable, fixed: Any, length: Array, state: Any) -> Any:
    """One step of an explicit method whose last stage is its result, as Tsit5's is."""
    change = jax.jit(change)
    slopes = []
    stage = state
    for weights in tableau.a_lower:
        slopes.append(change(stage, fixed))

        def advanced(start: Array, *of_stages: Array, weights: Any = weights) -> Array:
            return start + length * sum(map(operator.mul, weights.tolist(), of_stages))

        stage = jax.tree.map(advanced, state, *slopes)
    return stage


@functools.cache
def _even_steps_class() -> Any:
    """A fixed number of steps a year. Diffrax's own would check each by a call to the host."""
    import diffrax

    class EvenSteps(diffrax.AbstractStepSizeController):
        steps: Array

        def wrap(self, direction: Any) -> Any:
            return self

        def init(self, terms: Any, t0: Any, *_: Any, **__: Any) -> tuple:
            return 1 / self.steps, jnp.ones_like(self.steps)

        def adapt_step_size(self, t0: Any, t1: Any, *others: Any, **_: Any) -> tuple:
            # The controller's state, which comes last, is the number of the step just taken.
            next_step = others[-1] + 1
            next_end = next_step / self.steps
            keep_step = True
            made_jump = False
            return keep_step, t1, next_end, made_jump, next_step, diffrax.RESULTS.successful

    return EvenSteps


@functools.cache
def _discrete_solver() -> Any:
    """A Diffrax solver for a term that returns the next state. Time is counted in steps."""
    import diffrax

    class Discrete(diffrax.AbstractSolver):
        term_structure: ClassVar = diffrax.AbstractTerm
        interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

        def order(self, terms: Any) -> int:
            return 2

        def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
            return None

        def step(
            self,
            terms: Any,
            t0: Any,
            t1: Any,
            y0: Any,
            args: Any,
            solver_state: Any,
            made_jump: Any,
        ) -> tuple:
            y1 = self.func(terms, t0, y0, args)
            return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

        def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
            return terms.vf(t0, y0, args)

    return Discrete()
