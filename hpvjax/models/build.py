"""From a study to its model, whichever model that is."""

import pkgutil
from collections.abc import Mapping
from typing import Any

import xarray as xr

from hpvjax.schema.study import Study


def assemble(study: Study, surveys: xr.Dataset | None, parameters: Mapping[str, float]) -> Any:
    """Build the `Model` that a study's definition names.

    Args:
        study: The study.
        surveys: `SurveyFits.estimates()`, fresh or from a saved run; or None, if the study's engine
            uses no surveys.
        parameters: A value for each of the study's parameters.
    """
    model_class = pkgutil.resolve_name(study.spec.definition.model_class)
    return model_class.from_study(study, surveys, parameters)
