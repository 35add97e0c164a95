"""Plots of projections."""

import itertools

import pandas as pd
from matplotlib.figure import Figure

from hpvjax.analysis.series import ELIMINATION
from hpvjax.io.run_folder import Run
from hpvjax.report.canvas import DATA, PEOPLE, label, legend, panels, scenario_bands
from hpvjax.report.words import age_group
from hpvjax.spec.terms import SEXES


def _outcome(run: Run, outcome: str) -> pd.DataFrame:
    return run.projections[run.projections.outcome == outcome]


def incidence(run: Run) -> Figure:
    figure, (axes,) = panels(1, 1, height=4.2)
    scenario_bands(axes, run, _outcome(run, "cervical_cancer_asr"), "year")
    title = f"Cervical cancer incidence from HPV {', '.join(run.study.spec.types)}"
    if run.study.spec.covers_all_cancer:
        title = "Cervical cancer incidence"
        axes.axhline(ELIMINATION, color=DATA, ls=":", lw=1)
        corner = {"xycoords": ("axes fraction", "data"), "ha": "right", "va": "bottom"}
        axes.annotate("Elimination threshold", (1, ELIMINATION), fontsize=9, **corner)  # type: ignore[arg-type]
    label(axes, title, "Year", "Cases per 100,000 women, standardised")
    legend(figure, axes)
    return figure


def infection(run: Run) -> Figure:
    """The headline of a model without cancer."""
    figure, (axes,) = panels(1, 1, height=4.2)
    rows = _outcome(run, "overall_prevalence")
    scenario_bands(axes, run, rows, "year", 100)
    ages = age_group(rows.age_lo.iloc[0], rows.age_hi.iloc[0])
    label(axes, f"Women {ages} with any of the modelled types", "Year", "Prevalence (%)")
    legend(figure, axes)
    return figure


def cancer(run: Run) -> Figure:
    titles = {
        "cervical_cancer_cases": "Cases a year",
        "cervical_cancer_deaths": "Deaths a year",
        "cervical_cancer_cases_averted": "Cases averted, cumulative",
    }
    return _counts(run, titles)


def screening(run: Run) -> Figure:
    titles = {
        "abnormal_smears": "Abnormal smears a year",
        "colposcopies": "Colposcopies a year",
        "cin23_found": "CIN2/3 found a year",
        "treatments": "Treatments a year",
        "figo1_cancers": "Cancers found in FIGO 1",
        "figo2_cancers": "Cancers found in FIGO 2+",
    }
    return _counts(run, titles)


def _counts(run: Run, titles: dict[str, str]) -> Figure:
    titles = {key: title for key, title in titles.items() if len(_outcome(run, key))}
    figure, axes = panels(len(titles), 3)
    for each, (outcome, title) in zip(axes, titles.items(), strict=True):
        scenario_bands(each, run, _outcome(run, outcome), "year")
        each.yaxis.set_major_formatter("{x:,.6g}")
        label(each, title, "Year")
    legend(figure, axes[0])
    return figure


def prevalence(run: Run) -> Figure:
    return by_type_and_sex(run, "prevalence")


def by_type_and_sex(run: Run, outcome: str, who: str = "") -> Figure:
    """In the age group nearest 22, where infection is commonest."""
    rows, types = _outcome(run, outcome), run.study.spec.types
    groups = set(zip(rows.age_lo, rows.age_hi, strict=True))
    lo, hi = min(sorted(groups), key=lambda ages: abs(ages[0] - 22) + abs(min(ages[1], 99) - 22))
    rows = rows[(rows.age_lo == lo) & (rows.age_hi == hi)]
    figure, axes = panels(
        len(types) * len(SEXES), 3 if len(types) == 6 else max(min(len(types), 4), 2), height=2.3
    )
    for each, (sex, hpv_type) in zip(axes, itertools.product(SEXES, types), strict=True):
        own = rows[(rows.sex == sex) & (rows.hpv_type == hpv_type)]
        scenario_bands(each, run, own, "year", 100)
        label(
            each,
            f"HPV {hpv_type}\n{who}{PEOPLE[sex]} {age_group(lo, hi)}",
            "Year",
            "Prevalence (%)",
        )
    legend(figure, axes[0])
    return figure


def coverage(run: Run) -> Figure:
    """Among adolescents, with any survey's figures for those ages."""
    rows = _outcome(run, "vaccination_coverage").query("age_lo == 13 and age_hi == 17")
    figure, axes = panels(len(SEXES), 2)
    for each, sex in zip(axes, SEXES, strict=True):
        scenario_bands(each, run, rows[rows.sex == sex], "year", 100)
        for table in run.scenarios.coverage_tables.values():
            inside = table[(table.sex == sex) & (table.age_lo >= 13) & (table.age_hi <= 17)]
            years = (inside.year_lo + inside.year_hi) / 2
            each.plot(years, 100 * inside.coverage, "o", color=DATA, ms=3, label="Survey")
        each.set_ylim(0, 100)
        label(each, f"Vaccinated, {sex}s 13-17", "Year", "%")
    legend(figure, axes[0])
    return figure
