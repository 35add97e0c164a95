"""Folders that the release wrote open whole and can be used, and new ones have all that they had.

These tests pin release 0.1.0 (commit 070dc30). Never edit them to make them pass: see README.md.
"""

import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from released_support import (
    BAD_INPUT,
    DONE,
    INPUTS,
    NOT_CONVERGED,
    RUNS,
    assert_has_columns,
    assert_same_layout,
    assert_same_numbers,
    command,
    read_csv,
)

import hpvjax

RUN_TABLES = (
    "parameters",
    "fit",
    "behaviour",
    "projections",
    "summary",
    "outcomes",
    "cohorts",
    "lifetimes",
    "histories",
)
PLOTS_OF_EVERY_RUN = "prevalence coverage fit priors chains"
PLOTS = {
    "stationary": "behaviour incidence cancer",
    "pyramid": "behaviour incidence cancer",
    "baussano": "behaviour infection",
    "cohort": "behaviour incidence cancer lifetime_risk force_of_infection "
    "cancer_risk cancer_hazard screening",
    "advise": "incidence cancer all_diseases herd_effect held_back partner_rates",
}
SUMMARIES = ("mean", "median", "lower", "upper")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_plots(results, names):
    for name in names.split():
        figure = hpvjax.plot(results, name)
        assert isinstance(figure, Figure)
        assert any(axes.has_data() for axes in figure.axes), name


def assert_is_like_released(analysis, kind, released_folder):
    record = json.loads((released_folder / f"{kind}.json").read_text("utf-8"))
    assert isinstance(analysis, hpvjax.Analysis)
    assert analysis.kind == kind
    assert analysis.converged
    assert analysis.caveat == ""
    assert analysis.record.keys() >= {"format_version", "tables", "caveat", "warnings", "seconds"}
    assert "<table" in analysis._repr_html_()
    for name in record["tables"]:
        assert_has_columns(analysis.tables[name], read_csv(released_folder / f"{name}.csv"), name)


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_opens_with_every_table_draw_and_field(name, stored):
    folder = stored(name)
    before = contents(folder)
    run = hpvjax.load_run(name)

    assert isinstance(run, hpvjax.Run)
    assert isinstance(run.study, hpvjax.Study)
    for table in RUN_TABLES:
        if not (folder / f"{table}.csv").exists():
            assert getattr(run, table) is None
            continue
        released = read_csv(folder / f"{table}.csv")
        opened = getattr(run, table)[released.columns]
        pd.testing.assert_frame_equal(opened, released, check_dtype=False)

    released_posterior = xr.load_datatree(folder / "posterior.nc", engine="h5netcdf")
    assert isinstance(run.posterior, xr.DataTree)
    for group, variables in released_posterior.children.items():
        for variable, values in variables.data_vars.items():
            xr.testing.assert_equal(run.posterior[group][variable], values)
    assert set(run.draws().columns) == set(run.parameters.parameter)
    assert len(run.draws(count=3)) == 3

    record = json.loads(before["run.json"])
    assert {key: run.record[key] for key in record} == record
    assert run.converged == record["converged"]
    assert ("not converged" in run.caveat) != record["converged"]
    assert ("approximate" in run.caveat) == record["approximate"]
    assert "<table" in run._repr_html_()
    assert contents(folder) == before


@pytest.mark.parametrize(
    "name",
    ["stationary", *(pytest.param(name, marks=pytest.mark.validation) for name in RUNS[1:])],
)
def test_a_released_run_has_its_plots(name, stored):
    assert_plots(hpvjax.load_run(stored(name)), f"{PLOTS_OF_EVERY_RUN} {PLOTS[name]}")


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_is_a_study_and_is_not_replaced_unasked(name, stored):
    before = contents(stored(name))
    assert command(f"check {name}").status == DONE
    assert command(f"run INPUTS/{name}.toml --out {name}").status == BAD_INPUT
    assert command(f"run {name} --out {name} --resume").status in (DONE, NOT_CONVERGED)
    assert contents(Path(name)) == before


