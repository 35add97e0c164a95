"""The natural history of 13 types, in two cycles of a survey: `python -m inference.baussano`."""

import numpy as np
import pandas as pd

import hpvjax
from hpvjax.models.baussano.clearance import fit_clearance
from hpvjax.report.canvas import COLOURS, DATA, label, legend, panels
from inference.common import Results, at_draws, interval

YEARS, AGES = np.array([0.5, 1.5, 3]), [(age, age + 4) for age in range(20, 60, 5)]

results = Results(__file__)
run = results.fit()
cycles = [results.fit(f"cycle_{years}") for years in ("2003_2004", "2005_2006")]
results.plot("fit", "infection")
contrast = hpvjax.contrast(*cycles)
contrast.to_csv(results.out / "contrast.csv", index=False, float_format="%.3g")

table = pd.read_csv(results.folder / "published_clearance.csv")
published = 12 * table.iloc[:, 2:].to_numpy()
misfit = np.abs(fit_clearance(YEARS, published).rate(YEARS) - published).max() / 12

draws, types = run.draws(2000), run.study.spec.types
a, b = (draws[[f"{name}[16]"]].to_numpy() for name in ("clearance", "clearance_decay"))
durations = np.linspace(0, 5, 51)
cleared = -100 * np.expm1(a / b * np.expm1(-b * durations))
plan = hpvjax.build_plan(run.study, "girls_40")
young = at_draws(
    run, lambda m: hpvjax.time_course(m, plan).prevalence("16", "female", [(15, 34)]), 100
)
baseline = at_draws(run, lambda m: hpvjax.equilibrium(m).prevalence("16", "female", AGES))
retest = at_draws(run, lambda m: hpvjax.retest_prevalence(m, "16", AGES))

figure, axes = panels(4, 2)
middles = np.mean(AGES, axis=1) + 0.5
for each, x, values, colour, name in (
    (axes[0], durations, cleared, COLOURS[1], None),
    (axes[1], middles, 100 * baseline, COLOURS[1], "All women"),
    (axes[1], middles, 100 * retest, COLOURS[2], "Negative three years before"),
):
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    each.fill_between(x, lower, upper, color=colour, alpha=0.2, lw=0)
    each.plot(x, median, color=colour, label=name)
axes[0].plot(2, 90, "o", color=DATA)
label(axes[0], "HPV16 cleared (the dot is the paper's)", "Years since infection", "%")
label(axes[1], "HPV16 at a first and a second test", "Age at the first", "Prevalence (%)")
axes[1].set_ylim(bottom=0)
axes[1].legend(frameon=False, fontsize=8)
for each, name in zip(axes[2:], ("transmission", "immunity"), strict=True):
    for shift, (cycle, years) in enumerate(zip(cycles, ("2003-2004", "2005-2006"), strict=True)):
        values = cycle.draws(2000)[[f"{name}[{hpv}]" for hpv in types]]
        lower, median, upper = 100 * np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        place, bars = np.arange(len(types)) + 0.3 * shift - 0.15, [median - lower, upper - median]
        each.errorbar(place, median, bars, fmt="o", ms=3, color=COLOURS[3 + shift], label=years)
    each.set_xticks(range(len(types)), types)
    each.set_ylim(0, 100)
    label(each, f"{name.capitalize()}: medians and quartiles", "HPV type", "%")
legend(figure, axes[2])
figure.savefig(results.out / "natural_history.png", dpi=80)

differ = (contrast.lower > 0) | (contrast.upper < 0)
results.finish(
    [
        (
            "HPV16: transmission a partnership, %",
            interval(100 * draws["transmission[16]"]),
            "about 80",
        ),
        ("HPV16: women who become immune, %", interval(100 * draws["immunity[16]"]), "about 20"),
        ("HPV16: cleared within two years, %", interval(cleared[:, 20]), "about 90"),
        ("Mixing by age", interval(draws["age_mixing"]), "0.2 to 0.4"),
        ("Mixing by level", interval(draws["level_mixing"]), "0.2 to 0.4"),
        ("HPV16 in women 15-34 before vaccination, %", interval(100 * young[:, 0]), "1; or 8"),
        (
            "Its fall in the long run with 40% of girls vaccinated, %",
            interval(100 * (1 - young[:, -1] / young[:, 0])),
            "91; or 48 (the IARC model, 2018)",
        ),
        (
            "Parameters whose 95% contrast between the cycles leaves out 0",
            f"{differ.sum()} of {len(contrast)}",
            "",
        ),
        (
            "Parameters that differ by Mann-Whitney at 0.05",
            f"{(contrast.mann_whitney_p < 0.05).sum()} of {len(contrast)}",
            "Many, between Italy and Sweden",
        ),
        ("Largest error of curves fitted to Table 1's 26 rows, a month", f"{misfit:.4f}", ""),
    ]
)
