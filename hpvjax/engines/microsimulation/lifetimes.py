"""What happens to the women of one birth cohort, and the outcomes read from that."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.engines.compartmental.burden import PER_100K, AgeGroups
from hpvjax.engines.microsimulation.tables import overlaps, step_edges
from hpvjax.programmes.visits import VISIT_OUTCOMES
from hpvjax.schema.errors import suggest
from hpvjax.schema.terms import COHORT_AGE, LAST_AGE, STATUSES

DIAGNOSES = ("figo1_cancers", "figo2_cancers")
EVENTS = (*DIAGNOSES, "screen_detected_cancers", "cancer_deaths", *VISIT_OUTCOMES)
OUTCOMES = ("cancers", *EVENTS)
TALLIES = (*EVENTS, "alive", "infected")
"""The last two are the women alive in a step, and those of them infected at its end."""

WHOLE_LIFE = ((COHORT_AGE, LAST_AGE - 1),)


class Lifetimes(eqx.Module):
    """A woman's `status` is whether she is ever vaccinated. One that nobody has gives NaN."""

    steps_per_year: int = eqx.field(static=True)
    shares: Float[Array, "*run status"]
    tallies: Float[Array, "*run step status tally"]
    """Per girl of 10, of either status."""

    def __repr__(self) -> str:
        runs = f"leading axes {self.shares.shape[:-1]}; " * (self.shares.ndim > 1)
        return f"Lifetimes({runs}outcomes: {', '.join(OUTCOMES)})"

    def share(self, status: str) -> Float[Array, " *run"]:
        """Of the girls."""
        return _of(self.shares, status)

    def total(self, outcome: str, ages: AgeGroups, status: str) -> Float[Array, "*run group"]:
        """Among the women of a status, but per girl of either."""
        if outcome not in OUTCOMES:
            raise ValueError(f"Unknown outcome '{outcome}'. {suggest(outcome, OUTCOMES)}")
        names = DIAGNOSES if outcome == "cancers" else (outcome,)
        return self._total(jnp.stack([self._tally(n, status) for n in names]).sum(axis=0), ages)

    def years(self, ages: AgeGroups, status: str) -> Float[Array, "*run group"]:
        """Those lived, on the same scale."""
        return self._total(self._tally("alive", status), ages) / self.steps_per_year

    def risk(
        self, outcome: str, ages: AgeGroups = WHOLE_LIFE, status: str = "all"
    ) -> Float[Array, "*run group"]:
        """The number per girl of 10."""
        return self.total(outcome, ages, status) / self.share(status)[..., None]

    def rate(
        self, outcome: str, ages: AgeGroups, status: str = "all"
    ) -> Float[Array, "*run group"]:
        """Per 100,000 living women a year."""
        return PER_100K * self.total(outcome, ages, status) / self.years(ages, status)

    def prevalence(self, ages: AgeGroups, status: str = "all") -> Float[Array, "*run group"]:
        """The share of living women with any type. Diagnosis and hysterectomy end infection."""
        alive, at_end = self._tally("alive", status), self._tally("infected", status)
        share = at_end / jnp.where(alive > 0, alive, 1)
        at_start = alive * jnp.concatenate([0 * share[..., :1], share[..., :-1]], axis=-1)
        return self._total(at_start + at_end, ages) / 2 / self._total(alive, ages)

    def _tally(self, name: str, status: str) -> Float[Array, "*run step"]:
        return _of(self.tallies[..., TALLIES.index(name)], status)

    def _total(self, by_step: Float[Array, "*run step"], ages: AgeGroups) -> Array:
        for lo, hi in ages:
            if not (COHORT_AGE <= lo <= hi and lo < LAST_AGE):
                span = f"{COHORT_AGE}-{LAST_AGE - 1}"
                raise ValueError(f"Ages {lo:g}-{hi:g} are not a group within {span}.")
        edges = step_edges(self.steps_per_year)
        within = np.hstack([overlaps(edges, np.array([lo, hi + 1])) for lo, hi in ages])
        return by_step @ (within * self.steps_per_year)


def _of(by_status: Float[Array, "*shape status"], status: str) -> Float[Array, "*shape"]:
    if status not in ("all", *STATUSES):
        raise ValueError(f"Unknown status '{status}'. {suggest(status, ('all', *STATUSES))}")
    return by_status.sum(axis=-1) if status == "all" else by_status[..., STATUSES.index(status)]
