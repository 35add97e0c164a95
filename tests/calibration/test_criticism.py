"""Warnings of misfit, bounds and priors: silent on a right model, and said of a wrong one.

All data here are synthetic.
"""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import tiny_network_study
from scipy import special, stats
from studies import command, edit, small_study

import hpvjax
from hpvjax.calibration.criticism import misfit_warnings, prior_warnings
from hpvjax.calibration.targets import Target, TargetRow
from hpvjax.outcomes.intervals import interval
from hpvjax.schema.priors import Prior
from hpvjax.schema.review.warnings import study_warnings

LIKELIHOODS = {
    "binomial": 0.0,
    "beta_binomial": 0.2,
    "poisson": 0.0,
    "negative_binomial": 0.2,
    "log_normal": 0.2,
}


def predicted(likelihood, sizes, outcome="prevalence"):
    """A target, and what it predicts where the truth is known: the hardest case for an alarm."""
    sizes = np.array(sizes, float)
    truth = np.geomspace(0.2, 0.005, len(sizes))
    cells = tuple(TargetRow("16", "female", age, age + 4) for age in range(15, 60, 5))[: len(sizes)]
    target = Target(
        outcome=outcome,
        likelihood=likelihood,
        discrepancy=LIKELIHOODS[likelihood],
        cells=cells,
        years=None,
        level=None,
        groups=("",) * len(cells),
        stated_ranges=None,
        counts=jnp.asarray(truth * sizes),
        sizes=jnp.asarray(sizes),
    )
    predictors = np.tile(target.link(jnp.asarray(truth)), (4000, 1))
    surveys = target.simulate(predictors, np.random.default_rng(0))
    table = pd.DataFrame(cells).assign(outcome=outcome, observed=truth, **interval(surveys))
    return target, table, surveys


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_data_from_the_model_itself_are_seldom_called_a_misfit(likelihood):
    target, table, surveys = predicted(likelihood, [30, 3000, 300] * 3)
    alarms = [misfit_warnings(table.assign(observed=each), [target]) for each in surveys[:100]]
    assert sum(map(bool, alarms)) <= 1


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("factor", [0.4, 2.0])
def test_data_at_another_level_are_a_misfit(likelihood, factor):
    target, table, _ = predicted(likelihood, [5000] * 9)
    (warning,) = misfit_warnings(table.assign(observed=factor * table.observed), [target])
    assert "does not fit the data of `prevalence`" in warning


def test_one_row_far_from_the_model_is_a_misfit_and_is_named():
    target, table, _ = predicted("binomial", [1000] * 9)
    table.loc[2, "observed"] /= 10
    (warning,) = misfit_warnings(table, [target])
    assert "intervals: 8 of 9" in warning
    assert "female, ages 25-29, HPV 16" in warning


def test_a_fraction_of_a_case_where_none_is_expected_is_no_misfit():
    target, table, _ = predicted("binomial", [2] * 9)
    table = table.assign(observed=0.15, lower=0.0, median=0.0, upper=0.0)
    assert misfit_warnings(table, [target]) == []


def test_misses_that_are_too_many_only_over_all_targets_are_a_misfit():
    targets, tables = [], []
    for outcome in ("prevalence", "ever_had_sex", "abnormal_screens"):
        target, table, _ = predicted("binomial", [5000] * 4, outcome)
        table.loc[:1, "observed"] = 1.03 * table.upper
        assert misfit_warnings(table, [target]) == []
        targets.append(target)
        tables.append(table)
    (warning,) = misfit_warnings(pd.concat(tables, ignore_index=True), targets)
    assert "intervals: 6 of 12" in warning


def said_of(values, method="emulated", **prior):
    posterior = xr.Dataset({"rate[16,18]": (("chain", "draw"), values[None])})
    priors = {"rate[16/18]": Prior(**prior, assumption="Synthetic.")}
    return " ".join(prior_warnings(priors, posterior, method))


def truncated(mean, sd, lower, upper):
    """The posterior from a uniform prior and a normal likelihood."""
    law = stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
    return law.ppf(np.linspace(0.0005, 0.9995, 1000))


@pytest.mark.parametrize(
    ("mean", "sd", "words"),
    [
        (3.5, 0.2, "`rate[16/18]` is pressed against the upper bound of its prior, 3"),
        (3.0, 0.1, "upper bound"),
        (0.5, 0.2, "lower bound of its prior, 1"),
        (2.0, 0.1, ""),
        (1.05, 0.01, ""),
        (3.0, 5.0, ""),
    ],
)
def test_a_posterior_is_pressed_only_if_it_piles_up_at_a_bound(mean, sd, words):
    said = said_of(truncated(mean, sd, 1, 3), distribution="uniform", bounds=[1, 3])
    assert words in said
    assert bool(said) == bool(words)


def test_a_bound_is_seen_through_a_normal_approximation_on_the_logit_scale():
    """A likelihood exp(200 x) gives logits near log 200, whose curvature is 1."""
    logits = np.log(200) + special.ndtri(np.linspace(0.0005, 0.9995, 1000))
    said = said_of(special.expit(logits), "map", distribution="uniform", bounds=[0, 1])
    assert "upper bound" in said


