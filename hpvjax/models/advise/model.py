"""HPV-ADVISE (Brisson et al.): from its parameters and tables to the rates of a network.

Numbers of tables and equations are those of the model's technical appendix. The tables are in
`tables.toml`, and the natural history and the parameters are in `definition`.
"""

from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from hpvjax.disease.delays import delay_probabilities
from hpvjax.engines.network.biology import build_biology
from hpvjax.engines.network.clinical_tables import (
    CancerStages,
    ScreeningLevels,
    build_clinical_tables,
)
from hpvjax.engines.network.model import AbstractNetworkModel, Features
from hpvjax.engines.network.rates import Behaviour, ClinicalTables, NetworkRates
from hpvjax.engines.network.state import AGES, MEN
from hpvjax.models.advise import features
from hpvjax.models.advise.definition import CLEARANCE_AGES, KIND_OF, LESIONS, LEVELS, SHARED, TABLES
from hpvjax.models.base import Model
from hpvjax.population.demography import Hazard, fit_hysterectomy, study_demography
from hpvjax.schema.derived.people import People
from hpvjax.schema.errors import FitError, InputError
from hpvjax.schema.natural_history import NaturalHistory
from hpvjax.schema.network import NetworkSpec
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES, Types

MOST_PARTNERED = 0.95
"""A cap on the share of women in a stable partnership.

Equation 1.1 divides by the share who are single, which Table A9 lets reach 0.
"""

FIRST_STABLE_AGE = 15
"""All partnerships of younger girls are casual (Table A10)."""

AgeTable = Mapping[str, list[float]]
"""A table of `tables.toml`, whose keys are the first ages of its age groups."""


class _AdenocarcinomaTable(NamedTuple):
    """Table A19: the share of infections that progress, and the years that this takes."""

    share: Float[np.ndarray, " type"]
    mean: Float[np.ndarray, " type"]
    sd: Float[np.ndarray, " type"]


