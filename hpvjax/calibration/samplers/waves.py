"""The posterior of a noisy simulator, from waves of simulation and an emulator.

The first wave is a Latin hypercube of the priors. Each later one is drawn from the posterior that
an emulator of the earlier waves gives. The last wave runs each point twice, which tells the
emulator's error apart from the simulator's noise. At the end the simulator is run again at some of
the posterior's draws, as a check.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads `stats`, which is slow to import, when that is first used.

from hpvjax._runtime.checkpoint import Arrays
from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.noisy import NoisyEmulator, predict, train
from hpvjax.calibration.problem import Points
from hpvjax.calibration.samplers.noisy import (
    ChainLength,
    best_modes,
    error_of,
    explore,
    sample,
    surrogate_of,
)
from hpvjax.calibration.simulator import Runs, Simulator, cushioned, log_likelihoods

FADING = 0.5
"""The weight of a wave's runs in training, against the next wave's."""

MOST_ERROR = 1.5
"""The limit on the emulator's error at the posterior, over the error that is allowed for."""

BETTER = 0.95
"""The search has lost its way if a wave's median run fits better than this share of the checks."""

STEERING = 0.25
"""The share of the training residuals' variance that a wave's choice allows for. Most is noise."""

FINDING = 5
"""The most waves that are spent on finding the region."""

WAVE_WARMUP = 80
"""The warm-up of the chains that choose a wave."""

THINNING = 2
"""The draws for each point of a wave, while the region is being found."""

ACCEPTANCE = 0.9
"""The acceptance that NUTS aims for in the final sampling."""

HALVINGS = 4
"""The most times that a transition of the final sampling is made again after a divergence."""


class SimulatorFit(NamedTuple):
    """The result of fitting a noisy simulator.

    Attributes:
        points: The draws, by [chain, draw, parameter].
        checks: The simulator's runs at some of the draws.
        statistics: ArviZ's sample statistics. Only Markov chains have them.
        details: The method's own diagnostics.
        faults: The method's own reasons to think that it has not converged.
    """

    points: Points
    checks: Runs
    statistics: dict[str, np.ndarray]
    details: dict[str, float]
    faults: tuple[str, ...] = ()


def _evenly_spaced(points: Points, count: int) -> Points:
    points = points.reshape(-1, points.shape[-1])
    return points[np.linspace(0, len(points) - 1, min(count, len(points))).astype(int)]


class _Waves:
    """The waves that have been simulated so far, and the steps that lead to the next."""

    def __init__(self, simulator: Simulator, settings: SamplerSettings, progress: Progress) -> None:
        self.simulator = simulator
        self.problem = simulator.problem
        self.checkpoint = simulator.checkpoint
        self.settings = settings
        self.progress = progress
        self.waves: list[Runs] = []

    def simulate(self, name: str, points: Points) -> Runs:
        """Run the simulator once at each point, with a progress bar of this name."""
        with self.progress.bar(f"{name}: simulating", len(points)) as bar:
            return self.simulator.run(name, points, bar)

    def emulator(self, waves: list[Runs]) -> NoisyEmulator:
        """A new emulator of these waves, in which each counts for less than the next."""
        weights = [
            np.full(len(wave.points), FADING ** (len(waves) - number))
            for number, wave in enumerate(waves, 1)
        ]
        return train(
            self.problem,
            self.simulator.reader,
            Runs.join(waves),
            weights=np.concatenate(weights),
            steps=2 * self.settings.emulator_steps,
            generator=self.checkpoint.generator(f"emulator {len(waves)}"),
        )

    def predictors(self, runs: Runs) -> np.ndarray:
        """The runs' results by [run, cell], on the scale that the emulator predicts."""
        return np.asarray(cushioned(self.problem, runs.outcomes))

    def design(self, name: str, count: int) -> Arrays:
        """Choose the points of the next wave.

        The first waves find the region. The rest are drawn as the posterior will be. A rough idea
        of the emulator's error serves, since it only steers the search.
        """
        last = self.waves[-1]
        chains = self.settings.chains
        finding = len(self.waves) < min(FINDING, len(self.problem.model.settings.waves) / 2)
        draws = math.ceil(count * (THINNING if finding else 1) / chains)
        with self.progress.bar(f"{name}: choosing", chains * (WAVE_WARMUP + draws)) as bar:
            emulator = self.emulator(self.waves)
            residuals = self.predictors(last) - predict(emulator, self.problem, last.points)
            covariance = STEERING * residuals.T @ residuals / len(residuals)
            surrogate = surrogate_of(self.problem, emulator, 0 * residuals[0], covariance)
            best = np.argsort(-np.asarray(log_likelihoods(self.problem, last.outcomes)))
            starts = best_modes(surrogate, last.points[best[: 4 * chains]], chains)
            length = ChainLength(WAVE_WARMUP, draws, acceptance=0.7)
            generator = self.checkpoint.generator(name)
            if finding:
                drawn = explore(surrogate, starts, length, generator, bar)
            else:
                drawn = sample(surrogate, starts, length, generator, bar).point
        return {"points": _evenly_spaced(drawn, count)}

    def posterior(self) -> Arrays:
        """Sample the posterior. The last wave is kept from training, to measure the error.

        Returns:
            The fields of the chains' `Transition`. Also the points to be `checked`, the predictors
            `expected` there, and the last wave's centred residuals, which are those `allowed` for.
        """
        settings = self.settings
        last = self.waves[-1]
        with self.progress.bar(
            "Sampling", settings.chains * (settings.warmup + settings.draws)
        ) as bar:
            emulator = self.emulator(self.waves[:-1])
            residuals = self.predictors(last) - predict(emulator, self.problem, last.points)
            surrogate = surrogate_of(self.problem, emulator, *error_of(residuals))
            starts = np.resize(
                _evenly_spaced(last.points, settings.chains),
                (settings.chains, last.points.shape[1]),
            )
            acceptance = settings.acceptance or ACCEPTANCE
            length = ChainLength(settings.warmup, settings.draws, acceptance, settings.max_draws)
            generator = self.checkpoint.generator("posterior")
            drawn = sample(surrogate, starts, length, generator, bar, HALVINGS)
        checked = _evenly_spaced(drawn.point, self.problem.model.settings.checks)
        bias = residuals.mean(axis=0)
        expected = predict(emulator, self.problem, checked) + bias
        return drawn._asdict() | {
            "checked": checked,
            "expected": expected,
            "allowed": residuals - bias,
        }


