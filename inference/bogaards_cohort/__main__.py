"""Cervical cancer in Dutch birth cohorts: `python -m inference.bogaards_cohort`."""

import pandas as pd

from hpvjax.report.words import age_group, interval, number, percent
from inference.common import Results

PUBLISHED = {
    ("girls_50", "cancer_reduction"): "47",
    ("girls_50", "share_averted_indirectly"): "about 25",
    ("no_vaccination", "positive_per_screen"): "3.4 in POBASCAM (not fitted)",
    ("no_vaccination", "cin23_per_screen"): "0.64 in 2003 (fitted); 1.0 in 2009",
}
NAMES = {
    "cancers": "lifetime risk of cervical cancer",
    "cancer_reduction": "fall in that risk",
    "share_averted_indirectly": "cases averted that are in unvaccinated women",
    "figo1_share": "cancers found in FIGO 1",
    "positive_per_screen": "screens that are abnormal",
    "cin23_per_screen": "screens that lead to a finding of CIN2/3",
}
WITHOUT_VACCINATION = ("cancers", "figo1_share", "positive_per_screen", "cin23_per_screen")
WITH_VACCINATION = ("cancers", "cancer_reduction", "share_averted_indirectly")

results = Results(__file__)
run = results.fit()
results.plot("cancer_risk", "cancer_hazard", "incidence", "screening", "fit")

youngest = run.lifetimes.query("birth_year == 2030 and status == 'all'")
rows = []
for scenario, outcomes in youngest.groupby("scenario", sort=False):
    for outcome in WITHOUT_VACCINATION if scenario == "no_vaccination" else WITH_VACCINATION:
        row = outcomes.set_index("outcome").loc[outcome]
        simulated = f"{number(100 * row.simulated)} ± {number(100 * row.monte_carlo_error, 2)}"
        text = f"{percent(row)}; simulated {simulated}"
        published = PUBLISHED.get((scenario, outcome), "")
        rows.append((f"`{scenario}`: {NAMES[outcome]}, %", text, published))

before = run.projections.query("outcome == 'cervical_cancer_incidence'").drop_duplicates("age_lo")
held_back = pd.read_csv(results.folder / "cancer_incidence_held_back.csv")
for _, row in before.merge(held_back[["age_lo", "incidence_per_100k"]]).iterrows():
    name = f"Cancers per 100,000 at {age_group(row.age_lo, row.age_hi)}"
    rows.append(
        (name, interval(row, 2), f"{row.incidence_per_100k:.1f} in the registry (not fitted)")
    )
results.finish(rows)