def test_a_stationary_run_projects_the_released_numbers(stored):
    released = stored("projection")
    run = hpvjax.project(stored("stationary"), released / "scenarios.toml", progress=False)
    assert isinstance(run, hpvjax.Run)
    assert_same_numbers(run.projections, read_csv(released / "projections.csv"))
    assert_same_numbers(run.summary, read_csv(released / "summary.csv"))


@pytest.mark.validation
def test_a_stationary_run_has_the_released_economics(stored):
    released = stored("analyses")
    analysis = hpvjax.economics(stored("stationary"), released / "costs.toml", progress=False)
    assert_is_like_released(analysis, "economics", released)
    assert_plots(analysis, "frontier acceptability")
    tables = analysis.tables
    assert_same_numbers(tables["economics"], read_csv(released / "economics.csv"), SUMMARIES)
    frontier = read_csv(released / "frontier.csv")
    assert_same_numbers(tables["frontier"], frontier, ("cost", "qalys", "icer"))
    resources = read_csv(released / "resources.csv").query("item != 'colposcopy'")
    assert_same_numbers(tables["resources"], resources, SUMMARIES)


@pytest.mark.validation
@pytest.mark.parametrize("name", ["stationary", "baussano", "cohort"])
def test_a_run_with_no_age_distribution_projects_its_own_scenarios_as_it_did(name, stored):
    released = stored(name)
    study = (INPUTS / f"{name}.toml").read_text("utf-8")
    Path("own.toml").write_text(study[study.index("[[scenario]]") :], "utf-8")
    run = hpvjax.project(hpvjax.load_run(released), "own.toml")
    for table in ("projections", "summary", "cohorts", "lifetimes"):
        if (released / f"{table}.csv").exists():
            assert_same_numbers(getattr(run, table), read_csv(released / f"{table}.csv"))


@pytest.mark.validation
def test_a_run_with_an_age_distribution_starts_from_the_released_rates(stored):
    released = read_csv(stored("pyramid") / "projections.csv")
    run = hpvjax.project("pyramid", INPUTS / "options.toml")
    rates = ("prevalence", "cervical_cancer_incidence", "cervical_cancer_asr")
    first_year = released[
        released.outcome.isin(rates) & (released.scenario == "girls") & (released.year == 2005)
    ]
    assert_same_numbers(run.projections, first_year.assign(scenario="options"))


@pytest.mark.validation
@pytest.mark.parametrize(
    ("name", "scenarios", "flags", "status"),
    [
        ("stationary", "INPUTS/scenarios.toml", "--float32", DONE),
        ("pyramid", "who", "", DONE),
        ("cohort", "INPUTS/programmes.toml", "", DONE),
        ("advise", "INPUTS/options.toml", "", NOT_CONVERGED),
    ],
)
def test_a_released_run_is_projected_and_valued_by_commands(name, scenarios, flags, status, stored):
    stored(name)
    projected = command(f"project {name} --scenarios {scenarios} --out projected {flags}")
    assert projected.status == status, projected.stderr
    assert len(read_csv("projected/summary.csv")) > 0
    valued = command(f"economics {name} --scenarios {scenarios} --costs INPUTS/costs.toml --out v")
    assert valued.status == status, valued.stderr
    assert len(read_csv("v/frontier.csv")) > 1


@pytest.mark.validation
def test_a_released_projection_is_renewed_only_with_force_and_keeps_its_layout(stored):
    stored("stationary")
    released = stored("projection").rename("released")
    folder = stored("projection")
    line = "project stationary --scenarios INPUTS/scenarios.toml --out projection"
    assert command(line).status == BAD_INPUT
    assert command(f"{line} --force").status == DONE
    assert_same_layout(folder, released)


