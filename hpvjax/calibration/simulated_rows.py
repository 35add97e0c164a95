"""Reading the rows of targets from a run of a network, and the parts that its emulator learns.

Each row is one count over another. Types spread independently, so a count of infections or of
cancers is nearly a sum of rates of single types. Those rates are the `parts`. The emulator learns
them, because each run then teaches it once for every kind of type.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from hpvjax.calibration.targets import Target
from hpvjax.engines.network.census import questions_of
from hpvjax.engines.network.model import AbstractNetworkModel
from hpvjax.engines.network.ratios import (
    HISTOLOGIES,
    PER_100K,
    Cancers,
    Count,
    Ratio,
    as_one_ratio,
    subgroups_in,
)
from hpvjax.engines.network.runs import BurnedIn
from hpvjax.engines.network.state import AGES
from hpvjax.outcomes.base import Series
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.programmes.visits import VISIT_OUTCOMES
from hpvjax.schema.errors import InputError
from hpvjax.schema.terms import SEXES, Types

_WOMEN = Subgroup("female")


def _is_read(count: Count) -> bool:
    """Whether `RowReader.read` can take a count from a run."""
    return not isinstance(count, str) or count in VISIT_OUTCOMES


def _ratio_of_row(series: Series, types: Types) -> Ratio:
    ratio = as_one_ratio(series, types)
    if ratio is None or not (_is_read(ratio.top) and _is_read(ratio.bottom)):
        problem = f"a network cannot be fitted to the outcome '{series.outcome}'"
        remedy = "Define it as one share or one rate, of people, cervical cancers or screening."
        raise InputError(problem, remedy)
    return ratio


def _parts_of(ratio: Ratio, count: Count, hpv: int) -> Iterator[Ratio]:
    """The rates by which one type adds to a count, in the ratio's age group."""
    if isinstance(count, Subgroup) and count.types:
        yield Ratio(Subgroup(count.sex, (hpv,)), Subgroup(count.sex), ratio.ages)
    if isinstance(count, Cancers):
        for histology in count.histologies:
            yield Ratio(Cancers((histology,), (hpv,)), _WOMEN, ratio.ages, PER_100K)


class RowReader:
    """Reads some targets from runs of a model.

    Attributes:
        types: The model's HPV types.
        ratios: What each row of the targets is.
        parts: For each type, its rates that the rows add up.
        questions: What each run must count, for `burn_in`.
    """

    def __init__(self, model: AbstractNetworkModel, targets: Sequence[Target]) -> None:
        self.types = model.types
        rows = [series for target in targets for series in target.series]
        self.ratios = [_ratio_of_row(series, model.types) for series in rows]
        self.parts = {hpv: self._parts_of_type(hpv) for hpv in model.types}
        self._is_of_kind = np.eye(len(model.kinds))[model.kind_index]
        every_part = [part for parts in self.parts.values() for part in parts]
        self._subgroups = subgroups_in([*self.ratios, *every_part])
        self.questions = questions_of(self._subgroups, model.types)

    def _parts_of_type(self, hpv: int) -> list[Ratio]:
        # With this row there is a part to learn, even if no target is about infection.
        young_women = Ratio(Subgroup("female", self.types), _WOMEN, (20, 24))
        parts = [
            part
            for ratio in (young_women, *self.ratios)
            for count in (ratio.top, ratio.bottom)
            for part in _parts_of(ratio, count, hpv)
        ]
        return list(dict.fromkeys(parts))

    def make_up(self) -> Float[np.ndarray, "2 row kind part"]:
        """How many types of each kind add each part to a row's top, and to its bottom."""
        any_type = self.types[0]
        parts = self.parts[any_type]
        weights = np.zeros((2, len(self.ratios), self._is_of_kind.shape[1], len(parts)))
        for row, ratio in enumerate(self.ratios):
            for side, count in enumerate((ratio.top, ratio.bottom)):
                is_counted = np.isin(self.types, () if isinstance(count, str) else count.types)
                for part in _parts_of(ratio, count, any_type):
                    weights[side, row, :, parts.index(part)] = is_counted @ self._is_of_kind
        return weights

    def read(
        self, run: BurnedIn
    ) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, "kind part"]]:
        """Each row's outcome, and each part's mean over the types of each kind.

        Ages are weighted as in the real population. A share of nobody is taken as 0.
        """
        cancers = dict(zip(HISTOLOGIES, (run.squamous, run.adenocarcinoma), strict=True))
        members = dict(zip(self._subgroups, run.mean.answers, strict=True))
        weight_of_women = run.weights[0]

        def by_age(count: Count) -> Float[np.ndarray, " age"]:
            if isinstance(count, Subgroup):
                return members[count] * run.weights[SEXES.index(count.sex)]
            if isinstance(count, str):
                return run.mean.cases.visits[VISIT_OUTCOMES.index(count)] * weight_of_women
            rows = [self.types.index(hpv) for hpv in count.types]
            cases = sum(cancers[histology][rows].sum(axis=0) for histology in count.histologies)
            return cases * weight_of_women

        def value(ratio: Ratio) -> float:
            youngest, oldest = ratio.ages
            within = (youngest <= AGES) & (oldest >= AGES)
            top = by_age(ratio.top) @ within
            bottom = by_age(ratio.bottom) @ within
            return ratio.scale * top / bottom if bottom else 0.0

        outcomes = np.array([value(ratio) for ratio in self.ratios])
        by_type = np.array([[value(part) for part in parts] for parts in self.parts.values()])
        mean_over_kind = (self._is_of_kind / self._is_of_kind.sum(axis=0)).T
        return outcomes, mean_over_kind @ by_type
