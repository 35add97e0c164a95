"""NUTS on the exact model."""

import dataclasses

import numpy as np
from jaxtyping import Float

from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.emulators.training import train_emulator
from hpvjax.calibration.problem import Problem, solve_once
from hpvjax.calibration.samplers.chain import make_chains, tune_all, walk_all
from hpvjax.calibration.samplers.flow import NormalisingFlow
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.stopping import has_mixed, sample_until
from hpvjax.calibration.samplers.transform import QuadraticTransform, fit_transform
from hpvjax.calibration.samplers.transition import Transition

ACCEPTANCE = 0.95
"""High, because the posterior's curvature varies along its ridge."""

DISPERSION = 1.5
"""Chains start this many times further from a peak than its normal approximation would put them."""

USEFUL_ERROR = 3.0
"""An emulator with more error than this in the log-likelihood may mislead about the frame."""

WINDOWS = (0.15, 0.6, 0.25)
"""Shares of the warm-up. After each but the last, the frame is fitted to all chains' draws."""


def statistics(transitions: Transition) -> dict[str, np.ndarray]:
    return {name: values for name, values in transitions._asdict().items() if name != "point"}


def dispersed(
    frame: QuadraticTransform | NormalisingFlow,
    modes: Modes,
    count: int,
    generator: np.random.Generator,
) -> Float[np.ndarray, "chain coordinate"]:
    """Starts that are further apart than draws of the posterior. A flow is of a flattened one."""
    if isinstance(frame, NormalisingFlow):
        return generator.standard_normal((count, len(frame.centre)))
    return frame.coordinates(modes.scatter(count, DISPERSION, generator))


def sample_nuts(
    problem: Problem,
    modes: Modes,
    effort: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """An emulator, if it is any good, suggests the frame. It has no part in the density.

    Learning the frame from exact draws takes thousands of them, at hundreds of gradients each.
    """
    trained = train_emulator(problem, modes, effort, generator, progress)
    modes = dataclasses.replace(
        modes, solver_failures=modes.solver_failures + trained.solver_failures
    )
    frame = trained.frame if trained.error < USEFUL_ERROR else None
    return run_chains(problem, modes, frame, effort, generator, progress)


def run_chains(
    problem: Problem,
    modes: Modes,
    frame: QuadraticTransform | NormalisingFlow | None,
    effort: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Without a frame, the chains learn one during warm-up."""
    lengths = [round(share * effort.warmup) for share in (WINDOWS if frame is None else (1,))]
    frame, failures = frame or modes.frame(), modes.solver_failures
    starts = dispersed(frame, modes, effort.chains, generator)
    chains = make_chains(starts, generator, effort.acceptance or ACCEPTANCE, effort.ledger)
    settled = np.empty((0, problem.dimension))
    with progress.bar("Warming up", effort.chains * sum(lengths)) as bar:
        for window, length in enumerate(lengths):
            if window and isinstance(frame, QuadraticTransform):
                frame = fit_transform(settled, frame)
                starts = frame.coordinates(np.array([chain.point for chain in chains]))
            tuning = tune_all(chains, [problem] * len(chains), frame, length, bar, starts)
            failures += int(tuning.solver_failures.sum())
            kept = tuning.point[:, 0 if window else length // 3 :]
            settled = np.concatenate([settled, kept.reshape(-1, problem.dimension)])

    def sample(label: str, count: int) -> Transition:
        with progress.bar(label, effort.chains * count) as bar:
            return walk_all(chains, count, bar)

    def is_done(so_far: Transition) -> bool:
        return has_mixed(problem.priors, so_far.point)

    transitions = sample_until(is_done, sample, effort.draws, effort.max_draws)
    with progress.bar("Solving at each draw", transitions.diverging.size) as bar:
        solved = solve_once(problem, transitions.point, effort.ledger, bar)
    failures += int(transitions.solver_failures.sum())
    return Draws("nuts", transitions.point, solved, failures, statistics(transitions))
