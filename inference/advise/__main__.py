"""HPV-ADVISE in the United States: girls against both sexes, and warts in Australia after 2007."""

import numpy as np

import hpvjax
from hpvjax.calibration.ranges import in_range
from hpvjax.calibration.targets import Target
from hpvjax.disease.sequelae import WARTS_ATTRIBUTABLE
from hpvjax.report import words
from hpvjax.report.canvas import COLOURS, DATA, label, legend, panels
from inference.common import Results, at_draws, interval

VACCINES = ("bivalent", "quadrivalent", "nonavalent")
AUSTRALIA = {
    ("female", 12, 20): 92.6,
    ("female", 21, 30): 72.6,
    ("male", 12, 20): 81.8,
    ("male", 21, 30): 51.1,
}
"""The percentage fall in warts among new patients of sexual health clinics, from 2007 to 2011
(Ali et al. 2013)."""

results = Results(__file__)
run = results.fit()
results.plot("fit", "held_back", "incidence", "all_diseases", "herd_effect", "partner_rates")
run.parameters.to_csv(results.out / "parameters.csv", index=False, float_format="%.4g")


def range_rows(fitted):
    """Rows on the ranges of the `fitted` data that the simulator's runs miss."""
    runs = run.posterior["checks"]
    width = run.study.spec.fit.lhs.range_width
    by_target = [
        in_range(Target.of(name, run.study), runs[name].values, width)
        for name in fitted.outcome.unique()
    ]
    outside = ~np.hstack(by_target)  # By run of the simulator and row of the data.
    rest = ~(fitted.hpv_type.eq("11") | fitted.outcome.eq("cervical_cancer_type_share"))
    missed = outside.sum(axis=1)
    yield (
        "Ranges that a run misses: median, and fewest",
        f"{np.median(missed):g}, {missed.min()}",
        "",
    )
    inside = (~outside[:, rest].any(axis=1)).sum()
    yield "Sets inside all ranges but HPV11's and the type shares'", f"{inside}", ""
    yield "Runs in which HPV11 dies out", f"{int((~runs.circulating.sel(hpv_type=11)).sum())}", ""


def fit_rows():
    """Rows on the size of the calibration, and on how well it fits."""
    checks = run.record["diagnostics"]
    fit = run.fit.assign(inside=run.fit.observed.between(run.fit.lower, run.fit.upper))
    surveys = fit.query("outcome in ('ever_had_sex', 'partners_past_year', 'prevalence')")
    registry = fit.query("outcome == 'cervical_cancer_incidence' and 25 <= age_lo <= 75")
    error = (registry["median"] / registry.observed - 1).abs().max()
    uses = fit.use.value_counts()
    yield "Parameters", f"{len(run.parameters)}", "88"
    yield "Targets", ", ".join(f"{count} {use}" for use, count in uses.items()), "782"
    yield "Person-years of calibration", f"{checks['person_years']:.2g}", "2e13"
    yield "Survey cells in their intervals", f"{surveys.inside.sum()} of {len(surveys)}", ""
    yield "Largest error in the registry, 25-79", f"{error:.1%}", ""
    yield "Sets inside all ranges", f"{checks['sets_in_ranges']} of {checks['checks']}", "50"
    yield from range_rows(fit.query("use == 'fitted'"))
    for (use, outcome), rows in fit.groupby(["use", "outcome"]):
        yield f"In their intervals: {outcome}, {use}", f"{rows.inside.sum()} of {len(rows)}", ""


def scenario_rows():
    """Rows on each scenario's herd effect in men, and on the disease that it averts."""
    summary = run.summary.set_index(["scenario", "outcome"])[["median", "lower", "upper"]]
    men = run.projections.query(
        "outcome == 'unvaccinated_prevalence' and sex == 'male' and hpv_type == '16/18' "
        "and age_lo == 20 and year == 2046"
    ).set_index("scenario")[["median", "lower", "upper"]]
    programmes = [f"{who}_{vaccine}" for vaccine in VACCINES for who in ("girls", "both")]
    for name in ("no_vaccination", *programmes):
        yield (
            f"`{name}`: HPV16/18 in unvaccinated men of 20-24 in 2046, %",
            words.interval(100 * men.loc[name], 2),
            "",
        )
        for outcome, name_and_unit, unit in (
            ("all_cancer", "cancers, thousands", 1e3),
            ("warts", "warts, millions", 1e6),
        ):
            if name != "no_vaccination":
                averted = summary.loc[name, f"{outcome}_cases_averted"] / unit
                yield f"`{name}`: averted by 2086, {name_and_unit}", words.interval(averted), ""


def australia():
    """Rows on the fall in warts under Australia's programme, by the fitted US model. Also plot it.

    Under 35, warts are taken to follow infections with HPV6 and HPV11.
    """
    plan = hpvjax.build_plan(results.folder / "australia.toml", "australia")

    def warts_remaining(model):
        """Warts as a percentage of those before 2007, by group of `AUSTRALIA` and year."""
        # Each draw gets a seed of its own, from the digits of one of its parameters.
        seed = int(1e9 * model.parameters["casual_acts"]) % 2**32
        infections = hpvjax.simulate_network(model, plan, people=200_000, seed=seed).infections
        infections = infections.sel(hpv_type=[6, 11]).sum("hpv_type")
        by_group = np.array(
            [infections.sel(sex=sex, age=slice(lo, hi)).sum("age") for sex, lo, hi in AUSTRALIA]
        )
        before = by_group[:, : plan.years.index(2007)].mean(axis=1, keepdims=True)
        return 100 * (1 + WARTS_ATTRIBUTABLE * (by_group / before - 1))

    draws = at_draws(run, warts_remaining, 20)
    figure, axes = panels(4, 4)
    for index, (sex, lo, hi) in enumerate(AUSTRALIA):
        panel = axes[index]
        fall = AUSTRALIA[sex, lo, hi]
        lower, median, upper = np.quantile(draws[:, index], [0.025, 0.5, 0.975], axis=0)
        panel.fill_between(plan.years, lower, upper, color=COLOURS[1], alpha=0.2, lw=0)
        panel.plot(plan.years, median, color=COLOURS[1], label="Model: median and 95% interval")
        panel.plot(2011, 100 - fall, "o", color=DATA, label="Clinics (Ali et al. 2013)")
        panel.set(ylim=(0, 120), xticks=plan.years[1::3])
        label(panel, f"{sex.capitalize()}s, {lo}-{hi}", "Year", "Warts, % of before")
        modelled_fall = 100 - draws[:, index, plan.years.index(2011)]
        yield (
            f"Australia: fall in warts by 2011, {sex}s {lo}-{hi}, %",
            interval(modelled_fall),
            f"{fall}",
        )
    legend(figure, axes[0])
    figure.savefig(results.out / "australia.png", dpi=80)


results.finish([*fit_rows(), *scenario_rows(), *australia()])