@pytest.mark.validation
def test_a_released_folder_of_analyses_keeps_the_others_when_one_is_renewed(stored):
    stored("stationary")
    folder = stored("analyses")
    before = contents(folder)
    line = "least-coverage stationary --scenario girls --by 2060 --draws 2 --out analyses"
    assert command(line).status == BAD_INPUT
    assert command(f"{line} --force").status == DONE
    after = contents(folder)
    for name, content in before.items():
        if name != "report.html" and not name.startswith("least_coverage"):
            assert after[name] == content, name
    assert after["report.html"].count(b"<img") >= before["report.html"].count(b"<img")


@pytest.mark.validation
def test_an_analysis_joins_a_released_one_in_the_folder_of_their_run(stored):
    folder = stored("pyramid")
    before = contents(folder)
    line = "least-coverage pyramid --scenario girls --eliminate 16 --draws 2 --out pyramid"
    assert command(line).status == DONE
    after = contents(folder)
    assert after["economics.csv"] == before["economics.csv"]
    assert after["report.html"].count(b"<img") > before["report.html"].count(b"<img")
    assert hpvjax.load_run(folder).converged


@pytest.mark.validation
def test_a_released_run_can_be_given_every_analysis(stored):
    released = stored("analyses")
    run = hpvjax.load_run(stored("stationary"))

    hpvjax.economics(run, INPUTS / "costs.toml", "new")

    sensitivity = hpvjax.sensitivity(run, "new", draws=2, samples=8)
    assert_is_like_released(sensitivity, "sensitivity", released)
    assert_plots(sensitivity, "tornado profiles variance contraction prior_shift")

    allocation = hpvjax.allocate(run, "girls", "new", doses=2e6, draws=2)
    assert_is_like_released(allocation, "allocation", released)
    assert_plots(allocation, "allocation")
    best = read_csv(released / "allocation.csv").coverage
    assert list(allocation.tables["allocation"].coverage) == pytest.approx(list(best), rel=1e-3)

    least = hpvjax.least_coverage(run, "girls", "new", eliminate="16", draws=2)
    assert_is_like_released(least, "least_coverage", released)
    assert_plots(least, "least_coverage")
    needed = read_csv(released / "least_coverage.csv")["median"]
    assert list(least.tables["least_coverage"]["median"]) == pytest.approx(list(needed), rel=1e-3)

    assert_same_layout(Path("new"), released)


@pytest.mark.validation
@pytest.mark.parametrize("name", RUNS)
def test_a_released_study_runs_and_writes_all_that_it_wrote(name, stored):
    released = stored(name)
    finished = command(f"run INPUTS/{name}.toml --out new --seed 1")
    assert finished.status in (DONE, NOT_CONVERGED), finished.stderr
    run = hpvjax.load_run("new")
    assert run.converged == (finished.status == DONE)
    assert run.record["seed"] == 1
    if name == "pyramid":
        # The released folder also holds its economics.
        hpvjax.economics("new", "netherlands", "new")
    assert_same_layout(Path("new"), released)
    released_posterior = hpvjax.load_run(released).posterior
    assert set(run.posterior.children) >= set(released_posterior.children)
    for group in {"posterior", "log_likelihood", "observed_data"} & set(released_posterior):
        assert set(run.posterior[group].data_vars) >= set(released_posterior[group].data_vars)
    if run.caveat:
        assert pd.read_csv("new/summary.csv").columns[-1] == "caveat"


@pytest.mark.validation
def test_a_quick_run_from_python_is_labelled_approximate(tmp_path):
    run = hpvjax.run(INPUTS / "baussano.toml", tmp_path / "out", quick=True, progress=False)
    assert "approximate" in run.caveat
    assert run.record["approximate"]
    hpvjax.plot(run, "infection").savefig(tmp_path / "infection.png")
    assert (tmp_path / "infection.png").read_bytes().startswith(b"\x89PNG")
