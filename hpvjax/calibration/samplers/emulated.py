"""The method `emulated`: NUTS on an emulator proposes, and the exact model decides.

A poor emulator costs speed and never correctness, as long as it does not hide a region: so it is
trained around every mode found, and on tempered draws.
"""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import numpy as np

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.emulators.deterministic import EmulatedPosterior
from hpvjax.calibration.emulators.training import TrainedEmulator, retrain, train_emulator
from hpvjax.calibration.problem import Points, Problem, solve_once
from hpvjax.calibration.psis import RELIABLE_K, pareto_k
from hpvjax.calibration.samplers.chain import make_chains, stack, tune_all
from hpvjax.calibration.samplers.correction import Corrected, EmulatedChain
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.nuts import dispersed, run_chains, statistics
from hpvjax.calibration.samplers.stopping import has_mixed, sample_until

ACCEPTANCE = 0.98
"""What NUTS aims for on the emulator. Short steps cost little there, and avoid divergences."""

LEAST_ACCEPTED = 0.3
"""An emulator is poor if the exact model accepts fewer than this of any one chain's proposals.

A single chain can be caught at a false mode of the emulator, while the others go well.
"""

ATTEMPTS = 3
"""The most emulators that are tried. After each is trained further, sampling starts again."""

TRAPPED = 25
"""A chain is trapped if the exact model rejects this many of its proposals in a row.

That happens at a point which the emulator undervalues, since every move away then looks worse to
the exact model than it did to the emulator. One such stay can spoil the tail ESS of a whole fit.
"""

SOLVES_AT_A_TRAP, TRAP_WIDTH = 300, 0.5
"""New training points around a trap, and their spread as a share of the posterior's."""

SHORTENINGS = 2
"""The most times that sampling starts again with shorter steps, after divergences."""


