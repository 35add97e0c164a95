"""What every method of fitting takes, and what it returns."""

from dataclasses import dataclass, field

import numpy as np

from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax.calibration.problem import Evaluation, Points
from hpvjax.schema.sections import FitSpec, LhsSpec

DRAWS_LIMIT = 5
"""Unless a study gives `max_draws`, a chain may grow to this many times its `draws`."""


@dataclass(frozen=True)
class SamplerSettings:
    """How much work a fit does, and where it keeps it."""

    chains: int
    warmup: int
    draws: int
    starts: int
    """Of the search for the posterior's peaks."""
    training: tuple[int, ...]
    """Exact solves in each round of the emulator's training."""
    svi_steps: int
    """In each round; a multiple of 50."""
    emulator_steps: int = 4000
    """Of gradient descent in each early round; a multiple of 250."""
    quick: bool = False
    """A first look trusts the emulator: its draws are not corrected, and nothing replaces it."""
    lhs: LhsSpec = field(default_factory=LhsSpec)
    acceptance: float | None = None
    """What NUTS aims for, if not the method's own."""
    flow_steps: tuple[int, int] = (750, 2000)
    """Of fitting a flow, in each round and at the end; multiples of 125."""
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    max_draws: int | None = None
    """The length to which chains grow while they fail the checks. With None, they do not."""

    @property
    def goes_on(self) -> bool:
        """Whether chains that have not converged after `draws` are given more work."""
        return self.max_draws is not None and self.max_draws > self.draws

    @staticmethod
    def of(spec: FitSpec, quick: bool) -> "SamplerSettings":
        if quick:
            warmup, draws = min(spec.warmup, 50), min(spec.draws, 100)
            samples = min(spec.lhs.samples, max(2000, spec.lhs.keep))
            lhs = spec.lhs.model_copy(update={"samples": samples})
            return SamplerSettings(
                spec.chains, warmup, draws, 2, (200, 250, 300), 500, 2500, True, lhs
            )
        work = (spec.chains, spec.warmup, spec.draws, 6, (400, 500, 1400, 1200), 2000)
        max_draws = spec.max_draws or DRAWS_LIMIT * spec.draws
        return SamplerSettings(
            *work, lhs=spec.lhs, acceptance=spec.target_acceptance, max_draws=max_draws
        )


@dataclass(frozen=True)
class Draws:
    """Draws by [chain, draw], with the exact model at each."""

    method: str
    points: Points
    solved: Evaluation
    solver_failures: int
    """In the whole fit, each counted as a rejected proposal."""
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    """ArviZ's sample statistics. Only Markov chains have them."""
    details: dict[str, float] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    """The method's own reasons to think that it has not converged."""
    notes: tuple[str, ...] = ()
