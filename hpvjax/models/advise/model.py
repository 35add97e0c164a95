"""HPV-ADVISE (Brisson et al.): from its parameters and tables to the rates of a network."""

from collections.abc import Mapping
from typing import NoReturn

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from hpvjax._runtime.linear_algebra import exponentials
from hpvjax.disease.delays import delay_probabilities
from hpvjax.disease.natural_history import flow_rate, sources, targets
from hpvjax.engines.network.care import care_of
from hpvjax.engines.network.infection import WEEKS
from hpvjax.engines.network.model import AbstractNetworkModel, Features
from hpvjax.engines.network.state import AGES, MIXING_AGES, Behaviour, Biology, Care, NetworkRates
from hpvjax.models.advise.definition import (
    CLEARANCE_AGES,
    FEMALE,
    KIND_OF,
    LESIONS,
    LEVELS,
    MALE,
    SHARED,
    TABLES,
)
from hpvjax.models.base import Model
from hpvjax.population.demography import Hazard, demography_of, fit_hysterectomy
from hpvjax.schema.derived.people import People
from hpvjax.schema.errors import FitError, InputError
from hpvjax.schema.natural_history import NaturalHistory
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES, Types

MOST_PARTNERED = 0.95
"""Equation 1.1 divides by the share who are single, which Table A9 lets reach 0."""


def by_age(table: Mapping[str, list[float]]) -> Float[np.ndarray, "age column"]:
    """Zero before a table's first age, and its last row from there on."""
    rows = np.array(list(table.values()), float)
    starts = np.array(list(table), int)
    return np.vstack([0 * rows[:1], rows])[np.searchsorted(starts, AGES, side="right")]


def age_mixing() -> Float[np.ndarray, "level group his_group"]:
    """Girls of 10-14 choose as those of 15-19 do, five years younger."""
    names = ("low", "middle", "high", "high")
    tables = np.array([list(TABLES["age_mixing"][name].values()) for name in names])
    tables = tables.transpose(0, 2, 1)
    youngest = np.pad(tables[:, :1, 1:], ((0, 0), (0, 0), (0, 1)))
    youngest[..., 0] += tables[:, :1, 0]
    tables = np.concatenate([youngest, tables], axis=1)
    return tables / tables.sum(axis=-1, keepdims=True)


def _at(table: Array, *ages: int) -> Array:
    return table[np.array(ages) - AGES[0]]


