"""The screening threshold, with herd immunity and without: `python -m inference.bauch`."""

import pandas as pd

import hpvjax
from inference.common import Results

DYNAMIC_POINTS = [(0.5, 1.0, 1.0), (0.5, 1.3, 2.0), (0.9, 1.1, 2.5), (0.9, 1.5, 3.0)]
"""Each is a coverage (f), a factor of replacement (m), and a factor of oncogenicity (k)."""

results = Results(__file__)
published = pd.read_csv(results.folder / "published_thresholds.csv", index_col=[0, 1, 2]).threshold
error = max(
    abs(hpvjax.screening_threshold(*point).threshold - threshold)
    for point, threshold in published.items()
)
rows = [(f"Largest error in the {len(published)} cells of Tables A1 and A2", f"{error:.4f}", "")]
hpvjax.screening_threshold(0.5, plot=results.out / "static.png", force=True)

run = results.fit()
results.plot("incidence")
for index, (coverage, replacement, oncogenicity) in enumerate(DYNAMIC_POINTS):
    plot = results.out / "dynamic.png" if index == 0 else None
    result = hpvjax.dynamic_screening_threshold(
        run, coverage, replacement, oncogenicity, plot=plot, force=True
    )
    text = f"{result.threshold:.2f} ({result.lower:.2f} to {result.upper:.2f})"
    if result.chance_enough < 1:
        text += f"; today's screening is enough in {result.chance_enough:.0%} of draws"
    name = f"Dynamic x* at f = {coverage:g}, m = {replacement:g}, k = {oncogenicity:g}"
    rows.append((name, text, f"{published[coverage, replacement, oncogenicity]:g}"))
results.finish(rows)
