"""A network's time course, scaled up to the real population, as a burden that outcomes can read."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from hpvjax.engines.network.ratios import PER_100K, selected_types
from hpvjax.engines.network.state import AGES
from hpvjax.outcomes.base import ALL_AGES, AgeGroups, Series
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.terms import SEXES, Types

ByYearAndAge = Float[np.ndarray, "year age"]


@dataclass(frozen=True)
class NetworkBurden:
    """The results of one scenario in a network. It has the methods of `AbstractBurden`.

    Attributes:
        types: The model's HPV types.
        subgroups: Those that were counted.
        members: The people in each of them, weighted by age as the real people of the first year.
        population: The real people of each year.
        events: The number of each event in the real people of each year, by event and sex.
        events_by_type: The same, for the events that have a type.
    """

    types: Types
    subgroups: tuple[Subgroup, ...]
    members: Float[np.ndarray, "subgroup year age"]
    population: Float[np.ndarray, "sex year age"]
    events: dict[tuple[str, str], ByYearAndAge]
    events_by_type: dict[tuple[str, str], Float[np.ndarray, "type year age"]]

    def share_infected(self, series: Series) -> Float[np.ndarray, "year group"]:
        """The share of people who have any of the series' types."""
        infected = Subgroup(series.sex, selected_types(series, self.types))
        return self.share_of(infected, Subgroup(series.sex), series)

    def share_vaccinated(self, series: Series) -> Float[np.ndarray, "year group"]:
        """The share of people who have had a vaccine."""
        unvaccinated = Subgroup(series.sex, unvaccinated=True)
        return 1 - self.share_of(unvaccinated, Subgroup(series.sex), series)

    def share_of(
        self, part: Subgroup, whole: Subgroup, series: Series
    ) -> Float[np.ndarray, "year group"]:
        """The share of `whole` who are in `part`. It is NaN where `whole` has nobody."""
        in_part = _in_groups(self.members[self.subgroups.index(part)], series.ages)
        in_whole = _in_groups(self.members[self.subgroups.index(whole)], series.ages)
        return in_part / np.where(in_whole > 0, in_whole, np.nan)

    def separate_infections(self, series: Series) -> list[str]:
        """Each of the series' types, since a network pools none."""
        return [str(hpv) for hpv in selected_types(series, self.types)]

    def event_rate(self, event: str, series: Series) -> Float[np.ndarray, "year group"]:
        """Events per 100,000 people a year."""
        people = self.population[SEXES.index(series.sex)]
        events = _in_groups(self._by_age(event, series), series.ages)
        return PER_100K * events / _in_groups(people, series.ages)

    def event_count(self, event: str, series: Series) -> Float[np.ndarray, "year 1"]:
        """Events a year at all ages."""
        return _in_groups(self._by_age(event, series), ALL_AGES)

    def event_ratio(self, event: str, per: str, series: Series) -> Float[np.ndarray, "year group"]:
        """Events of one kind for each event of another. It is NaN where there are none of those."""
        events = _in_groups(self._by_age(event, series), series.ages)
        others = _in_groups(self._by_age(per, series), series.ages)
        return events / np.where(others > 0, others, np.nan)

    def type_weight(self, event: str, series: Series) -> Float[np.ndarray, "year 1"]:
        """The share of the events that the series' types cause."""
        of_any_type = self.event_count(event, series._replace(hpv_type="all"))
        return self.event_count(event, series) / np.where(of_any_type > 0, of_any_type, np.nan)

    def _by_age(self, event: str, series: Series) -> Float[np.ndarray, "year age"]:
        """The events in the series' sex and types. "both" adds up the sexes that have the event."""
        sexes = SEXES if series.sex == "both" else (series.sex,)
        rows = np.array([self.types.index(hpv) for hpv in selected_types(series, self.types)])
        by_sex = []
        for sex in sexes:
            if (event, sex) in self.events_by_type:
                by_sex.append(self.events_by_type[event, sex][rows].sum(axis=0))
            elif (event, sex) in self.events and series.hpv_type == "all":
                by_sex.append(self.events[event, sex])
        if not by_sex:
            whom = f"sex '{series.sex}' and HPV type '{series.hpv_type}'"
            raise ValueError(f"The network does not count '{event}' for {whom}.")
        return np.stack(by_sex).sum(axis=0)


def _in_groups(
    by_age: Float[np.ndarray, "year age"], ages: AgeGroups
) -> Float[np.ndarray, "year group"]:
    is_in_group = [(youngest <= AGES) & (oldest >= AGES) for youngest, oldest in ages]
    return by_age @ np.transpose(is_in_group).astype(float)
