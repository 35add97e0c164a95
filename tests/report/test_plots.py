"""Every plot can be read: nothing is cut off or overlaps, and no two series look the same."""

import copy
import dataclasses
import html
import itertools
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from paths import TESTS

import hpvjax
from hpvjax.io.folders.analysis_folder import load_analyses
from hpvjax.report.canvas import label, panels
from hpvjax.report.page import render
from hpvjax.report.plots import available
from hpvjax.report.raster import as_png

FOLDERS = TESTS / "released" / "folders"
LONG_NAME = "_girls_and_boys_at_nine_with_a_catch_up, at $5 or $6 a dose, " + "W" * 130
MANY_TYPES = [*map(str, (16, 18, 6, 11, 31, 33, 45, 52, 58)), "35/39/51/56/59/66/68/73/82"]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    parent = tmp_path_factory.mktemp("folders")
    for path in FOLDERS.glob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            archive.extractall(parent / path.stem)
    return parent


@pytest.fixture(scope="module")
def run(folders):
    return hpvjax.load_run(folders / "stationary")


def names_of(count, stem="girls_at_twelve_with_a_catch_up"):
    return [f"{stem}_{number}" for number in range(1, count + 1)]


def copied(table, names):
    """The rows of the scenario `girls` under each name, with synthetic, smaller numbers."""
    if table is None or "scenario" not in table:
        return table
    girls = table[table.scenario == "girls"]
    numbers = girls.columns.intersection(["median", "lower", "upper", "cost", "qalys"])
    copies = [
        girls.assign(scenario=name, **(factor * girls[numbers]))
        for name, factor in zip(names, np.linspace(1, 0.3, len(names)), strict=True)
    ]
    return pd.concat([table[table.scenario != "girls"], *copies], ignore_index=True)


def with_scenarios(run, names):
    baseline, girls = run.scenarios.entries
    entries = [girls.model_copy(update={"name": name}) for name in names]
    tables = ("projections", "summary", "cohorts", "lifetimes")
    return dataclasses.replace(
        run,
        scenarios=run.scenarios.only(baseline, *entries),
        **{name: copied(getattr(run, name), names) for name in tables},
    )


def analysis_with_scenarios(analysis, names):
    record = copy.deepcopy(analysis.record)
    for key in record.keys() & {"scenarios", "outcomes"}:
        record[key] |= dict.fromkeys(names, record[key].pop("girls"))
    tables = {name: copied(table, names) for name, table in analysis.tables.items()}
    return dataclasses.replace(analysis, tables=tables, record=record)


def with_many_types(run):
    """Each of many types has the results of HPV16."""

    def spread_over_types(table):
        of_16 = table[table.hpv_type == "16"]
        copies = [of_16.assign(hpv_type=name) for name in MANY_TYPES]
        return pd.concat([*copies, table[table.hpv_type == "all"]], ignore_index=True)

    spec = run.study.spec.model_copy(update={"types": MANY_TYPES, "cancer_share": 0.9})
    return dataclasses.replace(
        run,
        study=dataclasses.replace(run.study, spec=spec),
        fit=spread_over_types(run.fit),
        projections=spread_over_types(run.projections),
    )


def lettering(figure):
    """The titles, labels, ticks and legends that are drawn."""
    texts = [*figure.texts]
    legends = [*figure.legends]
    for axes in figure.axes:
        texts += [child for child in axes.get_children() if is_title(child, axes)]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
            texts += [axis.label, *(text for place, text in ticks if low <= place <= high)]
        if axes.get_legend():
            legends.append(axes.get_legend())
    texts += [text for legend in legends for text in legend.get_texts()]
    return [text for text in texts if text.get_text().strip()]


def is_title(artist, axes):
    return hasattr(artist, "get_text") and artist not in axes.texts


def without_spaces(text):
    return "".join(text.split())


def assert_legible(figure, names=()):
    """Both as the user gets a figure, and as the report lays it out."""
    assert_legible_as_it_is(figure, names)
    as_png(figure)
    assert_legible_as_it_is(figure, names)


