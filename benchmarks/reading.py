"""Time and memory for a table with ten times the rows, and ten times again.

    python benchmarks/reading.py

The tables are synthetic: one row for each person's age at first sex, the only kind that grows
without bound. `ratio` is the largest growth in time or memory for ten times the rows.
"""

import itertools
import json
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import hpvjax

ROWS = (1_000, 10_000, 100_000)


def survey(rows):
    generator = np.random.default_rng(0)
    ages = 12 + generator.gamma(4, 1.4, rows).round(2)
    sexes = generator.choice(["female", "male"], rows)
    return pd.DataFrame({"sex": sexes, "lower": ages, "upper": ages + 1})


def cost(work):
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return round(min(times), 3), round(peak / 2**20, 1)


def main():
    found = {"csv": [], "xlsx": []}
    with tempfile.TemporaryDirectory() as scratch:
        study = hpvjax.init("us", scratch)
        text = study.read_text()
        for rows, kind in itertools.product(ROWS, found):
            table, path = survey(rows), Path(scratch, f"debut.{kind}")
            (table.to_csv if kind == "csv" else table.to_excel)(path, index=False)
            study.write_text(text.replace("debut.csv", path.name))
            found[kind].append(cost(lambda: hpvjax.read_study(study)))
    growth = max((np.array(each[1:]) / each[:-1]).max() for each in found.values())
    print(json.dumps({"ratio": round(growth, 1), "rows": ROWS, "seconds_and_mib": found}))


if __name__ == "__main__":
    main()
