"""The method `nuts`: the No-U-Turn sampler on the exact model."""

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
"""The acceptance that NUTS aims for. It is high, because the curvature varies along the ridge."""

DISPERSION = 1.5
"""Chains start this many times further from a mode than its normal approximation would put them."""

USEFUL_ERROR = 3.0
"""An emulator with more error than this in the log-likelihood may suggest poor coordinates."""

WINDOWS = (0.15, 0.6, 0.25)
"""Shares of the warm-up. After each but the last, the transform is fitted to all chains' draws."""


def statistics(transitions: Transition) -> dict[str, np.ndarray]:
    """The records of transitions, without their points, under ArviZ's names."""
    return {name: values for name, values in transitions._asdict().items() if name != "point"}


def dispersed(
    transform: QuadraticTransform | NormalisingFlow,
    modes: Modes,
    count: int,
    generator: np.random.Generator,
) -> Float[np.ndarray, "chain coordinate"]:
    """Starting coordinates for `count` chains, further apart than draws of the posterior."""
    if isinstance(transform, NormalisingFlow):
        # A flow is fitted to a flattened posterior, so its own draws are wide enough.
        return generator.standard_normal((count, len(transform.centre)))
    return transform.coordinates(modes.scatter(count, DISPERSION, generator))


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
    trained = train_emulator(problem, modes, settings, generator, progress)
    modes = dataclasses.replace(
        modes, solver_failures=modes.solver_failures + trained.solver_failures
    )
    transform = trained.transform if trained.error < USEFUL_ERROR else None
    return run_chains(problem, modes, transform, settings, generator, progress)


def run_chains(
    problem: Problem,
    modes: Modes,
    transform: QuadraticTransform | NormalisingFlow | None,
    settings: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    """Warm up chains of NUTS on the exact model, and sample until they pass their checks.

    Args:
        problem: The model, its priors and its targets.
        modes: The posterior's modes, around which the chains start.
        transform: The coordinates to sample in. With None, the chains learn them during warm-up.
        settings: The number and the length of the chains.
        generator: The source of random numbers.
        progress: Where progress is shown.

    Returns:
        The draws.
    """
    shares = WINDOWS if transform is None else (1,)
    lengths = [round(share * settings.warmup) for share in shares]
    transform = transform or modes.transform()
    failures = modes.solver_failures
    starts = dispersed(transform, modes, settings.chains, generator)
    chains = make_chains(starts, generator, settings.acceptance or ACCEPTANCE, settings.checkpoint)
    warmup_draws = np.empty((0, problem.dimension))
    with progress.bar("Warming up", settings.chains * sum(lengths)) as bar:
        for window, length in enumerate(lengths):
            if window > 0 and isinstance(transform, QuadraticTransform):
                transform = fit_transform(warmup_draws, transform)
                starts = transform.coordinates(np.array([chain.point for chain in chains]))
            tuning = tune_all(chains, [problem] * len(chains), transform, length, bar, starts)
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