def assert_legible_as_it_is(figure, names):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    texts = lettering(figure)
    boxes = [text.get_window_extent(canvas.get_renderer()).padded(-1) for text in texts]
    for text, box in zip(texts, boxes, strict=True):
        assert figure.bbox.contains(*box.min), text
        assert figure.bbox.contains(*box.max), text
        assert "..." not in text.get_text()
        assert box.count_overlaps(boxes) == 1, text
    for axes in figure.axes:
        assert min(axes.bbox.size) > 0.7 * figure.dpi

    written = [without_spaces(text.get_text()) for text in texts]
    for name in names:
        assert any(without_spaces(name) in text for text in written), name
    for legend in figure.legends:
        looks = [
            (to_hex(line.get_color()), line.get_linestyle(), line.get_marker())
            for line in legend.get_lines()
        ]
        assert len(set(looks)) == len(looks)


def caption_of(run, words):
    page = render(run, images=dict.fromkeys(available(run), ""))
    captions = map(html.unescape, re.findall("<figcaption>(.*?)</figcaption>", page))
    (caption,) = (text for text in captions if words in text)
    return caption


@pytest.mark.parametrize(("count", "plot"), [(8, "incidence"), (99, "cancer")])
def test_each_of_many_scenarios_has_its_own_look_and_its_whole_name(run, count, plot):
    names = [*names_of(count - 1), LONG_NAME]
    assert_legible(hpvjax.plot(with_scenarios(run, names), plot), names)


def test_two_scenarios_that_change_nothing_do_not_share_grey(run):
    baseline, girls = run.scenarios.entries
    same = baseline.model_copy(update={"name": girls.name})
    run = dataclasses.replace(run, scenarios=run.scenarios.only(baseline, same))
    first, second = hpvjax.plot(run, "incidence").legends[0].get_lines()
    assert first.get_color() != second.get_color()


def test_long_lists_of_types_are_written_in_full(run):
    assert_legible(hpvjax.plot(with_many_types(run), "fit"), MANY_TYPES)


def test_a_title_keeps_clear_of_the_exponent_of_its_axis():
    figure, (axes,) = panels(1, 1)
    axes.plot([0, 1], [1e-7, 3e-7])
    label(axes, "A rare outcome")
    as_png(figure)
    exponent = axes.yaxis.get_offset_text()
    (title,) = (text for text in lettering(figure) if text.get_text() == "A rare outcome")
    assert exponent.get_text()
    assert not title.get_window_extent().overlaps(exponent.get_window_extent())


def test_the_ticks_under_a_posterior_give_its_values(run):
    figure = hpvjax.plot(run, "priors")
    assert_legible(figure, run.parameters.parameter)
    _, posteriors, _ = figure.axes[0].collections
    # A number's text is a tick's label, and it lies just under its histogram.
    ticks = [text for text in figure.texts if text.get_text()[0].isdigit()]
    for row, outline in zip(run.parameters.itertuples(), posteriors.get_paths(), strict=True):
        x, y = outline.vertices[1:-2].T
        base = outline.vertices[0, 1]
        places, values = np.transpose(
            [
                (text.get_position()[0], float(text.get_text()))
                for text in ticks
                if 0 < text.get_position()[1] - base < 0.2
                and x[0] - 0.1 < text.get_position()[0] < x[-1] + 0.1
            ]
        )
        scale = np.log if np.isinf(run.study.spec.parameters[row.parameter].support[1]) else float
        place_of_value = np.poly1d(np.polyfit(list(map(scale, values)), places, 1))
        shares = np.cumsum(base - y[::2]) / np.sum(base - y[::2])
        middle_bin = np.searchsorted(shares, 0.5)
        bin_width = x[1] - x[0]
        assert abs(place_of_value(scale(row.median)) - x[2 * middle_bin + 1]) < 2 * bin_width


def test_years_are_whole_in_a_short_projection(run):
    short = dataclasses.replace(run, projections=run.projections.query("year <= 2007"))
    (axes,) = hpvjax.plot(short, "incidence").axes
    assert {"2005", "2006", "2007"} <= {text.get_text() for text in axes.get_xticklabels()}
    assert all(year == round(year) for year in axes.get_xticks())


