"""Scenarios run in a partnership network at many posterior draws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from hpvjax._runtime.batching import batched_map
from hpvjax._runtime.checkpoint import Checkpoint
from hpvjax._runtime.cluster import run_on_worker
from hpvjax._runtime.compiling import Progress
from hpvjax.analysis.projections import Projected, tabulate
from hpvjax.calibration.simulator import NetworkProblem
from hpvjax.disease.sequelae import WARTS, Sequela
from hpvjax.engines.compartmental.burden import PER_100K
from hpvjax.engines.network.census import questions_of
from hpvjax.engines.network.runs import (
    BurnedIn,
    NetworkCourse,
    burn_in,
    course_of,
    follow_campaigns,
)
from hpvjax.engines.network.sequela_fit import fit_sequelae, sequelae_of
from hpvjax.engines.network.state import AGES
from hpvjax.outcomes.series import ALL_AGES, Ages, Series, reported_series
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.programmes.plan import Planner
from hpvjax.programmes.vaccination import Campaign
from hpvjax.programmes.visits import VISIT_OUTCOMES
from hpvjax.schema.derived.people import People
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS, STANDARD_WEIGHTS
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES, parse_types

AVERTED = "_averted"
VISITS = ("screens", "abnormal_smears", "colposcopies", "cin23_found", "treatments")
Yearly = Float[np.ndarray, "year age"]


def cases_of(site: str) -> str:
    return "warts_cases" if site == WARTS else f"{site}_cancer_cases"


def network_series(study: Study, sequelae: Sequence[Sequela]) -> list[Series]:
    series = list(reported_series(study))
    series += [
        s._replace(outcome="unvaccinated_prevalence") for s in series if s[0] == "prevalence"
    ]
    women = ("adenocarcinoma_cases", *VISITS)
    series += [Series(outcome, "all", "female", ALL_AGES) for outcome in women]
    for site, sex in sequelae:
        incidence = cases_of(site).replace("cases", "incidence")
        series += [
            Series(cases_of(site), "all", sex, ALL_AGES),
            Series(incidence, "all", sex, CANCER_AGE_GROUPS),
        ]
    sites = {site for site, _ in sequelae}
    totals = ["all_cancer_cases", "all_cancer_cases" + AVERTED] * bool(sites - {WARTS})
    totals += ["warts_cases" + AVERTED] * (WARTS in sites)
    return series + [Series(outcome, "all", "both", ALL_AGES) for outcome in totals]


def _whom(series: Series) -> tuple[Subgroup, ...]:
    """The top and the bottom of a share, if it is one."""
    everyone = Subgroup(series.sex, unvaccinated=series.outcome == "unvaccinated_prevalence")
    if series.outcome == "vaccination_coverage":
        return everyone._replace(unvaccinated=True), everyone
    if series.outcome.endswith("prevalence"):
        return everyone._replace(types=parse_types(series.hpv_type)), everyone
    return ()


def _in_groups(by_age: Yearly, ages: Ages) -> Float[np.ndarray, "year group"]:
    return by_age @ np.transpose([(lo <= AGES) & (hi >= AGES) for lo, hi in ages])


class Branch(NamedTuple):
    campaigns: tuple[Campaign, ...]
    course: NetworkCourse
    numbers: dict[tuple[str, str], Yearly]


class NetworkProjector:
    def __init__(self, study: Study, problem: NetworkProblem, planners: Sequence[Planner]) -> None:
        self.study = study
        self.spec, self.problem, self.planners = study.spec, problem, planners
        sequelae = dict.fromkeys(s for target in problem.afterwards for s in sequelae_of(target))
        self.series = network_series(study, list(sequelae))
        asked = dict.fromkeys(who for each in self.series for who in _whom(each))
        self.asked = sorted(asked, key=lambda who: SEXES.index(who.sex))
        self.questions = questions_of(self.asked, problem.model.types)
        self.people = People.of(study)
        by_year = self.people.at_middle_ages(study.spec.projection.years)[..., AGES]
        self.real_people = dict(zip(SEXES, by_year.swapaxes(0, 1), strict=True))

    def __call__(self, values: dict[str, float], generator: np.random.Generator) -> dict:
        steady, before, branches = self.branches(values, generator)
        years = len(self.spec.projection.years)
        by_year = []
        for branch in branches:
            columns = self._columns(steady, branch.course, branch.numbers, before.numbers)
            # With no change, a share has one value for all years.
            in_every_year = [np.broadcast_to(each, (years, each.shape[1])) for each in columns]
            by_year.append(np.hstack(in_every_year))
        return {"by_year": np.array(by_year), "circulating": steady.circulating}

    def branches(
        self, values: dict[str, float], generator: np.random.Generator
    ) -> tuple[BurnedIn, Branch, list[Branch]]:
        """All scenarios branch from one population. With no change, its steady mean is given."""
        model, years = self.problem.model.with_parameters(values), len(self.spec.projection.years)
        seed = int(generator.integers(2**63))
        steady = burn_in(model, self.questions, model.settings.projected_people, seed)
        usual = _per_person(steady.mean.infections, steady)
        terms = fit_sequelae(model, self.problem.afterwards, usual[None], generator).terms
        flat = course_of(steady, jax.tree.map(lambda mean: mean[None], steady.mean))
        before, branches = Branch((), flat, self._numbers(steady, flat, terms, np.zeros(1))), []
        for planner in self.planners:
            _, course, numbers = before
            if campaigns := planner.draw(np.random.default_rng(seed)).campaigns:
                boys = np.cumsum(sum(np.asarray(c.uptake)[1].sum(axis=1) for c in campaigns)) > 0
                course = follow_campaigns(steady, campaigns, model.types, years)
                numbers = self._numbers(steady, course, terms, boys)
            branches.append(Branch(campaigns, course, numbers))
        return steady, before, branches

    def _numbers(
        self,
        steady: BurnedIn,
        course: NetworkCourse,
        terms: dict[Sequela, np.ndarray],
        boys: np.ndarray,
    ) -> dict[tuple[str, str], Yearly]:
        """In the real population of each year, by outcome and sex."""
        counts, types = course.counts, self.problem.model.types
        women = {
            "cervical_cancer_cases": (course.squamous + course.adenocarcinoma).sum(axis=1),
            "adenocarcinoma_cases": course.adenocarcinoma.sum(axis=1),
            "cervical_cancer_deaths": course.deaths,
            **{name: counts.cases.visits[:, VISIT_OUTCOMES.index(name)] for name in VISIT_OUTCOMES},
        }
        weights = self.real_people["female"] / steady.simulated[0]
        numbers = {(name, "female"): each * weights for name, each in women.items()}
        infections = [_per_person(c.infections, steady) for c in (steady.mean, counts)]
        for sequela, (own,) in terms.items():
            rates = sequela.rates(own, types, infections[0], infections[1], boys)
            numbers[cases_of(sequela.site), sequela.sex] = rates * self.real_people[sequela.sex]
        for total, ending in (("all_cancer_cases", "_cancer_cases"), ("warts_cases",) * 2):
            parts = [each for (name, _), each in numbers.items() if name.endswith(ending)]
            numbers[total, "both"] = np.sum(parts, axis=0)
        return numbers

    def _columns(
        self, steady: BurnedIn, course: NetworkCourse, numbers: dict, before: dict
    ) -> Iterator[np.ndarray]:
        for series in self.series:
            outcome, _, sex, ages = series
            if whom := _whom(series):
                counted = (course.counts.answers[:, self.asked.index(who)] for who in whom)
                top, bottom = (
                    _in_groups(c * steady.weights[SEXES.index(sex)], ages) for c in counted
                )
                share = top / np.where(bottom > 0, bottom, np.nan)
                yield 1 - share if outcome == "vaccination_coverage" else share
            elif outcome.endswith(AVERTED):
                key = (outcome.removesuffix(AVERTED), sex)
                yield np.cumsum(_in_groups(before[key] - numbers[key], ages), axis=0)
            elif outcome.endswith(("_incidence", "_asr")):
                cases = numbers[f"{outcome.rpartition('_')[0]}_cases", sex]
                heads, groups = self.real_people[sex], CANCER_AGE_GROUPS
                rates = PER_100K * _in_groups(cases, groups) / _in_groups(heads, groups)
                yield rates @ STANDARD_WEIGHTS[:, None] if outcome.endswith("_asr") else rates
            else:
                yield _in_groups(numbers[outcome, sex], ages)


def _per_person(infections: ArrayLike, steady: BurnedIn) -> np.ndarray:
    return np.asarray(infections) / steady.simulated[:, None]


def died_out(types: Sequence[int], circulating: np.ndarray, runs: str, key: str) -> list[str]:
    """A warning, if any type did. `circulating` is by [run, type]."""
    lost = (~circulating).sum(axis=0)
    counts = ", ".join(f"HPV {t} in {n}" for t, n in zip(types, lost, strict=True) if n)
    return [
        f"With no vaccination, some types died out in the {len(circulating)} {runs}: {counts}. "
        f"Those runs are kept. A rare type can die out by chance; a larger `{key}` helps."
    ] * bool(lost.any())


def project_network(
    projector: NetworkProjector, draws: pd.DataFrame, ledger: Checkpoint, progress: Progress
) -> Projected:
    def project(draw: int) -> dict[str, np.ndarray]:
        name, values = f"Projection {draw}", draws.iloc[draw].to_dict()
        return ledger.once(name, lambda: run_on_worker(projector, values, ledger.generator(name)))

    with progress.bar("Projecting", len(draws)) as bar:
        results = batched_map(project, range(len(draws)), bar)
    by_year, circulating = (
        np.array([each[key] for each in results]) for key in ("by_year", "circulating")
    )
    names = [planner.scenario.name for planner in projector.planners]
    warnings = died_out(projector.spec.members, circulating, "projected draws", "projected_people")
    warnings += [warning for planner in projector.planners for warning in planner.warnings]
    return Projected(tabulate(projector.study, projector.series, names, by_year), 0, warnings)
