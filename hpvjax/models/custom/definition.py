"""A natural history that a study writes, on the default model's behaviour."""

from hpvjax.models.default import definition as default
from hpvjax.schema.errors import SpecError
from hpvjax.schema.model_definition import ModelDefinition
from hpvjax.schema.natural_history import SUPPLIED
from hpvjax.schema.priors import Parameter
from hpvjax.schema.study_spec import StudySpec


def define(spec: StudySpec) -> ModelDefinition:
    """The model of a study's `[history]`. Each value that its flows read is a parameter.

    Raises:
        SpecError: If the study has no `[history]`.
    """
    if spec.history is None:
        raise SpecError("'history' is missing", f"Add it: the {spec.model} model needs it.")
    women, men = spec.history.by_sex
    probabilities = women.probabilities | men.probabilities
    parameters = {
        name: Parameter("Named in the study's own natural history", name in probabilities)
        for name in (*women.values, *men.values)
        if name not in SUPPLIED
    }
    of_behaviour = ["level_mixing", "balance"]
    if "screening" in women.values:
        of_behaviour.append("never_screened")
    return ModelDefinition(
        histories=(women, men),
        parameters=parameters | {name: default.PARAMETERS[name] for name in of_behaviour},
        assumptions=(
            "The natural history is the study's own. People keep one level of activity.",
            "A vaccine prevents new infection. It does nothing to one that is already there.",
        ),
        optional_keys=("history",),
    )
