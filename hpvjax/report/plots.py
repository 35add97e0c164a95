"""Every plot of the report, by name."""

from matplotlib.figure import Figure

from hpvjax.io.folders.analysis_folder import Analysis
from hpvjax.io.folders.run_folder import Run
from hpvjax.registry import TARGETS
from hpvjax.report import (
    behaviour_plots,
    cohort_plots,
    decision_plots,
    fit_plots,
    lifetime_plots,
    network_plots,
    population,
    projection_plots,
    sensitivity_plots,
)
from hpvjax.report.canvas import stamp
from hpvjax.schema.errors import InputError, suggest

PLOTS = {
    "incidence": projection_plots.incidence,
    "cancer": projection_plots.cancer,
    "prevalence": projection_plots.prevalence,
    "coverage": projection_plots.coverage,
    "population": population.population,
    "infection": projection_plots.infection,
    "lifetime_risk": cohort_plots.lifetime_risk,
    "force_of_infection": cohort_plots.force_of_infection,
    "cancer_risk": lifetime_plots.cancer_risk,
    "cancer_hazard": lifetime_plots.cancer_hazard,
    "screening": projection_plots.screening,
    "fit": fit_plots.fit,
    "held_back": fit_plots.held_back,
    "all_diseases": network_plots.all_diseases,
    "herd_effect": network_plots.herd_effect,
    "partner_rates": network_plots.partner_rates,
    "behaviour": behaviour_plots.behaviour,
    "priors": fit_plots.priors,
    "chains": fit_plots.chains,
}
OF_ANALYSES = {
    "tornado": ("sensitivity", sensitivity_plots.tornado),
    "profiles": ("profiles", sensitivity_plots.profiles),
    "variance": ("sensitivity", sensitivity_plots.variance),
    "contraction": ("contraction", sensitivity_plots.contraction),
    "prior_shift": ("sensitivity", sensitivity_plots.prior_shift),
    "frontier": ("frontier", decision_plots.frontier),
    "acceptability": ("acceptability", decision_plots.acceptability),
    "allocation": ("allocation", decision_plots.allocation),
    "least_coverage": ("least_coverage", decision_plots.least_coverage),
}
"""With the table that each needs."""


def available(run: Run | Analysis) -> list[str]:
    if isinstance(run, Analysis):
        names = [name for name, (table, _) in OF_ANALYSES.items() if table in run.tables]
        return [name for name in names if name != "variance" or run.record["samples"]]
    lacking = ["infection"] if run.study.spec.has_cancer else ["incidence", "cancer"]
    lacking += ["lifetime_risk", "force_of_infection"] if run.cohorts is None else []
    lacking += ["cancer_risk", "cancer_hazard", "screening"] if run.lifetimes is None else []
    if population.assumed_people(run).empty:
        lacking.append("population")
    spec = run.study.spec
    lacking.append("partner_rates" if spec.engine.uses_surveys else "behaviour")
    if not any(TARGETS[name].fitted_afterwards for name in spec.targets):
        lacking.append("all_diseases")
    if not any(target.held_back for target in spec.targets.values()):
        lacking.append("held_back")
    if "unvaccinated_prevalence" not in set(run.projections.outcome):
        lacking.append("herd_effect")
    return [name for name in PLOTS if name not in lacking]


def plot(run: Run | Analysis, name: str) -> Figure:
    """One of the report's plots, as a Matplotlib figure.

    Of projections: `incidence` and `cancer`, or `infection` for a model without cancer;
    `prevalence`; `coverage`; `population`; and with birth cohorts, `lifetime_risk` and
    `force_of_infection`.
    Of individual women: `cancer_risk`, `cancer_hazard` and `screening`.
    Of a network: `all_diseases`, `herd_effect`, `held_back`, and `partner_rates` for `behaviour`.
    Of the fit: `fit`, `behaviour`, `priors` and `chains`.
    Of an analysis: those of `OF_ANALYSES` whose tables it has.
    """
    if name not in available(run):
        raise InputError(f"this run has no plot '{name}'", suggest(name, available(run)))
    figure = OF_ANALYSES[name][1](run) if isinstance(run, Analysis) else PLOTS[name](run)
    return stamp(figure, run.caveat)
