"""The natural history, parameters and tables of HPV-ADVISE (Brisson et al.)."""

import dataclasses
import functools
import tomllib
from collections.abc import Collection, Mapping
from importlib import resources
from typing import Any

import pandas as pd

from hpvjax.engines.network.definition import NETWORK
from hpvjax.schema.errors import SpecError
from hpvjax.schema.model_definition import BorrowedSurvival, ModelDefinition
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory
from hpvjax.schema.priors import Parameter, Prior
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import SEXES, Types

TABLES: dict[str, Any] = tomllib.loads(
    resources.files("hpvjax.models.advise").joinpath("tables.toml").read_text("utf-8")
)
"""The published tables, as written in `tables.toml`."""

KINDS = {
    "16": (16,),
    "18": (18,),
    "6": (6,),
    "11": (11,),
    "cross": (31, 33, 45, 52, 58),
    "other": (35, 39, 51, 56, 59, 66, 68, 73, 82),
}
"""The types of a kind share their parameters, and are separate infections."""

KIND_OF = {hpv: kind for kind, types in KINDS.items() for hpv in types}
"""The kind of each HPV type that the model has."""

SHARED = {"6": "low", "11": "low", "cross": "high", "other": "high"}
"""The label of a factor that two kinds share, for the rates that have none for each."""

LESIONS = (
    "cin1_onset",
    "cin2_onset",
    "cin3_onset",
    "cin1_regression",
    "cin2_regression",
    "cin2_clearance",
)
"""The rates of lesions. Each is a parameter for HPV16, times a factor for any other kind."""

LEVELS = range(4)
"""The levels of sexual activity, from the lowest."""

CLEARANCE_AGES = (15, 65)
"""The two ages at which the rate of clearance of HPV16 is a parameter."""


def _clearing(source: str, rate: str) -> tuple[Flow, Flow]:
    """An infection ends at this rate, with or without lifelong immunity."""
    return (
        Flow(source, "immune", f"{rate} * immunity"),
        Flow(source, "susceptible", f"{rate} * (1 - immunity)"),
    )


MALE = NaturalHistory(
    states=("susceptible", "immune", "infected"),
    infected=("infected",),
    flows=(
        Flow("susceptible", "infected", FORCE_OF_INFECTION),
        *_clearing("infected", "clearance"),
    ),
)
FEMALE = NaturalHistory(
    states=(*MALE.states, "cin1", "cin2", "cin3"),
    infected=("infected", "cin1", "cin2", "cin3"),
    flows=(
        *MALE.flows,
        Flow("infected", "cin1", "cin1_onset"),
        Flow("cin1", "cin2", "cin2_onset"),
        Flow("cin2", "cin3", "cin3_onset"),
        Flow("cin1", "infected", "cin1_regression * (1 - cin1_clears)"),
        *_clearing("cin1", "cin1_regression * cin1_clears"),
        Flow("cin2", "cin1", "cin2_regression"),
        *_clearing("cin2", "cin2_clearance"),
    ),
    grades=(("cin1", "cin1"), ("cin2", "cin2"), ("cin3", "cin3")),
)

POSITIONS = {
    "partner_rate": ("New partners from 20: place in the range", "Tables A6 and A7"),
    "teen_start": ("New partners at 10, as a share of the range's top", "section 2.2.2"),
    "teen_end": ("New partners at 19: place between that and the top", "section 2.2.2"),
    "separation": ("Separation: place in the range", "Table A8"),
    "partnered": ("Women in stable partnerships: place in the range", "Table A9"),
    "onset": ("Girls' rate of debut: place in the range", "Table A11"),
}
"""Parameters from 0 to 1 that place a level's behaviour within its published range.

Each has its meaning, and its source in the model's technical appendix.
"""

