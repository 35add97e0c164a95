"""Infection and disease by age, and the outcomes read from them."""

from collections.abc import Sequence
from typing import NoReturn

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hpvjax.engines.compartmental.population import GriddedPopulation
from hpvjax.outcomes.base import Series
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS, STANDARD_WEIGHTS
from hpvjax.schema.terms import SEXES, Types, label_types, parse_types

PER_100K = 100_000
AgeGroups = Sequence[tuple[float, float]]
"""Inclusive whole years; `math.inf` leaves a group open."""


class Snapshot(eqx.Module):
    """One type during a step of a time course, on the scale of `GriddedPopulation`."""

    infected: Float[Array, "sex status level age"]
    force: Float[Array, "sex level age"]
    flows: dict[str, Float[Array, " age"]]
    status_shares: Float[Array, "sex status age"] | None = None
    """Where they follow from the engine, and not from the plan alone."""


class Burden(eqx.Module):
    """What an engine returns. From the time course, each result has a leading axis of years.

    Types that behave alike are solved once, as a `batch`. `status` is unvaccinated or vaccinated.
    Where a solver has failed, `solved` is false and the results are NaN.
    """

    population: GriddedPopulation
    batches: tuple[Types, ...] = eqx.field(static=True)
    pooled: bool = eqx.field(static=True)
    """Whether a batch is one infection."""
    status_shares: Float[Array, "*year sex status age"]
    infected: Float[Array, "*year batch sex status level age"]
    """Prevalence of one type, among those of a status and level who have debuted."""
    force: Float[Array, "*year batch sex level age"]
    flows: dict[str, Float[Array, "*year batch age"]]
    """Each named outcome of the female natural history, per woman and year, for one type."""
    women: Float[Array, "*year age"]
    """The number of women. At equilibrium, they are those of the projection's first year."""

    solved: Bool[Array, ""]
    events: dict[str, Float[Array, "*year age"]] = eqx.field(default_factory=dict)
    """The same for outcomes of individual women that belong to no one type."""

    def __repr__(self) -> str:
        when = f"leading axes {self.force.shape[:-4]}" if self.force.ndim > 4 else "at equilibrium"
        types, outcomes = map(label_types, self.batches), ["prevalence", *self.flows, *self.events]
        return f"Burden({when}; HPV {', '.join(types)}; outcomes: {', '.join(outcomes)})"

    def prevalence(
        self, hpv_type: str, sex: str, ages: AgeGroups, level: int | None = None
    ) -> Float[Array, "*year group"]:
        """The share infected with a type (`"16"`), or with any of several (`"16/18"`).

        With a `level`, 0 the lowest and -1 the highest, it is among those who have debuted and are
        at that level. Types are independent among people of one age, level and vaccination status.
        """
        index = _sex_index(sex)
        infected = jnp.zeros(())
        for batch in np.repeat(np.arange(len(self.batches)), self._members(hpv_type)):
            infected += (1 - infected) * self.infected[..., batch, index, :, :, :]
        by_level = (infected * self.status_shares[..., index, :, None, :]).sum(axis=-3)
        people = self.population.level_shares[index, :, None] * self.population.active[index]
        if level is None:
            return self._average((by_level * people).sum(axis=-2), index, ages)
        if not -len(people) <= level < len(people):
            raise ValueError(f"There is no level {level}. Use 0 to {len(people) - 1}, or -1.")
        positive = self._average(by_level[..., level, :] * people[level], index, ages)
        return positive / self._average(people[level], index, ages)

    def force_of_infection(
        self, hpv_type: str, sex: str, ages: AgeGroups
    ) -> Float[Array, "*year level group"]:
        """Infections a year in someone susceptible, who has debuted and is not protected."""
        index = _sex_index(sex)
        members = self._members(hpv_type).astype(float)
        force = jnp.einsum("b,...bla->...la", members, self.force[..., index, :, :])
        return self._average(force, index, ages)

    def batch_of(self, hpv_type: str) -> int:
        """The batch of a single infection."""
        members = self._members(hpv_type)
        if members.sum() != 1:
            raise ValueError(f"HPV {hpv_type} is more than one infection. Ask for one at a time.")
        return int(members.argmax())

    def coverage(self, sex: str, ages: AgeGroups) -> Float[Array, "*year group"]:
        """The share who have been vaccinated."""
        index = _sex_index(sex)
        return self._average(self.status_shares[..., index, 1:, :].sum(axis=-2), index, ages)

    def rate(
        self, outcome: str, ages: AgeGroups, hpv_type: str = "all"
    ) -> Float[Array, "*year group"]:
        """`"cancer"` diagnoses or cancer `"death"`s per 100,000 women a year."""
        return PER_100K * self._average(self.per_woman(outcome, hpv_type), 0, ages)

    def count(self, outcome: str, hpv_type: str = "all") -> Float[Array, " *year"]:
        """The number a year, at all ages, among the women of that year."""
        return (self.per_woman(outcome, hpv_type) * self.women).sum(axis=-1)

    def standardised_rate(self, outcome: str) -> Float[Array, " *year"]:
        """`rate`, standardised to the WHO world standard population 2000-2025."""
        return self.rate(outcome, CANCER_AGE_GROUPS) @ STANDARD_WEIGHTS

    # Outcomes are read through the methods from here to `type_weight`. See `AbstractBurden`.

    def share_infected(self, series: Series) -> Float[Array, "*year group"]:
        """The share of people who have any of a series' types."""
        return self.prevalence(series.hpv_type, series.sex, series.ages, series.level)

    def share_vaccinated(self, series: Series) -> Float[Array, "*year group"]:
        """The share of a series' people who have had a vaccine."""
        return self.coverage(series.sex, series.ages)

    def share_of(self, part: Subgroup, whole: Subgroup, series: Series) -> NoReturn:
        """Refuse, since this engine does not follow individuals."""
        raise ValueError(f"Only a partnership network has the outcome '{series.outcome}'.")

    def separate_infections(self, series: Series) -> list[str]:
        """A series' types, split into those that spread independently."""
        infections = self.batches
        if not self.pooled:
            infections = tuple((hpv,) for batch in self.batches for hpv in batch)
        if series.hpv_type != "all":
            wanted = parse_types(series.hpv_type)
            infections = tuple(types for types in infections if types[0] in wanted)
        return [label_types(types) for types in infections]

    def event_rate(self, event: str, series: Series) -> Float[Array, "*year group"]:
        """Events per 100,000 women a year."""
        return self.rate(event, series.ages, series.hpv_type)

    def event_count(self, event: str, series: Series) -> Float[Array, "*year 1"]:
        """Events a year at all ages."""
        return self.count(event, series.hpv_type)[..., None]

    def event_ratio(self, event: str, per: str, series: Series) -> Float[Array, "*year group"]:
        """Events of a series' types, for each event of another kind and of any type."""
        return self.event_rate(event, series) / self.rate(per, series.ages)

    def type_weight(self, event: str, series: Series) -> Float[Array, "*year 1"]:
        """The events that a series' types cause. Unlike a share, it depends on no other type."""
        return self.event_count(event, series)

    def per_woman(self, outcome: str, hpv_type: str = "all") -> Float[Array, "*year age"]:
        if outcome in self.events:
            if hpv_type != "all":
                raise ValueError(f"'{outcome}' is not counted by type. Leave hpv_type out.")
            return self.events[outcome]
        if outcome not in self.flows:
            known = ", ".join([*self.flows, *self.events])
            raise ValueError(f"Unknown outcome '{outcome}'. Use one of: {known}.")
        return self._members(hpv_type).astype(float) @ self.flows[outcome]

    def _members(self, hpv_type: str) -> Int[np.ndarray, " batch"]:
        """How many of these types each batch holds."""
        modelled = {hpv for batch in self.batches for hpv in batch}
        wanted = modelled if hpv_type == "all" else set(parse_types(hpv_type))
        if not wanted <= modelled:
            raise ValueError(f"HPV {hpv_type} is not among the model's types, {sorted(modelled)}.")
        members = np.array([len(wanted & set(batch)) for batch in self.batches])
        for batch, count in zip(self.batches, members, strict=True):
            if self.pooled and 0 < count < len(batch):
                raise ValueError(f"HPV {label_types(batch)} is one infection. Ask for it whole.")
        return np.minimum(members, 1) if self.pooled else members

    def _average(self, by_age: Array, sex: int, ages: AgeGroups) -> Float[Array, "*year group"]:
        weights = np.array([self.population.grid.within(*group) for group in ages])
        weights = weights * self.population.alive[sex]
        return by_age @ weights.T / weights.sum(axis=1)


def _sex_index(sex: str) -> int:
    if sex not in SEXES:
        raise ValueError(f"Unknown sex '{sex}'. Use 'female' or 'male'.")
    return SEXES.index(sex)
