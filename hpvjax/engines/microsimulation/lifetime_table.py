"""What a scenario does to the lives of women born in a year: by the twin, and by simulation.

The twin has no noise, so its spread over the draws is the uncertainty of the parameters. The
simulation runs at the same draws, and is pooled over them.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.engines.base import Course, Supplement, stack_by_scenario
from hpvjax.engines.compartmental.burden import PER_100K, Burden
from hpvjax.engines.compartmental.system import System
from hpvjax.engines.microsimulation.cohort import cohort_histories, count_women, sampling_tables
from hpvjax.engines.microsimulation.expected_values import expected_lifetimes
from hpvjax.engines.microsimulation.lifetimes import OUTCOMES, WHOLE_LIFE, Lifetimes
from hpvjax.engines.microsimulation.tables import CohortExposure, DiseaseTables, lay_out_women
from hpvjax.outcomes.intervals import interval
from hpvjax.programmes.plan import Plan, Planner
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import STATUSES

TWIN_ERROR = 0.05
"""A run warns if the twin is further than this from the simulation, beyond Monte Carlo error."""

RATIOS = {
    "figo1_share": ("figo1_cancers", "cancers"),
    "positive_per_screen": ("positive_screens", "screens"),
    "cin23_per_screen": ("cin23_found", "screens"),
}
AVERTED = (
    *("cancers_averted", "cancers_averted_by_screening"),
    *("cancers_averted_indirectly", "cancers_averted_directly"),
    *("cancer_reduction", "share_averted_indirectly"),
)
_WHOM = ("all", *STATUSES)
ROWS = (
    *((name, who, *WHOLE_LIFE[0]) for who in _WHOM for name in (*OUTCOMES, *RATIOS)),
    *(("cancer_hazard", who, *ages) for who in _WHOM for ages in CANCER_AGE_GROUPS),
    *((name, "all", *WHOLE_LIFE[0]) for name in AVERTED),
)

Fractions = Float[np.ndarray, "*draw cohort engine row 2"]
"""Each row as a numerator and a denominator, from the twin and then from the simulation."""


class LifetimeTables(Supplement):
    """The table `lifetimes.csv`, and `histories.csv` if the study asks for it."""

    name = "lifetimes"

    def __init__(self, spec: StudySpec) -> None:
        assert spec.cohort is not None
        self.spec = spec
        self.settings = spec.cohort

    def measure(
        self, baseline: Any, unchanged: Course, scenarios: Sequence[Course], seed: int
    ) -> Fractions:
        """Each row's numerator and denominator in each scenario, from an `Equilibrium`."""
        women = Follower(self.spec, baseline.system, baseline.steady.force[:, 0], seed)
        no_scenario = women.follow(unchanged.plan, unchanged.burden)
        return np.array([women.measure(plan, burden, no_scenario) for plan, burden in scenarios])

    def tables(
        self, by_draw: np.ndarray, planners: Sequence[Planner], model: Any, seed: int
    ) -> dict[str, pd.DataFrame]:
        """The lifetimes over all draws, and some women's histories at the first draw."""
        lifetimes = {
            planner.scenario.name: lifetime_table(self.spec, by_draw[:, index])
            for index, planner in enumerate(planners)
        }
        tables = {"lifetimes": stack_by_scenario(lifetimes)}
        if self.settings.histories:
            # A woman's number stands for the same random numbers in every scenario and cohort.
            histories = {
                (planner.scenario.name, born): cohort_histories(
                    model, planner.estimate, born, women=self.settings.histories, seed=seed % 2**32
                )
                for planner in planners
                for born in self.spec.projection.birth_cohorts
            }
            tables["histories"] = stack_by_scenario(histories, "birth_year")
        return tables

    def warnings(self, by_draw: np.ndarray, tables: dict[str, pd.DataFrame]) -> list[str]:
        """A warning, if the expected values are far from the simulation."""
        return twin_warnings(tables["lifetimes"], self.settings.women * len(by_draw))


class Followed(NamedTuple):
    """The study's birth cohorts, under one plan at one draw."""

    course: DiseaseTables
    lives: list[CohortExposure]
    results: Lifetimes
    """By cohort and engine."""


@compiled
def _lay_out(system: System, before: Array, plan: Plan, force: Array, born: Array) -> tuple:
    course, era = lay_out_women(system, before, plan, force[:, :, 0])
    return course, [era.born(year) for year in born]


_expect = compiled(expected_lifetimes)