MEANINGS = {
    "level_share": "Share in a level, before the four are scaled to add up to 1",
    "stable_share": "Share of new partnerships that are stable",
    "assortativity": "Preference for a man of her own level",
    "weekly_acts": "Acts a week in a stable partnership",
    "casual_acts": "Acts in a casual partnership",
    "transmission": "Probability that one act infects a man",
    "transmission_to_women": "Factor on that probability, for a woman",
    "clearance": "Rate of clearance, per year",
    "immunity": "Probability of lifelong immunity on clearance",
    "cin1_onset": "Rate from infection to CIN1, per year",
    "cin2_onset": "Rate from CIN1 to CIN2, per year",
    "cin3_onset": "Rate from CIN2 to CIN3, per year",
    "cin1_regression": "Rate at which CIN1 regresses, per year",
    "cin1_clears": "Share of those regressions that end the infection",
    "cin2_regression": "Rate from CIN2 to CIN1, per year",
    "cin2_clearance": "Rate at which CIN2 clears, per year",
    "cin3_years": "Mean years from CIN3 to cancer",
}
"""What each entry under `ranges` in `TABLES` means."""

_PROBABILITIES = ("level_share", "stable_share", "immunity", "cin1_clears", "transmission")

# The stages in which the search of the priors draws the parameters.
_INFECTION_STAGE = 0
_LOW_RISK_STAGE = 1
_LESION_STAGE = 2
_CANCER_STAGE = 3


def _uniform(meaning: str, bounds: list[float], source: str, *, is_probability: bool) -> Parameter:
    prior = Prior(distribution="uniform", bounds=bounds, source=f"HPV-ADVISE {source}.")
    return Parameter(meaning, is_probability, may_differ_by_type=False, prior=prior)


def _fixed_share(meaning: str, value: float, source: str) -> Parameter:
    prior = Prior(distribution="fixed", value=value, source=f"HPV-ADVISE {source}.")
    return Parameter(meaning, is_probability=True, may_differ_by_type=False, prior=prior)


def _positions() -> dict[str, Parameter]:
    return {
        f"{name}_{level}": _uniform(meaning, [0, 1], source, is_probability=True)
        for name, (meaning, source) in POSITIONS.items()
        for level in LEVELS
    }


def _names(quantity: str, column: str) -> list[str]:
    """The parameters that share one published range. `column` is a kind, a sex or a level."""
    if quantity == "level_share":
        return [f"level_share_{sex}_{column}" for sex in SEXES]
    if quantity == "clearance" and column == "16":
        return [f"clearance_16_{sex}_{age}" for sex in SEXES for age in CLEARANCE_AGES]
    if column == "all":
        return [quantity]
    return [f"{quantity}_{column}"]


def _within_published_ranges(kinds: set[str]) -> dict[str, Parameter]:
    """The parameters with uniform priors, but for the factors of kinds that the study lacks."""
    factor_columns = {*KINDS, *SHARED.values()} - {"16"}
    absent = factor_columns - kinds - {SHARED.get(kind) for kind in kinds}
    parameters: dict[str, Parameter] = {}
    for quantity, ranges in TABLES["ranges"].items():
        for column, bounds in ranges.items():
            if column == "source" or column in absent:
                continue
            is_factor = column in factor_columns
            meaning = f"Factor on HPV16's {quantity}" if is_factor else MEANINGS[quantity]
            is_probability = quantity in _PROBABILITIES and not is_factor
            parameter = _uniform(meaning, bounds, ranges["source"], is_probability=is_probability)
            parameter = dataclasses.replace(parameter, stage=_stage(quantity, column))
            parameters |= dict.fromkeys(_names(quantity, column), parameter)
    return parameters


def _stage(quantity: str, column: str) -> int:
    """A parameter is drawn in the first stage that has data on which it bears."""
    if quantity == "cin3_years":
        return _CANCER_STAGE
    if quantity in (*LESIONS, "cin1_clears"):
        return _LESION_STAGE
    if column in ("6", "11"):
        return _LOW_RISK_STAGE
    return _INFECTION_STAGE


