"""The same counts from a partnership network."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hpvjax.analysis.economics.resources import DoseCounter, Valuation, of_visits
from hpvjax.engines.network.engine import Branch, NetworkProjector
from hpvjax.programmes.visits import VISIT_OUTCOMES
from hpvjax.schema.costs import DEATH, LIFE_YEAR


def network_changes(
    projector: NetworkProjector,
    valuation: Valuation,
    values: dict[str, float],
    generator: np.random.Generator,
) -> Float[np.ndarray, "scenario 3 item"]:
    """Each scenario's tally, less that with no scenario."""
    model = projector.problem.model

    def tally(branch: Branch, doses: DoseCounter | None = None) -> np.ndarray:
        totals: dict = {}
        for (name, sex), each in branch.numbers.items():
            if sex != "both":
                name = name.removesuffix("_cases")
                totals[name] = totals.get(name, 0) + each.sum(axis=1)
        deaths = jnp.asarray(branch.numbers["cervical_cancer_deaths", "female"])
        counts = totals | of_visits({name: totals[name] for name in VISIT_OUTCOMES})
        counts[DEATH] = deaths.sum(axis=1)
        counts[LIFE_YEAR] = valuation.years_lost(deaths, model.survival[0], 1.0)
        if doses is not None:
            counts |= doses.counts(branch.campaigns)
        return np.asarray(valuation.tally(counts))

    _, before, branches = projector.branches(values, generator)
    birthdays = projector.people.birthdays(projector.spec.projection.years)
    doses = (DoseCounter.of(planner.scenario, birthdays) for planner in projector.planners)
    pairs = zip(branches, doses, strict=True)
    return np.array([tally(branch, own) for branch, own in pairs]) - tally(before)