def faults_of(
    measured: float, allowed: float, waves: list[np.ndarray], checks: np.ndarray
) -> list[str]:
    """The reasons to think that a fit in waves has not converged.

    Args:
        measured: The size of the emulator's error at the posterior's draws.
        allowed: The size of the error that the posterior allowed for.
        waves: The log-likelihoods of the simulator's runs in each wave.
        checks: Those of its runs at the posterior's draws.

    Returns:
        A phrase for each fault.
    """
    faults = []
    medians = [np.median(wave) for wave in waves]
    if measured > MOST_ERROR * allowed:
        faults.append(f"the emulator's error is {measured / allowed:.1f} times that allowed for")
    if max(medians) > np.quantile(checks, BETTER):
        faults.append(f"wave {np.argmax(medians) + 1} fitted the data better than the posterior")
    return faults


def sample_in_waves(
    simulator: Simulator, settings: SamplerSettings, progress: Progress
) -> SimulatorFit:
    """Fit a noisy simulator by waves of runs and an emulator, and check the result.

    Args:
        simulator: The simulator, with its problem and its checkpoint.
        settings: The number and the length of the chains, and the emulator's training.
        progress: Where progress is shown.

    Returns:
        The draws, and the simulator's runs at some of them.
    """
    work = _Waves(simulator, settings, progress)
    problem = simulator.problem
    priors = problem.priors
    checkpoint = simulator.checkpoint
    sizes = problem.model.settings.waves
    cube = scipy.stats.qmc.LatinHypercube(len(priors.names), rng=checkpoint.generator("cube"))
    design = {"points": priors.quantiles(cube.random(sizes[0]))}
    for number, size in enumerate(sizes, 1):
        name = f"Wave {number}"
        repeats = 2 if number == len(sizes) else 1
        if number > 1:
            design = checkpoint.once(name, functools.partial(work.design, name, size // repeats))
        work.waves.append(work.simulate(name, np.repeat(design["points"], repeats, axis=0)))

    drawn = checkpoint.once("posterior", work.posterior)
    checks = work.simulate("Checks", drawn.pop("checked"))

    def root_mean_square(residuals: np.ndarray) -> float:
        """The size of these residuals, in standard errors of the data."""
        return float(np.sqrt(np.mean(residuals**2 * np.asarray(problem.precision))))

    measured = root_mean_square(work.predictors(checks) - drawn.pop("expected"))
    allowed = root_mean_square(drawn.pop("allowed"))
    of_waves = [np.asarray(log_likelihoods(problem, wave.outcomes)) for wave in work.waves]
    of_checks = np.asarray(log_likelihoods(problem, checks.outcomes))
    details = {
        "emulator_error": measured,
        "emulator_error_allowed": allowed,
        "log_likelihood": float(np.median(of_checks)),
    }
    faults = faults_of(measured, allowed, of_waves, of_checks)
    return SimulatorFit(drawn.pop("point"), checks, drawn, details, tuple(faults))
