"""The one parameter set that stands for a posterior, and the posterior in ArviZ."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from paths import TESTS

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.calibration.central import central_of_network, central_of_solved
from hpvjax.calibration.diagnostics import import_arviz
from hpvjax.calibration.sampled import numbered
from hpvjax.io.folders.arviz_data import to_arviz

STORED = TESTS / "data" / "run_format_1"
SAMPLE = ("chain", "draw")


def as_posterior(draws):
    variables = {name: (SAMPLE, each.to_numpy()[None]) for name, each in draws.items()}
    return numbered({"posterior": variables})["posterior"]


@pytest.mark.validation
def test_on_a_curved_ridge_the_central_draw_has_a_typical_incidence_and_the_medians_do_not(
    small, model
):
    """A synthetic posterior, in which any one of three rates is high and the others are not."""
    generator = np.random.default_rng(0)
    names = ["cin1_progression[16]", "cin2_progression[16]", "cin3_progression"]
    logs = 0.5 * np.eye(3)[np.arange(60) % 3] + generator.normal(0, 0.03, (60, 3))
    draws = pd.DataFrame(np.exp(logs) * [float(model.parameters[n]) for n in names], columns=names)

    def incidence(values):
        return float(hpvjax.equilibrium(model.with_parameters(values)).standardised_rate("cancer"))

    incidences = np.array([incidence(values) for values in draws.to_dict("records")])
    assert incidence(draws.median().to_dict()) < incidences.min()

    posterior = as_posterior(draws)
    no_data = xr.Dataset({"prevalence": ((*SAMPLE, "row"), np.zeros((1, 60, 1)))})
    central = in_64_bits(central_of_solved)(small.spec, model, posterior, no_data, draws)
    assert central.values(posterior) == draws.iloc[central.draw].to_dict()
    assert 0.25 < (incidences < incidences[central.draw]).mean() < 0.75


def test_a_networks_central_draw_is_one_at_which_it_ran_to_typical_outcomes():
    draws = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 40))).add_prefix("rate_")
    checked = draws.to_numpy()[::2]
    outcomes = checked.sum(axis=1, keepdims=True)
    checks = xr.Dataset(
        {
            "parameters": (("run", "parameter"), checked),
            "prevalence": (("run", "prevalence_row"), outcomes),
        },
        {"parameter": list(draws)},
    )
    central = central_of_network(as_posterior(draws), checks)
    assert central.draw % 2 == 0
    assert 0.3 < (outcomes < draws.iloc[central.draw].sum()).mean() < 0.7


def is_a_draw(model, run):
    draws = run.draws(run.record["chains"] * run.record["draws"])
    values = [float(model.parameters[name]) for name in draws]
    return (draws == values).all(axis=1).any()


def test_a_folder_that_records_no_central_draw_gives_one_inside_its_own_intervals():
    run = hpvjax.load_run(STORED)
    model = hpvjax.build_model(run)
    assert is_a_draw(model, run)
    rates = run.projections.query("outcome == 'cervical_cancer_asr'")
    start = rates.loc[rates.year.idxmin()]
    assert start.lower < hpvjax.equilibrium(model).standardised_rate("cancer") < start.upper


def test_a_run_gives_the_central_draw_that_it_records():
    run = hpvjax.load_run(STORED)
    for draw in (1, 3):
        posterior = run.posterior.copy()
        posterior["posterior"].attrs = {"central_chain": 0, "central_draw": draw}
        model = hpvjax.build_model(dataclasses.replace(run, posterior=posterior))
        assert model.parameters["cin1_onset"] == posterior["posterior"]["cin1_onset"][0, draw]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_summarises_a_posterior_and_scores_all_its_targets_with_no_more_arguments():
    """Observations that no draw changes score their own log-likelihood, nearly."""
    generator = np.random.default_rng(0)
    tiny = 1e-4 * generator.normal(size=(2, 200, 5))
    groups = {
        "posterior": {"clearance[16,18]": (SAMPLE, generator.normal(3, 1, (2, 200)))},
        "log_likelihood": {
            "prevalence": ((*SAMPLE, "prevalence_row"), tiny[..., :3] - 1),
            "cancer": ((*SAMPLE, "cancer_row"), tiny[..., 3:] - 10),
        },
    }
    posterior = xr.DataTree.from_dict(numbered(groups))
    arviz = import_arviz()
    data = to_arviz(posterior)
    assert float(arviz.summary(data)["mean"].item()) == pytest.approx(3, abs=0.2)
    loo = arviz.loo(data)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(-23, abs=0.01)
    assert list(data.log_likelihood["target"].values) == ["prevalence"] * 3 + ["cancer"] * 2
    assert list(posterior["log_likelihood"].data_vars) == ["prevalence", "cancer"]
