"""The method `emulated`: HMC on an emulator proposes, and the exact model decides.

A poor emulator costs speed and never correctness, as long as it does not hide a region: so it is
trained around every mode found, and in every tail.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.diagnostics import MAX_R_HAT
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.emulators.training import LENIENCY, Trainer, train_emulator
from hpvjax.calibration.problem import Points, Problem, solve_once
from hpvjax.calibration.psis import RELIABLE_K, pareto_k
from hpvjax.calibration.samplers.correction import STRETCH, Steps, advance, along_steps
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.nuts import run_chains
from hpvjax.calibration.samplers.short_chains import end_to_end, nested_r_hat, short_chains_in_each
from hpvjax.calibration.samplers.stopping import has_mixed, sample_until
from hpvjax.calibration.samplers.warm_up import FEWEST_STEPS, warm_up

ACCEPTANCE = 0.98
"""What HMC aims for on the emulator. Short steps cost little there, and avoid divergences."""

LEAST_ACCEPTED = 0.3
"""An emulator is poor if the exact model accepts fewer than this of any one chain's proposals.

A single chain can be caught at a false mode of the emulator, while the others go well.
"""

ATTEMPTS = 3
"""The most emulators that are tried. After each is trained further, sampling starts again."""

RETRAINING_FACTOR = 8
"""The steps of training for a poor emulator, over those in an early round."""

TRAPPED = 25
"""A chain is trapped if it stays in one place for this many steps, or for all that it has taken.

That happens at a point which the emulator undervalues, since every move away then looks worse to
the exact model than it did to the emulator. One such stay can spoil the tail ESS of a whole fit.
"""

SOLVES_AT_A_TRAP = 300
TRAP_WIDTH = 0.5
"""The spread of the new training points around a trap, as a share of the posterior's."""

MOST_SHARING_WARMUP = 4
"""Short chains share a chain's warm-up, but each gets at least a quarter: all must settle."""

SHORTENINGS = 3
"""The most times that sampling starts again with shorter steps, after divergences."""


class _Restarts(NamedTuple):
    """The faults for which sampling may still start again. Chains with one are not extended."""

    traps: bool
    divergences: bool


