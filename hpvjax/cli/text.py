"""What the commands print."""

from pathlib import Path
from typing import Any

import pandas as pd

from hpvjax.io.folders.run_folder import REPORT, Run
from hpvjax.report import words
from hpvjax.schema.derived.coverage_words import coverage_in_words
from hpvjax.schema.derived.effective_coverage import effective_coverage
from hpvjax.schema.derived.scenario_words import programme_in_words, scenario_in_words
from hpvjax.schema.study import Study


def run_summary(run: Run, folder: Path) -> str:
    lines = [f"{run.study.spec.name}: {words.status(run)}", *run.record["warnings"]]
    lines += [*run.study.borrowed, ""]
    spec = run.study.spec
    lines.append(f"Medians, with {words.spread(run)}.")
    if spec.has_cancer:
        lines.append("Incidence is standardised, per 100,000 women a year.")
    if spec.cancer_share < 1:
        lines.append(f"Cancers are those from HPV {', '.join(spec.types)} alone.")
    for scenario, findings in words.findings(run).iterrows():
        lines += ["", str(scenario), *(f"  {name}: {value}" for name, value in findings.items())]
    return "\n".join([*lines, "", f"Report: {folder / REPORT}"])


def study_summary(study: Study, warnings: int) -> str:
    """What was understood of a study. `warnings` is how many are printed after it."""
    spec = study.spec
    fitted = sum(prior.distribution != "fixed" for prior in spec.parameters.values())
    published = sum(
        not {name, name.partition("[")[0]} & set(spec.priors) for name in spec.parameters
    )
    lines = [
        f"{spec.name}: {_verdict(warnings)}",
        *_figures(study),
        f"Model: {spec.model}, for HPV {', '.join(spec.types)}",
        f"Parameters: {fitted} to fit, {len(spec.parameters) - fitted} fixed"
        + f"; {published} have the model's own priors" * bool(published),
        f"Fit: {spec.fit.method}, {spec.fit.chains} chains of {spec.fit.draws} draws, "
        f"seed {spec.fit.seed}",
        "Tables:",
    ]
    for name, table in study.tables.items():
        use = f"; {spec.targets[name].likelihood} target" if name in spec.targets else ""
        use += ", held back" * (name in spec.targets and spec.targets[name].held_back)
        lines.append(f"  {name}: {_extent(table)}{use}")
    years, catalogue = spec.projection, study.scenarios.catalogue
    lines += spec.engine.summary(spec)
    if spec.engine.simulates_visits and spec.engine.screening_ages(spec) is None:
        lines += [f"  {programme_in_words(each, catalogue)}" for each in spec.programmes] or [
            "  no screening"
        ]
    lines.append(f"Scenarios, {years.start}-{years.end}, from {years.draws} draws:")
    for scenario in study.scenarios.entries:
        coverage = effective_coverage(study, study.scenarios, scenario)
        lines += [
            f"  {scenario.name}",
            *(f"    {line}" for line in scenario_in_words(scenario, catalogue)),
            f"    Effective coverage. {coverage_in_words(coverage)}",
        ]
    if spec.vaccination_history:
        lines.append(f"Data with years are fitted through the scenario {spec.vaccination_history}.")
    return "\n".join([*lines, *study.borrowed])


def _verdict(warnings: int) -> str:
    if warnings == 0:
        return "no fault found."
    count = "the warning" if warnings == 1 else f"the {warnings} warnings"
    return f"it can be run, but read {count}."


