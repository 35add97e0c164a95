"""The warm-up, in which corrected chains forget their starts and tune their steps."""

import math
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax.calibration.emulators.training import LENIENCY, Trainer
from hpvjax.calibration.problem import Points
from hpvjax.calibration.samplers.correction import BLOCK, Chains, Rules, Steps, advance, along_steps
from hpvjax.calibration.samplers.hamiltonian import Leapfrogs, adapted
from hpvjax.calibration.samplers.transform import balanced

FEWEST_STEPS = 50
"""The shortest warm-up of a short chain."""


class WarmedUp(NamedTuple):
    """Chains that are ready to sample.

    Attributes:
        rules: Their emulated posterior, with its final coordinates, and their leapfrog steps.
        chains: The chains.
        trial: Their last steps, which were corrected exactly, and show how good the emulator is.
        solver_failures: The proposals at which the model could not be solved.
    """

    rules: Rules
    chains: Chains
    trial: Steps
    solver_failures: int


def warm_up(
    trainer: Trainer,
    starts: Points,
    *,
    steps: int,
    acceptance: float,
    generator: np.random.Generator,
    checkpoint: Checkpoint,
    bar: tqdm,
) -> WarmedUp:
    """Start chains, and adapt their shared coordinates and then their shared step size.

    Args:
        trainer: It has the emulator, and the coordinates and the step size to begin with.
        starts: The first point of each chain.
        steps: The steps of each chain, in all.
        acceptance: The mean probability of acceptance that HMC should have on the emulator.
        generator: The source of the chains' seeds.
        checkpoint: Keeps the steps.
        bar: A progress bar, which counts the steps of all chains.
    """
    posterior = trainer.posterior
    chains = Chains.at(posterior, starts, generator)
    step_size = trainer.step_size
    blocks = math.ceil(steps / BLOCK)
    bar.total = blocks * BLOCK * len(starts)
    taken: list[Steps] = []

    def take_block(leniency: float) -> float:
        """It returns the step size that this block suggests."""
        nonlocal chains
        rules = Rules(posterior, Leapfrogs.of(step_size), np.float64(leniency))
        chains, block = advance(rules, chains, BLOCK, checkpoint, bar)
        taken.append(block)
        return adapted(step_size, block.move.acceptance_rate.mean(), acceptance)

    half = blocks // 2
    for _ in range(half):
        step_size = take_block(LENIENCY)
    settled = along_steps(taken[1:]).move
    transform = balanced(
        posterior.transform, np.concatenate(settled.coordinates), np.concatenate(settled.gradient)
    )
    posterior = posterior._replace(transform=transform)
    chains = chains.in_coordinates_of(transform)

    suggested = []
    for _ in range(half, blocks):
        step_size = take_block(0.0)
        suggested.append(step_size)
    step_size = float(np.exp(np.log(suggested[1:]).mean()))
    failures = int(np.isnan(along_steps(taken).at_proposal.log_likelihood).sum())
    return WarmedUp(
        rules=Rules(posterior, Leapfrogs.of(step_size)),
        chains=chains,
        trial=along_steps(taken[half:]),
        solver_failures=failures,
    )