class _Attempt(NamedTuple):
    """One try at sampling.

    Attributes:
        steps: Their records, by [short chain, step].
        chains: The number of the study's chains, which those make up.
        leapfrogs: The leapfrog steps in each trajectory.
        solver_failures: The proposals, warm-up's among them, that could not be solved.
    """

    steps: Steps
    chains: int
    leapfrogs: int
    solver_failures: int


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
        Draws from the exact posterior; or, for a first look, from one that is near it.
    """
    trainer = train_emulator(problem, modes, settings, generator, progress)
    failures = modes.solver_failures
    acceptance = settings.acceptance or ACCEPTANCE
    emulators = 1
    shortenings = 0
    while True:
        restarts = _Restarts(
            traps=settings.goes_on and emulators < ATTEMPTS,
            divergences=settings.goes_on and shortenings < SHORTENINGS,
        )
        this_try = dataclasses.replace(settings, acceptance=acceptance)
        attempt = _sample(trainer, this_try, restarts, generator, progress)
        steps = attempt.steps
        failures += attempt.solver_failures
        faults = _emulator_faults(steps, settings.chains)
        if settings.quick:
            break
        if faults and emulators == ATTEMPTS:
            note = f"The fit fell back to NUTS on the exact model, which is slower: {faults[0]}."
            progress.note(note)
            modes = dataclasses.replace(modes, solver_failures=failures + trainer.solver_failures)
            draws = run_chains(problem, modes, None, settings, generator, progress)
            return dataclasses.replace(draws, notes=(note,))

        if faults:
            progress.note(f"Training further, because {faults[0]}.")
        elif restarts.traps and len(_traps(steps)) and not _has_mixed(problem, steps, settings):
            progress.note("Training further, because the emulator trapped a chain.")
            nearby = _around_traps(steps, generator)
            with progress.bar("Solving around the trap", len(nearby)) as bar:
                trainer.add(nearby, solve_once(problem, nearby, settings.checkpoint, bar))
        elif restarts.divergences and steps.move.diverging.any():
            progress.note("Sampling again with shorter steps, because there were divergences.")
            # Rejections go with the square of the steps' size, so this shortens them by a third.
            acceptance = 1 - (1 - acceptance) * (2 / 3) ** 2
            shortenings += 1
            continue
        else:
            break
        trainer.add_proposals(steps)
        trainer.learn(RETRAINING_FACTOR * settings.emulator_steps)
        emulators += 1
    return _draws(attempt, failures + trainer.solver_failures, emulators, faults)


def _sample(
    trainer: Trainer,
    settings: SamplerSettings,
    restarts: _Restarts,
    generator: np.random.Generator,
    progress: Progress,
) -> _Attempt:
    """Run fresh chains. They are cut short as soon as it is known that they will be dropped."""
    problem = trainer.posterior.problem
    in_each = short_chains_in_each(settings.chains, settings.draws)
    starts = np.repeat(trainer.starts(settings.chains), in_each, axis=0)
    with progress.bar("Warming up", settings.chains * settings.warmup) as bar:
        rules, chains, trial, failures = warm_up(
            trainer,
            starts,
            steps=max(settings.warmup // min(in_each, MOST_SHARING_WARMUP), FEWEST_STEPS),
            acceptance=settings.acceptance or ACCEPTANCE,
            generator=generator,
            checkpoint=settings.checkpoint,
            bar=bar,
        )
    leapfrogs = int(rules.leapfrogs.number)
    if settings.quick:
        # A brief training leaves places where exact chains would stick for much of their length.
        rules = rules._replace(leniency=np.float64(LENIENCY))
    elif _least_accepted(trial, settings.chains) < LEAST_ACCEPTED:
        return _Attempt(trial, settings.chains, leapfrogs, failures)

    def must_shorten(steps: Steps) -> bool:
        return restarts.divergences and bool(steps.move.diverging.any())

    def sample(label: str, draws: int) -> Steps:
        nonlocal chains
        count = draws // in_each
        stretches = []
        with progress.bar(label, settings.chains * draws) as bar:
            for done in range(0, count, STRETCH):
                length = min(STRETCH, count - done)
                chains, stretch = advance(rules, chains, length, settings.checkpoint, bar)
                stretches.append(stretch)
                if must_shorten(stretch):
                    break
        return along_steps(stretches)

    def is_done(so_far: Steps) -> bool:
        return (
            must_shorten(so_far)
            or bool(_emulator_faults(so_far, settings.chains))
            or (restarts.traps and len(_traps(so_far)) > 0)
            or _has_mixed(problem, so_far, settings)
        )

    steps = sample_until(is_done, sample, settings.draws, settings.max_draws, unit=in_each)
    failures += int(np.isnan(steps.at_proposal.log_likelihood).sum())
    return _Attempt(steps, settings.chains, leapfrogs, failures)


def _draws(attempt: _Attempt, failures: int, emulators: int, faults: tuple[str, ...]) -> Draws:
    steps = end_to_end(attempt.steps, attempt.chains)
    details = {
        "emulator_acceptance": float(steps.accepted.mean()),
        "emulator_error_sd": float(np.nanstd(steps.errors)),
        "emulator_pareto_k": pareto_k(steps.errors),
        "emulator_attempts": emulators,
        "short_chains": len(attempt.steps.accepted),
    }
    remedy = ""
    nested = _largest_nested_r_hat(attempt.steps, attempt.chains)
    if nested is not None:
        details["max_nested_r_hat"] = nested
        if nested > MAX_R_HAT:
            faults += (
                f"the chains still depend on their starts (nested R-hat is {nested:.3f}, and "
                f"should be at most {MAX_R_HAT})",
            )
            remedy = "Against a high nested R-hat, raise `warmup` under [fit]"
    statistics = {
        "diverging": steps.move.diverging,
        "n_steps": np.full(steps.accepted.shape, attempt.leapfrogs),
        "acceptance_rate": steps.move.acceptance_rate,
        "energy": steps.move.energy,
        "solver_failures": np.isnan(steps.at_proposal.log_likelihood).astype(int),
        "accepted": steps.accepted,
    }
    position = steps.position
    return Draws(
        "emulated", position.point, position.solved, failures, statistics, details, faults, remedy
    )


def _largest_nested_r_hat(steps: Steps, chains: int) -> float | None:
    """None if each chain is in one piece, or if the chains did not move."""
    points = steps.position.point
    if len(points) == chains:
        return None
    largest = float(nested_r_hat(points.reshape(chains, -1, *points.shape[1:])).max())
    return largest if np.isfinite(largest) else None


def _has_mixed(problem: Problem, steps: Steps, settings: SamplerSettings) -> bool:
    if (_largest_nested_r_hat(steps, settings.chains) or 1.0) > MAX_R_HAT:
        return False
    return has_mixed(problem.priors, end_to_end(steps.position.point, settings.chains))


def _traps(steps: Steps) -> Points:
    """Each point at which a chain was trapped."""
    traps = []
    has_moved = steps.accepted & steps.move.moved
    for points, moves in zip(steps.position.point, has_moved, strict=True):
        for moved, run in itertools.groupby(range(len(points)), moves.__getitem__):
            numbers = list(run)
            if not moved and len(numbers) >= min(TRAPPED, len(points)):
                traps.append(points[numbers[0]])
    return np.array(traps)


def _around_traps(steps: Steps, generator: np.random.Generator) -> Points:
    """Points near the traps. What a trapped chain proposes lies mostly far from its trap."""
    draws = np.concatenate(steps.position.point)
    offsets = generator.choice(draws, SOLVES_AT_A_TRAP) - draws.mean(axis=0)
    return np.resize(_traps(steps), offsets.shape) + TRAP_WIDTH * offsets


def _emulator_faults(steps: Steps, chains: int) -> tuple[str, ...]:
    """The reason to think that the emulator is poor, if there is one."""
    errors = steps.errors
    accepted = _least_accepted(steps, chains)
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


def _least_accepted(steps: Steps, chains: int) -> float:
    """The share of HMC's moves that the exact model accepted, in the chain with the lowest."""
    moved = end_to_end(steps.move.moved, chains)
    accepted = end_to_end(steps.accepted, chains) & moved
    return (accepted.sum(axis=1) / np.maximum(moved.sum(axis=1), 1)).min()
