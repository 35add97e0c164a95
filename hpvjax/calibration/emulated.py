"""NUTS on an emulator proposes, and the exact model decides.

A poor emulator costs speed and never correctness, as long as it does not hide a region: so it is
trained around every peak found, and on tempered draws.
"""

import dataclasses

import jax
import numpy as np
from scipy import stats

from hpvjax.calibration.chain import make_chains, stack, tune_all
from hpvjax.calibration.correction import Corrected, EmulatedChain
from hpvjax.calibration.draws import Draws, Effort
from hpvjax.calibration.emulator import Emulated
from hpvjax.calibration.modes import Modes
from hpvjax.calibration.nuts import dispersed, run_chains, statistics
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.training import Trained, retrain, train_emulator
from hpvjax.hardware.parallel import spread
from hpvjax.runtime import Progress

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
        failures, errors = failures + failed, corrected.proposals.error
        details = {
            "emulator_acceptance": float(corrected.accepted.mean()),
            "emulator_error_sd": float(np.nanstd(errors)),
            "emulator_pareto_k": _tail_shape(errors),
            "emulator_attempts": attempt,
        }
        faults = _faults(_least_accepted(corrected), details["emulator_pareto_k"], errors)
        if effort.quick or not faults:
            break
        if attempt == ATTEMPTS:
            note = f"The fit fell back to NUTS on the exact model, which is slower: {faults[0]}."
            progress.note(note)
            modes = dataclasses.replace(modes, solver_failures=failures)
            draws = run_chains(problem, modes, None, effort, generator, progress)
            return dataclasses.replace(draws, notes=(note,))
        progress.note(f"Training further, because {faults[0]}.")
        more = jax.tree.map(np.concatenate, corrected.proposals[:2])
        trained = retrain(problem, trained, effort, generator, more)

    return Draws(
        method="emulated",
        points=corrected.transitions.point,
        solved=corrected.solved,
        solver_failures=failures,
        statistics=statistics(corrected.transitions) | {"accepted": corrected.accepted},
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
) -> tuple[Corrected, int]:
    """Fresh chains, cut short if a trial goes badly; and the solver's failures."""
    density, frame = Emulated(problem, trained.emulator, np.float64(1)), trained.frame
    starts = dispersed(frame, modes, effort.chains, generator)
    acceptance = effort.acceptance or ACCEPTANCE
    chains = make_chains(starts, generator, acceptance, effort.ledger, EmulatedChain)
    with progress.bar("Warming up", effort.chains * effort.warmup) as bar:
        tune_all(chains, [density] * len(chains), frame, effort.warmup, bar, starts)

    def sample(label: str, count: int) -> tuple[Corrected, int]:
        with progress.bar(label, effort.chains * count) as bar:
            each = stack(spread(lambda chain: chain.correct(count, effort.quick, bar), chains))
        return each, int(each.transitions.solver_failures.sum())

    failures = 0
    if not effort.quick:
        trial, failures = sample("Trying the emulator", max(effort.warmup // 8, 20))
        if _least_accepted(trial) < LEAST_ACCEPTED:
            return trial, failures
    corrected, more = sample("Sampling", effort.draws)
    return corrected, failures + more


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


def _least_accepted(corrected: Corrected) -> float:
    return corrected.accepted.mean(axis=1).min()
