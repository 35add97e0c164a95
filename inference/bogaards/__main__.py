"""Lifetime risk and herd immunity in the Netherlands: `python -m inference.bogaards`."""

from hpvjax.report.words import interval, percent
from inference.common import Results

PUBLISHED = {
    ("16", "no_vaccination"): "0.46 (0.35 to 0.54)",
    ("16", "girls_50"): "0.37 (0.26 to 0.46)",
    ("18", "no_vaccination"): "0.40 (0.32 to 0.46)",
    ("18", "girls_50"): "0.31 (0.22 to 0.36)",
}
"""The lifetime risk of infection in unvaccinated women, by type and scenario."""

results = Results(__file__)
run = results.fit()
results.plot("lifetime_risk", "force_of_infection", "infection", "fit")

youngest = run.cohorts.query("birth_year == 2030 and outcome != 'force_of_infection'")
youngest = youngest.set_index(["outcome", "hpv_type", "scenario"])
rows = []
for (hpv, scenario), published in PUBLISHED.items():
    name = f"HPV{hpv}, `{scenario}`: lifetime risk, unvaccinated"
    averaged = youngest.loc["lifetime_risk_unvaccinated_averaged", hpv, scenario]
    rows.append((f"{name}, by the paper's formula", interval(averaged, 2), published))
    exact = youngest.loc["lifetime_risk_unvaccinated", hpv, scenario]
    rows.append(("The same, exact", interval(exact, 2), ""))
for scenario in ("girls_50", "girls_50_waning"):
    for kind in ("direct", "indirect"):
        row = youngest.loc[f"{kind}_protection", "16", scenario]
        rows.append((f"HPV16, `{scenario}`: {kind} protection, %", percent(row), ""))
for coverage in (30, 50, 70, 90):
    gain = youngest.loc["indirect_protection", "16", f"girls_{coverage}"][
        ["median", "lower", "upper"]
    ]
    name = f"HPV16, {coverage}% coverage: first infections averted in the unvaccinated, % of all"
    rows.append((name, percent(gain * (1 - coverage / 100)), "For cancer, highest at 50-70%"))
results.finish(rows)