def sample_emulated(
    problem: Problem,
    modes: Modes,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Sample until the chains pass their checks, and mend what longer chains would not.

    An emulator that is poor, or that traps a chain, is trained further. After divergences, the
    steps are shortened. Either way sampling starts again, and the earlier draws are dropped. If
    the last emulator is still poor, the fit falls back to NUTS on the exact model, with a note.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The number and the length of the chains, and the emulator's training.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        Draws from the exact posterior; or, for a first look, from the emulated one.
    """
    trained = train_emulator(problem, modes, settings, generator, progress)
    failures = modes.solver_failures + trained.solver_failures
    acceptance = settings.acceptance or ACCEPTANCE
    attempt = 1
    shortenings = 0
    while True:
        restarts = _Restarts(
            traps=settings.goes_on and attempt < ATTEMPTS,
            divergences=settings.goes_on and shortenings < SHORTENINGS,
        )
        this_try = dataclasses.replace(settings, acceptance=acceptance)
        corrected, failed = _sample(
            problem, trained, modes, this_try, restarts, generator, progress
        )
        failures += failed
        faults = _emulator_faults(corrected)
        if settings.quick:
            break
        if faults and attempt == ATTEMPTS:
            note = f"The fit fell back to NUTS on the exact model, which is slower: {faults[0]}."
            progress.note(note)
            modes = dataclasses.replace(modes, solver_failures=failures)
            draws = run_chains(problem, modes, None, settings, generator, progress)
            return dataclasses.replace(draws, notes=(note,))

        proposals = corrected.proposals
        proposed = jax.tree.map(np.concatenate, (proposals.point, proposals.solved))
        if faults:
            progress.note(f"Training further, because {faults[0]}.")
            trained = retrain(problem, trained, settings, generator, proposed)
            attempt += 1
        elif restarts.traps and _is_spoilt_by_a_trap(problem, corrected):
            progress.note("Training further, because the emulator trapped a chain.")
            nearby = _around_traps(corrected, generator)
            with progress.bar("Solving around the trap", len(nearby)) as bar:
                solved = solve_once(problem, nearby, settings.checkpoint, bar)
            failures += int(np.isnan(solved.log_likelihood).sum())
            trained = retrain(problem, trained, settings, generator, proposed, (nearby, solved))
            attempt += 1
        elif restarts.divergences and corrected.transitions.diverging.any():
            progress.note("Sampling again with shorter steps, because there were divergences.")
            # The share of steps rejected goes with the square of their size, so this halves it.
            acceptance = 1 - (1 - acceptance) / 4
            shortenings += 1
        else:
            break

    errors = corrected.proposals.error
    return Draws(
        method="emulated",
        points=corrected.transitions.point,
        solved=corrected.solved,
        solver_failures=failures,
        statistics=statistics(corrected.transitions) | {"accepted": corrected.accepted},
        details={
            "emulator_acceptance": float(corrected.accepted.mean()),
            "emulator_error_sd": float(np.nanstd(errors)),
            "emulator_pareto_k": pareto_k(errors),
            "emulator_attempts": attempt,
        },
        faults=faults,
    )


class _Restarts(NamedTuple):
    """The faults for which sampling may still start again. Chains with one are not extended."""

    traps: bool
    divergences: bool


def _sample(
    problem: Problem,
    trained: TrainedEmulator,
    modes: Modes,
    settings: SamplerSettings,
    restarts: _Restarts,
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Corrected, int]:
    """Fresh chains, cut short if a trial goes badly; and the solver's failures."""
    density = EmulatedPosterior(problem, trained.emulator, np.float64(1))
    transform = trained.transform
    starts = dispersed(transform, modes, settings.chains, generator)
    acceptance = settings.acceptance or ACCEPTANCE
    chains = make_chains(starts, generator, acceptance, settings.checkpoint, EmulatedChain)
    with progress.bar("Warming up", settings.chains * settings.warmup) as bar:
        tune_all(chains, [density] * len(chains), transform, settings.warmup, bar, starts)

    def sample(label: str, count: int) -> Corrected:
        with progress.bar(label, settings.chains * count) as bar:
            return stack(
                batched_map(lambda chain: chain.correct(count, settings.quick, bar), chains)
            )

    def is_done(so_far: Corrected) -> bool:
        return (
            bool(_emulator_faults(so_far))
            or (restarts.traps and len(_traps(so_far)) > 0)
            or (restarts.divergences and so_far.transitions.diverging.any())
            or has_mixed(problem.priors, so_far.transitions.point)
        )

    failures = 0
    if not settings.quick:
        trial = sample("Trying the emulator", max(settings.warmup // 8, 20))
        failures = int(trial.transitions.solver_failures.sum())
        if _least_accepted(trial) < LEAST_ACCEPTED:
            return trial, failures
    corrected = sample_until(is_done, sample, settings.draws, settings.max_draws)
    return corrected, failures + int(corrected.transitions.solver_failures.sum())


def _traps(corrected: Corrected) -> Points:
    """Each point at which a chain was trapped."""
    traps = []
    for points, accepted in zip(corrected.transitions.point, corrected.accepted, strict=True):
        for was_accepted, run in itertools.groupby(range(len(points)), accepted.__getitem__):
            steps = list(run)
            if not was_accepted and len(steps) >= TRAPPED:
                traps.append(points[steps[0]])
    return np.array(traps)


def _is_spoilt_by_a_trap(problem: Problem, corrected: Corrected) -> bool:
    points = corrected.transitions.point
    return len(_traps(corrected)) > 0 and not has_mixed(problem.priors, points)


def _around_traps(corrected: Corrected, generator: np.random.Generator) -> Points:
    """Points near the traps. What a trapped chain proposes lies mostly far from its trap."""
    draws = np.concatenate(corrected.transitions.point)
    offsets = generator.choice(draws, SOLVES_AT_A_TRAP) - draws.mean(axis=0)
    return np.resize(_traps(corrected), offsets.shape) + TRAP_WIDTH * offsets


def _emulator_faults(corrected: Corrected) -> tuple[str, ...]:
    """The reason to think that the emulator is poor, if there is one."""
    errors = corrected.proposals.error
    accepted = _least_accepted(corrected)
    if accepted < LEAST_ACCEPTED:
        return (
            f"the emulator was poor, and a chain had only {accepted:.0%} of its moves accepted",
        )
    # An emulator that is too narrow gets its proposals accepted, but seldom makes those that
    # matter most. That shows as a heavy tail, with weight in it, in exact over emulated likelihood.
    heaviest = np.nanmax(errors) - np.nanmedian(errors)
    if heaviest > np.log(20) and pareto_k(errors) > RELIABLE_K:
        return ("the emulator was poor, and undervalued part of the posterior",)
    return ()


def _least_accepted(corrected: Corrected) -> float:
    """The share of proposals that were accepted, in the chain with the lowest."""
    return corrected.accepted.mean(axis=1).min()
