"""One country of an atlas, with real studies of synthetic rates."""

import numpy as np
import pandas as pd
import pytest

import hpvjax
from hpvjax._runtime import vectorised
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.analysis.atlas.country import shared_inputs, warnings_of_added_scenarios
from hpvjax.analysis.projections import Projector
from hpvjax.calibration.priors import Priors
from hpvjax.io.countries.places import find_place
from hpvjax.io.countries.priors import shared_covariance
from hpvjax.io.countries.study import atlas_study
from hpvjax.io.published.tables import PublishedTables
from hpvjax.outcomes.base import ALL_AGES, Series
from hpvjax.programmes.planner import make_planner

FILES = {
    "cancer": "country,incidence,mortality\nKEN,30,20\nNPL,15,9\nMWI,60,45\n",
    "hiv": "country,year,prevalence\nNPL,2020,0.002\nMWI,1990,0.05\nMWI,2020,0.1\n",
    "coverage": "country,year,coverage\nKEN,2019,0.3\nKEN,2022,0.6\n",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic")
    for kind, text in FILES.items():
        (folder / f"{kind}.csv").write_text(text)
    return {kind: folder / f"{kind}.csv" for kind in FILES}


def study_of(files, code, scenarios=None):
    tables = PublishedTables([files["cancer"]], [files["hiv"]], coverage=files["coverage"])
    return atlas_study(find_place(code), tables.of(code, must_have=False), scenarios, None)


def test_a_little_hiv_is_left_out_unless_a_scenario_is_about_it(files):
    assert study_of(files, "NPL").spec.hiv is None
    assert study_of(files, "MWI").spec.hiv is not None
    more_art = {"scenario": [{"name": "art", "hiv": [{"start": 2030, "art_coverage": 0.95}]}]}
    assert study_of(files, "NPL", more_art).spec.hiv is not None


@in_64_bits
def test_no_vaccination_so_far_gets_no_warning_but_a_users_empty_programme_does(files):
    def warnings(scenarios):
        study = study_of(files, "NPL", scenarios)
        planners = [make_planner(study, study.scenarios, one) for one in study.scenarios.entries]
        return " ".join([*study.warnings, *warnings_of_added_scenarios(study, planners)])

    assert "reaches nobody" not in warnings(None)
    entry = {"vaccine": "bivalent", "sex": "female", "age": 10, "start": 2030, "coverage": 0}
    assert "reaches nobody" in warnings({"scenario": [{"name": "empty", "vaccination": [entry]}]})


def test_what_is_shared_has_the_variance_that_the_hierarchy_gives_it(files):
    """If x = shared + difference, the variance of E[shared | x] is S C^-1 S."""
    study = study_of(files, "MWI")
    priors = Priors.of(study)
    levels = np.random.default_rng(0).random((20_000, len(priors.names)))
    draws = pd.DataFrame(priors.values(priors.quantiles(levels)), columns=priors.names)
    shared = shared_inputs(study, priors, draws, list(range(len(draws))))

    of_us = shared_covariance()
    name = "invasion"
    expected = shared[of_us.columns] @ np.linalg.cholesky(of_us)[of_us.columns.get_loc(name)]
    # A country's parameter differs from the shared one only by independent noise.
    assert np.cov(expected, np.log(draws[name]))[0, 1] == pytest.approx(of_us[name][name], rel=0.05)
    assert np.linalg.eigvalsh(shared[of_us.columns].cov()).max() < 1.05
    assert shared.hiv_clearance.std() == pytest.approx(1, abs=0.02)
    assert "partner_rate_ratio" not in shared


def _by_year(projector, courses, _):
    return {"by_year": projector.by_year(courses)}


@pytest.mark.validation
@in_64_bits
def test_countries_share_their_compiled_code_and_keep_their_own_results(files):
    series = [Series("cervical_cancer_cases", "all", "female", ALL_AGES)]

    def cases(code, shares_code):
        study = study_of(files, code)
        model = hpvjax.build_model(study)
        draws = pd.DataFrame([{"invasion": 0.02}])
        projector = Projector(study, study.scenarios, series, shares_code)
        return projector.at_draws(_by_year, None, model, draws, 0)["by_year"]

    kenya = cases("KEN", shares_code=True)
    compilations = vectorised._once.cache_info().misses
    nepal = cases("NPL", shares_code=True)
    assert vectorised._once.cache_info().misses == compilations
    np.testing.assert_allclose(nepal, cases("NPL", shares_code=False), rtol=1e-10)
    # Kenya vaccinates under `current`, and Nepal does not.
    assert kenya[0, 1, -1] < 0.7 * kenya[0, 0, -1]
    np.testing.assert_allclose(nepal[0, 1], nepal[0, 0], rtol=1e-10)


@pytest.mark.validation
def test_an_atlas_gives_what_init_and_run_give(files, tmp_path):
    tables = {"hiv": files["hiv"], "coverage": files["coverage"]}
    atlas = hpvjax.atlas(files["cancer"], tmp_path / "atlas", countries=["KEN"], **tables)
    study = hpvjax.init(
        "KEN", tmp_path / "kenya", incidence=30, mortality=20, coverage=files["coverage"]
    )
    run = hpvjax.run(study)
    assert atlas.converged and run.converged
    assert atlas.fits[["cases_ratio", "deaths_ratio"]].to_numpy() == pytest.approx(1, abs=0.05)
    in_2022 = run.projections.query("scenario == 'no_vaccination' and year == 2022")
    rates = in_2022.set_index("outcome")["median"]
    assert rates.cervical_cancer_asr_segi == pytest.approx(30, rel=0.05)
    assert rates.cervical_cancer_mortality_asr_segi == pytest.approx(20, rel=0.05)
    which = "scenario == 'girls_90' and outcome == 'cervical_cancer_cases_averted'"
    (of_atlas,) = atlas.countries.query(which).itertuples()
    (of_run,) = run.summary.query(which).itertuples()
    # The two have other random numbers. A median of 200 draws has an error of about 1.5% here.
    assert of_atlas.median == pytest.approx(of_run.median, rel=0.07)
