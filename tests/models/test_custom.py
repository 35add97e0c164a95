"""The manual's own natural history, and the Latin hypercube on it."""

import dataclasses
import re

import numpy as np
import pytest
import tomlkit
from paths import ROOT, TESTS
from scipy import stats
from studies import command, edit, small_study

import hpvjax
from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Problem, solve_all
from hpvjax.calibration.samplers.hypercube import search_hypercube
from hpvjax.schema.errors import FitError
from hpvjax.schema.sections import FitSpec, LhsSpec

PAGE = ROOT / "docs" / "models" / "custom.md"
STORED = TESTS / "data" / "run_format_1"


def follow_the_manual(document):
    (example,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(example.splitlines()) < 35
    document["model"] = "custom"
    for key in ("treatment_success", "treatment_clears"):
        del document["screening"][key]
    del document["population"]["cancer_survival"], document["priors"]
    document["screening"]["sensitivity"] = {"cin3": 0.5}
    document.update(tomlkit.parse(example))


@pytest.fixture
def study(tmp_path):
    return edit(small_study(tmp_path / "study", types=("16",)), follow_the_manual)


@pytest.mark.validation
def test_the_manuals_natural_history_is_searched_projected_and_labelled(study, tmp_path):
    edit(study, lambda document: document.update(fit={"lhs": {"samples": 400, "keep": 10}}))
    status, out, err = command("run", study, "--out", tmp_path / "run", "--method", "lhs")
    assert status == 0
    run = hpvjax.load_run(tmp_path / "run")
    assert len(run.draws()) == 10
    averted = run.summary.query("outcome == 'cervical_cancer_cases_averted'")["median"].tolist()
    assert averted[0] == 0 < averted[2] < averted[3]
    assert "treatment_rate" in set(run.projections.outcome)
    assert "cervical_cancer_deaths" not in set(run.projections.outcome)
    files = ("report.html", "run.json", "parameters.csv", "fit.csv", "projections.csv")
    for text in (out, err, *((tmp_path / "run" / name).read_text() for name in files)):
        assert "not a posterior" in text.lower()
    assert "gives no draws from the posterior" in command("compare", tmp_path / "run", STORED)[2]


@pytest.mark.validation
def test_the_hypercube_keeps_the_best_or_those_within_every_range(study):
    read = hpvjax.read_study(study)
    spec = read.spec.model_copy(update={"targets": {"prevalence": read.spec.targets["prevalence"]}})
    problem = Problem.of(dataclasses.replace(read, spec=spec), hpvjax.build_model(read))

    def search(problem=problem, **settings):
        spec, generator = LhsSpec(samples=300, **settings), np.random.default_rng(0)
        effort = SamplerSettings.of(FitSpec(lhs=spec), quick=False)
        return in_64_bits(search_hypercube)(problem, effort, generator, Progress(False))

    everything = search(keep=300)
    # Every prior here is normal on the scale of a point, and each 300th of it gets one draw.
    strata = np.sort(stats.norm.cdf(everything.points[0]) * 300 // 1, axis=0)
    assert (np.arange(300) == strata.T).all()
    scores = everything.solved.log_likelihood[0]
    assert sorted(search(keep=5).solved.log_likelihood[0]) == sorted(scores)[-5:]
    observed = read.tables["prevalence"].prevalence.to_numpy()
    modelled = stats.logistic.cdf(solve_all(problem, everything.points[0]).predictors)
    inside = (np.abs(modelled - observed) <= 0.5 * observed.max()).all(axis=1)
    assert 2 < inside.sum() < 200
    np.testing.assert_array_equal(search(accept="ranges").points[0], everything.points[0, inside])
    with pytest.raises(FitError, match="0 of 300"):
        search(accept="ranges", range_width=0.001)

    table = study.parent / "prevalence.csv"
    read.tables["prevalence"].assign(range_lo=0.01, range_hi=0.2).to_csv(table, index=False)
    stated = Problem.of(dataclasses.replace(hpvjax.read_study(study), spec=spec), problem.model)
    inside = ((modelled >= 0.01) & (modelled <= 0.2)).all(axis=1)
    assert search(stated, accept="ranges").points.shape[1] == inside.sum()


def test_the_hypercube_follows_bounded_priors():
    guzzetta = hpvjax.read_study(ROOT / "inference" / "guzzetta")
    priors = Priors(guzzetta.spec.parameters)
    values = priors.values(priors.quantiles(np.full((1, 16), 0.25)))[0]
    np.testing.assert_allclose(values, np.array(priors.supports) @ [0.75, 0.25])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('to = "immune"', 'to = "imune"', "Did you mean 'immune'"),
        ('"progression" }', '"2 * progression" }', "cannot read '2'"),
        ('"progression" }', '"progresion" }', "unknown parameter 'progression'"),
        ('rate = "clearance" }', 'rate = "hysterectomy" }', "is for women only"),
        ('rate = "clearance" }', 'rate = "balance" }', "cannot be used in this way"),
        ('infected = ["infected"]', 'infected = ["susceptible"]', "'susceptible' is susceptible"),
        ('model = "custom"', 'model = "baussano"', "the baussano model does not use this"),
    ],
)
def test_a_fault_in_a_natural_history_is_traced(study, old, new, message):
    assert old in study.read_text()
    study.write_text(study.read_text().replace(old, new))
    with pytest.raises(hpvjax.InputError, match=rf"line \d+ .*{message}"):
        hpvjax.read_study(study)
