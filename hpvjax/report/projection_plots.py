"""Plots of projections."""

import itertools
import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpvjax.io.folders.run_folder import Run
from hpvjax.outcomes.series import ELIMINATION
from hpvjax.report.canvas import (
    DATA,
    MOST_BANDS,
    PEOPLE,
    label,
    legend,
    mark_counts,
    panels,
    scenario_bands,
)
from hpvjax.report.styles import series_style
from hpvjax.report.words import age_group
from hpvjax.schema.terms import SEXES

SURVEY_MARKERS = "oxs+^vD*<>"


def _outcome(run: Run, outcome: str) -> pd.DataFrame:
    return run.projections[run.projections.outcome == outcome]


def _headline(
    run: Run, rows: pd.DataFrame, title: str, unit: str, scale: float = 1
) -> tuple[Figure, list[Axes]]:
    """Every scenario with its interval. Many are shared among panels that have one scale."""
    names = [scenario.name for scenario in run.scenarios.entries]
    count = math.ceil(len(names) / MOST_BANDS)
    per_panel = math.ceil(len(names) / count)
    figure, axes = panels(count, 2, height=4.2 if count == 1 else 3.2)
    for index, each in enumerate(axes):
        first = index * per_panel
        shown = names[first : first + per_panel]
        scenario_bands(each, run, rows, "year", scale, names=shown)
        part = f"\nScenarios {first + 1} to {first + len(shown)}" if count > 1 else ""
        label(each, title + part, "Year", unit)
    highest = max(each.get_ylim()[1] for each in axes)
    for each in axes:
        each.set_ylim(top=highest)
    legend(figure, axes)
    return figure, axes


def incidence(run: Run) -> Figure:
    spec = run.study.spec
    title = "Cervical cancer incidence"
    if not spec.covers_all_cancer:
        title += f" from HPV {', '.join(spec.types)}"
    rows = _outcome(run, "cervical_cancer_asr")
    figure, axes = _headline(run, rows, title, "Cases per 100,000 women, standardised")
    if spec.covers_all_cancer:
        for each in axes:
            _mark_elimination(each)
    return figure


def _mark_elimination(axes: Axes) -> None:
    axes.set_ylim(top=max(axes.get_ylim()[1], 1.15 * ELIMINATION))
    axes.axhline(ELIMINATION, color=DATA, ls=":", lw=1)
    axes.annotate(
        "Elimination threshold",
        (1, ELIMINATION),
        xycoords=("axes fraction", "data"),
        ha="right",
        va="bottom",
        fontsize=9,
    )


def infection(run: Run) -> Figure:
    """The headline of a model without cancer."""
    rows = _outcome(run, "overall_prevalence")
    ages = age_group(rows.age_lo.iloc[0], rows.age_hi.iloc[0])
    title = f"Women {ages} with any of the modelled types"
    figure, _ = _headline(run, rows, title, "Prevalence (%)", scale=100)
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
        mark_counts(each)
        label(each, title, "Year")
    legend(figure, axes[0])
    return figure


def prevalence(run: Run) -> Figure:
    return by_type_and_sex(run, "prevalence")


def plotted_ages(run: Run, outcome: str) -> tuple[float, float]:
    """Of an outcome's age groups, the one nearest 22, where infection is commonest."""
    rows = _outcome(run, outcome)
    groups = set(zip(rows.age_lo, rows.age_hi, strict=True))
    return min(sorted(groups), key=lambda ages: abs(ages[0] - 22) + abs(min(ages[1], 99) - 22))


def by_type_and_sex(run: Run, outcome: str, who: str = "") -> Figure:
    rows, types = _outcome(run, outcome), run.study.spec.types
    lo, hi = plotted_ages(run, outcome)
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
    """Among adolescents, with any table's figures within those ages."""
    rows = _outcome(run, "vaccination_coverage").query("age_lo == 13 and age_hi == 17")
    surveys = _adolescent_surveys(run)
    figure, axes = panels(len(SEXES), 2)
    for each, sex in zip(axes, SEXES, strict=True):
        scenario_bands(each, run, rows[rows.sex == sex], "year", 100)
        for index, (name, survey) in enumerate(surveys.items()):
            own = survey[survey.sex == sex]
            turn, place = divmod(index, len(SURVEY_MARKERS))
            each.plot(
                (own.year_lo + own.year_hi) / 2,
                100 * own.coverage,
                SURVEY_MARKERS[place],
                color=series_style(turn - 1).colour if turn else DATA,
                ms=4,
                label=name,
            )
        each.set_ylim(0, 100)
        label(each, f"Vaccinated, {sex}s 13-17", "Year", "%")
    legend(figure, axes)
    return figure


def _adolescent_surveys(run: Run) -> dict[str, pd.DataFrame]:
    """By their names in the legend. A row for ages 14-15 is no observation of ages 13-17."""
    tables = run.scenarios.coverage_tables
    surveys = {}
    for file, table in tables.items():
        inside = table[(table.age_lo >= 13) & (table.age_hi <= 17)]
        source = f"Survey in {file}" if len(tables) > 1 else "Survey"
        for (lo, hi), rows in inside.groupby(["age_lo", "age_hi"]):
            surveys[f"{source}, ages {age_group(lo, hi)}"] = rows
    return surveys
