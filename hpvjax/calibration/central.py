"""One draw that stands for a whole posterior.

The data pin products of parameters, so the posterior is a curved ridge, and the parameters'
separate medians are not a point on it. A real draw always is. But with many parameters, the draw
nearest to those medians can still have any incidence. So the central draw is chosen by its results.

The choice has two steps, because results need a solve. First a short list is made from what the run
has stored: each draw's parameters, and its fit to the data. Then the model is solved at those
draws, and the one whose incidence and prevalence are nearest to the run's medians is taken. A
network is too costly to run again, so it chooses among the draws at which it was simulated.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy  # It loads `stats`, which is slow to import, when that is first used.
import xarray as xr
from jaxtyping import Array, Float, Int
from scipy import special

from hpvjax._runtime.compiling import compiled_with_static_first
from hpvjax._runtime.vectorised import for_each_draw
from hpvjax.engines.compartmental.equilibrium import SteadyState, burden_at
from hpvjax.engines.compartmental.system import System
from hpvjax.engines.compartmental.time_course import starting_point
from hpvjax.models.base import CompartmentalModel
from hpvjax.schema.study_spec import StudySpec
from hpvjax.schema.terms import SEXES, label_types, shown_name

CANDIDATES = 30
"""The number of draws on the short list."""

WEIGHT_OF_FIT = 10.0
"""How much more a typical fit counts than typical parameters, in making the short list.

The fit is weighted up because it is closer to the results, by which the last choice is made.
"""

AGES = ((15.0, 24.0), (25.0, 39.0), (40.0, 59.0))
"""The age groups in which prevalence is compared with the run's median."""

Columns = Float[np.ndarray, "draw column"]


class DrawIndex(NamedTuple):
    """The place of one draw in a posterior: its chain, and its number in that chain."""

    chain: int
    draw: int

    def as_attributes(self) -> dict[str, int]:
        """The attributes of the group `posterior` in which a run records its central draw."""
        return {"central_chain": self.chain, "central_draw": self.draw}

    @staticmethod
    def recorded(posterior: xr.Dataset) -> "DrawIndex | None":
        """The central draw that a run recorded; None if its version recorded none."""
        if "central_draw" not in posterior.attrs:
            return None
        return DrawIndex(
            int(posterior.attrs["central_chain"]), int(posterior.attrs["central_draw"])
        )

    def values(self, posterior: xr.Dataset) -> dict[str, float]:
        """Each fitted parameter's value at this draw."""
        draw = posterior.sel(chain=self.chain, draw=self.draw)
        return {shown_name(str(name)): float(value) for name, value in draw.items()}


def central_draw(
    spec: StudySpec, model: Any, groups: Mapping[str, xr.Dataset], projected: pd.DataFrame
) -> DrawIndex:
    """The draw that stands for a run's posterior.

    Args:
        spec: The study's settings.
        model: Its model, at any parameters.
        groups: The groups of the run's `posterior.nc`.
        projected: The draws from which the run's intervals come, a row for each.
    """
    posterior = groups["posterior"]
    # Only a network has this group. It holds the simulations made at some of the draws.
    if "checks" in groups:
        return central_of_network(posterior, groups["checks"])
    return central_of_solved(spec, model, posterior, groups["log_likelihood"], projected)


