"""The screening threshold, with herd immunity and without: `python -m inference.bauch`."""

import pandas as pd

import hpvjax
from inference.common import Results

results = Results(__file__)
table = pd.read_csv(results.folder / "published_thresholds.csv", index_col=[0, 1, 2]).threshold
error = max(abs(hpvjax.screening_threshold(*at).threshold - x) for at, x in table.items())
rows = [(f"Largest error in the {len(table)} cells of Tables A1 and A2", f"{error:.4f}", "")]
hpvjax.screening_threshold(0.5, plot=results.out / "static.png", force=True)

run = results.fit()
results.plot("incidence")
for index, at in enumerate([(0.5, 1.0, 1.0), (0.5, 1.3, 2.0), (0.9, 1.1, 2.5), (0.9, 1.5, 3.0)]):
    plot = results.out / "dynamic.png" if index == 0 else None
    x = hpvjax.dynamic_screening_threshold(run, *at, plot=plot, force=True)
    ours = f"{x.threshold:.2f} ({x.lower:.2f} to {x.upper:.2f})"
    if x.chance_enough < 1:
        ours += f"; today's screening is enough in {x.chance_enough:.0%} of draws"
    rows.append(("Dynamic x* at f = {:g}, m = {:g}, k = {:g}".format(*at), ours, f"{table[at]:g}"))
results.finish(rows)
