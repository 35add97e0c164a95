"""What users wrote stays text wherever it is shown, and the report works in a browser."""

import csv
import dataclasses
import io
import json
import os
import shutil

import pytest
from paths import TESTS
from playwright.sync_api import sync_playwright

import hpvjax
from hpvjax.io.folders import run_folder
from hpvjax.io.folders.analysis_folder import load_analyses
from hpvjax.report.page import render

DATA = TESTS / "data"
HOSTILE = "=1+1<script>alert(1)</script><img src=x>{{7*7}}$\\frac{$_" + "x" * 60
BROWSERS = ("chromium", "chromium-browser", "google-chrome")


def renamed(table, old):
    return table.replace(old, HOSTILE)


@pytest.fixture(scope="module")
def results():
    """The stored run and its analyses, with hostile names."""
    run = hpvjax.load_run(DATA / "run_format_1")
    analyses, (old,) = load_analyses(DATA / "analyses_format_1", run), run.scenarios.entries
    spec = run.study.spec.model_copy(update={"name": HOSTILE, "description": HOSTILE})
    run = dataclasses.replace(
        run,
        study=dataclasses.replace(run.study, spec=spec),
        scenarios=run.scenarios.only(old.model_copy(update={"name": HOSTILE})),
        projections=renamed(run.projections, old.name),
        summary=renamed(run.summary, old.name),
    )
    for each in analyses:
        each.tables.update({name: renamed(rows, old.name) for name, rows in each.tables.items()})
        text = json.dumps(each.record).replace(f'"{old.name}"', json.dumps(HOSTILE))
        each.record.update(json.loads(text.replace('"EUR"', json.dumps(HOSTILE))))
    assert len(analyses) == 4
    return run, analyses


@pytest.fixture(scope="module")
def page(results):
    return render(*results)


def test_names_are_not_markup_or_mathematics(results, page):
    for text in (page, results[0]._repr_html_(), results[0].study._repr_html_()):
        assert "&lt;script&gt;" in text
        assert "<script" not in text
    assert "{{7*7}}" in page


@pytest.mark.parametrize(
    "name", [HOSTILE, "+a", "-a", "@a", " =a", "'=a", "'a", "NA", "007", 'a,"b']
)
def test_names_are_not_formulas_and_come_back_as_they_were(results, name, tmp_path):
    table = results[0].summary.assign(scenario=name, lower=-1.5)
    (tmp_path / "table.csv").write_bytes(content := run_folder.as_csv(table, ""))
    row = next(csv.DictReader(io.StringIO(content.decode())))
    assert row["scenario"].lstrip()[0] not in "=+-@"
    assert row["lower"] == "-1.5"
    assert set(run_folder.read_table(tmp_path / "table.csv").scenario) == {name}


def test_models_and_results_print_briefly(small, model, results):
    plan, burden = hpvjax.build_plan(small, "girls_90"), hpvjax.equilibrium(model)
    assert repr(plan) == "Plan(2005-2045, campaigns: 1)"
    assert repr(burden).startswith("Burden(at equilibrium; HPV 16, 31/33/45/52/58; outcomes: prev")
    assert f"<td>{model.parameters['invasion']:.4g}</td>" in model._repr_html_()
    assert "<td>contraction</td>" in results[1][0]._repr_html_()


def test_the_report_opens_offline_and_fits_a_phone_and_a_desktop(page, tmp_path):
    browser = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        pytest.skip("There is no browser: install Chromium, or set CHROMIUM to its path.")
    (path := tmp_path / "report.html").write_text(page, "utf-8")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=["--disable-quic"])
        for width in (360, 1280):
            tab, events = (
                chromium.new_page(viewport={"width": width, "height": 800}, offline=True),
                [],
            )
            for kind in ("console", "pageerror", "dialog", "requestfailed"):
                tab.on(kind, lambda event, events=events: events.append(event))
            tab.goto(path.as_uri())
            assert events == []
            assert tab.evaluate("document.documentElement.scrollWidth") == width
            images = tab.evaluate("[...document.images].map(i => [i.naturalWidth, i.width])")
            assert len(images) == page.count("<img")
            assert all(drawn > 0 and shown > 0.7 * width for drawn, shown in images)
            cut = (
                "[...document.querySelectorAll('.table')].some(t => t.scrollWidth > t.clientWidth)"
            )
            assert width > 360 or not tab.evaluate(cut)
        chromium.close()
