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
from hpvjax.schema.terms import CANCER_SITES, SEXES, Types

TABLES: dict[str, Any] = tomllib.loads(
    resources.files("hpvjax.models.advise").joinpath("tables.toml").read_text("utf-8")
)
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
SHARED = {"6": "low", "11": "low", "cross": "high", "other": "high"}
"""Some factors serve two kinds."""

LESIONS = (
    *("cin1_onset", "cin2_onset", "cin3_onset"),
    *("cin1_regression", "cin2_regression", "cin2_clearance"),
)
LEVELS = range(4)
CLEARANCE_AGES = (15, 65)
SITES = CANCER_SITES


def _clearing(source: str, rate: str) -> tuple[Flow, Flow]:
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
MEANINGS = {
    "level_share": "Share in a level, before the four are scaled to add up to 1",
    "stable_share": "Share of new partnerships that are stable",
    "assortativity": "Preference for a man of her own level",
    "weekly_acts": "Acts a week in a stable partnership",
    "casual_acts": "Acts in a casual partnership",
    "transmission": "Chance that one act infects a man",
    "transmission_to_women": "Factor on that chance, for a woman",
    "clearance": "Rate of clearance, per year",
    "immunity": "Chance of lifelong immunity on clearance",
    "cin1_onset": "Rate from infection to CIN1, per year",
    "cin2_onset": "Rate from CIN1 to CIN2, per year",
    "cin3_onset": "Rate from CIN2 to CIN3, per year",
    "cin1_regression": "Rate at which CIN1 regresses, per year",
    "cin1_clears": "Share of those regressions that end the infection",
    "cin2_regression": "Rate from CIN2 to CIN1, per year",
    "cin2_clearance": "Rate at which CIN2 clears, per year",
    "cin3_years": "Mean years from CIN3 to cancer",
}
_PROBABILITIES = ("level_share", "stable_share", "immunity", "cin1_clears", "transmission_16")


def _uniform(meaning: str, bounds: list[float], source: str, is_probability: bool) -> Parameter:
    prior = Prior(distribution="uniform", bounds=bounds, source=f"HPV-ADVISE {source}.")
    return Parameter(meaning, is_probability, False, prior)


def _fixed(meaning: str, value: float, source: str) -> Parameter:
    prior = Prior(distribution="fixed", value=value, source=f"HPV-ADVISE {source}.")
    return Parameter(meaning, True, False, prior)


def _parameters(kinds: set[str]) -> dict[str, Parameter]:
    found = {
        f"{name}_{level}": _uniform(meaning, [0, 1], source, True)
        for name, (meaning, source) in POSITIONS.items()
        for level in LEVELS
    }
    factors = {*KINDS, *SHARED.values()} - {"16"}
    absent = factors - kinds - {SHARED.get(kind) for kind in kinds}
    for name, entry in TABLES["ranges"].items():
        for key in (key for key in entry if key not in ("source", *absent)):
            names = [name if key == "all" else f"{name}_{key}"]
            if name == "level_share":
                names = [f"{name}_{sex}_{key}" for sex in SEXES]
            if names == ["clearance_16"]:
                names = [f"clearance_16_{sex}_{age}" for sex in SEXES for age in CLEARANCE_AGES]
            meaning = f"Factor on HPV16's {name}" if key in factors else MEANINGS[name]
            bounded = names[0].startswith(_PROBABILITIES)
            found |= dict.fromkeys(names, _uniform(meaning, entry[key], entry["source"], bounded))
    basis = "The paper fits these by least squares. A fivefold change either way is allowed."
    wide = Prior(distribution="log_normal", interval=[0.2, 5], assumption=basis)
    for kind in (kind for kind in ("16", "18", "cross") if kind in kinds):
        meaning = "Factor on Table A19's risk of adenocarcinoma"
        found[f"adenocarcinoma_{kind}"] = Parameter(meaning, False, False, wide)
    shares = TABLES["screening"]["shares"]
    return found | {
        "cin3_spread": _fixed(
            "Standard deviation of those years, over the mean", 0.3, "section 2.2.3"
        ),
        "never_screened": _fixed("Share never screened", shares[-1] / sum(shares), "Table A20"),
    }


def _stage(name: str) -> int:
    """The stage of the search that draws a parameter. Each stage adds data that bear on it."""
    if name.startswith(("cin3_years", "cin3_spread", "adenocarcinoma", "never_screened")):
        return 3
    if name.startswith((*LESIONS, "cin1_clears")):
        return 2
    if name.endswith(("_6", "_11")):
        return 1
    return 0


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
    parameters = _parameters({KIND_OF[hpv] for hpv in types if hpv in KIND_OF})
    return AdviseDefinition(
        histories=(FEMALE, MALE),
        parameters={
            name: dataclasses.replace(parameter, stage=_stage(name))
            for name, parameter in parameters.items()
        },
        borrowed_survival=BorrowedSurvival(
            "Cancer survival by stage is borrowed from HPV-ADVISE, a model of Canada"
        ),
        surveys=(),
        network=True,
        engine=NETWORK,
        model_class="hpvjax.models.advise.model:AdviseModel",
        assumptions=(
            "Individuals form one partnership at a time. The intervals include the chance "
            "variation of a simulated population, which is far smaller than a country's.",
            "Cancers and warts are the number to be expected from the simulated infections and "
            "CIN3. Screening does not prevent adenocarcinoma.",
            "Men who have sex with men gain nothing until boys are vaccinated, and from then as "
            "much as other men. That favours vaccinating boys, most of all at a low coverage.",
        ),
    )
