"""Training an emulator where the posterior is, and learning the posterior's shape from it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from hpvjax.calibration.chain import make_chains, tune_all
from hpvjax.calibration.draws import Effort
from hpvjax.calibration.emulator import Emulated, Emulator, emulate, train, untrained
from hpvjax.calibration.frame import Frame, fit_frame
from hpvjax.calibration.modes import Modes
from hpvjax.calibration.problem import Points, Problem, Solved, solve_all
from hpvjax.runtime import Progress

TEMPERATURES = (1.0, 1.0, 1.3, 1.7)
"""Of the chains that gather training points. The hot ones roam beyond the posterior."""

SETTLING = 30
"""Steps that such a chain takes on a new emulator before its points are used."""


class Trained(NamedTuple):
    emulator: Emulator
    frame: Frame
    error: float
    """The standard deviation of its error in the log-likelihood, on points not yet trained on."""
    solver_failures: int


def train_emulator(
    problem: Problem,
    modes: Modes,
    effort: Effort,
    generator: np.random.Generator,
    progress: Progress,
) -> Trained:
    """Alternate between solving the model where the emulator thinks it matters, and retraining."""
    rounds: list[tuple[np.ndarray, ...]] = []

    def solve_also(fresh: Points) -> tuple[Points, Solved]:
        """All points so far at which the solver has worked."""
        solved = solve_all(problem, fresh, bar)
        rounds.append(tuple(each[np.isfinite(solved.log_likelihood)] for each in (fresh, *solved)))
        points, *fields = map(np.concatenate, zip(*rounds, strict=True))
        return points, Solved(*fields)

    frame, error, tried = modes.frame(), np.inf, effort.training[0]
    thinning = 1 if effort.quick else 2
    chains = make_chains(modes.scatter(len(TEMPERATURES), 1.0, generator), generator, 0.8)
    with progress.bar("Training the emulator", sum(effort.training)) as bar:
        points, solved = solve_also(modes.scatter(tried, 1.1, generator))
        emulator = untrained(problem, points, solved, generator)
        emulator = train(emulator, problem, points, solved, effort.emulator_steps, generator)
        for count in effort.training[1:]:
            densities = [
                Emulated(problem, emulator, jnp.asarray(np.float64(t))) for t in TEMPERATURES
            ]
            length = SETTLING + thinning * count // len(chains)
            visited = tune_all(chains, densities, frame, length, None).point[:, SETTLING:]
            frame = fit_frame(visited.reshape(-1, problem.dimension), frame)
            fresh, known = visited[:, ::thinning].reshape(-1, problem.dimension), len(points)
            points, solved = solve_also(fresh)
            tried += len(fresh)
            guesses = np.array([emulate(emulator, problem, point)[1] for point in points[known:]])
            error = float(np.std(solved.log_likelihood[known:] - guesses))
            emulator = train(emulator, problem, points, solved, effort.emulator_steps, generator)
    return Trained(emulator, frame, error, tried - len(points))