def test_the_caption_of_prevalence_gives_the_ages_that_are_drawn(run):
    assert "at ages 20-24" in caption_of(run, "Other ages are in")
    rows = run.projections.query("outcome != 'prevalence' or age_lo == 20").copy()
    rows.loc[rows.outcome == "prevalence", ["age_lo", "age_hi"]] = [15, 54]
    caption = caption_of(dataclasses.replace(run, projections=rows), "Infection at ages 15-54")
    assert "young" not in caption
    assert "Other ages" not in caption


def test_a_caption_speaks_of_bands_only_where_they_are_drawn(run):
    for count, has_bands in ((3, True), (20, False)):
        many = with_scenarios(run, names_of(count))
        assert bool(hpvjax.plot(many, "cancer").axes[0].collections) == has_bands
        assert ("bands" in caption_of(many, "Cervical cancer under each")) == has_bands


def test_a_registry_that_was_scaled_is_not_shown_as_its_own_rates(run):
    assert "not the registry's own" not in caption_of(run, "The data that were fitted")
    assert "90% of them" in caption_of(with_many_types(run), "The data that were fitted")


def test_coverage_surveyed_at_part_of_the_ages_says_so(folders):
    figure = hpvjax.plot(hpvjax.load_run(folders / "pyramid"), "coverage")
    assert_legible(figure, ["Survey, ages 14-15", "Survey, ages 16-17"])


def test_rates_of_new_partners_are_not_drawn_as_a_survey(run):
    figure = hpvjax.plot(run, "behaviour")
    (axes,) = (panel for panel in figure.axes if panel.get_title("left") == "New partners")
    assert len(axes.lines) == 4
    assert all("model" in line.get_label() for line in axes.lines)


def test_a_released_run_is_drawn_with_debut_only_at_the_surveyed_ages(run):
    survey = pd.DataFrame(
        [
            (sex, *row)
            for sex in ("female", "male")
            for row in [(-np.inf, 15, 10), (15, 18, 40), (18, 20, 25), (20, np.inf, 25)]
        ],
        columns=["sex", "lower", "upper", "weight"],
    )
    study = dataclasses.replace(run.study, tables=run.study.tables | {"debut": survey})
    axes = hpvjax.plot(dataclasses.replace(run, study=study), "behaviour").axes[0]
    (points,) = (line for line in axes.lines if line.get_label() == "Women: survey")
    np.testing.assert_allclose(points.get_xydata(), [[15, 10], [18, 50], [20, 75]])


def test_partners_grouped_as_one_or_two_are_not_called_two_or_more(run):
    table = run.behaviour[run.behaviour.group != "2"].replace({"group": {"1": "1-2"}})
    figure = hpvjax.plot(dataclasses.replace(run, behaviour=table), "behaviour")
    assert figure.axes[1].get_title("left").startswith("3 or more partners")


@pytest.mark.validation
@pytest.mark.parametrize(
    ("folder", "count"), list(itertools.product(["stationary", "cohort", "advise"], [2, 99]))
)
def test_every_plot_of_a_run_is_legible_with_long_names(folders, folder, count):
    names = [*names_of(count - 1), LONG_NAME]
    run = with_scenarios(hpvjax.load_run(folders / folder), names)
    for plot in available(run):
        assert_legible(hpvjax.plot(run, plot))


@pytest.mark.validation
@pytest.mark.parametrize("plot", ["incidence", "prevalence"])
def test_projections_of_many_types_are_legible(run, plot):
    assert_legible(hpvjax.plot(with_many_types(run), plot), MANY_TYPES)


@pytest.mark.validation
def test_every_plot_of_an_analysis_is_legible_with_long_names(folders, run):
    long_input = "cin1_progression[35/39/51/56/59/66/68/73/82]"
    for analysis in load_analyses(folders / "analyses", run):
        count = 99 if analysis.kind == "economics" else 1
        analysis = analysis_with_scenarios(analysis, [*names_of(count - 1), LONG_NAME])
        for name, table in analysis.tables.items():
            analysis.tables[name] = table.replace("cin1_onset", long_input)
        for plot in available(analysis):
            assert_legible(hpvjax.plot(analysis, plot))
