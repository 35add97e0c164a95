"""Putting a study's edited natural history in place of a built-in model's own."""

import dataclasses

from hpvjax.schema.errors import SpecError
from hpvjax.schema.history_spec import Histories
from hpvjax.schema.model_definition import ModelDefinition
from hpvjax.schema.natural_history import SUPPLIED, NaturalHistory
from hpvjax.schema.priors import Parameter
from hpvjax.schema.terms import SEXES

_WRITE_YOUR_OWN = 'For a natural history that is all your own, set model = "custom".'


def with_edited_history(model: ModelDefinition, edited: Histories | None) -> ModelDefinition:
    """Give a built-in model the states and flows of a study's `[history]`.

    The model keeps its behaviour, the way in which a vaccine acts, and the values that it derives
    for its flows. A name that is new in the flows becomes a parameter, which needs a prior. A
    parameter that the flows no longer read is dropped.

    Args:
        model: The model, with its own natural history.
        edited: The study's history. With None, or with the model's own, the model is unchanged.

    Raises:
        SpecError: If the history lacks something on which the rest of the model relies.
    """
    if edited is None:
        return model
    women, men = (
        _fitted_into(model, sex, original, history)
        for sex, original, history in zip(SEXES, model.histories, edited.by_sex, strict=True)
    )
    if (women, men) == model.histories:
        return model

    read_before = [*model.histories[0].values, *model.histories[1].values]
    read_now = [*women.values, *men.values]
    dropped = set(read_before) - set(read_now)
    if "screening" not in (*women.values, *model.also_reads):
        dropped.add("never_screened")
    # The model's parameters keep their order, which is that of a posterior's variables.
    parameters = {name: value for name, value in model.parameters.items() if name not in dropped}
    for name in read_now:
        if name not in (*parameters, *SUPPLIED, *read_before):
            parameters[name] = Parameter("Named in the study's own natural history")
    for name in (women.probabilities | men.probabilities) & parameters.keys():
        parameters[name] = dataclasses.replace(parameters[name], is_probability=True)

    return dataclasses.replace(
        model,
        histories=(women, men),
        parameters=parameters,
        assumptions=(*model.assumptions, "The study has edited the model's natural history."),
        unread_values=tuple(sorted(dropped & _derived_values(model))),
    )


def _derived_values(model: ModelDefinition) -> set[str]:
    """The values that the model works out for its flows, from its parameters."""
    women, men = model.histories
    return {*women.values, *men.values} - {*model.parameters, *SUPPLIED}


def _fitted_into(
    model: ModelDefinition, sex: str, original: NaturalHistory, edited: NaturalHistory
) -> NaturalHistory:
    """One sex's edited history, with the settings of the original that a study cannot write."""
    if edited.transmission != original.transmission:
        problem = f"this model calls the probability of infection '{original.transmission}'"
        remedy = f'Write transmission = "{original.transmission}". {_WRITE_YOUR_OWN}'
        raise SpecError(problem, remedy, "history", sex, "transmission")
    for name in edited.values:
        if name in _derived_values(model) and name not in original.values:
            problem = f"this model derives '{name}' for the other sex only"
            raise SpecError(problem, "Use another name.", "history", sex, "flows")
    before_debut = original.before_debut
    if before_debut is not None:
        is_kept = before_debut in edited.flows and edited.states[0] == before_debut.source
        if not is_kept:
            problem = (
                f"this model also applies the flow {before_debut.source} -> {before_debut.target} "
                "before sexual debut"
            )
            remedy = f"Keep that flow as it is, and its source first. {_WRITE_YOUR_OWN}"
            raise SpecError(problem, remedy, "history", sex, "flows")
    return dataclasses.replace(
        edited,
        before_debut=before_debut,
        protects_only_susceptible=original.protects_only_susceptible,
    )