class AdviseModel(Model, AbstractNetworkModel):
    types: Types = eqx.field(static=True)
    settings: NetworkSpec = eqx.field(static=True)
    survival: Float[Array, "sex age"]
    intact: Float[Array, " age"]
    head_counts: Float[Array, "sex every_age"]
    """The real people of each age from 0 in the first year, who weigh the ages in a target."""
    care: Care

    @classmethod
    def from_study(
        cls, study: Study, surveys: xr.Dataset | None, parameters: Mapping[str, float]
    ) -> "AdviseModel":
        """Build the model. It has no survey fits, since behaviour is among its parameters."""
        return build_advise(study, parameters)

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(KIND_OF[hpv] for hpv in self.types))

    @property
    def kind_index(self) -> np.ndarray:
        return np.array([self.kinds.index(KIND_OF[hpv]) for hpv in self.types])

    def system(self) -> NoReturn:
        raise InputError(
            "a partnership network has no equations to solve", "Use `simulate_network`."
        )

    def _levels(self, name: str) -> Float[Array, " level"]:
        return jnp.stack([self.parameters[f"{name}_{level}"] for level in LEVELS])

    def _within(self, table: Mapping[str, list[float]], name: str) -> Float[Array, "age level"]:
        """Equation 2.1."""
        least, most = by_age(table)[:, 0::2], by_age(table)[:, 1::2]
        return least + self._levels(name) * (most - least)

    def partner_rates(self, sex: str) -> Float[Array, "age level"]:
        table = TABLES["partner_rates"][sex]
        top = np.array(table["10"][1::2])
        start = self._levels("teen_start") * top
        teens = start + (AGES[:, None] - 10) / 9 * self._levels("teen_end") * (top - start)
        return jnp.where(AGES[:, None] < 20, teens, self._within(table, "partner_rate"))

    def behaviour(self) -> Behaviour:
        shares = jnp.stack([self._levels(f"level_share_{sex}") for sex in SEXES])
        shares /= shares.sum(axis=1, keepdims=True)
        partnered = jnp.minimum(self._within(TABLES["partnered"], "partnered"), MOST_PARTNERED)
        offered = shares[1] * (self.survival[1] @ self.partner_rates("male"))
        weights = jnp.where(np.eye(len(LEVELS)), self.parameters["assortativity"], 1) * offered
        by_level = weights / weights.sum(axis=1, keepdims=True)
        return Behaviour(
            level_shares=shares,
            debut=self._within(TABLES["onset"], "onset"),
            seeking=self.partner_rates("female") / (1 - partnered),
            stable=(MIXING_AGES[1] <= AGES)[:, None] * self._levels("stable_share"),
            separation=self._within(TABLES["separation"], "separation"),
            mixing=by_level[:, None, :, None] * age_mixing()[:, :, None],
        )

    def factors(self, name: str) -> Float[Array, " kind"]:
        """On HPV16's value. Where a table gives a kind none, it does not make that move."""

        def of(kind: str) -> Array:
            keys = (f"{name}_{key}" for key in (kind, SHARED.get(kind)))
            return next((self.parameters[k] for k in keys if k in self.parameters), jnp.zeros(()))

        return jnp.stack([jnp.ones(()) if kind == "16" else of(kind) for kind in self.kinds])

    def per_act(self) -> Float[Array, "sex kind"]:
        """Equations 2.3 and 2.4."""
        by_sex = jnp.stack([self.parameters["transmission_to_women"], 1.0])[:, None]
        to_men = self.parameters["transmission_16"] * self.factors("transmission")
        return jnp.minimum(by_sex * to_men, 1)

    def values(self, sex: str) -> dict[str, Array]:
        """What the flows read, by kind; clearance by [age, kind] (equation 2.5)."""
        given = self.parameters
        ends = jnp.stack([given[f"clearance_16_{sex}_{age}"] for age in CLEARANCE_AGES])
        clearance = jnp.interp(AGES + 0.5, np.array(CLEARANCE_AGES, float), ends)
        return {name: given[f"{name}_16"] * self.factors(name) for name in LESIONS} | {
            "clearance": clearance[:, None] * self.factors("clearance"),
            "immunity": given[f"immunity_{sex}"],
            "cin1_clears": given["cin1_clears"],
        }

    def adenocarcinoma_factors(self) -> Float[Array, " kind"]:
        zero = jnp.zeros(())
        return jnp.stack([self.parameters.get(f"adenocarcinoma_{k}", zero) for k in self.kinds])

    def adenocarcinoma_risks(self) -> Float[Array, " kind"]:
        """The mean share of a kind's infections that progress."""
        members = np.eye(len(self.kinds))[self.kind_index]
        return (
            self.adenocarcinoma_table[0] @ members / members.sum(0) * self.adenocarcinoma_factors()
        )

    @property
    def adenocarcinoma_table(self) -> Float[np.ndarray, "3 type"]:
        """Table A19: the share that progress, and the mean and spread of the wait."""
        table = TABLES["adenocarcinoma"]
        return np.transpose([table.get(str(hpv), [0, 1, 1]) for hpv in self.types]) / [
            [100],
            [1],
            [1],
        ]

    def _course(self, history: NaturalHistory, sex: str) -> Float[Array, "source state age type"]:
        states, flows = ("immune", "susceptible", *history.infected), history.transitions
        values, shape = self.values(sex), (len(AGES), len(self.kinds))
        rates = jnp.stack([jnp.broadcast_to(flow_rate(flow, values), shape) for flow in flows])
        leaves, enters = sources(flows, states), targets(flows, states)
        generator = jnp.einsum("sf,tf,fak->akst", leaves, enters - leaves, rates)
        moves = exponentials(generator / self.settings.steps_per_year)[0][..., 2:5, :]
        at_least = 1 - jnp.cumsum(moves, axis=-1)[..., :-1]
        at_least = jnp.where(at_least < 1e-12, 0, at_least).transpose(2, 3, 0, 1)
        return at_least[..., self.kind_index].astype(np.float32)

    def rates(self, people: Array) -> NetworkRates:
        """For a network with about so many people alive."""
        cohort = jnp.rint(people / self.survival.sum()).astype(np.int32)
        given, attending = self.parameters, self.care.habits[:-1]
        attending = attending / attending.sum() * (1 - given["never_screened"])
        waiting = given["cin3_years"] * jnp.stack([1.0, given["cin3_spread"]])
        care = self.care._replace(
            habits=jnp.append(attending, given["never_screened"]), waiting=waiting
        )
        courses = (self._course(FEMALE, "female"), self._course(MALE, "male"))
        per_act = self.per_act()[:, self.kind_index]
        biology = Biology(per_act, given["weekly_acts"], given["casual_acts"], courses)
        return NetworkRates(cohort, self.survival, self.intact, self.behaviour(), biology, care)

    def adenocarcinoma_waits(self) -> Float[Array, "type delay"]:
        share, mean, sd = self.adenocarcinoma_table
        risk = share * self.adenocarcinoma_factors()[self.kind_index]
        return risk[:, None] * delay_probabilities(mean[:, None], sd[:, None])

    def emulator_features(self) -> Features:
        given, behaviour = self.parameters, self.behaviour()
        rates = (
            behaviour.level_shares + 1e-3,
            _at(self.partner_rates(SEXES[0]), 14, 19, 27) + 0.1,
            _at(behaviour.seeking, 19, 22, 27, 45) + 0.1,
            _at(behaviour.separation, 22) + 0.05,
            _at(behaviour.stable, 22) + 0.01,
            _at(behaviour.debut, 17),
            given["assortativity"] + 1,
        )

        hers, his = map(self.values, SEXES)
        # The mean years that an untreated infection at 25 spends in each state.
        back = hers["cin1_regression"] * (1 - hers["cin1_clears"])
        to_cin2 = hers["cin2_onset"] / (
            hers["cin3_onset"] + hers["cin2_regression"] + hers["cin2_clearance"] + 1e-9
        )
        leaves_cin1 = (
            hers["cin2_onset"] + hers["cin1_regression"] - hers["cin2_regression"] * to_cin2
        )
        to_cin1 = hers["cin1_onset"] / (leaves_cin1 + 1e-9)
        infected = 1 / (hers["cin1_onset"] + _at(hers["clearance"], 25)[0] - back * to_cin1 + 1e-9)
        cin1, cin2 = infected * to_cin1, infected * to_cin1 * to_cin2
        cin3, per_act = cin2 * hers["cin3_onset"], self.per_act()
        acts = (given["casual_acts"], given["weekly_acts"] * WEEKS / 4)
        positive = (
            *(each + 1e-3 for count in acts for each in 1 - (1 - 0.999 * per_act) ** count),
            *(each + 0.01 for values in (hers, his) for each in _at(values["clearance"], 20, 50)),
            *(values["immunity"] + 0.1 for values in (hers, his)),
            *(values["immunity"] + 0.02 for values in (hers, his)),
            hers["immunity"] + his["immunity"] + 0.03,
            *(1.2 - values["immunity"] for values in (hers, his)),
            *(infected + cin1 + cin2, cin1 + 0.02, cin2 + 0.02, cin3 + 0.02),
            *(given["cin3_years"], given["cin3_spread"] + 0.01, given["never_screened"] + 0.03),
        )
        return Features(
            jnp.log(jnp.concatenate([each.ravel() for each in rates])),
            jnp.log(jnp.stack(jnp.broadcast_arrays(*positive), axis=-1)),
            jnp.stack([jnp.ones_like(cin3), cin3, self.adenocarcinoma_risks()], axis=-1),
        )


def build_advise(study: Study, parameters: Mapping[str, float]) -> AdviseModel:
    """Where the study gives no deaths or hysterectomies, they are Canada's (Tables A3 and A4)."""
    spec, tables, middles = study.spec, study.tables, AGES + 0.5
    if "hysterectomy" in tables:
        hysterectomy, maximum = fit_hysterectomy(tables["hysterectomy"])
        if not maximum.converged:
            raise FitError("The survey of hysterectomy has no clear best fit. Check that table.")
    else:
        hysterectomy = Hazard(*jnp.asarray([AGES, by_age(TABLES["hysterectomy"])[:, 0] / 1e3]))
    survival = demography_of(study).survival(middles)
    first_year = spec.projection.years[:1]
    return AdviseModel(
        parameters={name: jnp.asarray(np.float64(value)) for name, value in parameters.items()},
        probabilities=spec.definition.probabilities,
        types=spec.members,
        settings=spec.network,
        survival=survival / survival[:, :1],
        intact=jnp.exp(-hysterectomy.cumulative(middles)),
        head_counts=jnp.asarray(People.of(study).at_middle_ages(first_year)[0]),
        care=care_of(
            spec.network, spec.catalogue, spec.members, TABLES["screening"], TABLES["stages"]
        ),
    )
