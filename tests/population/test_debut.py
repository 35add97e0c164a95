"""Models of debut, against SciPy's censored fits to synthetic people."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import command

import hpvjax
from hpvjax.io.studies.file_names import BUNDLED


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    """Individual rows: exact, by year, before 14, and not yet at the interview."""
    generator = np.random.default_rng(0)
    age = 10 + generator.gamma(6, 1.3, 600)
    interview = generator.uniform(16, 30, 600)
    kind = np.select([age > interview, age < 14, generator.random(600) < 0.5], [0, 1, 2], 3)
    lower = np.choose(kind, [interview, np.nan, age, age // 1])
    upper = np.choose(kind, [np.nan, 14, age, age // 1 + 1])
    table = pd.DataFrame({"sex": "female", "lower": lower, "upper": upper})
    table.to_csv(path := tmp_path_factory.mktemp("debut") / "synthetic.csv", index=False)
    return path, table, {fit.model: fit for fit in hpvjax.fit_debut(path)}


FAMILIES = {
    "weibull": (stats.weibull_min, lambda shape, scale: (shape, 0, scale)),
    "gompertz": (stats.gompertz, lambda rate, slope: (rate / slope, 0, 1 / slope)),
    "gamma": (stats.gamma, lambda shape, rate: (shape, 0, 1 / rate)),
    "exponential": (stats.expon, lambda rate: (0, 1 / rate)),
}


@pytest.mark.parametrize("model", FAMILIES)
def test_each_family_has_scipys_maximum(people, model):
    _, table, fits = people
    family, arguments = FAMILIES[model]
    fit = fits[model]
    ends = table.lower.fillna(-np.inf) - 10, table.upper.fillna(np.inf) - 10
    best = family.fit(stats.CensoredData.interval_censored(*ends), floc=0)
    np.testing.assert_allclose(arguments(*fit.parameters.values()), best, rtol=2e-3)
    law = family(*best)
    likelihoods = np.where(ends[0] == ends[1], law.pdf(ends[0]), law.sf(ends[0]) - law.sf(ends[1]))
    assert fit.log_likelihood == pytest.approx(np.log(likelihoods).sum(), abs=1e-3)
    assert fit.aic == pytest.approx(2 * (len(best) - 1) - 2 * fit.log_likelihood)
    assert fit.median_age == pytest.approx(10 + law.median(), abs=0.01)


def test_the_true_family_wins_and_only_nested_models_are_tested(people):
    _, _, fits = people
    assert min(fits.values(), key=lambda fit: fit.aic).model == "gamma"
    assert abs(fits["gamma"].parameters["shape"] - 6) < 3 * fits["gamma"].standard_errors["shape"]
    assert fits["hernes"].people == 600
    assert fits["hernes"].likelihood_ratio is fits["exponential"].likelihood_ratio is None
    test = fits["weibull"].likelihood_ratio
    gain = fits["weibull"].log_likelihood - fits["exponential"].log_likelihood
    assert (test["statistic"], test["df"]) == (pytest.approx(2 * gain), 1)
    assert test["p_value"] == pytest.approx(stats.chi2.sf(2 * gain, 1))


def test_herness_hazard_is_the_derivative_of_its_log_survival(people):
    _, _, fits = people
    model = fits["hernes"].distribution()
    years = np.linspace(1, 30, 9)
    derivative = (model.log_waiting(years - 1e-5) - model.log_waiting(years + 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(model.log_hazard(years)), derivative, rtol=1e-6)


def test_piecewise_rates_are_events_over_exposure_and_early_debuts_are_a_share(tmp_path):
    ages = np.append(10 + np.random.default_rng(0).gamma(6, 1.3, 588), [8.0] * 12)
    table = pd.DataFrame({"sex": "male", "lower": ages, "upper": ages, "count": 2})
    table.to_csv(tmp_path / "synthetic.csv", index=False)
    fits = {fit.model: fit for fit in hpvjax.fit_debut(tmp_path / "synthetic.csv")}
    assert all(fit.converged for fit in fits.values())
    p0, *rates = fits["piecewise"].parameters.values()
    starts = np.array([float(name[10:]) for name in list(fits["piecewise"].parameters)[1:]])
    events = np.histogram(ages, [*starts, np.inf])[0]
    exposure = np.clip(ages[:, None] - starts, 0, np.diff(starts, append=np.inf)).sum(axis=0)
    np.testing.assert_allclose([p0, *rates], [0.98, *events / exposure], rtol=1e-4)


def test_the_command_ranks_the_models_and_draws_them(tmp_path):
    arguments = ("fit-debut", BUNDLED / "us" / "debut.csv")
    status, out, _ = command(*arguments, "--plot", tmp_path / "debut.svg")
    assert status == 0
    assert "By AIC" in out
    assert "Hazard of first sex, women" in (tmp_path / "debut.svg").read_text()
    assert len(json.loads(command(*arguments, "--json")[1])) == 12


def test_a_misspelt_count_is_not_taken_for_individual_rows(tmp_path):
    (tmp_path / "debut.csv").write_text("sex,lower,upper,counts\nfemale,16,17,40\n")
    assert "'count' is missing" in command("fit-debut", tmp_path / "debut.csv")[2]
