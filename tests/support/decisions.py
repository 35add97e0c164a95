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
    """The derivatives by output and input. Where a step is 0 they are NaN.

    A parameter on its bound has no result beyond it, and gets a one-sided difference of the same
    order.
    """
    value = np.asarray(function(point))
    columns = []
    for index, step in enumerate(steps):
        if not step:
            columns.append(np.nan * value)
            continue
        shift = step * np.eye(len(point))[index]
        above = np.asarray(function(point + shift))
        below = np.asarray(function(point - shift))
        if np.isnan(above).any():
            rise = 3 * value - 4 * below + np.asarray(function(point - 2 * shift))
        elif np.isnan(below).any():
            rise = 4 * above - 3 * value - np.asarray(function(point + 2 * shift))
        else:
            rise = above - below
        columns.append(rise / (2 * step))
    return np.transpose(columns)