def central_of_solved(
    spec: StudySpec,
    model: CompartmentalModel,
    posterior: xr.Dataset,
    log_likelihood: xr.Dataset,
    projected: pd.DataFrame,
) -> DrawIndex:
    """The draw whose incidence and prevalence at equilibrium are the most typical of a run's.

    Args:
        spec: The study's settings.
        model: Its model, at any parameters.
        posterior: The draws of each fitted parameter.
        log_likelihood: That of each observation at each draw, with a variable for each target.
        projected: The draws from which the run's intervals come, a row for each.
    """
    draws = _as_table(posterior)
    fit = np.hstack([each.values.reshape(len(draws), -1) for each in log_likelihood.values()])
    candidates = draws.iloc[_by_typicality(draws.to_numpy(), fit)[:CANDIDATES]]

    def results_at(table: pd.DataFrame) -> Columns:
        by_draw = {name: column.to_numpy() for name, column in table.items()}
        return for_each_draw(_results, (spec.has_cancer, model), by_draw)

    reference = results_at(projected)
    reference = reference[np.isfinite(reference).all(axis=1)]
    if not len(reference):
        # No draw could be solved, which the run reports. The best on the short list will do.
        return DrawIndex(*map(int, candidates.index[0]))
    scores = _standardised(results_at(candidates), reference)
    incidence = scores[:, 0]
    prevalence = scores[:, 1:]
    # The fourth power favours a draw that is extreme in no group over one that is exact in most.
    distance = incidence**2 + np.mean(prevalence**4, axis=1)
    return DrawIndex(*map(int, candidates.index[np.nan_to_num(distance, nan=np.inf).argmin()]))


def central_of_network(posterior: xr.Dataset, checks: xr.Dataset) -> DrawIndex:
    """The most typical of the draws at which a network was simulated, by its outcomes there."""
    draws = _as_table(posterior)
    checked = checks["parameters"].sel(parameter=list(posterior)).values
    # A target's simulated outcomes have an axis for the rows of its table.
    outcomes = np.hstack([each for name, each in checks.items() if f"{name}_row" in each.dims])
    central = checked[_by_typicality(checked, outcomes)[0]]
    # The checks record their parameters, and not their places among the draws.
    index = np.abs(draws.to_numpy() - central).max(axis=1).argmin()
    return DrawIndex(*map(int, draws.index[index]))


def _as_table(posterior: xr.Dataset) -> pd.DataFrame:
    return posterior.to_dataframe(("chain", "draw")).rename(columns=shown_name)


def _by_typicality(parameters: Columns, fit: Columns) -> Int[np.ndarray, " draw"]:
    """The draws' indices, from the nearest to the medians of all columns to the furthest.

    The fit speaks for the outcomes that have data, and the parameters for those that have none.
    With z a parameter's rank as a normal score, and s a standardised column of the fit,

        distance = mean(z^4) + WEIGHT_OF_FIT * mean(s^2)

    The fourth power keeps out a draw that is extreme in any one parameter.

    Args:
        parameters: The value of each parameter at each draw.
        fit: Any numbers that say how each draw fits: log-likelihoods, or simulated outcomes.
    """
    normal_scores = special.ndtri(
        (scipy.stats.rankdata(parameters, axis=0) - 0.5) / len(parameters)
    )
    in_parameters = np.mean(normal_scores**4, axis=1)
    in_fit = np.mean(np.nan_to_num(_standardised(fit, fit)) ** 2, axis=1)
    return np.argsort(in_parameters + WEIGHT_OF_FIT * in_fit, kind="stable")


def _standardised(columns: Columns, reference: Columns) -> Columns:
    """Distances from the reference's medians, in its standard deviations; 0 where constant."""
    deviations = reference.std(axis=0)
    return (columns - np.median(reference, axis=0)) / np.where(deviations > 0, deviations, np.inf)


def _results(
    shared: tuple[bool, CompartmentalModel], parameters: dict[str, Array]
) -> Float[Array, " result"]:
    has_cancer, model = shared
    return _at_equilibrium(has_cancer, *starting_point(model.with_parameters(parameters)))


@compiled_with_static_first
def _at_equilibrium(
    has_cancer: bool, system: System, steady: SteadyState
) -> Float[Array, " result"]:
    """Standardised incidence, or 0 without cancer; then prevalence by group of types and sex."""
    burden = burden_at(system, steady)
    incidence = burden.standardised_rate("cancer") if has_cancer else jnp.zeros(())
    types = map(label_types, system.disease.groups)
    prevalence = [burden.prevalence(hpv, sex, AGES) for hpv in types for sex in SEXES]
    return jnp.hstack([incidence, *prevalence])
