"""HPV-ADVISE's own calibration: Latin hypercubes in four stages, keeping what is in every range.

The stages fit, in turn, behaviour and high-risk infection; low-risk infection; lesions; and cancer.
Each later stage draws its own parameters anew for the sets that came through the one before, and
holds them to all the targets so far. What is kept is no posterior.
"""

import numpy as np
import scipy  # It loads `stats`, which is slow to import, when that is first used.
from jaxtyping import Int
from tqdm import tqdm

from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.problem import Points, Problem
from hpvjax.calibration.samplers.waves import SimulatorFit
from hpvjax.calibration.simulator import Runs, Simulator, log_likelihoods, rows_in_range
from hpvjax.calibration.targets import Target, TargetRow
from hpvjax.registry import TARGETS
from hpvjax.schema.errors import FitError
from hpvjax.schema.terms import LOW_RISK_TYPES, parse_types

SPENT = (0.5, 0.6, 0.9, 1.0)
"""The share of the budget that is spent by the end of each stage.

A stage that has found nothing goes on beyond its share.
"""

BATCH = 100
"""The runs in one Latin hypercube."""

LOW_RISK_STAGE = 1


def _stage_of_row(target: Target, row: TargetRow) -> int:
    stage = TARGETS[target.outcome].stage
    is_low_risk = row.hpv_type != "all" and set(parse_types(row.hpv_type)) <= set(LOW_RISK_TYPES)
    return LOW_RISK_STAGE if stage == 0 and is_low_risk else stage


class _StagedSearch:
    """The state of a search: how much of its budget is spent, and how near it has come."""

    def __init__(self, simulator: Simulator, width: float) -> None:
        problem: Problem = simulator.problem
        settings = problem.model.settings
        self.simulator = simulator
        self.problem = problem
        self.width = width
        self.budget = int(settings.budget // settings.cost)
        self.row_stages = np.array(
            [_stage_of_row(target, row) for target in problem.targets for row in target.cells]
        )
        self.stages = sorted(set(self.row_stages.tolist()))
        self.passed = dict.fromkeys(self.stages, 0)
        self.runs_used = 0
        self.fewest_rows_outside = len(self.row_stages)
        self.best_log_likelihood = -np.inf

    def _may_go_on(self, stage: int) -> bool:
        if stage == self.stages[-1] or not self.passed[stage]:
            return self.runs_used < self.budget
        return self.runs_used < SPENT[stage] * self.budget

    def run_stage(self, stage: int, parents: Points, is_drawn: np.ndarray, bar: tqdm) -> list[Runs]:
        """Draw the parameters `is_drawn` anew for the `parents`, and keep the sets that pass."""
        # A stage in the middle needs only one good set for each parent.
        one_for_each = stage not in (self.stages[0], self.stages[-1])
        waiting: Int[np.ndarray, " parent"] = np.arange(len(parents))
        kept = []
        while len(waiting) and self._may_go_on(stage):
            name = f"Stage {stage + 1} from {self.runs_used}"
            count = min(BATCH, self.budget - self.runs_used)
            generator = self.simulator.checkpoint.generator(name)
            cube = scipy.stats.qmc.LatinHypercube(len(is_drawn), rng=generator).random(count)
            parent_of_run = np.resize(np.roll(waiting, -self.runs_used), count)
            points = np.where(is_drawn, self.problem.priors.quantiles(cube), parents[parent_of_run])
            runs = self.simulator.run(name, points, bar)

            is_outside = ~rows_in_range(self.problem, runs.outcomes, self.width)
            passing = np.flatnonzero(~is_outside[:, self.row_stages <= stage].any(axis=1))
            if one_for_each:
                passing = passing[np.unique(parent_of_run[passing], return_index=True)[1]]
                waiting = np.setdiff1d(waiting, parent_of_run[passing])
            kept.append(runs.only(passing))

            self.runs_used += count
            self.passed[stage] += len(passing)
            fewest = int(is_outside.sum(axis=1).min())
            self.fewest_rows_outside = min(self.fewest_rows_outside, fewest)
            best = float(log_likelihoods(self.problem, runs.outcomes).max())
            self.best_log_likelihood = max(self.best_log_likelihood, best)
        return kept

    def failure(self) -> FitError:
        """The error of a search that kept too few sets, which says how near it came."""
        through = [f"{count} through stage {stage + 1}" for stage, count in self.passed.items()]
        return FitError(
            f"Of {self.runs_used:,} runs ({self.simulator.person_years:.2g} person-years), the "
            f"search got {', '.join(through)}. The nearest set was outside "
            f"{self.fewest_rows_outside} of {len(self.row_stages)} ranges, and the best "
            f"log-likelihood was {self.best_log_likelihood:.0f}. Raise `budget`, or use the "
            "default method."
        )


def search_in_stages(
    simulator: Simulator, parameter_stages: list[int], width: float, progress: Progress
) -> SimulatorFit:
    """Spend the study's budget on the staged search.

    Args:
        simulator: Runs the problem's model.
        parameter_stages: The stage in which each fitted parameter is drawn anew.
        width: Of the ranges, as in `ranges_of`.
        progress: Where progress is shown.

    Raises:
        FitError: If fewer than two sets come through the last stage.
    """
    search = _StagedSearch(simulator, width)
    parents: Points = np.zeros((1, len(parameter_stages)))
    with progress.bar("Searching the priors", search.budget) as bar:
        for stage in search.stages:
            is_drawn = (np.array(parameter_stages) == stage) | (stage == search.stages[0])
            kept = search.run_stage(stage, parents, is_drawn, bar)
            if not search.passed[stage]:
                break
            parents = Runs.join(kept).points
    if search.passed[search.stages[-1]] < 2:
        raise search.failure()

    details: dict[str, float] = {"best_log_likelihood": search.best_log_likelihood}
    details |= {f"through_stage_{stage + 1}": count for stage, count in search.passed.items()}
    return SimulatorFit(parents[None], Runs.join(kept), {}, details)
