"""How time grows with types, ages, draws and people.

    python benchmarks/growth.py

Each piece is timed cold, which includes compiling, and then warm. `growth` is the warm time for
four times the size over that for the smaller, and `ratio` is the largest. Types are groups that
have parameters of their own. The memory is the process's peak so far. Linux only.
"""

import dataclasses
import json
import resource
import tempfile
from pathlib import Path

import jax
import pandas as pd
import tomlkit
import work

import hpvjax


def with_types(count):
    """`us`, for its first groups."""
    with tempfile.TemporaryDirectory() as folder:
        document = tomlkit.parse((path := hpvjax.init("us", folder)).read_text())
        document["types"] = types = list(document["types"])[:count]
        del document["targets"]["cervical_cancer_type_share"]
        path.write_text(tomlkit.dumps(document))
        table = pd.read_csv(prevalence := Path(folder, "prevalence.csv"), dtype=str)
        table[table.hpv_type.isin(types)].to_csv(prevalence, index=False)
        return hpvjax.read_study(path)


def with_ages(study, steps):
    return dataclasses.replace(study, spec=study.spec.model_copy(update={"steps_per_year": steps}))


def main():
    jax.config.update("jax_enable_x64", True)
    study = hpvjax.read_study("us")
    pieces = {
        "types": lambda n: work.solves(work.problem_of(with_types(n)), 200),
        "ages": lambda n: work.solves(work.problem_of(with_ages(study, n)), 200),
        "draws": lambda n: work.projections(study, hpvjax.build_model(study), 4 * n),
        "women": lambda n: work.women(2, 100_000 * n),
        "people": lambda n: work.networks(2, 20_000 * n),
    }
    found = {}
    for name, piece in pieces.items():
        times = [[round(work.seconds(f), 2) for _ in range(3)] for f in map(piece, (1, 4))]
        cold, warm = [each[0] for each in times], [min(each[1:]) for each in times]
        peak = round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 2)
        found[name] = {
            "growth": round(warm[1] / warm[0], 1),
            "cold": cold,
            "warm": warm,
            "gib": peak,
        }
    return {"ratio": max(each["growth"] for each in found.values())} | found


if __name__ == "__main__":
    print(json.dumps(main()))
