"""A chain that walks on an emulator, and can put each of its steps to the exact model.

A NUTS transition is reversible under the emulated posterior. Accepting it with the ratio of exact
to emulated likelihood, new over old, makes the chain reversible under the exact posterior (the
surrogate transition method).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, PRNGKeyArray
from tqdm import tqdm

from hpvjax.calibration.emulators.deterministic import Emulated, emulate, emulate_all
from hpvjax.calibration.problem import Evaluation, Problem, solve, solve_at
from hpvjax.calibration.samplers.chain import Chain
from hpvjax.calibration.samplers.transition import State, Transition, Walk, either, nuts_step


class ExactEvaluation(NamedTuple):
    point: Any
    solved: Evaluation
    error: Any
    """The exact log-likelihood less the emulated one."""


class Corrected(NamedTuple):
    transitions: Transition
    solved: Evaluation
    accepted: Any
    proposals: ExactEvaluation


class Rules(NamedTuple):
    walk: Walk
    judging: Bool[ArrayLike, ""]
    """If not, every step stands, and the model is not solved. One compilation then serves both."""
    trusting: Bool[ArrayLike, ""]


def corrected_step(
    rules: Rules, state: tuple[State, ExactEvaluation], key: PRNGKeyArray
) -> tuple[tuple[State, ExactEvaluation], Corrected]:
    """A proposal that the model cannot solve is rejected."""
    density, (for_nuts, for_judge), current = rules.walk.density, jax.random.split(key), state[1]
    assert isinstance(density, Emulated)
    moved, transition = nuts_step(rules.walk, state[0], for_nuts)

    def judge() -> ExactEvaluation:
        solved = solve_at(density.problem, transition.point)
        emulated = emulate(density.emulator, density.problem, transition.point)[1]
        return ExactEvaluation(transition.point, solved, solved.log_likelihood - emulated)

    proposed = jax.lax.cond(rules.judging, judge, lambda: current._replace(point=transition.point))
    least = current.error - jax.random.exponential(for_judge)
    least = jnp.where(rules.trusting | jnp.isnan(current.error), -jnp.inf, least)
    accepted = ~jnp.asarray(rules.judging) | (proposed.error > least)
    after = either(accepted, (moved, proposed), state)
    failed = jnp.isnan(proposed.error).astype(int)
    transition = transition._replace(point=after[1].point, solver_failures=failed)
    return after, Corrected(transition, after[1].solved, accepted, proposed)


def _blank(problem: Problem) -> ExactEvaluation:
    cells = sum(len(target.cells) for target in problem.targets)
    solved = Evaluation(np.zeros(cells), np.zeros(()), np.zeros((len(problem.model.groups), cells)))
    return ExactEvaluation(np.zeros(problem.dimension), solved, np.zeros(()))


class EmulatedChain(Chain):
    def _steps(
        self, rules: Rules, here: ExactEvaluation, count: int, bar: tqdm | None
    ) -> Corrected:
        (self.state, _), fields = self.repeat(corrected_step, rules, (self.state, here), count, bar)
        outline = Corrected(Transition(*[0] * len(Transition._fields)), here.solved, 0, here)
        return jax.tree.unflatten(jax.tree.structure(outline), fields)

    def _walk(self, walking: Walk, count: int, bar: tqdm | None) -> Transition:
        assert isinstance(walking.density, Emulated)
        rules = Rules(walking, np.False_, np.False_)
        return self._steps(rules, _blank(walking.density.problem), count, bar).transitions

    def correct(self, count: int, trusting: bool, bar: tqdm | None) -> Corrected:
        """A `trusting` chain accepts all that is solved, and so samples the emulated posterior."""
        density = self.walking.density
        assert isinstance(density, Emulated)
        solved = solve(density.problem, self.point)
        emulated = emulate_all(density.emulator, density.problem, self.point[None])[1][0]
        here = ExactEvaluation(self.point, solved, solved.log_likelihood - emulated)
        corrected = self._steps(Rules(self.walking, np.True_, np.bool_(trusting)), here, count, bar)
        self.point = corrected.transitions.point[-1]
        return corrected
