"""A study as a NumPyro model: its density against SciPy, and NumPyro's own methods on it."""

import dataclasses

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
from networks import advise_study
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, init_to_median, log_likelihood
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.infer.util import log_density
from scipy import special, stats
from studies import edit, small_study

import hpvjax
from hpvjax.calibration.numpyro_model import sample_study
from hpvjax.calibration.problem import Problem
from hpvjax.calibration.psis import import_arviz

Z = stats.norm.ppf(0.975)
PRIORS = {
    "clearance[16]": {"distribution": "log_normal", "interval": [0.25, 4]},
    "transmission[16]": {"distribution": "logit_normal", "interval": [0.2, 0.8]},
    "latency[16]": {"distribution": "beta", "alpha": 2, "beta": 5},
    "cin1_onset": {"distribution": "gamma", "shape": 3, "rate": 20},
    "balance": {"distribution": "uniform", "bounds": [0.25, 0.75]},
}
VALUES = dict(zip(PRIORS, [0.7, 0.75, 0.23, 0.15, 0.65], strict=True))
TARGETS = ["prevalence", "cervical_cancer_incidence"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One type, with a prior of each family."""

    def state_priors(document):
        for name, prior in PRIORS.items():
            document["priors"][name] = prior | {"assumption": "For tests."}

    path = small_study(tmp_path_factory.mktemp("priors"), free=(), types=("16",))
    return hpvjax.read_study(edit(path, state_priors))


@pytest.fixture(scope="module")
def study_model(study):
    return hpvjax.numpyro_model(study)


@pytest.fixture(scope="module")
def problem(study):
    return Problem.of(study, hpvjax.build_model(study))


def sample_sites(model, values):
    _, trace = log_density(model, (), {}, values)
    return {name: site for name, site in trace.items() if site["type"] == "sample"}


def test_each_site_has_the_density_that_scipy_gives_it(study, study_model):
    sites = sample_sites(study_model, VALUES)
    assert {name for name, site in sites.items() if not site["is_observed"]} == set(PRIORS)
    assert [name for name, site in sites.items() if site["is_observed"]] == TARGETS

    burden = hpvjax.equilibrium(handlers.substitute(study_model, VALUES)())
    survey = study.tables["prevalence"]
    prevalence = np.array(
        [
            burden.prevalence("16", row.sex, [(row.age_lo, row.age_hi)])[0]
            for row in survey.itertuples()
        ]
    )
    registry = study.tables["cervical_cancer_incidence"]
    incidence = burden.rate("cancer", list(zip(registry.age_lo, registry.age_hi, strict=True)))
    mean = np.asarray(incidence) * registry.person_years / 1e5
    cancers = study.spec.cancer_share * registry.incidence_per_100k * registry.person_years / 1e5
    shape = study.spec.targets["cervical_cancer_incidence"].discrepancy ** -2
    positive = survey.prevalence * survey.n_eff
    negative = survey.n_eff - positive
    expected = {
        "clearance[16]": stats.lognorm.logpdf(0.7, np.log(4) / Z),
        "transmission[16]": stats.norm.logpdf(np.log(3), 0, np.log(4) / Z) - np.log(0.75 * 0.25),
        "latency[16]": stats.beta.logpdf(0.23, 2, 5),
        "cin1_onset": stats.gamma.logpdf(0.15, 3, scale=1 / 20),
        "balance": np.log(2),
        # SciPy's binomials take only whole counts, so these are their formulas.
        "prevalence": stats.beta.logpdf(prevalence, positive + 1, negative + 1)
        - np.log(survey.n_eff + 1),
        "cervical_cancer_incidence": special.gammaln(cancers + shape)
        - special.gammaln(cancers + 1)
        - special.gammaln(shape)
        + shape * np.log(shape / (shape + mean))
        + cancers * np.log(mean / (shape + mean)),
    }
    for name, site in sites.items():
        actual = site["fn"].log_prob(site["value"])
        np.testing.assert_allclose(actual, expected[name], rtol=1e-6, err_msg=name)


def test_chains_on_an_emulator_have_the_density_of_the_numpyro_model(problem):
    """They take the priors a family at a time. Here exact predictors stand for emulated ones."""
    for point in np.random.default_rng(0).normal(size=(3, problem.dimension)):
        sites = sample_sites(
            lambda: sample_study(problem),
            dict(zip(problem.priors.names, problem.priors.values(point), strict=True)),
        )
        predictors = np.concatenate([sites[name]["fn"].predictor for name in TARGETS])
        vectorised = problem.priors.log_density(point) + problem.log_likelihood(predictors)
        assert float(problem.potential(point)) == pytest.approx(-float(vectorised), rel=1e-10)


def test_the_potential_shows_no_sites_to_a_model_that_calls_it(problem):
    assert not handlers.trace(problem.potential).get_trace(np.zeros(problem.dimension))


def test_two_scoped_copies_can_be_given_different_data(study, study_model):
    def both():
        handlers.scope(study_model, "here")()
        handlers.scope(study_model, "there")()

    values = {f"{place}/{name}": VALUES[name] for place in ("here", "there") for name in VALUES}
    nobody = {"there/prevalence": np.zeros(len(study.tables["prevalence"]))}
    sites = sample_sites(handlers.condition(both, nobody), values)
    here = sites["here/prevalence"]
    there = sites["there/prevalence"]
    np.testing.assert_allclose(here["value"], study.tables["prevalence"].prevalence)
    all_negative = study.tables["prevalence"].n_eff * special.log_expit(-here["fn"].predictor)
    np.testing.assert_allclose(there["fn"].log_prob(there["value"]), all_negative)


def test_a_failed_solve_has_no_density_and_raises_no_error(study_model):
    density, _ = log_density(study_model, (), {}, VALUES | {"clearance[16]": 1e9})
    assert density == -np.inf


def test_the_model_says_that_it_needs_64_bits(study_model):
    with jax.enable_x64(False), pytest.raises(hpvjax.InputError, match="enable_x64"):
        handlers.seed(study_model, 0)()


def test_a_simulated_model_is_refused(tmp_path):
    with pytest.raises(hpvjax.InputError, match=r"study\.toml: .* no likelihood for NumPyro"):
        hpvjax.numpyro_model(advise_study(tmp_path))


@pytest.fixture(scope="module")
def three_parameters(tmp_path_factory):
    free = ("clearance[16]", "latency[16]", "cin1_onset")
    folder = tmp_path_factory.mktemp("three")
    return hpvjax.read_study(small_study(folder, free, ("16",), chains=2, warmup=150, draws=800))


@pytest.fixture(scope="module")
def run(three_parameters):
    return hpvjax.run(three_parameters, progress=False)


def draws_of(run):
    return {name: values.values for name, values in run.posterior["posterior"].data_vars.items()}


@pytest.mark.validation
def test_plain_numpyro_mcmc_agrees_with_a_run(three_parameters, run):
    kernel = NUTS(
        hpvjax.numpyro_model(three_parameters), dense_mass=True, init_strategy=init_to_median
    )
    mcmc = MCMC(kernel, num_warmup=250, num_samples=800, progress_bar=False)
    mcmc.run(jax.random.key(0))
    arviz = import_arviz()
    rows = []
    for name, ours in draws_of(run).items():
        theirs = np.asarray(mcmc.get_samples(group_by_chain=True)[name])
        for statistic, measure in (("mean", np.mean), ("sd", np.std)):
            errors = [float(arviz.mcse(draws, method=statistic)) for draws in (ours, theirs)]
            rows.append(
                {
                    "parameter": name,
                    "statistic": statistic,
                    "hpvjax": measure(ours),
                    "numpyro": measure(theirs),
                    "error": np.hypot(*errors),
                    "least_ess": min(float(arviz.ess(draws)) for draws in (ours, theirs)),
                }
            )
    table = pd.DataFrame(rows)
    table["score"] = (table.hpvjax - table.numpyro) / table.error
    print(table.to_string())
    assert run.converged
    assert table.least_ess.min() > 100
    assert table.score.abs().max() < 4


@pytest.mark.validation
def test_svi_with_an_autoguide_comes_near_the_posterior_of_a_run(three_parameters, run):
    model = hpvjax.numpyro_model(three_parameters)
    guide = AutoMultivariateNormal(model, init_loc_fn=init_to_median)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 2000))
    result = SVI(model, guide, optimiser, Trace_ELBO()).run(
        jax.random.key(0), 2000, progress_bar=False, stable_update=True
    )
    medians = guide.median(result.params)
    for name, draws in draws_of(run).items():
        assert abs(medians[name] - np.median(draws)) < draws.std()


@pytest.mark.validation
def test_numpyro_repeats_the_predictions_and_the_log_likelihood_of_a_run(three_parameters, run):
    draws = {name: values[0, :400] for name, values in draws_of(run).items()}
    pointwise = log_likelihood(hpvjax.numpyro_model(three_parameters), draws)
    unobserved = hpvjax.numpyro_model(three_parameters, observed=False)
    predicted = Predictive(unobserved, draws)(jax.random.key(0))
    for name in TARGETS:
        stored = run.posterior["log_likelihood"][name].values[0, :400]
        np.testing.assert_allclose(pointwise[name], stored, rtol=1e-6)
        stored = run.posterior["posterior_predictive"][name].values[0, :400]
        difference = predicted[name] - stored
        assert (abs(difference.mean(axis=0)) < 4 * difference.std(axis=0) / np.sqrt(400)).all()
        np.testing.assert_allclose(predicted[name].std(axis=0), stored.std(axis=0), rtol=0.25)


@pytest.mark.validation
def test_prior_predictive_draws_follow_the_priors_and_give_new_tables(study):
    model = hpvjax.numpyro_model(study, observed=False)
    draws = Predictive(model, num_samples=300)(jax.random.key(0))
    assert stats.kstest(draws["latency[16]"], stats.beta(2, 5).cdf).pvalue > 1e-3
    assert stats.kstest(draws["balance"], stats.uniform(0.25, 0.5).cdf).pvalue > 1e-3
    assert stats.spearmanr(draws["clearance[16]"], draws["prevalence"].mean(axis=1))[0] < -0.5


@pytest.mark.validation
def test_nuts_fits_a_users_own_data_beside_targets_through_time(three_parameters):
    """The user's synthetic data are precise, and far from where the study alone would put them."""
    survey = three_parameters.tables["prevalence"]
    years = 2005 + np.arange(len(survey)) % 2
    tables = three_parameters.tables | {"prevalence": survey.assign(year_lo=years, year_hi=years)}
    through_time = dataclasses.replace(three_parameters, tables=tables)
    assert through_time.periods("prevalence")
    study_model = hpvjax.numpyro_model(through_time)

    def with_a_cohort_study():
        model = study_model()
        numpyro.sample("cohort", dist.Normal(model.parameters["latency[16]"], 0.01), obs=0.8)

    kernel = NUTS(with_a_cohort_study, max_tree_depth=4, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=60, num_samples=20, progress_bar=False)
    mcmc.run(jax.random.key(0))
    latency = mcmc.get_samples()["latency[16]"]
    assert latency.std() > 0
    assert latency.mean() == pytest.approx(0.8, abs=0.05)