def _figures(study: Study) -> list[str]:
    """What someone who knows the country can tell at a glance to be right or wrong."""
    figures = study.figures
    years = study.spec.projection
    life_expectancy = figures["life_expectancy"]
    lines = [
        f"People: {figures['people']:,.0f} in {years.start}, "
        f"of whom {figures['share_female']:.0%} are female "
        f"and {figures['share_under_15']:.0%} are under 15; "
        f"{figures['people_at_end']:,.0f} in {years.end}",
        f"Life expectancy at birth: {life_expectancy['female']:.1f} years for women, "
        f"and {life_expectancy['male']:.1f} for men",
    ]
    if "cancers_a_year" in figures:
        lines.append(
            f"Cervical cancer, from the table: {figures['cancers_a_year']:,.0f} cancers a year; "
            f"a standardised incidence of {figures['standardised_incidence']:.1f} per 100,000 "
            "women by the WHO's standard, "
            f"or {figures['standardised_incidence_segi']:.1f} by Segi's"
        )
    elif study.spec.has_cancer:
        lines.append("Cervical cancer: no table of incidence, so its level is known only once run")
    return lines


def _extent(table: pd.DataFrame) -> str:
    parts = [f"{len(table)} rows"]
    if "sex" in table:
        parts.append(" and ".join(sorted(set(table.sex))))
    if "age_lo" in table:
        parts.append(f"ages {words.age_group(table.age_lo.min(), table.age_hi.max())}")
    if "year_lo" in table:
        parts.append(f"years {table.year_lo.min()}-{table.year_hi.max()}")
    return ", ".join(parts)


def fit_summary(fit: dict[str, Any]) -> str:
    kind = f", {fit['partnerships']} partnerships" if "partnerships" in fit else ""
    state = "" if fit["converged"] else " (not converged)"
    lines = [
        f"{fit['sex']}{kind}: {fit['model']}, log-likelihood {fit['log_likelihood']:.2f}{state}"
    ]
    if "aic" in fit:
        lines.append(f"  AIC: {fit['aic']:.1f}, from {fit['people']:,.0f} people")
    if test := fit.get("likelihood_ratio"):
        chance = f"= {test['p_value']:.2g}" if test["p_value"] > 1e-16 else "< 1e-16"
        lines.append(
            f"  against the {test['against']}: likelihood ratio {test['statistic']:.1f} "
            f"on {test['df']} degrees of freedom, p {chance}"
        )
    for name, value in fit["parameters"].items():
        lines.append(
            f"  {name:<16}{value:>10.5g}  standard error {fit['standard_errors'][name]:.2g}"
        )
    if "median_age" in fit:
        age = fit["median_age"]
        lines.append(f"  median age: {'not reached' if age is None else f'{age:.2f}'}")
    else:
        gaps = ", ".join(f"{gap:+.1f} at {ages}" for ages, gap in fit["mean_age_gap"].items())
        lines.append(f"  partner's age minus own, on average: {gaps}")
    return "\n".join(lines)


def debut_ranking(fits: list[dict[str, Any]]) -> str:
    table = pd.DataFrame(fits).sort_values(["sex", "aic"])
    table["behind"] = table.aic - table.groupby("sex").aic.transform("min")
    lines = ["By AIC, with each model's distance from the best:"]
    for sex, rows in table.groupby("sex"):
        ranked = ", ".join(f"{row.model} {row.behind:.1f}" for row in rows.itertuples())
        lines.append(f"  {sex}: {ranked}")
    return "\n".join(lines)


def threshold_summary(result: dict[str, Any]) -> str:
    value = result["threshold"]
    line = f"x* = {value:.2f}"
    if "lower" in result:
        line += f" ({result['lower']:.2f} to {result['upper']:.2f}, 95% of {result['draws']} draws)"
    if not result["enough"]:
        meaning = (
            "Today's screening is not enough: cancer rises even if vaccinated women keep it all."
        )
    elif value == 0:
        meaning = "Cancer does not rise, even if vaccinated women give up screening."
    else:
        meaning = f"Cancer rises if vaccinated women keep under {value:.0%} of today's screening."
    if 0 < (chance := result.get("chance_enough", 0)) < 1:
        meaning += f" Today's screening is enough in {chance:.0%} of the draws."
    return f"{line}\n{meaning}"
