"""Plots that only a partnership network has."""

import itertools

from matplotlib.figure import Figure

from hpvjax.io.folders.run_folder import Run
from hpvjax.report.canvas import (
    PEOPLE,
    SEX_COLOURS,
    label,
    legend,
    mark_counts,
    middle_age,
    panels,
    scenario_bands,
)
from hpvjax.report.projection_plots import by_type_and_sex
from hpvjax.schema.terms import SEXES


def all_diseases(run: Run) -> Figure:
    counts = [name for name in run.projections.outcome.unique() if name.endswith("_cancer_cases")]
    sites = [name.removesuffix("_cancer_cases") for name in counts]
    sites = [site for site in sites if site not in ("cervical", "all")]
    titles = {"warts_cases": "Warts"} | {
        f"{site}_cancer_cases": f"Cancer of the {site}" for site in sites
    }
    shown = {
        (o, sex): f"{t}, {PEOPLE[sex]}" for (o, t), sex in itertools.product(titles.items(), SEXES)
    }
    shown["adenocarcinoma_cases", "female"] = "Cervical adenocarcinoma"
    shown["all_cancer_cases", "both"] = "All these cancers and the cervix"
    groups = dict(list(run.projections.groupby(["outcome", "sex"])))
    shown = {key: title for key, title in shown.items() if key in groups}
    figure, axes = panels(len(shown), 3, height=2.3)
    for each, (key, title) in zip(axes, shown.items(), strict=True):
        scenario_bands(each, run, groups[key], "year")
        mark_counts(each)
        label(each, title, "Year", "Cases a year")
    legend(figure, axes[0])
    return figure


def herd_effect(run: Run) -> Figure:
    return by_type_and_sex(run, "unvaccinated_prevalence", "unvaccinated ")


def partner_rates(run: Run) -> Figure:
    figure, (axes,) = panels(1, 1, height=3.2)
    kinds = {"new_partners_stated": ("stated", "--"), "new_partners": ("achieved", "-")}
    for (quantity, sex), rows in run.behaviour.groupby(["quantity", "sex"]):
        kind, line = kinds[quantity]
        name = f"{PEOPLE[sex].capitalize()}: {kind}"
        axes.plot(middle_age(rows), rows.fitted, line, color=SEX_COLOURS[sex], label=name)
    label(axes, "New partners", "Age", "A year")
    legend(figure, axes)
    return figure
