"""The method `nuts`: the No-U-Turn sampler on the exact model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.emulators.training import train_emulator
from hpvjax.calibration.problem import Points, Problem, solve_once
from hpvjax.calibration.samplers.chain import make_chains, tune_all, walk_all
from hpvjax.calibration.samplers.modes import Modes
from hpvjax.calibration.samplers.stopping import has_mixed, sample_until
from hpvjax.calibration.samplers.transform import Shears, Transform
from hpvjax.calibration.samplers.transition import Transition
from hpvjax.calibration.samplers.warm_up import FEWEST_STEPS, warm_up

ACCEPTANCE = 0.95
"""The acceptance that NUTS aims for. It is high, because the curvature varies along the ridge."""

DISPERSION = 1.5
"""Chains start this many times further from a mode than its normal approximation would put them."""

USEFUL_ERROR = 3.0
"""An emulator with more error than this in the log-likelihood may suggest poor coordinates."""

WINDOWS = (0.15, 0.6, 0.25)
"""Shares of the warm-up. After each but the last, the transform is fitted to all chains' draws."""


SCOUTS = 16
"""The chains on the emulator from whose draws and gradients the coordinates are scaled."""


class HeadStart(NamedTuple):
    """The coordinates to sample in, and the first point of each chain."""

    transform: Transform
    starts: Points


def statistics(transitions: Transition) -> dict[str, np.ndarray]:
    """The records of transitions, without their points, under ArviZ's names."""
    return {name: values for name, values in transitions._asdict().items() if name != "point"}


def sample_nuts(
    problem: Problem,
    modes: Modes,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Sample the exact posterior by NUTS, in coordinates that an emulator suggests.

    The emulator has no part in the density, and is passed over if it is poor. Learning the
    coordinates from exact draws takes thousands of them, at hundreds of gradients each.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes.
        settings: The number and the length of the chains.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        The draws.
    """
    trainer = train_emulator(problem, modes, settings, generator, progress)
    failures = modes.solver_failures + trainer.solver_failures
    head_start = None
    if trainer.error < USEFUL_ERROR:
        with progress.bar("Learning the coordinates", SCOUTS * FEWEST_STEPS) as bar:
            scouts = warm_up(
                trainer,
                trainer.starts(SCOUTS),
                steps=FEWEST_STEPS,
                acceptance=ACCEPTANCE,
                generator=generator,
                checkpoint=settings.checkpoint,
                bar=bar,
            )
        failures += scouts.solver_failures
        head_start = HeadStart(scouts.rules.posterior.transform, trainer.starts(settings.chains))
    modes = dataclasses.replace(modes, solver_failures=failures)
    return run_chains(problem, modes, head_start, settings, generator, progress)


def run_chains(
    problem: Problem,
    modes: Modes,
    head_start: HeadStart | None,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Warm up chains of NUTS on the exact model, and sample until they pass their checks.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes, around which the chains start.
        head_start: What an emulator suggests. With None, the chains learn it during warm-up.
        settings: The number and the length of the chains.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        The draws.
    """
    shares = WINDOWS if head_start is None else (1,)
    lengths = [round(share * settings.warmup) for share in shares]
    shears = Shears.of(problem, modes.covariance(0))
    transform, starts = head_start or HeadStart(
        shears.unbent(modes.transform()), modes.scatter(settings.chains, DISPERSION, generator)
    )
    failures = modes.solver_failures
    chains = make_chains(starts, generator, settings.acceptance or ACCEPTANCE, settings.checkpoint)
    warmup_draws = np.empty((0, problem.dimension))
    with progress.bar("Warming up", settings.chains * sum(lengths)) as bar:
        for window, length in enumerate(lengths):
            if window > 0:
                transform = shears.fit(warmup_draws, transform)
            tuning = tune_all(chains, problem, transform, length, bar)
            failures += int(tuning.solver_failures.sum())
            burn_in = length // 3 if window == 0 else 0
            kept = tuning.point[:, burn_in:].reshape(-1, problem.dimension)
            warmup_draws = np.concatenate([warmup_draws, kept])

    def sample(label: str, count: int) -> Transition:
        with progress.bar(label, settings.chains * count) as bar:
            return walk_all(chains, count, bar)

    def is_done(so_far: Transition) -> bool:
        return has_mixed(problem.priors, so_far.point)

    transitions = sample_until(is_done, sample, settings.draws, settings.max_draws)
    with progress.bar("Solving at each draw", transitions.diverging.size) as bar:
        solved = solve_once(problem, transitions.point, settings.checkpoint, bar)
    failures += int(transitions.solver_failures.sum())
    return Draws("nuts", transitions.point, solved, failures, statistics(transitions))
