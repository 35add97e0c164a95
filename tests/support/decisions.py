"""A study's analyses at parameters of our choosing, with no fit."""

import dataclasses
from types import SimpleNamespace
from unittest import mock

import numpy as np

from hpvjax.analysis.fitted_run import FittedRun
from hpvjax.io.studies.costs_file import read_costs
from hpvjax.schema.scenario import Scenario

GIRLS = {"vaccine": "nonavalent", "sex": "female", "age": 12, "coverage": 0.6, "start": 2012}


def until(study, end):
    years = study.spec.projection.model_copy(update={"end": end})
    return dataclasses.replace(study, spec=study.spec.model_copy(update={"projection": years}))


def as_if_fitted(study, model, *vaccination, valued=True, **more):
    """With the scenario that it is asked about."""
    scenario = Scenario(name="test", vaccination=list(vaccination), **more)
    scenarios = study.scenarios.only(scenario)
    costs = read_costs("netherlands", study, scenarios) if valued else None
    with mock.patch("hpvjax.analysis.fitted_run.model_of", return_value=model):
        return FittedRun(SimpleNamespace(study=study), scenarios, costs), scenario


def central_differences(function, point, steps):
    """By output and input. Where a step is 0 the slope is NaN."""
    value, columns = np.asarray(function(point)), []
    for index, step in enumerate(steps):
        shift = step * np.eye(len(point))[index]
        rise = function(point + shift) - function(point - shift) if step else np.nan * value
        columns.append(np.asarray(rise) / (2 * step or 1))
    return np.transpose(columns)
