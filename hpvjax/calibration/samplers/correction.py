"""A Markov chain that moves on an emulator, and can have the exact model check each of its steps.

An emulator is a fast approximation of the model. NUTS is the No-U-Turn Sampler, a form of
Hamiltonian Monte Carlo.

A NUTS transition is reversible under the emulated posterior. Accepting it with the ratio of exact
to emulated likelihood, new over old, makes the chain reversible under the exact posterior (the
surrogate transition method). With error = exact log-likelihood - emulated log-likelihood,

    probability of acceptance = min(1, exp(error at the proposal - error at the present point))
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, PRNGKeyArray
from tqdm import tqdm

from hpvjax.calibration.emulators.deterministic import EmulatedPosterior, emulate, emulate_all
from hpvjax.calibration.problem import Evaluation, Problem, solve, solve_at
from hpvjax.calibration.samplers.chain import Chain
from hpvjax.calibration.samplers.transition import ChainState, Transition, Walk, either, nuts_step


class ExactEvaluation(NamedTuple):
    """The exact model at a point, beside the emulator.

    Attributes:
        point: The point, on the priors' standard scale.
        solved: The exact model there.
        error: The exact log-likelihood less the emulated one.
    """

    point: Any
    solved: Evaluation
    error: Any


class Corrected(NamedTuple):
    """What is recorded of one corrected step, or of many.

    Attributes:
        transitions: The record of NUTS. Its point is the draw, after the correction.
        solved: The exact model at the draw.
        accepted: Whether the proposal was accepted.
        proposals: The exact model at the proposal, whether or not it was accepted.
    """

    transitions: Transition
    solved: Evaluation
    accepted: Any
    proposals: ExactEvaluation


class CorrectionRules(NamedTuple):
    """What stays fixed while a chain takes corrected steps.

    Attributes:
        walk: The settings of NUTS, on an `EmulatedPosterior`.
        solving: Whether the exact model is solved at each proposal. If not, as in warm-up, every
            proposal is accepted. It is an array, so that one compilation serves both cases.
        trusting: Whether every proposal that can be solved is accepted.
    """

    walk: Walk
    solving: Bool[ArrayLike, ""]
    trusting: Bool[ArrayLike, ""]


def corrected_step(
    rules: CorrectionRules, state: tuple[ChainState, ExactEvaluation], key: PRNGKeyArray
) -> tuple[tuple[ChainState, ExactEvaluation], Corrected]:
    """Propose a point by NUTS on the emulator, and accept or reject it by the exact model.

    A proposal that the model cannot solve is rejected.

    Args:
        rules: The emulated posterior, and how proposals are judged.
        state: The state of NUTS, and the exact model at its point.
        key: The random numbers of this step.

    Returns:
        The new state, and the record of the step.
    """
    density = rules.walk.density
    assert isinstance(density, EmulatedPosterior)
    nuts_key, acceptance_key = jax.random.split(key)
    chain_state, current = state
    moved, transition = nuts_step(rules.walk, chain_state, nuts_key)

    def evaluate() -> ExactEvaluation:
        solved = solve_at(density.problem, transition.point)
        _, emulated = emulate(density.emulator, density.problem, transition.point)
        return ExactEvaluation(transition.point, solved, solved.log_likelihood - emulated)

    def skip() -> ExactEvaluation:
        return current._replace(point=transition.point)

    proposed = jax.lax.cond(rules.solving, evaluate, skip)
    # Accept if log(uniform) < proposed.error - current.error. Minus an exponential draw is such a
    # logarithm. A failed solve has an error of NaN, for which the comparison is false.
    least_error = current.error - jax.random.exponential(acceptance_key)
    least_error = jnp.where(rules.trusting | jnp.isnan(current.error), -jnp.inf, least_error)
    accepted = ~jnp.asarray(rules.solving) | (proposed.error > least_error)
    chain_state, current = either(accepted, (moved, proposed), state)
    failed = jnp.isnan(proposed.error).astype(int)
    transition = transition._replace(point=current.point, solver_failures=failed)
    return (chain_state, current), Corrected(transition, current.solved, accepted, proposed)


def _blank(problem: Problem) -> ExactEvaluation:
    """Zeros in the shapes of an evaluation, for steps that do not solve the model."""
    data_rows = sum(len(target.cells) for target in problem.targets)
    solved = Evaluation(
        predictors=np.zeros(data_rows),
        log_likelihood=np.zeros(()),
        contributions=np.zeros((len(problem.model.groups), data_rows)),
    )
    return ExactEvaluation(point=np.zeros(problem.dimension), solved=solved, error=np.zeros(()))


class EmulatedChain(Chain):
    """A chain on an `EmulatedPosterior`. Only its method `correct` solves the exact model."""

    def _steps(
        self, rules: CorrectionRules, current: ExactEvaluation, count: int, bar: tqdm | None
    ) -> Corrected:
        """Take `count` steps from `current`, and return their records with a row for each step."""
        state = (self.state, current)
        (self.state, _), fields = self.repeat(corrected_step, rules, state, count, bar)
        # `repeat` gives a flat list of arrays. They are given the nesting of `outline`.
        no_transition = Transition._make(0 for _ in Transition._fields)
        outline = Corrected(no_transition, current.solved, 0, current)
        return jax.tree.unflatten(jax.tree.structure(outline), fields)

    def _walk(self, walking: Walk, count: int, bar: tqdm | None) -> Transition:
        """Take steps on the emulator alone, with no correction."""
        assert isinstance(walking.density, EmulatedPosterior)
        rules = CorrectionRules(walking, solving=np.False_, trusting=np.False_)
        return self._steps(rules, _blank(walking.density.problem), count, bar).transitions

    def correct(self, count: int, trusting: bool, bar: tqdm | None) -> Corrected:
        """Take steps that the exact model accepts or rejects.

        Args:
            count: The number of steps.
            trusting: Whether to accept all that can be solved. The chain then samples the
                emulated posterior, and not the exact one.
            bar: A progress bar, which counts steps.

        Returns:
            The records of the steps.
        """
        density = self.walking.density
        assert isinstance(density, EmulatedPosterior)
        solved = solve(density.problem, self.point)
        _, (emulated,) = emulate_all(density.emulator, density.problem, self.point[None])
        current = ExactEvaluation(self.point, solved, solved.log_likelihood - emulated)
        rules = CorrectionRules(self.walking, solving=np.True_, trusting=np.bool_(trusting))
        corrected = self._steps(rules, current, count, bar)
        self.point = corrected.transitions.point[-1]
        return corrected
