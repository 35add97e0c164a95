"""NUTS on an emulator proposes, and the exact model decides.

A NUTS transition is reversible under the emulated posterior. Accepting it with the ratio of exact
to emulated likelihood, new over old, makes the chain reversible under the exact posterior (the
surrogate transition method). A poor emulator costs speed and never correctness, as long
as it does not hide a region: so it is trained around every peak found, and on tempered draws.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import stats
from tqdm import tqdm

from hpvjax.calibration.chain import Chain, Transition, make_chains, stack, tune_all
from hpvjax.calibration.draws import Draws, Effort
from hpvjax.calibration.emulator import Emulated, emulate
from hpvjax.calibration.modes import Modes
from hpvjax.calibration.nuts import DISPERSION, run_chains, statistics
from hpvjax.calibration.problem import Points, Problem, Solved, solve
from hpvjax.calibration.training import Trained, retrain, train_emulator
from hpvjax.runtime import Progress, in_parallel

ACCEPTANCE = 0.98
"""What NUTS aims for on the emulator. Short steps cost little there, and avoid divergences."""

LEAST_ACCEPTED = 0.3
"""An emulator is poor if the exact model accepts fewer than this of any one chain's proposals.

A single chain can be caught at a false peak of the emulator, while the others go well.
"""

HEAVY_TAIL = 0.7
"""The usual limit on Pareto k, beyond which importance ratios are unreliable."""

ATTEMPTS = 3
"""A poor emulator is trained on all that it proposed, and sampling starts again."""


class _Corrected(NamedTuple):
    transitions: Transition
    solved: Solved
    accepted: np.ndarray
    errors: np.ndarray
    proposals: tuple[Points, Solved]


def sample_emulated(
    problem: Problem,
    modes: Modes,
    effort: Effort,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Falls back to NUTS on the exact model, with a note, if the emulator proves poor."""
    trained = train_emulator(problem, modes, effort, generator, progress)
    failures = modes.solver_failures + trained.solver_failures
    for attempt in range(1, ATTEMPTS + 1):
        corrected, failed = _sample(problem, trained, modes, effort, generator, progress)
        failures, errors = failures + failed, np.array([each.errors for each in corrected])
        details = {
            "emulator_acceptance": float(_accepted(corrected).mean()),
            "emulator_error_sd": float(np.nanstd(errors)),
            "emulator_pareto_k": _tail_shape(errors),
            "emulator_attempts": attempt,
        }
        faults = _faults(_accepted(corrected).min(), details["emulator_pareto_k"], errors)
        if effort.quick or not faults:
            break
        if attempt == ATTEMPTS:
            note = f"The fit fell back to NUTS on the exact model, which is slower: {faults[0]}."
            progress.note(note)
            modes = dataclasses.replace(modes, solver_failures=failures)
            draws = run_chains(problem, modes, None, effort, generator, progress)
            return dataclasses.replace(draws, notes=(note,))
        progress.note(f"Training further, because {faults[0]}.")
        trained = retrain(problem, trained, effort, generator, *(c.proposals for c in corrected))

    transitions = stack([each.transitions for each in corrected])
    return Draws(
        method="emulated",
        points=transitions.point,
        solved=Solved.stack([each.solved for each in corrected]),
        solver_failures=failures,
        statistics=statistics(transitions)
        | {"accepted": np.array([c.accepted for c in corrected])},
        details=details,
        faults=faults,
    )


def _sample(
    problem: Problem,
    trained: Trained,
    modes: Modes,
    effort: Effort,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[list[_Corrected], int]:
    """Fresh chains, cut short if a trial goes badly; and the solver's failures."""
    density = Emulated(problem, trained.emulator, jnp.ones(()))
    starts = modes.scatter(effort.chains, DISPERSION, generator)
    chains = make_chains(starts, generator, effort.acceptance or ACCEPTANCE, effort.ledger)
    with progress.bar("Warming up", effort.chains * effort.warmup) as bar:
        tune_all(chains, [density] * len(chains), trained.frame, effort.warmup, bar)

    def sample(label: str, count: int) -> list[_Corrected]:
        with progress.bar(label, effort.chains * count) as bar:
            return in_parallel(
                lambda chain: _correct(chain, density, count, effort.quick, bar), chains
            )

    trial = [] if effort.quick else sample("Trying the emulator", max(effort.warmup // 8, 20))
    if trial and _accepted(trial).min() < LEAST_ACCEPTED:
        return trial, _failures(trial)
    corrected = sample("Sampling", effort.draws)
    return corrected, _failures(trial) + _failures(corrected)


def _faults(accepted: float, tail_shape: float, errors: np.ndarray) -> tuple[str, ...]:
    if accepted < LEAST_ACCEPTED:
        return (
            f"the emulator was poor, and a chain had only {accepted:.0%} of its moves accepted",
        )
    # An emulator that is too narrow gets its proposals accepted, but seldom makes those that
    # matter most. That shows as a heavy tail, with weight in it, in exact over emulated likelihood.
    heaviest = np.nanmax(errors) - np.nanmedian(errors)
    if tail_shape > HEAVY_TAIL and heaviest > np.log(20):
        return ("the emulator was poor, and undervalued part of the posterior",)
    return ()


def _tail_shape(errors: np.ndarray) -> float:
    """Pareto k of the largest ratios of exact to emulated likelihood."""
    ordered = np.sort(errors[np.isfinite(errors)])
    tail = np.exp(ordered[-int(3 * np.sqrt(len(ordered))) :] - ordered[-1])
    excess = tail[1:] - tail[0]
    return float(stats.genpareto.fit(excess / excess.mean(), floc=0)[0]) if excess.any() else 0.0


def _accepted(corrected: list[_Corrected]) -> np.ndarray:
    return np.mean([each.accepted for each in corrected], axis=1)


def _failures(corrected: list[_Corrected]) -> int:
    return int(np.isnan([each.errors for each in corrected]).sum())


def _correct(chain: Chain, density: Emulated, count: int, trusting: bool, bar: tqdm) -> _Corrected:
    """Take `count` steps, each put to the exact model. One that it cannot solve is rejected.

    A `trusting` chain accepts all the others, and so samples the emulated posterior.
    """

    def judge(point: Points) -> tuple[Solved, float]:
        solved = solve(density.problem, point)
        emulated = emulate(density.emulator, density.problem, point)[1]
        return solved, float(solved.log_likelihood) - float(emulated)

    current: tuple[Solved, float] | None = None

    def step() -> tuple:
        nonlocal current
        current = current or judge(chain.point)
        here, error = (chain.point, chain.state), current[1]
        transition = chain.step()
        point, (proposed, proposed_error) = chain.point, judge(chain.point)
        threshold = (
            -np.inf if trusting or np.isnan(error) else error - chain.generator.exponential()
        )
        if accepted := bool(proposed_error > threshold):
            current = proposed, proposed_error
        else:
            chain.point, chain.state = here
        failed = np.isnan(proposed_error).astype(int)
        transition = transition._replace(point=chain.point, solver_failures=failed)
        return accepted, proposed_error, point, *current[0], *proposed, *transition

    accepted, errors, points, *rest = chain.repeat(step, count, bar)
    solved, proposals = Solved(*rest[:3]), (points, Solved(*rest[3:6]))
    return _Corrected(Transition(*rest[6:]), solved, accepted, errors, proposals)
