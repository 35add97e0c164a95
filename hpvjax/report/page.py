"""The HTML report: one file, with no scripts, that works offline."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd

from hpvjax.calibration.diagnostics import MAX_R_HAT, MIN_ESS
from hpvjax.disease.cancer import STANDARD_POPULATION
from hpvjax.io.folders.analysis_folder import Analysis
from hpvjax.io.folders.run_folder import Run
from hpvjax.io.studies.study_file import ANALYSES
from hpvjax.report import words
from hpvjax.report.captions import captions
from hpvjax.report.findings import tables_of
from hpvjax.report.plots import available, plot
from hpvjax.report.population import has_frozen_ages, population_in_words
from hpvjax.schema.derived.scenario_words import programme_in_words, scenario_in_words

DOTS_PER_INCH = 120
TALLEST_IMAGE = 32_000
"""In pixels. Some browsers show no taller one."""


def render(
    run: Run, analyses: Sequence[Analysis] = (), images: dict[str, str] | None = None
) -> str:
    """`images` are the run's own, if they have been drawn already."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hpvjax", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    spec, in_order = run.study.spec, sorted(analyses, key=lambda a: [*ANALYSES].index(a.kind))
    used = dict.fromkeys(e.vaccine for each in run.scenarios.entries for e in each.vaccination)
    return environment.get_template("page.html").render(
        run=run,
        spec=spec,
        record=run.record,
        words=words,
        scenario_in_words=scenario_in_words,
        programme_in_words=programme_in_words,
        engine_assumptions=" ".join(spec.engine.assumptions(spec, run.record["quick"])),
        images=images or images_of(run),
        captions=captions(run),
        analyses=[(each, tables_of(each), images_of(each)) for each in in_order],
        findings=words.findings(run),
        today=_today(run),
        population=population_in_words(run),
        has_frozen_ages=has_frozen_ages(run),
        agreement=_agreement(run.fit),
        parameters=_parameters(run),
        vaccines={name: run.scenarios.vaccines[name] for name in used},
        screening=_screening(run),
        simulated=_simulated(run),
        standard=STANDARD_POPULATION,
        limits={"r_hat": MAX_R_HAT, "ess": MIN_ESS},
    )


def images_of(results: Run | Analysis) -> dict[str, str]:
    return {name: _image(results, name) for name in available(results)}


def _image(results: Run | Analysis, name: str) -> str:
    buffer = io.BytesIO()
    figure = plot(results, name)
    dpi = min(DOTS_PER_INCH, TALLEST_IMAGE / figure.get_figheight())
    figure.savefig(buffer, format="png", dpi=dpi)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _today(run: Run) -> dict[str, str]:
    """The first year of the first scenario."""
    first = run.projections.drop_duplicates("outcome").set_index("outcome")
    if not run.study.spec.has_cancer:
        row = first.loc["overall_prevalence"]
        return {"prevalence": words.percent(row), "ages": words.age_group(row.age_lo, row.age_hi)}
    return {
        name: words.interval(first.loc[f"cervical_cancer_{name}"], digits)
        for name, digits in (("asr", 2), ("cases", 3), ("deaths", 3))
        if f"cervical_cancer_{name}" in first.index
    }


def _screening(run: Run) -> dict[str, Any]:
    """The algorithms and tests that any programme uses."""
    added = (each for entry in run.scenarios.entries for each in entry.programmes)
    programmes, known = [*run.study.spec.screened_by, *added], run.scenarios.catalogue
    algorithms = {each.algorithm: known.algorithms[each.algorithm] for each in programmes}
    return algorithms | {f"the test {n}": test for n, test in known.tests_of(programmes).items()}


def _simulated(run: Run) -> list[dict[str, str]]:
    """For the youngest birth cohort."""
    if run.lifetimes is None:
        return []
    rows = run.lifetimes.query("outcome == 'cancers' and status == 'all'")
    figures = ("median", "lower", "upper", "expected", "simulated", "monte_carlo_error")
    rows = rows[rows.birth_year == rows.birth_year.max()].set_index("scenario")
    return [
        {
            "Scenario": name,
            "Median (95% interval)": words.interval(row),
            "Mean": words.number(row.expected),
            "Simulated mean": words.number(row.simulated),
            "Monte Carlo error": words.number(row.monte_carlo_error, 2),
        }
        for name, row in (1000 * rows[list(figures)]).iterrows()
    ]


def _agreement(fit: pd.DataFrame) -> list[dict[str, Any]]:
    names = fit.outcome + (" (" + fit.use + ")" if "use" in fit else "")
    inside = fit.observed.between(fit.lower, fit.upper).groupby(names, sort=False)
    return [
        {"outcome": name, "inside": int(rows.sum()), "rows": len(rows)} for name, rows in inside
    ]


def _parameters(run: Run) -> list[dict[str, Any]]:
    fitted, known = run.parameters.set_index("parameter"), run.study.spec.definition.parameters
    return [
        {
            "name": name,
            "meaning": known[name.partition("[")[0]].meaning,
            "prior": prior,
            "posterior": words.interval(fitted.loc[name], 2) if name in fitted.index else "",
        }
        for name, prior in run.study.spec.parameters.items()
    ]
