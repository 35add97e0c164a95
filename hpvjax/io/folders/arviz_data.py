"""A run's posterior in the form that the installed ArviZ takes."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr


def to_arviz(posterior: xr.DataTree) -> Any:
    """A copy of a run's groups on which `arviz.summary` and `arviz.loo` need no more arguments.

    A run stores one log-likelihood for each target, and `arviz.loo` takes only one. So they are
    joined into the variable `data`, along the dimension `observation`. Its coordinate `target`
    says which target each observation belongs to. A run whose engine is not deterministic has no
    log-likelihood.

    Args:
        posterior: The groups of a run, as in `posterior.nc`.

    Returns:
        An `InferenceData` for ArviZ 0.23, and a `DataTree` for ArviZ 1.
    """
    groups = {name: group.to_dataset().copy() for name, group in posterior.children.items()}
    if "log_likelihood" in groups:
        groups["log_likelihood"] = _joined(groups["log_likelihood"])
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = dict(posterior.attrs)
    if not version("arviz").startswith("0."):
        return tree
    # Imported late, because it takes seconds.
    import arviz

    return arviz.from_datatree(tree)


def _joined(by_target: xr.Dataset) -> xr.Dataset:
    """Join the targets' log-likelihoods, each (chain, draw, row), along their rows."""
    values = np.concatenate([variable.values for variable in by_target.values()], axis=-1)
    targets = [name for name, variable in by_target.items() for _ in range(variable.shape[-1])]
    coordinates = {
        "chain": by_target["chain"],
        "draw": by_target["draw"],
        "observation": np.arange(len(targets)),
        "target": ("observation", targets),
    }
    return xr.Dataset({"data": (("chain", "draw", "observation"), values)}, coordinates)