def _of_cancer(kinds: set[str]) -> dict[str, Parameter]:
    """The parameters of cancer and screening that have no published range."""
    basis = "The paper fits these by least squares. A fivefold change either way is allowed."
    adenocarcinoma = Parameter(
        "Factor on Table A19's risk of adenocarcinoma",
        may_differ_by_type=False,
        prior=Prior(distribution="log_normal", interval=[0.2, 5], assumption=basis),
    )
    parameters = {
        f"adenocarcinoma_{kind}": adenocarcinoma for kind in ("16", "18", "cross") if kind in kinds
    }
    parameters["cin3_spread"] = _fixed_share(
        "Standard deviation of those years, over the mean", 0.3, "section 2.2.3"
    )
    # The last habit of screening in the table is that of the women who are never screened.
    habits = TABLES["screening"]["shares"]
    never_screened = habits[-1] / sum(habits)
    parameters["never_screened"] = _fixed_share("Share never screened", never_screened, "Table A20")
    return {
        name: dataclasses.replace(parameter, stage=_CANCER_STAGE)
        for name, parameter in parameters.items()
    }


class AdviseDefinition(ModelDefinition):
    """HPV-ADVISE, which brings Canadian tables and knows a fixed list of HPV types."""

    def check(self, spec: StudySpec) -> None:
        """Refuse an HPV type for which the model has no parameters."""
        for hpv in spec.members:
            if hpv not in KIND_OF:
                raise SpecError(f"the {spec.model} model has no HPV {hpv}", "Remove it.", "types")

    def largest_derived_values(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Each rate is that of HPV16, times the largest factor of any other kind of type."""
        other_kinds = {*KINDS, *SHARED.values()} - {"16"}
        derived = {}
        for rate in ("clearance", *LESIONS):
            of_16 = [value for name, value in parameters.items() if name.startswith(f"{rate}_16")]
            factors = [parameters.get(f"{rate}_{kind}", 1.0) for kind in other_kinds]
            derived[rate] = max(of_16) * max(1, *factors)
        return derived

    def default_death_rates(self) -> pd.DataFrame:
        """Canada's death rates, from HPV-ADVISE Table A3."""
        rows = [
            {"sex": sex, "age_lo": int(age), "death_rate": per_100k / 100_000}
            for age, by_sex in TABLES["death_rates"].items()
            for sex, per_100k in zip(SEXES, by_sex, strict=True)
        ]
        return pd.DataFrame(rows)

    def borrowings(self, spec: StudySpec, tables: Collection[str]) -> list[str]:
        """Behaviour is always Canada's, and so are the tables that the study does not give."""
        missing = [name for name in ("death_rates", "hysterectomy") if name not in tables]
        borrowed = [name.replace("_", " ") for name in missing]
        borrowed += ["partners' ages", "the ranges of sexual behaviour", "habits of screening"]
        return [f"Borrowed from HPV-ADVISE (Canada): {', '.join(borrowed)}."]


def define(spec: StudySpec) -> ModelDefinition:
    """The model, with the parameters of the study's HPV types."""
    return definition(spec.members)


@functools.cache
def definition(types: Types) -> ModelDefinition:
    """The model, with the parameters of these HPV types."""
    kinds = {KIND_OF[hpv] for hpv in types if hpv in KIND_OF}
    return AdviseDefinition(
        histories=(FEMALE, MALE),
        parameters=_positions() | _within_published_ranges(kinds) | _of_cancer(kinds),
        borrowed_survival=BorrowedSurvival(
            "Cancer survival by stage is borrowed from HPV-ADVISE, a model of Canada"
        ),
        surveys=(),
        engine=NETWORK,
        model_class="hpvjax.models.advise.model:AdviseModel",
        assumptions=(
            "Individuals form one partnership at a time. The intervals include the random "
            "variation of a simulated population, which is far smaller than a country's.",
            "Cancers and warts are the number to be expected from the simulated infections and "
            "CIN3. Screening does not prevent adenocarcinoma.",
            "Men who have sex with men gain nothing until boys are vaccinated, and from then as "
            "much as other men. That favours vaccinating boys, most of all at a low coverage.",
        ),
    )
