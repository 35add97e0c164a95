"""A posterior from waves of simulation, each drawn from the posterior that the last one gave."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import stats

from hpvjax._runtime.checkpoint import Arrays
from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.emulators.noisy import NoisyEmulator, predict, train
from hpvjax.calibration.problem import Points
from hpvjax.calibration.samplers.noisy import (
    Length,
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
"""The emulator's error at the posterior, over the error that the posterior allows for."""

BETTER = 0.95
"""The search has lost its way if a wave's median run fits better than this share of the checks."""

STEERING = 0.25
"""The share of the training residuals' variance that a wave's choice allows for. Most is noise."""

FINDING = 5
"""The most waves that are spent on finding the region."""

WAVE_WARMUP, THINNING, ACCEPTANCE, HALVINGS = 80, 2, 0.9, 4


class SimulatorFit(NamedTuple):
    """Points by [chain, draw], and the simulator's runs at some of them."""

    points: Points
    checks: Runs
    statistics: dict[str, np.ndarray]
    details: dict[str, float]
    faults: tuple[str, ...] = ()


def _spread(points: Points, count: int) -> Points:
    points = points.reshape(-1, points.shape[-1])
    return points[np.linspace(0, len(points) - 1, min(count, len(points))).astype(int)]


class _Calibration:
    def __init__(self, simulator: Simulator, effort: SamplerSettings, progress: Progress) -> None:
        self.simulator, self.problem, self.ledger = (
            simulator,
            simulator.problem,
            simulator.checkpoint,
        )
        self.effort, self.progress, self.waves = effort, progress, list[Runs]()

    def simulate(self, name: str, points: Points) -> Runs:
        with self.progress.bar(f"{name}: simulating", len(points)) as bar:
            return self.simulator.run(name, points, bar)

    def emulator(self, waves: list[Runs]) -> NoisyEmulator:
        weights = [np.full(len(w.points), FADING**age) for age, w in enumerate(waves[::-1])][::-1]
        data = (self.simulator.reader, Runs.join(waves), np.concatenate(weights))
        generator = self.ledger.generator(f"emulator {len(waves)}")
        return train(self.problem, *data, 2 * self.effort.emulator_steps, generator)

    def seen(self, runs: Runs) -> np.ndarray:
        return np.asarray(cushioned(self.problem, runs.outcomes))

    def design(self, name: str, count: int) -> Arrays:
        """The next wave. A rough idea of the emulator's error serves: it only steers the search.

        The first waves find the region. The rest are drawn as the posterior will be.
        """
        last, chains = self.waves[-1], self.effort.chains
        finding = len(self.waves) < min(FINDING, len(self.problem.model.settings.waves) / 2)
        draws = -(-count * (THINNING if finding else 1) // chains)
        with self.progress.bar(f"{name}: choosing", chains * (WAVE_WARMUP + draws)) as bar:
            emulator = self.emulator(self.waves)
            misses = self.seen(last) - predict(emulator, self.problem, last.points)
            surrogate = surrogate_of(
                self.problem, emulator, 0 * misses[0], STEERING * misses.T @ misses / len(misses)
            )
            best = np.argsort(-np.asarray(log_likelihoods(self.problem, last.outcomes)))
            starts = best_modes(surrogate, last.points[best[: 4 * chains]], chains)
            length = Length(WAVE_WARMUP, draws, acceptance=0.7)
            work = (surrogate, starts, length, self.ledger.generator(name), bar)
            drawn = explore(*work) if finding else sample(*work).point
        return {"points": _spread(drawn, count)}

    def posterior(self) -> Arrays:
        effort, last = self.effort, self.waves[-1]
        with self.progress.bar("Sampling", effort.chains * (effort.warmup + effort.draws)) as bar:
            emulator = self.emulator(self.waves[:-1])
            misses = self.seen(last) - predict(emulator, self.problem, last.points)
            surrogate = surrogate_of(self.problem, emulator, *error_of(misses))
            starts = np.resize(
                _spread(last.points, effort.chains), (effort.chains, last.points.shape[1])
            )
            acceptance = effort.acceptance or ACCEPTANCE
            length = Length(effort.warmup, effort.draws, acceptance, effort.max_draws)
            generator = self.ledger.generator("posterior")
            drawn = sample(surrogate, starts, length, generator, bar, HALVINGS)
        checked = _spread(drawn.point, self.problem.model.settings.checks)
        expected = predict(emulator, self.problem, checked) + misses.mean(axis=0)
        more = {"checked": checked, "expected": expected, "allowed": misses - misses.mean(axis=0)}
        return drawn._asdict() | more


def faults_of(
    found: float, allowed: float, waves: list[np.ndarray], checks: np.ndarray
) -> list[str]:
    """From the emulator's error, and the log-likelihoods of the simulator's runs."""
    faults, medians = [], [np.median(wave) for wave in waves]
    if found > MOST_ERROR * allowed:
        faults.append(f"the emulator's error is {found / allowed:.1f} times that allowed for")
    if max(medians) > np.quantile(checks, BETTER):
        faults.append(f"wave {np.argmax(medians) + 1} fitted the data better than the posterior")
    return faults


def sample_in_waves(
    simulator: Simulator, effort: SamplerSettings, progress: Progress
) -> SimulatorFit:
    work, priors = _Calibration(simulator, effort, progress), simulator.problem.priors
    sizes, ledger = simulator.problem.model.settings.waves, simulator.checkpoint
    cube = stats.qmc.LatinHypercube(len(priors.names), rng=ledger.generator("cube"))
    design = {"points": priors.quantiles(cube.random(sizes[0]))}
    for number, size in enumerate(sizes, 1):
        name, runs = f"Wave {number}", 2 if number == len(sizes) else 1
        if number > 1:
            design = ledger.once(name, functools.partial(work.design, name, size // runs))
        work.waves.append(work.simulate(name, np.repeat(design["points"], runs, axis=0)))

    drawn = ledger.once("posterior", work.posterior)
    checks = work.simulate("Checks", drawn.pop("checked"))
    found, allowed = (
        float(np.sqrt(np.mean(misses**2 * np.asarray(work.problem.precision))))
        for misses in (work.seen(checks) - drawn.pop("expected"), drawn.pop("allowed"))
    )
    *fits, fit = (
        np.asarray(log_likelihoods(work.problem, runs.outcomes)) for runs in (*work.waves, checks)
    )
    details = {
        "emulator_error": found,
        "emulator_error_allowed": allowed,
        "log_likelihood": float(np.median(fit)),
    }
    faults = faults_of(found, allowed, fits, fit)
    return SimulatorFit(drawn.pop("point"), checks, drawn, details, tuple(faults))
