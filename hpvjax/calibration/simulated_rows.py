"""What each row of data is, in a simulated population: one count over another."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hpvjax.calibration.targets import Target, TargetRow
from hpvjax.engines.compartmental.burden import PER_100K
from hpvjax.engines.network.census import questions_of
from hpvjax.engines.network.runs import BurnedIn
from hpvjax.engines.network.state import AGES
from hpvjax.models.advise.model import AdviseModel
from hpvjax.outcomes.subgroups import MANY, Subgroup
from hpvjax.programmes.visits import VISIT_OUTCOMES
from hpvjax.schema.terms import SEXES, Types, parse_range, parse_types

HISTOLOGIES = ("squamous", "adenocarcinoma")
SCREENS = {"abnormal_screens": "positive_screens", "cin23_detection": "cin23_found"}
EVER = (1, MANY)


class Cancers(NamedTuple):
    histologies: tuple[str, ...]
    types: Types


Count = Subgroup | Cancers | str
"""A string is one of `VISIT_OUTCOMES`."""


class Ratio(NamedTuple):
    top: Count
    bottom: Count
    ages: tuple[float, float]
    scale: float = 1.0


def ratio_of(outcome: str, cell: TargetRow, group: str, modelled: Types) -> Ratio:
    types = modelled if cell.hpv_type == "all" else parse_types(cell.hpv_type)
    all_, ages, cancers = Subgroup(cell.sex), cell[2:], Cancers(HISTOLOGIES, types)
    partners = parse_range(group, MANY) if group else (0, MANY)
    last_year = Subgroup(cell.sex, past_year=partners, lifetime=EVER)
    ever, active = Subgroup(cell.sex, lifetime=partners), Subgroup(cell.sex, lifetime=EVER)
    pairs: dict[str, tuple[Count, Count]] = {
        "ever_had_sex": (active, all_),
        "in_stable_partnership": (all_._replace(partnered=True), all_),
        "partners_past_year": (last_year, active),
        "partners_lifetime": (ever._replace(lifetime=(max(partners[0], 1), partners[1])), active),
        "prevalence": (all_._replace(types=types), all_),
        "prevalence_by_past_year_partners": (last_year._replace(types=types), last_year),
        "prevalence_by_lifetime_partners": (ever._replace(types=types), ever),
        "cervical_cancer_incidence": (cancers, all_),
        "cervical_cancer_type_share": (cancers, Cancers(HISTOLOGIES, modelled)),
        "adenocarcinoma_share": (Cancers(HISTOLOGIES[1:], types), cancers),
        **{name: (counted, "screens") for name, counted in SCREENS.items()},
    }
    return Ratio(*pairs[outcome], ages, PER_100K if outcome.endswith("incidence") else 1.0)


def _of_one_type(ratio: Ratio, count: Count, hpv: int) -> Iterator[Ratio]:
    """The rates that make up a count's share of that type."""
    if isinstance(count, Subgroup) and count.types:
        yield Ratio(Subgroup(count.sex, (hpv,)), Subgroup(count.sex), ratio.ages)
    for histology in count.histologies if isinstance(count, Cancers) else ():
        yield Ratio(Cancers((histology,), (hpv,)), Subgroup(SEXES[0]), ratio.ages, PER_100K)


class Reader:
    """Reads targets from runs, and also the `parts`: one type's own rates, which cells add up."""

    def __init__(self, model: AdviseModel, targets: Sequence[Target]) -> None:
        self.types = model.types
        self.ratios = [
            ratio_of(target.outcome, cell, group, model.types)
            for target in targets
            for cell, group in zip(target.cells, target.groups, strict=True)
        ]
        always = Ratio(Subgroup(SEXES[0], model.types), Subgroup(SEXES[0]), (20, 24))
        self.parts = {
            hpv: list(
                dict.fromkeys(
                    part
                    for ratio in (always, *self.ratios)
                    for count in ratio[:2]
                    for part in _of_one_type(ratio, count, hpv)
                )
            )
            for hpv in model.types
        }
        self.kinds = np.eye(len(model.kinds))[model.kind_index]
        counts = (c for r in (*self.ratios, *itertools.chain(*self.parts.values())) for c in r[:2])
        asked = dict.fromkeys(count for count in counts if isinstance(count, Subgroup))
        self.asked = sorted(asked, key=lambda who: SEXES.index(who.sex))
        self.questions = questions_of(self.asked, model.types)

    def make_up(self) -> Float[np.ndarray, "2 cell kind part"]:
        """How many types of each kind add each part to a cell's top, and to its bottom."""
        parts = self.parts[self.types[0]]
        weights = np.zeros((2, len(self.ratios), self.kinds.shape[1], len(parts)))
        for cell, ratio in enumerate(self.ratios):
            for side, count in enumerate(ratio[:2]):
                members = np.isin(self.types, () if isinstance(count, str) else count.types)
                for part in _of_one_type(ratio, count, self.types[0]):
                    weights[side, cell, :, parts.index(part)] = members @ self.kinds
        return weights

    def read(
        self, run: BurnedIn
    ) -> tuple[Float[np.ndarray, " cell"], Float[np.ndarray, "kind part"]]:
        """A share of nobody is taken as 0."""
        cancers = dict(zip(HISTOLOGIES, (run.squamous, run.adenocarcinoma), strict=True))
        answers = dict(zip(self.asked, run.mean.answers, strict=True))

        def by_age(count: Count) -> Float[np.ndarray, " age"]:
            if isinstance(count, Subgroup):
                return answers[count] * run.weights[SEXES.index(count.sex)]
            if isinstance(count, str):
                return run.mean.cases.visits[VISIT_OUTCOMES.index(count)] * run.weights[0]
            rows = [self.types.index(hpv) for hpv in count.types]
            return (
                sum(cancers[each][rows].sum(axis=0) for each in count.histologies) * run.weights[0]
            )

        def value(ratio: Ratio) -> float:
            within = (ratio.ages[0] <= AGES) & (ratio.ages[1] >= AGES)
            top, bottom = (by_age(count) @ within for count in ratio[:2])
            return ratio.scale * top / bottom if bottom else 0.0

        parts = np.array([list(map(value, each)) for each in self.parts.values()])
        return np.array(list(map(value, self.ratios))), (self.kinds / self.kinds.sum(0)).T @ parts
