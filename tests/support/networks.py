"""Partnership networks for tests, cut down from `inference/advise`."""

from studies import copy_of_published, edit, keep_types

from hpvjax._runtime.compiling import compiled
from hpvjax.engines.network.census import questions_of
from hpvjax.engines.network.simulation import Network
from hpvjax.models.advise.model import AdviseModel
from hpvjax.outcomes.subgroups import Subgroup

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


def network_of(model, people, seed=0, rates=None):
    asked = [Subgroup(sex, (hpv,)) for sex in ("female", "male") for hpv in model.types]
    rates = rates_of(model, people) if rates is None else rates
    questions = questions_of(asked, model.types)
    return Network.found(rates, model.settings.steps_per_year, questions, seed)