@dataclasses.dataclass(frozen=True)
class Follower:
    """At one draw. Every scenario and birth cohort gets the same random numbers."""

    spec: StudySpec
    system: System
    before: Float[Array, "group level age"]
    seed: int

    def follow(self, plan: Plan, burden: Burden) -> Followed:
        born = np.array(self.spec.projection.birth_cohorts) - plan.years.start + 1
        return self._run(*_lay_out(self.system, self.before, plan, burden.force, born))

    def measure(self, plan: Plan, burden: Burden, usual: Followed) -> Fractions:
        now = usual if plan.changes_nothing else self.follow(plan, burden)
        screened = now if plan.adds_programmes else usual
        if plan.adds_programmes and plan.campaigns:
            # The same women get a dose and the screening that goes with it, but it does nothing.
            course = eqx.tree_at(lambda c: c.vaccines.take, now.course, replace_fn=jnp.zeros_like)
            pairs = zip(now.lives, usual.lives, strict=True)
            screened = self._run(
                course, [dataclasses.replace(a, attack=b.attack) for a, b in pairs]
            )
        return np.asarray(_fractions(now.results, screened.results, usual.results))

    def _run(self, course: DiseaseTables, lives: list[CohortExposure]) -> Followed:
        assert self.spec.cohort is not None
        women, shares, tallies = self.spec.cohort.women, [], []
        for life in lives:
            expected = _expect(course, life)
            counts = count_women(
                sampling_tables(course, life), *divmod(self.seed, 2**32), range(women)
            )
            shares.append([expected.shares, counts[0] / women])
            tallies.append([expected.tallies, counts[1] / women])
        results = (jnp.asarray(np.array(each)) for each in (shares, tallies))
        return Followed(course, lives, Lifetimes(course.steps_per_year, *results))


@compiled
def _fractions(now: Lifetimes, screened: Lifetimes, usual: Lifetimes) -> Array:
    """In the order of `ROWS`. `screened` has the scenario's screening and no effect of vaccines."""
    pairs, shares = [], dict(zip(_WHOM, (now.share(who)[..., None] for who in _WHOM), strict=True))
    for who in _WHOM:
        totals = {name: now.total(name, WHOLE_LIFE, who) for name in OUTCOMES}
        pairs += [(totals[name], shares[who]) for name in OUTCOMES]
        pairs += [(totals[above], totals[below]) for above, below in RATIOS.values()]
    for who in _WHOM:
        cancers = now.total("cancers", CANCER_AGE_GROUPS, who)
        pairs.append((PER_100K * cancers, now.years(CANCER_AGE_GROUPS, who)))
    under, unvaccinated, before = (each.risk("cancers") for each in (now, screened, usual))
    indirect, direct = (
        shares[s] * unvaccinated - now.total("cancers", WHOLE_LIFE, s) for s in STATUSES
    )
    pairs += [
        (each, shares["all"]) for each in (before - under, before - unvaccinated, indirect, direct)
    ]
    pairs += [(before - under, before), (indirect, indirect + direct)]
    return jnp.concatenate([jnp.stack(pair, axis=-1) for pair in pairs], axis=-2)


def lifetime_table(spec: StudySpec, fractions: Fractions) -> pd.DataFrame:
    """Without the rows that are about nobody, such as the vaccinated where there are none."""
    keys = itertools.product(spec.projection.birth_cohorts, ROWS)
    table = pd.DataFrame(
        [(outcome, born, *where) for born, (outcome, *where) in keys],
        columns=["outcome", "birth_year", "status", "age_lo", "age_hi"],
    )
    above, below = fractions.transpose(4, 2, 0, 1, 3).reshape(2, 2, len(fractions), -1)
    defined = (np.abs(below[0]) > 1e-9).all(axis=0)
    above, below = above[..., defined], below[..., defined]
    scale = np.where(below.any(axis=1), below.mean(axis=1), np.nan)
    pooled = above.mean(axis=1) / scale
    # What each draw adds to a pooled ratio. The twin's part is that of the parameters.
    expected, simulated = (above - pooled[:, None] * below) / scale[:, None]
    noise = simulated - expected
    return table[defined].assign(
        **interval(above[0] / below[0]),
        expected=pooled[0],
        simulated=pooled[1],
        monte_carlo_error=np.sqrt((noise**2).mean(axis=0) / max(len(noise) - 1, 1)),
    )


def twin_warnings(table: pd.DataFrame, women: int) -> list[str]:
    """`women` were simulated in all. Events too rare to have a sound error are passed over."""
    rows = table[table.outcome.isin(OUTCOMES) & (table.status == "all")]
    rows = rows[rows.expected * women > 100]
    gap = (rows.expected - rows.simulated).abs() - 4 * rows.monte_carlo_error
    names = ", ".join(rows.outcome[gap > TWIN_ERROR * rows.simulated].unique())
    message = (
        f"The results for {names} are over {TWIN_ERROR:.0%} from the simulation of individual "
        "women. Rely on the column `simulated` in lifetimes.csv."
    )
    return [message] if names else []
