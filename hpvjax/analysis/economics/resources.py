"""Counting what a scenario uses and what it leaves of disease, and discounting the counts."""

import dataclasses
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hpvjax.engines.compartmental.burden import Burden
from hpvjax.engines.compartmental.system import System
from hpvjax.engines.microsimulation.definition import treats_a_lesion
from hpvjax.models.base import CompartmentalModel
from hpvjax.programmes.plan import Plan
from hpvjax.programmes.vaccination import Campaign, vaccinated_shares
from hpvjax.programmes.visits import TESTS
from hpvjax.schema.costs import CANCER, DEATH, DOSE, LIFE_YEAR, Costs
from hpvjax.schema.scenario import Scenario
from hpvjax.schema.terms import LAST_AGE

Counts = dict[str, Float[ArrayLike, " #year"]]
Tally = Float[Array, "3 item"]
"""Discounted as costs are, as health is, and not at all."""


class DoseCounter(eqx.Module):
    """What it takes to give a scenario's campaigns."""

    items: tuple[str, ...] = eqx.field(static=True)
    each: Float[Array, "campaign age"]
    heads: Float[Array, "year sex age"]
    """The people who reach each age in each year."""

    @staticmethod
    def of(scenario: Scenario, heads: Float[ArrayLike, "year sex age"]) -> "DoseCounter":
        each = [list(map(entry.doses_at, range(LAST_AGE))) for entry in scenario.vaccination]
        items = tuple(entry.vaccine + DOSE for entry in scenario.vaccination)
        return DoseCounter(items, *jax.device_put((np.array(each, float), heads)))

    def people(self, campaigns: Sequence[Campaign]) -> Float[Array, "campaign year age"]:
        shares = jax.vmap(vaccinated_shares)(jnp.stack([c.uptake for c in campaigns], axis=1))
        before = jnp.pad(shares[..., :-1, :-1], ((0, 0), (0, 0), (1, 0), (1, 0)))
        return jnp.einsum("scya,ysa->cya", shares - before, self.heads)

    def given(self, campaigns: Sequence[Campaign]) -> Float[Array, "campaign year"]:
        return (self.people(campaigns) * self.each[:, None]).sum(axis=-1)

    def counts(self, campaigns: Sequence[Campaign]) -> Counts:
        if not campaigns:
            return {}
        counts: Counts = {"vaccinated": self.people(campaigns).sum(axis=(0, 2))}
        for item, given in zip(self.items, self.given(campaigns), strict=True):
            counts[item] = counts.get(item, 0.0) + given
        return counts


class Valuation(eqx.Module):
    """Its `numbers` are the two discount rates, the threshold, and each cost and loss of QALYs."""

    items: tuple[str, ...] = eqx.field(static=True)
    since_base: Float[Array, " year"]
    numbers: Float[Array, " number"]

    @staticmethod
    def of(costs: Costs, years: range) -> "Valuation":
        spec, table = costs.spec, costs.table
        rates = [spec.discount_costs, spec.discount_health, spec.threshold]
        numbers = np.concatenate([rates, table.cost, table.qaly_loss])
        since = np.array(years, float) - (spec.base_year or years[0])
        return Valuation(tuple(table.index), *jax.device_put((since, numbers)))

    @property
    def names(self) -> list[str]:
        each = (f"{column}[{item}]" for column in ("cost", "qaly_loss") for item in self.items)
        return ["discount_costs", "discount_health", "threshold", *each]

    @property
    def factors(self) -> Float[Array, "3 1"]:
        """What a year's wait leaves of a cost, of health, and of a plain count."""
        return 1 / (1 + jnp.append(self.numbers[:2], 0.0)[:, None])

    def years_lost(
        self, deaths: Float[Array, "year age"], alive: Float[Array, " age"], step: float
    ) -> Float[Array, "3 year"]:
        """The life that the dead would have had, discounted to the year of death."""
        apart = step * (np.arange(len(alive)) - np.arange(len(alive))[:, None])
        lived = step * (np.sign(apart) + 1) / 2 * alive / alive[:, None]
        return (self.factors[..., None] ** np.maximum(apart, 0) * lived).sum(axis=-1) @ deaths.T

    def tally(self, counts: Mapping[str, ArrayLike]) -> Tally:
        """Of each item, and last of the people vaccinated."""
        weights = self.factors**self.since_base * (self.since_base >= 0)
        none = dict.fromkeys(("vaccinated", *(i for i in self.items if i.endswith(DOSE))), 0.0)
        each = ({**none, **counts}[item] for item in (*self.items, "vaccinated"))
        return jnp.stack([(weights * count).sum(axis=1) for count in each], axis=1)

    def net_benefit(self, change: Tally) -> Float[Array, ""]:
        cost, loss = self.numbers[3:].reshape(2, -1)
        return -self.numbers[2] * loss @ change[1, :-1] - cost @ change[0, :-1]


def counting_treatments(model: CompartmentalModel) -> CompartmentalModel:
    """A fit has no need of that outcome, and is faster without it."""
    own = model.histories[0]
    flows = tuple(
        dataclasses.replace(flow, outcome=flow.outcome or "treatment")
        if treats_a_lesion(flow, own) and model.cohort is None
        else flow
        for flow in own.flows
    )
    histories = (dataclasses.replace(own, flows=flows), model.histories[1])
    return dataclasses.replace(model, histories=histories)


def of_visits(visits: Mapping[str, ArrayLike]) -> Counts:
    """From individual women's `VISIT_OUTCOMES`."""
    tests = sum(visits[name] for kind, name in TESTS.items() if kind != "colposcopy")
    same = {"screen": "screens", "colposcopy": "colposcopies", "treatment": "treatments"}
    counts = {item: visits[name] for item, name in same.items()}
    return counts | {"further_test": tests - jnp.asarray(visits["screens"])}


def _screening_at_a_rate(system: System, plan: Plan, burden: Burden) -> Counts:
    """Each attempt at treatment counts, with one colposcopy. There are no false positives."""
    population, history = system.population, system.disease.histories[0]
    hazard = system.by_age.get("hysterectomy", 0 * population.alive[0]) * population.grid.step
    with_cervix = burden.women * jnp.exp(hazard / 2 - jnp.cumsum(hazard))
    rates = jax.vmap(lambda year: year.values(population.grid.ages)["screening"])(plan.screening)
    more = plan.vaccinated.get("screening", jnp.ones(1))[:, None] - 1
    screens = system.screening_shares @ rates * (1 + more * burden.status_shares[:, 0, 1])
    names = {flow.outcome for flow in history.flows if treats_a_lesion(flow, history)}
    cured = sum(burden.count(name) for name in sorted(filter(None, names)))
    treated = cured / plan.screening.performance.get("treatment_success", 1.0)
    screened = (screens * with_cervix).sum(axis=1)
    return {"screen": screened, "colposcopy": treated, "treatment": treated}


def tally_of(
    valuation: Valuation, doses: DoseCounter, system: System, plan: Plan, burden: Burden
) -> Tally:
    population, counts = system.population, doses.counts(plan.campaigns)
    if system.cohort is None:
        counts |= _screening_at_a_rate(system, plan, burden)
    else:
        counts |= of_visits({name: burden.count(name) for name in burden.events})
    if CANCER in valuation.items:
        counts[CANCER] = burden.count("cancer")
    if DEATH in valuation.items:
        deaths = burden.per_woman("death") * burden.women
        counts[DEATH] = deaths.sum(axis=1)
        counts[LIFE_YEAR] = valuation.years_lost(deaths, population.alive[0], population.grid.step)
    return valuation.tally(counts)