class AdviseModel(Model, AbstractNetworkModel):
    """HPV-ADVISE at one set of parameters. `AbstractNetworkModel` describes most of its attributes.

    Attributes:
        with_cervix: The share of living women who have had no hysterectomy, by the middle of each
            year of age from 10.
        clinic: The tables of screening and cancer, before the parameters are put into them.
    """

    types: Types = eqx.field(static=True)
    histories: tuple[NaturalHistory, NaturalHistory] = eqx.field(static=True)
    settings: NetworkSpec = eqx.field(static=True)
    survival: Float[Array, "sex age"]
    with_cervix: Float[Array, " age"]
    head_counts: Float[Array, "sex every_age"]
    clinic: ClinicalTables

    @classmethod
    def from_study(
        cls, study: Study, surveys: xr.Dataset | None, parameters: Mapping[str, float]
    ) -> "AdviseModel":
        """Build the model. It has no survey fits, since behaviour is among its parameters."""
        return build_advise(study, parameters)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of the model's types, out of 16, 18, 6, 11, cross and other."""
        return tuple(dict.fromkeys(KIND_OF[hpv] for hpv in self.types))

    @property
    def kind_index(self) -> Int[np.ndarray, " type"]:
        """The position in `kinds` of each type's kind."""
        return np.array([self.kinds.index(KIND_OF[hpv]) for hpv in self.types])

    def system(self) -> NoReturn:
        """Raise an `InputError`, for callers who take this for a compartmental model."""
        raise InputError(
            "a partnership network has no equations to solve", "Use `simulate_network`."
        )

    def rates(self, people: Int[Array, ""]) -> NetworkRates:
        """All rates and probabilities of a network in which about `people` are alive."""
        parameters = self.parameters
        # The levels that attend screening keep the proportions that they have in Table A20.
        attending = self.clinic.screening_shares[:-1]
        attending = attending / attending.sum() * (1 - parameters["never_screened"])
        return NetworkRates(
            entrants=jnp.rint(people / self.survival.sum()).astype(np.int32),
            survival=self.survival,
            with_cervix=self.with_cervix,
            behaviour=self.behaviour(),
            biology=build_biology(self, parameters["weekly_acts"], parameters["casual_acts"]),
            clinic=self.clinic._replace(
                screening_shares=jnp.append(attending, parameters["never_screened"]),
                cin3_wait=parameters["cin3_years"] * jnp.stack([1.0, parameters["cin3_spread"]]),
            ),
        )

    def behaviour(self) -> Behaviour:
        """The rates at which partnerships form and end.

        A single woman seeks partners at the stated rate of new partners, divided by the share of
        women who are single (equation 1.1). She chooses a man's level in proportion to the
        partnerships that the men of that level offer, with the weight `assortativity` on her own
        (equations 1.2 and 1.3). His age group is chosen independently of that (equation 1.4).
        """
        shares = jnp.stack([self._by_level(f"level_share_{sex}") for sex in SEXES])
        shares /= shares.sum(axis=1, keepdims=True)
        partnered = jnp.minimum(self._in_range(TABLES["partnered"], "partnered"), MOST_PARTNERED)
        offered = shares[MEN] * (self.survival[MEN] @ self.partner_rates("male"))
        weights = jnp.where(np.eye(len(LEVELS)), self.parameters["assortativity"], 1) * offered
        level_mixing = weights / weights.sum(axis=1, keepdims=True)
        return Behaviour(
            level_shares=shares,
            debut=self._in_range(TABLES["onset"], "onset"),
            seeking=self.partner_rates("female") / (1 - partnered),
            stable=self._by_level("stable_share") * (AGES >= FIRST_STABLE_AGE)[:, None],
            separation=self._in_range(TABLES["separation"], "separation"),
            mixing=level_mixing[:, None, :, None] * _age_mixing()[:, :, None],
        )

    def partner_rates(self, sex: str) -> Float[Array, "age level"]:
        """The stated number of new partners a year after sexual debut (Tables A6 and A7).

        The tables have one row for ages 10-19. Over those ages the rate rises in a straight line,
        between two points below the top of that row's range (section 2.2.2).
        """
        table = TABLES["partner_rates"][sex]
        highest = np.array(table["10"][1::2])
        at_10 = self._by_level("teen_start") * highest
        teens = at_10 + (AGES[:, None] - 10) / 9 * self._by_level("teen_end") * (highest - at_10)
        return jnp.where(AGES[:, None] < 20, teens, self._in_range(table, "partner_rate"))

    def per_act(self) -> Float[Array, "sex kind"]:
        """The probability that one act infects someone of each sex (equations 2.3 and 2.4)."""
        relative_to_men = jnp.stack([self.parameters["transmission_to_women"], 1.0])[:, None]
        to_men = self.parameters["transmission_16"] * self._relative_to_16("transmission")
        return jnp.minimum(relative_to_men * to_men, 1)

    def values(self, sex: str) -> dict[str, Array]:
        """The values that this sex's natural history reads.

        A kind's rate is that of HPV16 times a factor (equation 2.5). Clearance is by [age, kind]:
        it is linear in age between `CLEARANCE_AGES`, and constant outside them.
        """
        parameters = self.parameters
        at_ends = jnp.stack([parameters[f"clearance_16_{sex}_{age}"] for age in CLEARANCE_AGES])
        clearance_16 = jnp.interp(AGES + 0.5, np.array(CLEARANCE_AGES, float), at_ends)
        return {
            **{name: parameters[f"{name}_16"] * self._relative_to_16(name) for name in LESIONS},
            "transmission": self.per_act()[SEXES.index(sex)],
            "clearance": clearance_16[:, None] * self._relative_to_16("clearance"),
            "immunity": parameters[f"immunity_{sex}"],
            "cin1_clears": parameters["cin1_clears"],
        }

    def adenocarcinoma_waits(self) -> Float[Array, "type delay"]:
        """The probability that a woman's infection leads to adenocarcinoma after each delay."""
        table = self._adenocarcinoma_table()
        risk = table.share * self._adenocarcinoma_factors()[self.kind_index]
        return risk[:, None] * delay_probabilities(table.mean[:, None], table.sd[:, None])

    def adenocarcinoma_risks(self) -> Float[Array, " kind"]:
        """The share of infections that lead to adenocarcinoma, as a mean over each kind's types."""
        is_of_kind = np.eye(len(self.kinds))[self.kind_index]
        mean_share = self._adenocarcinoma_table().share @ is_of_kind / is_of_kind.sum(axis=0)
        return mean_share * self._adenocarcinoma_factors()

    def emulator_features(self) -> Features:
        """The inputs of the emulator at this model's parameters."""
        return features.emulator_features(self)

    def _by_level(self, name: str) -> Float[Array, " level"]:
        """The values of a parameter that has one for each activity level."""
        return jnp.stack([self.parameters[f"{name}_{level}"] for level in LEVELS])

    def _in_range(self, table: AgeTable, name: str) -> Float[Array, "age level"]:
        """The point in each range of a table at which a parameter from 0 to 1 lies (equation 2.1).

        The table's columns are the lower and the upper end for each level in turn.
        """
        ranges = _by_single_age(table)
        lower = ranges[:, 0::2]
        upper = ranges[:, 1::2]
        return lower + self._by_level(name) * (upper - lower)

    def _relative_to_16(self, name: str) -> Float[Array, " kind"]:
        """Each kind's factor on HPV16's value. It is 0 for a move that the kind does not make."""

        def factor(kind: str) -> Float[Array, ""]:
            if kind == "16":
                return jnp.ones(())
            for key in (f"{name}_{kind}", f"{name}_{SHARED.get(kind)}"):
                if key in self.parameters:
                    return self.parameters[key]
            return jnp.zeros(())

        return jnp.stack([factor(kind) for kind in self.kinds])

    def _adenocarcinoma_factors(self) -> Float[Array, " kind"]:
        """Each kind's factor on the risk in Table A19, or 0 if it causes no adenocarcinoma."""
        names = [f"adenocarcinoma_{kind}" for kind in self.kinds]
        return jnp.stack([self.parameters.get(name, jnp.zeros(())) for name in names])

    def _adenocarcinoma_table(self) -> _AdenocarcinomaTable:
        # A type that the table lacks never progresses. Its wait only has to be a valid one.
        rows = [TABLES["adenocarcinoma"].get(str(hpv), [0, 1, 1]) for hpv in self.types]
        percentage, mean, sd = np.array(rows, float).T
        return _AdenocarcinomaTable(percentage / 100, mean, sd)


