"""HPV-ADVISE's own calibration: Latin hypercubes in four stages, keeping what is in every range.

Each later stage draws its own parameters anew for the sets that came through the one before, and
holds them to all the targets so far. What is kept is no posterior.
"""

import numpy as np
from jaxtyping import Int
from scipy import stats

from hpvjax._runtime.compiling import Progress
from hpvjax.calibration.problem import Points
from hpvjax.calibration.samplers.waves import SimulatorFit
from hpvjax.calibration.simulator import NetworkProblem, Runs, Simulator, log_likelihoods
from hpvjax.models.advise.definition import LESIONS
from hpvjax.schema.errors import FitError
from hpvjax.schema.terms import LOW_RISK_TYPES, parse_types

SPENT = (0.5, 0.6, 0.9, 1.0)
"""The share of the budget by the end of each stage. One that has found nothing goes on."""

BATCH = 100
LATER_TARGETS = {
    **dict.fromkeys(("abnormal_screens", "cin23_detection", "cervical_cancer_type_share"), 2),
    **dict.fromkeys(("cervical_cancer_incidence", "adenocarcinoma_share"), 3),
}


def _cell_stages(problem: NetworkProblem) -> Int[np.ndarray, " cell"]:
    def stage(outcome: str, types: str) -> int:
        low_risk = types != "all" and set(parse_types(types)) <= set(LOW_RISK_TYPES)
        return LATER_TARGETS.get(outcome, int(low_risk))

    return np.array([stage(t.outcome, cell.hpv_type) for t in problem.targets for cell in t.cells])


def _parameter_stage(name: str) -> int:
    if name.startswith(("cin3_years", "cin3_spread", "adenocarcinoma", "never_screened")):
        return 3
    return 2 if name.startswith((*LESIONS, "cin1_clears")) else int(name.endswith(("_6", "_11")))


def search_in_stages(simulator: Simulator, width: float, progress: Progress) -> SimulatorFit:
    problem, settings = simulator.problem, simulator.problem.model.settings
    total, cells = int(settings.budget // settings.cost), _cell_stages(problem)
    owners = np.array([_parameter_stage(name) for name in problem.priors.names])
    stages = sorted(set(cells.tolist()))
    used, fewest, best, passed = 0, len(cells), -np.inf, dict.fromkeys(stages, 0)
    parents: Points = np.zeros((1, len(owners)))
    with progress.bar("Searching the priors", total) as bar:
        for stage in stages:
            first, last = stage == stages[0], stage == stages[-1]
            kept, waiting = list[Runs](), np.arange(len(parents))
            share = 1.0 if last else SPENT[stage]
            while len(waiting) and used < (share * total if passed[stage] else total):
                name, count = f"Stage {stage + 1} from {used}", min(BATCH, total - used)
                cube = stats.qmc.LatinHypercube(len(owners), rng=simulator.ledger.generator(name))
                whose = np.resize(np.roll(waiting, -used), count)
                drawn = problem.priors.quantiles(cube.random(count))
                runs = simulator.run(
                    name, np.where(first | (owners == stage), drawn, parents[whose]), bar
                )
                outside = ~np.hstack(problem.in_ranges(runs.outcomes, width))
                good = np.flatnonzero(~outside[:, cells <= stage].any(axis=1))
                if not (first or last):
                    good = good[np.unique(whose[good], return_index=True)[1]]
                    waiting = np.setdiff1d(waiting, whose[good])
                kept.append(runs.only(good))
                used, passed[stage] = used + count, passed[stage] + len(good)
                fewest = min(fewest, int(outside.sum(axis=1).min()))
                best = max(best, float(log_likelihoods(problem, runs.outcomes).max()))
            if not passed[stage]:
                break
            parents = Runs.join(kept).points

    through = ", ".join(f"{count} through stage {stage + 1}" for stage, count in passed.items())
    if passed[stages[-1]] < 2:
        raise FitError(
            f"Of {used:,} runs ({simulator.person_years:.2g} person-years), the search got "
            f"{through}. The nearest set was outside {fewest} of {len(cells)} ranges, and the best "
            f"log-likelihood was {best:.0f}. Raise `budget`, or use the default method."
        )
    details = {f"through_stage_{stage + 1}": count for stage, count in passed.items()}
    return SimulatorFit(
        parents[None], Runs.join(kept), {}, {"best_log_likelihood": best, **details}
    )
