"""Partnership networks for tests, cut down from `inference/advise`."""

import dataclasses

import jax.numpy as jnp
from studies import copy_of_published, edit, keep_types

from hpvjax._runtime.compiling import compiled
from hpvjax.engines.network.census import questions_of
from hpvjax.engines.network.simulation import Network
from hpvjax.models.advise.model import AdviseModel
from hpvjax.outcomes.subgroups import Subgroup
from hpvjax.schema.natural_history import FORCE_OF_INFECTION, Flow, NaturalHistory

# Enough infection for a small population to keep it.
LIVELY = {
    "transmission_16": 0.9,
    "transmission_6": 0.9,
    "immunity_female": 0.15,
    "immunity_male": 0.1,
    "clearance_16_female_15": 0.8,
    "clearance_16_male_15": 0.8,
    "separation_1": 0.9,
    "stable_share_2": 0.15,
}
rates_of = compiled(AdviseModel.rates)


def advise_study(folder, types=("16", "6"), change=lambda document: None):
    """The path of the US study, for fewer types and changed as asked."""
    path = copy_of_published("advise", folder / "advise")
    keep_types(path.parent, "prevalence*.csv", types)

    def cut(document):
        document["types"] = list(types)
        del document["targets"]["cervical_cancer_type_share"]
        change(document)

    return edit(path, cut)


def tiny_network_study(
    folder, *, end, scenarios, projected_people=3000, draws=2, max_draws=20, fixed=None
):
    """The path of a study that runs from end to end, with a fit far too short to converge.

    Args:
        folder: Where to write it.
        end: The last year of the projection.
        scenarios: The names of the US study's scenarios to keep, or how many of the first ones.
        projected_people: The size of the network in each projected draw.
        draws: The number of projected draws.
        max_draws: The most draws of each chain.
        fixed: Values for the parameters that are not to be fitted.
    """

    def shrink(document):
        document["network"] = {
            "people": 3000,
            "projected_people": projected_people,
            "observed_years": 10,
            "waves": [30, 20],
            "checks": 10,
        }
        document["fit"] = {"warmup": 20, "draws": 20, "max_draws": max_draws, "chains": 2}
        document["projection"] = {"start": 2007, "end": end, "draws": draws}
        if isinstance(scenarios, int):
            document["scenario"] = document["scenario"][:scenarios]
        else:
            document["scenario"] = [s for s in document["scenario"] if s["name"] in scenarios]
        for name, value in (fixed or {}).items():
            prior = {"distribution": "fixed", "value": value, "assumption": "For this test."}
            document.setdefault("priors", {})[name] = prior

    return advise_study(folder, change=shrink)


# Synthetic histories. Unlike the paper's, they have no CIN1, CIN3 regresses, and immunity wanes.
_ALTERED_MALE = NaturalHistory(
    states=("naive", "carrier", "recovered"),
    infected=("carrier",),
    flows=(
        Flow("naive", "carrier", FORCE_OF_INFECTION),
        Flow("carrier", "recovered", "clearance * immunity"),
        Flow("carrier", "naive", "clearance * (1 - immunity)"),
        Flow("recovered", "naive", "waning"),
    ),
)
_ALTERED_FEMALE = NaturalHistory(
    states=(*_ALTERED_MALE.states, "severe", "moderate"),
    infected=("severe", "carrier", "moderate"),
    flows=(
        *_ALTERED_MALE.flows,
        Flow("carrier", "moderate", "cin1_onset"),
        Flow("moderate", "carrier", "cin2_regression"),
        Flow("moderate", "severe", "cin3_onset"),
        Flow("severe", "moderate", "cin3_regression"),
        Flow("severe", "recovered", "cin3_clearance"),
    ),
    grades=(("severe", "cin3"), ("moderate", "cin2")),
)
ALTERED = (_ALTERED_FEMALE, _ALTERED_MALE)


class _AdviseWithMoreValues(AdviseModel):
    more_values: dict

    def values(self, sex):
        return super().values(sex) | self.more_values


def with_histories(model, histories, **more_values):
    """The model with other natural histories, and with any further values that they read."""
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    arrays = {name: jnp.asarray(value, float) for name, value in more_values.items()}
    return _AdviseWithMoreValues(**fields | {"histories": histories}, more_values=arrays)


def network_of(model, people, seed=0, rates=None):
    """A new network that counts the women and the men who are infected with each type."""
    asked = [Subgroup(sex, (hpv,)) for sex in ("female", "male") for hpv in model.types]
    rates = rates_of(model, people) if rates is None else rates
    questions = questions_of(asked, model.types)
    return Network.start(rates, model.settings.steps_per_year, questions, seed)
