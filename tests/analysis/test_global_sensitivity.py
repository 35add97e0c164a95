"""Measures over the prior, and of what the data tell, against closed forms and SALib."""

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_design
from scipy import special, stats
from studies import GROUP

from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.response import Response
from hpvjax.analysis.sensitivity import identifiability, variance
from hpvjax.analysis.sensitivity.measures import Sensitivity
from hpvjax.calibration.priors import quantile
from hpvjax.schema.priors import Prior

A, B = 7, 0.1
PARTS = np.array([(1 + B * np.pi**4 / 5) ** 2 / 2, A**2 / 8, 0])
SHARED = 8 * B**2 * np.pi**8 / 225
WHOLE = PARTS.sum() + SHARED
FIRST, TOTAL = PARTS / WHOLE, (PARTS + SHARED * np.array([1, 0, 1])) / WHOLE


def ishigami(chances):
    x, y, z = np.moveaxis(np.pi * (2 * chances - 1), -1, 0)
    return (np.sin(x) + A * np.sin(y) ** 2 + B * z**4 * np.sin(x))[..., None]


def test_sobol_indices_are_those_of_the_ishigami_function():
    design = variance.sobol_design(3, 2**14, np.random.default_rng(0))
    found = variance.sobol_indices(ishigami(design))[:, 0]
    print("Ishigami: largest error", np.abs(found - [FIRST, TOTAL]).max())
    np.testing.assert_allclose(found, [FIRST, TOTAL], atol=0.005)


def test_their_intervals_hold_the_exact_values():
    held = []
    for generator in np.random.default_rng(0).spawn(8):
        outputs = ishigami(variance.sobol_design(3, 128, generator))
        found = variance.with_error(variance.sobol_indices, generator, outputs)
        assert (found["upper"] - found["lower"]).mean() < 0.5
        held.append(
            (found["lower"][:, 0] <= [FIRST, TOTAL]) & (found["upper"][:, 0] >= [FIRST, TOTAL])
        )
    assert np.mean(held) > 0.9


def test_bounds_and_quadratic_indices_of_a_polynomial():
    """Of 2x + y^2 + xz, in standard normals: the variance is 4 + 2 + 1."""
    scores = special.ndtri(variance.sobol_design(3, 2**14, np.random.default_rng(0)))[:, :2]
    x, y, z = np.moveaxis(scores, -1, 0)
    outputs = (2 * x + y**2 + x * z)[..., None]
    slopes = np.stack([2 + z, 2 * y, x], axis=-1)[:, :1]
    bounds = variance.derivative_bounds(slopes, outputs)[0]
    np.testing.assert_allclose(bounds, np.array([5, 4, 1]) / 7, atol=0.005)
    explained = variance.quadratic_indices(scores[:, 0], outputs[:, 0])[0]
    np.testing.assert_allclose(explained, np.array([4, 2, 0]) / 7, atol=0.005)


def test_what_an_observed_sum_tells_of_normal_parameters():
    """a + b is seen to be 3, with a variance of 0.5, and nothing is seen of c."""

    def posterior(mean=(0, 0, 0), width=(1, 1, 1)):
        prior, seen = np.diag(np.array(width, float) ** -2), np.array([1, 1, 0])
        covariance = np.linalg.inv(prior + np.outer(seen, seen) / 0.5)
        return covariance @ (prior @ mean + 3 * seen / 0.5), covariance

    scores = stats.qmc.MultivariateNormalQMC(*posterior(), rng=0).random(2**14)
    table = identifiability.contraction_table(list("abc"), scores)
    np.testing.assert_allclose(table.contraction, [0.4, 0.4, 0], atol=0.005)
    np.testing.assert_allclose(table["shift"], [1.2, 1.2, 0], atol=0.005)

    best = identifiability.combinations_table(list("abc"), scores).query("combination == 3")
    assert best.contraction.iloc[0] == pytest.approx(0.8, abs=0.005)
    weights = best.set_index("parameter").weight[list("abc")]
    np.testing.assert_allclose(weights, [0.5**0.5, 0.5**0.5, 0], atol=0.005)

    refitted = [
        [(posterior(**{key: usual + step})[0] - posterior()[0]) / 1e-6 for step in 1e-6 * np.eye(3)]
        for key, usual in (("mean", 0), ("width", 1))
    ]
    found = identifiability.prior_effects(scores, scores)
    np.testing.assert_allclose(found, np.swapaxes(refitted, 1, 2), atol=0.02)


def test_scores_are_standard_normal_under_every_prior_of_a_study(small):
    priors = {n: p for n, p in small.spec.parameters.items() if p.distribution != "fixed"}
    scores = np.repeat(np.linspace(-3, 3, 7)[:, None], len(priors), axis=1)
    draws = pd.DataFrame({n: quantile(p, stats.norm.cdf(scores[:, 0])) for n, p in priors.items()})
    np.testing.assert_allclose(identifiability.scores_of(priors, draws), scores, atol=1e-4)


@pytest.mark.validation
@in_64_bits
def test_sobol_indices_of_cancer_incidence_are_salibs(small, model):
    """SALib draws its own design, from the priors as it understands them."""
    names = ["clearance[16]", f"cin1_progression[{GROUP}]", "cin1_onset", "invasion"]
    ends = {name: model.parameters[name] * np.array([0.6, 1 / 0.6]) for name in names}
    priors = {
        name: Prior(distribution="log_normal", interval=each.tolist(), assumption="A test.")
        for name, each in ends.items()
    }
    response = Response(small, model)
    job = Sensitivity(response, 3, priors, 2005, Progress(False))
    ours = pd.concat(job.over_prior(2048, np.random.default_rng(0)))
    ours = ours.query("outcome == 'cervical_cancer_asr'").groupby("measure")["median"]

    logs = [[np.log(each).mean(), np.ptp(np.log(each)) / 3.919928] for each in ends.values()]
    problem = {"num_vars": 4, "names": names, "bounds": logs, "dists": ["lognorm"] * 4}
    design = salib_design.sample(problem, 2048, calc_second_order=False, seed=1)
    outputs = [response(response.point(dict(zip(names, row, strict=True))))[1] for row in design]
    theirs = salib_analysis.analyze(problem, np.array(outputs), calc_second_order=False, seed=1)
    for measure, key in (("sobol_first", "S1"), ("sobol_total", "ST")):
        print(measure, ours.get_group(measure).to_numpy(), "SALib", theirs[key])
        np.testing.assert_allclose(ours.get_group(measure), theirs[key], atol=0.02)
    assert (ours.get_group("derivative_bound") > theirs["ST"] - 0.02).all()
    np.testing.assert_allclose(ours.get_group("quadratic_index"), theirs["S1"], atol=0.03)
