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
    """Make one run of a partnership network, and count what happens in its simulated people.

    Args:
        model: From `build_model`, for a study with `model = "advise"`.
        plan: From `build_plan`. After the burn-in, the run covers the plan's years. With no plan it
            covers the study's `observed_years`, with no vaccination.
        people: About how many are alive. By default, the study's `network.people`.
        seed: Decides all random numbers.

    Returns:
        An xarray `Dataset` of counts by `year` and, as they apply, by `sex`, `hpv_type` and `age`:
        `alive`, `new_partners`, `infected` (at mid-year), `infections` (new in the year), and the
        expected `squamous_cancers` and `adenocarcinomas`. `circulating` is false once a type has
        died out.

    Raises:
        InputError: If the model is no network, or the plan is for other types or holds NaN.

    Example:
        ```python
        import hpvjax

        model = hpvjax.build_model("inference/advise")
        counts = hpvjax.simulate_network(model, people=10_000)
        young = counts.sel(sex="male", age=slice(20, 24)).sum("age")
        print(young.infected.sel(hpv_type=16) / young.alive)
        ```
    """
    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.engines.network.census import questions_of
    from hpvjax.engines.network.model import AbstractNetworkModel
    from hpvjax.engines.network.runs import burn_in, follow_campaigns
    from hpvjax.engines.network.state import AGES
    from hpvjax.outcomes.subgroups import Subgroup
    from hpvjax.programmes.variation import check_campaigns

    if not isinstance(model, AbstractNetworkModel):
        raise InputError("this model is no network", 'Build it from a study with model = "advise".')
    people = model.settings.people if people is None else people
    if people < FEWEST_PEOPLE or not 0 <= seed <= MAX_SEED:
        remedy = f"Use at least {FEWEST_PEOPLE:,} people, and a seed from 0 to {MAX_SEED}."
        raise InputError("`people` or `seed` is out of range", remedy)
    if plan is not None and set(sum(plan.batches, ())) != set(model.types):
        raise InputError("the plan is for other types", "Build it from the model's study.")
    if plan is not None:
        check_campaigns(plan.campaigns)
    years = range(model.settings.observed_years) if plan is None else plan.years

    @in_64_bits
    def work() -> xr.Dataset:
        asked = [Subgroup(sex, (hpv,)) for sex in SEXES for hpv in model.types]
        steady = burn_in(model, questions_of(asked, model.types), people, seed)
        course = follow_campaigns(steady, plan.campaigns if plan else (), model.types, len(years))
        counts = course.counts
        by_sex = ("year", "sex", "age")
        by_sex_and_type = ("year", "sex", "hpv_type", "age")
        of_women_by_type = ("year", "hpv_type", "age")
        variables = {
            "alive": (by_sex, counts.alive),
            "new_partners": (by_sex, counts.new_partners),
            "infected": (by_sex_and_type, counts.answers.reshape(counts.infections.shape)),
            "infections": (by_sex_and_type, counts.infections),
            "circulating": (("year", "hpv_type"), counts.circulating.astype(bool)),
            "squamous_cancers": (of_women_by_type, course.squamous),
            "adenocarcinomas": (of_women_by_type, course.adenocarcinoma),
        }
        coordinates = {
            "year": np.array(years),
            "sex": list(SEXES),
            "hpv_type": list(model.types),
            "age": AGES,
        }
        return xr.Dataset(variables, coordinates)

    return work()
