"""What sampling hands to the rest of a fit, whether the model was solved or simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from hpvjax.calibration.priors import Priors, values_of
from hpvjax.calibration.problem import Points
from hpvjax.calibration.targets import Target
from hpvjax.schema.terms import stored_name

SAMPLE = ("chain", "draw")

Variables = dict[str, tuple[Any, np.ndarray]]
"""The dimensions and the values of each variable of an xarray `Dataset`."""


class Prediction(NamedTuple):
    """What repeats of one target's survey might find, according to the posterior.

    Attributes:
        target: The data.
        replicates: Imagined data in the outcome's own unit, with sampling error.
        columns: Further columns of its rows in `fit.csv`.
    """

    target: Target
    replicates: Float[np.ndarray, "replicate row"]
    columns: Mapping[str, Any]


@dataclass(frozen=True)
class Sampled:
    """Draws of the posterior, with what they predict.

    Attributes:
        method: The method that made the draws in the end.
        groups: ArviZ's groups, as they go into `posterior.nc`.
        statistics: ArviZ's sample statistics, by chain and draw. Only Markov chains have them.
        predictions: For each target.
        details: The method's own diagnostics, for `run.json`, with its `solver_failures`.
        faults: The method's own reasons to think that it has not converged.
        remedy: What to do about those, if it is not more draws or another method.
        notes: Anything else that the user should be told, in sentences.
        behaviour: The table `behaviour.csv`, if behaviour was fitted here and not to surveys.
    """

    method: str
    groups: dict[str, xr.Dataset]
    statistics: dict[str, np.ndarray]
    predictions: list[Prediction]
    details: dict[str, Any]
    faults: tuple[str, ...] = ()
    remedy: str = ""
    notes: list[str] = field(default_factory=list)
    behaviour: pd.DataFrame | None = None


def labelled_draws(
    priors: Priors, points: Points, statistics: dict[str, np.ndarray]
) -> dict[str, Variables]:
    """The groups `posterior` and `sample_stats`, from points by chain and draw."""
    values = np.asarray(values_of(priors, points))
    parameters = enumerate(map(stored_name, priors.names))
    return {
        "posterior": {name: (SAMPLE, values[..., index]) for index, name in parameters},
        "sample_stats": {name: (SAMPLE, statistic) for name, statistic in statistics.items()},
    }


def numbered(groups: Mapping[str, Variables]) -> dict[str, xr.Dataset]:
    """Each group as a dataset whose dimensions are numbered from 0, as ArviZ expects."""
    datasets = {}
    for name, variables in groups.items():
        dataset = xr.Dataset(variables)
        numbers = {dimension: np.arange(size) for dimension, size in dataset.sizes.items()}
        datasets[name] = dataset.assign_coords(numbers)
    return datasets