@pytest.mark.parametrize(
    "prior",
    [
        {"distribution": "beta", "alpha": 1, "beta": 3},
        {"distribution": "gamma", "shape": 1, "rate": 2},
    ],
)
def test_other_priors_that_stop_at_zero_can_be_pressed_too(prior):
    assert "lower bound of its prior, 0" in said_of(truncated(-0.1, 0.02, 0, 1), **prior)
    assert said_of(truncated(0.001, 0.0001, 0, 1), **prior) == ""


def updated(observed, error):
    """The posterior from a standard normal prior and one observation with that error."""
    variance = 1 / (1 + error**-2)
    scores = special.ndtri(np.linspace(0.0025, 0.9975, 200))
    return variance * observed / error**2 + np.sqrt(variance) * scores


STANDARD = {"distribution": "log_normal", "interval": np.exp([-1.96, 1.96]).tolist()}


@pytest.mark.parametrize("error", [0.1, 1.0])
def test_data_conflict_with_a_prior_if_it_finds_them_very_unlikely(error):
    deviation = np.sqrt(1 + error**2)
    for sign in (-1, 1):
        assert said_of(np.exp(updated(sign * 2.6 * deviation, error)), **STANDARD) == ""
        said = said_of(np.exp(updated(sign * 3.4 * deviation, error)), **STANDARD)
        assert "conflict with the prior of `rate[16/18]`" in said
        assert "from 0.141 to 7.1" in said


def test_a_share_driven_to_one_is_in_conflict_and_on_its_bound():
    prior = {"distribution": "logit_normal", "interval": [0.2, 0.9]}
    said = said_of(special.expit(6 + updated(0, 0.5)), **prior)
    assert "conflict" in said
    assert "upper bound of its prior, 1" in said


def synthetic_study(folder, priors, **fit):
    """Prevalence that the model itself gives at its priors' medians, in a survey of 3,000 a row."""
    free = ("clearance[16]", "transmission[16]")
    path = small_study(folder, free, ("16",), warmup=100, draws=200, max_draws=2000, **fit)

    def cut(document):
        del document["targets"]["cervical_cancer_incidence"]
        document["scenario"] = [document["scenario"][0]]
        document["projection"].update(end=2007)

    burden = hpvjax.equilibrium(hpvjax.build_model(edit(path, cut)))
    ages = [(age, age + 4) for age in range(15, 60, 5)]
    found = np.random.default_rng(0).binomial(3000, burden.prevalence("16", "female", ages))
    table = pd.DataFrame(ages, columns=["age_lo", "age_hi"])
    table = table.assign(sex="female", hpv_type="16", prevalence=found / 3000, n_eff=3000)
    table.to_csv(folder / "prevalence.csv", index=False)
    stated = {name: prior | {"assumption": "Synthetic."} for name, prior in priors.items()}
    return edit(path, lambda document: document["priors"].update(stated))


@pytest.mark.validation
@pytest.mark.parametrize("method", ["emulated", "nuts", "svi", "map"])
def test_each_method_is_silent_on_a_right_model_and_says_all_three_of_a_wrong_one(tmp_path, method):
    right = hpvjax.run(synthetic_study(tmp_path / "right", {}, method=method), progress=False)
    of_the_fit = set(right.record["warnings"]) - set(study_warnings(right.study))
    assert [line for line in of_the_fit if "approximate" not in line] == []

    priors = {
        "clearance[16]": {"distribution": "uniform", "bounds": [2.0, 4.0]},
        "transmission[16]": {"distribution": "logit_normal", "interval": [0.6, 0.7]},
    }
    wrong = synthetic_study(tmp_path / "wrong", priors, method=method)
    _, out, _ = command("run", wrong, "--out", tmp_path / "run")
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    print(record["warnings"])
    for text in (out, (tmp_path / "run" / "report.html").read_text(), str(record["warnings"])):
        assert "does not fit the data of `prevalence`" in text
        assert "`clearance[16]` is pressed against the lower bound" in text
        assert "conflict with the prior of `transmission[16]`" in text


@pytest.mark.validation
def test_a_network_says_its_misfit_and_its_limit_and_has_a_central_draw(tmp_path):
    path = tiny_network_study(tmp_path, end=2009, scenarios=1, max_draws=35)
    table = pd.read_csv(path.with_name("prevalence.csv"))
    table.assign(prevalence=0.9).to_csv(path.with_name("prevalence.csv"), index=False)
    hpvjax.run(path, tmp_path / "run", progress=False)
    run = hpvjax.load_run(tmp_path / "run")
    said = " ".join(run.record["warnings"])
    print(*run.record["warnings"], sep="\n")
    assert "does not fit the data of `prevalence`" in said
    assert "limit of 35 draws" in said
    assert run.record["draws"] == 35
    draws = run.draws(70)
    central = pd.Series(hpvjax.build_model(run).parameters)[draws.columns].astype(float)
    assert (draws == central).all(axis=1).any()
