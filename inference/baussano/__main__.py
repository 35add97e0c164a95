"""The natural history of 13 types, in two cycles of a survey: `python -m inference.baussano`."""

import numpy as np
import pandas as pd

import hpvjax
from hpvjax.models.baussano.clearance import fit_clearance
from hpvjax.report.canvas import COLOURS, DATA, label, legend, panels
from inference.common import Results, at_draws, interval

YEARS = np.array([0.5, 1.5, 3])
"""The times since infection at which the published rates of clearance are taken."""

AGES = [(age, age + 4) for age in range(20, 60, 5)]

results = Results(__file__)
run = results.fit()
cycles = [results.fit(f"cycle_{years}") for years in ("2003_2004", "2005_2006")]
results.plot("fit", "infection")
contrast = hpvjax.contrast(*cycles)
contrast.to_csv(results.out / "contrast.csv", index=False, float_format="%.3g")

table = pd.read_csv(results.folder / "published_clearance.csv")
published = 12 * table.iloc[:, 2:].to_numpy()
misfit = np.abs(fit_clearance(YEARS, published).rate(YEARS) - published).max() / 12

draws = run.draws(2000)
types = run.study.spec.types
# Clearance falls with the time t since infection, as a * exp(-b t). So the share that has cleared
# is 1 - exp(-(a / b) (1 - exp(-b t))).
initial_rate = draws[["clearance[16]"]].to_numpy()
decay = draws[["clearance_decay[16]"]].to_numpy()
durations = np.linspace(0, 5, 51)
two_years = np.abs(durations - 2).argmin()
cleared = -100 * np.expm1(initial_rate / decay * np.expm1(-decay * durations))

plan = hpvjax.build_plan(run.study, "girls_40")
young = at_draws(
    run, lambda model: hpvjax.time_course(model, plan).prevalence("16", "female", [(15, 34)]), 100
)
baseline = at_draws(run, lambda model: hpvjax.equilibrium(model).prevalence("16", "female", AGES))
retest = at_draws(run, lambda model: hpvjax.retest_prevalence(model, "16", AGES))

figure, (clearance_panel, retest_panel, *cycle_panels) = panels(4, 2)
middles = np.mean(AGES, axis=1) + 0.5
for panel, x, values, colour, name in (
    (clearance_panel, durations, cleared, COLOURS[1], None),
    (retest_panel, middles, 100 * baseline, COLOURS[1], "All women"),
    (retest_panel, middles, 100 * retest, COLOURS[2], "Negative three years before"),
):
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    panel.fill_between(x, lower, upper, color=colour, alpha=0.2, lw=0)
    panel.plot(x, median, color=colour, label=name)
clearance_panel.plot(2, 90, "o", color=DATA)
label(clearance_panel, "HPV16 cleared (the dot is the paper's)", "Years since infection", "%")
label(retest_panel, "HPV16 at a first and a second test", "Age at the first", "Prevalence (%)")
retest_panel.set_ylim(bottom=0)
retest_panel.legend(frameon=False, fontsize=8)
for panel, name in zip(cycle_panels, ("transmission", "immunity"), strict=True):
    for shift, (cycle, years) in enumerate(zip(cycles, ("2003-2004", "2005-2006"), strict=True)):
        values = cycle.draws(2000)[[f"{name}[{hpv}]" for hpv in types]]
        lower, median, upper = 100 * np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        place = np.arange(len(types)) + 0.3 * shift - 0.15
        bars = [median - lower, upper - median]
        panel.errorbar(place, median, bars, fmt="o", ms=3, color=COLOURS[3 + shift], label=years)
    panel.set_xticks(range(len(types)), types)
    panel.set_ylim(0, 100)
    label(panel, f"{name.capitalize()}: medians and quartiles", "HPV type", "%")
legend(figure, cycle_panels[0])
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
        ("HPV16: cleared within two years, %", interval(cleared[:, two_years]), "about 90"),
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