def build_advise(study: Study, parameters: Mapping[str, float]) -> AdviseModel:
    """Build HPV-ADVISE for a study.

    Where the study gives no deaths or hysterectomies, they are Canada's (Tables A3 and A4).

    Args:
        study: The study.
        parameters: A value for each of the model's parameters.

    Raises:
        FitError: If no rate of hysterectomy can be fitted to the study's survey.
    """
    spec = study.spec
    middle_ages = AGES + 0.5
    with_cervix = jnp.exp(-_hysterectomy_hazard(study).cumulative(middle_ages))
    survival = study_demography(study).survival(middle_ages)
    first_year = spec.projection.years[:1]
    return AdviseModel(
        parameters={name: jnp.asarray(np.float64(value)) for name, value in parameters.items()},
        probabilities=spec.definition.probabilities,
        types=spec.members,
        histories=spec.definition.histories,
        settings=spec.network,
        survival=survival / survival[:, :1],
        with_cervix=with_cervix,
        head_counts=jnp.asarray(People.of(study).at_middle_ages(first_year)[0]),
        clinic=build_clinical_tables(
            settings=spec.network,
            catalogue=spec.catalogue,
            types=spec.members,
            levels=ScreeningLevels(**TABLES["screening"]),
            stages=CancerStages(**TABLES["stages"]),
        ),
    )


def _hysterectomy_hazard(study: Study) -> Hazard:
    """The rate of hysterectomy by age: fitted to the study's survey, or else from Table A4."""
    if "hysterectomy" not in study.tables:
        per_1000 = _by_single_age(TABLES["hysterectomy"])[:, 0]
        return Hazard(jnp.asarray(AGES, float), jnp.asarray(per_1000 / 1e3))
    hazard, fit = fit_hysterectomy(study.tables["hysterectomy"])
    if not fit.converged:
        raise FitError("The survey of hysterectomy has no clear best fit. Check that table.")
    return hazard


def _by_single_age(table: AgeTable) -> Float[np.ndarray, "age column"]:
    """A table's row for each of `AGES`. It is zero before the first group, and the last is open."""
    rows = np.array(list(table.values()), float)
    first_ages = np.array(list(table), int)
    with_zeros = np.vstack([np.zeros_like(rows[:1]), rows])
    return with_zeros[np.searchsorted(first_ages, AGES, side="right")]


def _age_mixing() -> Float[np.ndarray, "level group his_group"]:
    """The probability that a woman chooses a man of each age group (Tables A12 to A14).

    The tables have no column for girls of 10-14. They choose as those of 15-19 do, but men five
    years younger. The printed columns do not add up to exactly 1, so they are scaled.
    """
    table_of_level = ("low", "middle", "high", "high")
    printed = np.array([list(TABLES["age_mixing"][name].values()) for name in table_of_level])
    from_15 = printed.transpose(0, 2, 1)
    youngest = np.pad(from_15[:, :1, 1:], ((0, 0), (0, 0), (0, 1)))
    youngest[..., 0] += from_15[:, :1, 0]
    mixing = np.concatenate([youngest, from_15], axis=1)
    return mixing / mixing.sum(axis=-1, keepdims=True)
