"""Simulating a partnership network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hpvjax.schema.errors import InputError
from hpvjax.schema.network import FEWEST_PEOPLE
from hpvjax.schema.sections import MAX_SEED
from hpvjax.schema.terms import SEXES

if TYPE_CHECKING:
    from hpvjax.engines.network.model import AbstractNetworkModel
    from hpvjax.programmes.plan import Plan


def simulate_network(
    model: AbstractNetworkModel,
    plan: Plan | None = None,
    *,
    people: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """One run of an `advise` model: counts in the simulated population, by year, sex, type and age.

    After the burn-in it runs for the plan's years, or without one for the study's `observed_years`.
    `people` defaults to the study's. A type that dies out is reported in `circulating`.
    """
    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.engines.network.census import questions_of
    from hpvjax.engines.network.model import AbstractNetworkModel
    from hpvjax.engines.network.runs import burn_in, follow_campaigns
    from hpvjax.engines.network.state import AGES
    from hpvjax.outcomes.subgroups import Subgroup

    if not isinstance(model, AbstractNetworkModel):
        raise InputError("this model is no network", 'Build it from a study with model = "advise".')
    people = model.settings.people if people is None else people
    if people < FEWEST_PEOPLE or not 0 <= seed <= MAX_SEED:
        remedy = f"Use at least {FEWEST_PEOPLE:,} people, and a seed from 0 to {MAX_SEED}."
        raise InputError("`people` or `seed` is out of range", remedy)
    if plan is not None and set(sum(plan.batches, ())) != set(model.types):
        raise InputError("the plan is for other types", "Build it from the model's study.")
    years = range(model.settings.observed_years) if plan is None else plan.years

    @in_64_bits
    def work() -> xr.Dataset:
        asked = [Subgroup(sex, (hpv,)) for sex in SEXES for hpv in model.types]
        steady = burn_in(model, questions_of(asked, model.types), people, seed)
        course = follow_campaigns(steady, plan.campaigns if plan else (), model.types, len(years))
        counts, by_type = course.counts, ("year", "sex", "hpv_type", "age")
        of_women, by_sex = ("year", "hpv_type", "age"), ("year", "sex", "age")
        variables = {
            "alive": (by_sex, counts.alive),
            "new_partners": (by_sex, counts.new_partners),
            "infected": (by_type, counts.answers.reshape(counts.infections.shape)),
            "infections": (by_type, counts.infections),
            "circulating": (of_women[:2], counts.circulating.astype(bool)),
            "squamous_cancers": (of_women, course.squamous),
            "adenocarcinomas": (of_women, course.adenocarcinoma),
        }
        coordinates = (np.array(years), list(SEXES), list(model.types), AGES)
        return xr.Dataset(variables, dict(zip(by_type, coordinates, strict=True)))

    return work()
