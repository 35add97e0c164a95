"""Lifetime risk and herd immunity in the Netherlands: `python -m inference.bogaards`."""

from hpvjax.report.words import interval, percent
from inference.common import Results

PUBLISHED = {
    ("16", "no_vaccination"): "0.46 (0.35 to 0.54)",
    ("16", "girls_50"): "0.37 (0.26 to 0.46)",
    ("18", "no_vaccination"): "0.40 (0.32 to 0.46)",
    ("18", "girls_50"): "0.31 (0.22 to 0.36)",
}

results = Results(__file__)
run = results.fit()
results.plot("lifetime_risk", "force_of_infection", "infection", "fit")

last = run.cohorts.query("birth_year == 2030 and outcome != 'force_of_infection'")
of = last.set_index(["outcome", "hpv_type", "scenario"]).loc
rows = []
for (hpv, scenario), published in PUBLISHED.items():
    name = f"HPV{hpv}, `{scenario}`: lifetime risk, unvaccinated"
    averaged = of["lifetime_risk_unvaccinated_averaged", hpv, scenario]
    rows.append((f"{name}, by the paper's formula", interval(averaged, 2), published))
    rows.append(
        ("The same, exact", interval(of["lifetime_risk_unvaccinated", hpv, scenario], 2), "")
    )
for scenario in ("girls_50", "girls_50_waning"):
    for part in ("direct", "indirect"):
        row = of[f"{part}_protection", "16", scenario]
        rows.append((f"HPV16, `{scenario}`: {part} protection, %", percent(row), ""))
for coverage in (30, 50, 70, 90):
    gain = of["indirect_protection", "16", f"girls_{coverage}"][["median", "lower", "upper"]]
    name = f"HPV16, {coverage}% coverage: first infections averted in the unvaccinated, % of all"
    rows.append((name, percent(gain * (1 - coverage / 100)), "For cancer, highest at 50-70%"))
results.finish(rows)
