"""The simulator's runs at the posterior, as tables against the data."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from hpvjax._runtime.compiling import compiled
from hpvjax.calibration.diagnostics import interval
from hpvjax.calibration.simulator import NetworkProblem, Runs, by_target, in_range, predictor_of
from hpvjax.calibration.targets import Target, TargetRow
from hpvjax.engines.network.sequela_fit import fit_sequelae
from hpvjax.engines.network.state import AGES
from hpvjax.schema.terms import SEXES, stored_name

REPEATS = 20
"""Surveys imagined for each run, so that the ends of an interval are not noisy."""

_predictor = compiled(predictor_of)


def _rows(
    target: Target, outcomes: np.ndarray, width: float, generator: np.random.Generator
) -> pd.DataFrame:
    predictors = np.repeat(np.asarray(_predictor(target, outcomes)), REPEATS, axis=0)
    table = pd.DataFrame(target.cells, columns=TargetRow._fields)
    table.insert(0, "outcome", target.outcome)
    return table.assign(
        observed=np.asarray(target.counts / target.sizes),
        **interval(target.simulate(predictors, generator)),
        group=[group or None for group in target.groups],
        in_range=in_range(target, outcomes, width).mean(axis=0),
    )


def fit_table(
    problem: NetworkProblem, runs: Runs, width: float, generator: np.random.Generator
) -> pd.DataFrame:
    """Each observation beside its predictive interval, and the share of runs within its range."""
    read = (*problem.targets, *problem.held_back)
    later = fit_sequelae(problem.model, problem.afterwards, runs.infections, generator).outcomes
    uses = ["fitted"] * len(problem.targets) + ["held back"] * len(problem.held_back)
    uses += ["fitted afterwards"] * len(later)
    each = zip(
        (*read, *problem.afterwards), by_target(read, runs.outcomes) + later, uses, strict=True
    )
    tables = [
        _rows(target, outcomes, width, generator).assign(use=use) for target, outcomes, use in each
    ]
    return pd.concat(tables, ignore_index=True)


def checks_of(problem: NetworkProblem, runs: Runs, width: float) -> xr.Dataset:
    """Each run's parameters and outcomes, and whether it is inside all the ranges."""
    read = (*problem.targets, *problem.held_back)
    values = np.asarray(problem.priors.values(jnp.asarray(runs.points)))
    return xr.Dataset(
        {
            "parameters": (("run", "parameter"), values),
            "in_all_ranges": (
                "run",
                np.hstack(problem.in_ranges(runs.outcomes, width)).all(axis=1),
            ),
            "circulating": (("run", "hpv_type"), runs.circulating),
            **{
                target.outcome: (("run", f"{target.outcome}_row"), outcomes)
                for target, outcomes in zip(read, by_target(read, runs.outcomes), strict=True)
            },
        },
        {
            "parameter": list(map(stored_name, problem.priors.names)),
            "hpv_type": list(problem.model.types),
        },
    )


@compiled
def _stated_rates(problem: NetworkProblem, points: jax.Array) -> jax.Array:
    def at(point: jax.Array) -> jax.Array:
        model = problem.model_at(point)
        shares = model.behaviour().level_shares
        return jnp.stack([model.partner_rates(sex) @ shares[n] for n, sex in enumerate(SEXES)])

    return jax.vmap(at)(points)


def partner_table(problem: NetworkProblem, runs: Runs) -> pd.DataFrame:
    """New partners a year: the rates that the parameters state, and those that came about."""
    tables = []
    stated = np.asarray(_stated_rates(problem, runs.points))
    for quantity, rates in (("new_partners_stated", stated), ("new_partners", runs.new_partners)):
        grouped = rates.reshape(len(rates), len(SEXES), -1, 5).mean(axis=-1)
        for sex, each in zip(SEXES, grouped.transpose(1, 0, 2), strict=True):
            who = {
                "quantity": quantity,
                "sex": sex,
                "group": None,
                "age_lo": AGES[::5],
                "age_hi": AGES[4::5],
            }
            numbers = {
                "observed": np.nan,
                "fitted": each.mean(axis=0),
                "standard_error": each.std(axis=0),
            }
            tables.append(pd.DataFrame(who | numbers))
    return pd.concat(tables, ignore_index=True)
