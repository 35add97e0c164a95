"""Outcomes that a model reports only when asked, because counting them takes time."""

import dataclasses

from hpvjax.disease.natural_history import MonitoredHistory, monitored_outcomes
from hpvjax.models.base import CompartmentalModel
from hpvjax.schema.errors import InputError


def counting_states(model: CompartmentalModel) -> CompartmentalModel:
    """Make a model also report women's new infections, and the prevalence of their lesions.

    The `flows` of its results then have these outcomes too, by age and for one HPV type:

    - `"infections"`: new infections per woman and year. This is the force of infection times the
      share who are susceptible, less what a vaccine prevents. A reinfection counts, but the return
      of a latent infection does not.
    - `"cin1"`, `"cin2"` and `"cin3"`: the share of women in states of that grade, for each grade
      that the natural history has. In a sum over types, a woman counts once for each lesion.

    In a study with individual women, these come from the transmission model's natural history.

    Args:
        model: The model. It may be one that counts these already.

    Returns:
        A copy of the model, whose other results are the same.

    Raises:
        InputError: If one of the model's flows has an outcome of one of those names.
    """
    female, male = model.histories
    fields = {field.name: getattr(female, field.name) for field in dataclasses.fields(female)}
    monitored = MonitoredHistory(**fields)
    for flow in female.flows:
        if flow.outcome in monitored_outcomes(monitored):
            raise InputError(
                f"the outcome '{flow.outcome}' of the flow {flow.source} -> {flow.target} has the "
                "name of one that hpvjax counts itself",
                "Give the flow's outcome another name.",
                place="natural_history",
            )
    return dataclasses.replace(model, histories=(monitored, male))
