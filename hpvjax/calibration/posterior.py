"""From a problem to a labelled posterior, and its fit to the data."""

import jax
import numpy as np
import pandas as pd
import xarray as xr

from hpvjax._runtime.compiling import Progress, compiled
from hpvjax.calibration.diagnostics import INTERVAL
from hpvjax.calibration.draws import Draws, SamplerSettings
from hpvjax.calibration.priors import Priors, values_of
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.samplers.approximations import fit_map, fit_svi
from hpvjax.calibration.samplers.emulated import sample_emulated
from hpvjax.calibration.samplers.hypercube import search_hypercube
from hpvjax.calibration.samplers.modes import Modes, find_modes, rough_mode
from hpvjax.calibration.samplers.nuts import sample_nuts
from hpvjax.calibration.targets import TargetRow
from hpvjax.schema.study import Study
from hpvjax.schema.terms import label_range, stored_name

METHODS = {"emulated": sample_emulated, "nuts": sample_nuts, "svi": fit_svi, "map": fit_map}
SAMPLE = ("chain", "draw")


def calibrate(
    problem: Problem,
    method: str,
    effort: SamplerSettings,
    generator: np.random.Generator,
    progress: Progress,
) -> Draws:
    if method == "lhs":
        return search_hypercube(problem, effort, generator, progress)

    def search() -> list:
        if effort.quick and method == "emulated":
            return rough_mode(problem, progress).as_arrays()
        return find_modes(problem, effort.starts, generator, progress).as_arrays()

    modes = Modes.from_arrays(effort.ledger.in_order("peaks", search, generator))
    return METHODS[method](problem, modes, effort, generator, progress)


@compiled
def _pointwise(problem: Problem, predictors: jax.Array) -> list[jax.Array]:
    pairs = zip(problem.targets, problem.by_target(predictors), strict=True)
    return [jax.vmap(jax.vmap(target.log_likelihood))(part) for target, part in pairs]


def labelled_draws(
    priors: Priors, points: np.ndarray, statistics: dict[str, np.ndarray]
) -> dict[str, dict]:
    values = np.asarray(values_of(priors, points))
    return {
        "posterior": {stored_name(n): (SAMPLE, values[..., i]) for i, n in enumerate(priors.names)},
        "sample_stats": {name: (SAMPLE, each) for name, each in statistics.items()},
    }


def label(problem: Problem, draws: Draws, generator: np.random.Generator) -> dict[str, xr.Dataset]:
    """ArviZ's groups. Data and predictions are in each outcome's own unit."""
    groups = labelled_draws(problem.priors, draws.points, draws.statistics)
    groups |= {"log_likelihood": {}, "posterior_predictive": {}, "observed_data": {}}
    groups["sample_stats"]["total_log_likelihood"] = (SAMPLE, draws.solved.log_likelihood)
    predictors = draws.solved.predictors
    each = zip(
        problem.targets, problem.by_target(predictors), _pointwise(problem, predictors), strict=True
    )
    for target, predictor, pointwise in each:
        name, row = target.outcome, f"{target.outcome}_row"
        terms = f"{name}_table" if target.likelihood == "multinomial" else row
        groups["log_likelihood"][name] = ((*SAMPLE, terms), np.asarray(pointwise))
        groups["posterior_predictive"][name] = (
            (*SAMPLE, row),
            target.simulate(predictor, generator),
        )
        groups["observed_data"][name] = (row, np.asarray(target.counts) / np.asarray(target.sizes))
    return numbered(groups)


def numbered(groups: dict[str, dict]) -> dict[str, xr.Dataset]:
    datasets = {name: xr.Dataset(variables) for name, variables in groups.items()}
    return {
        name: data.assign_coords({dim: np.arange(size) for dim, size in data.sizes.items()})
        for name, data in datasets.items()
    }


def fit_table(study: Study, problem: Problem, groups: dict[str, xr.Dataset]) -> pd.DataFrame:
    """Each observation beside its predictive interval."""
    tables = []
    for target in problem.targets:
        table = pd.DataFrame(target.cells, columns=TargetRow._fields)
        table.insert(0, "outcome", target.outcome)
        table["observed"] = groups["observed_data"][target.outcome].values
        predicted = groups["posterior_predictive"][target.outcome].values
        for column in ("median", "lower", "upper"):
            table[column] = np.quantile(predicted, INTERVAL[column], axis=(0, 1))
        if "year_lo" in (rows := study.tables[target.outcome]):
            table["period"] = list(map(label_range, rows.year_lo, rows.year_hi))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
