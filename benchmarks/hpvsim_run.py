"""Time one run of HPVsim 2.3.0, offline, and print one line of JSON.

    python3 -m venv .venv-hpvsim && .venv-hpvsim/bin/pip install hpvsim==2.3.0
    .venv-hpvsim/bin/python benchmarks/hpvsim_run.py [AGENTS YEARS]

By default a run has 10,000 agents and 60 years. It has four genotypes and four steps a year, and
HPVsim's own network and natural history. The time includes setting the simulation up, but not
importing HPVsim. That favours HPVsim, since hpvjax's whole runs include their imports.
"""

import importlib.util
import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import sciris

START = 1980
AGES = np.arange(101)
DEATH_RATE = 0.002 + 4e-5 * np.exp(0.095 * AGES)
"""Per year, by age. It is synthetic."""

DEFAULT_LOCATION = "nigeria"
"""The name under which HPVsim looks for its population, if it is given no location."""


def stationary_population():
    """The tables that HPVsim would download, by their names, for the synthetic death rates."""
    survival = np.exp(DEATH_RATE / 2 - np.cumsum(DEATH_RATE))
    years = pd.DataFrame({"Time": np.arange(1950, 2101)})
    ages = pd.DataFrame({"AgeGrpStart": AGES, "PopTotal": 1000 * survival / survival.sum()})
    people = years.merge(ages, how="cross")
    of_one_sex = people.PopTotal / 2
    by_sex = people.drop(columns="PopTotal").assign(PopMale=of_one_sex, PopFemale=of_one_sex)
    sexes = pd.DataFrame({"Sex": ["Female", "Male"]})
    rates = pd.DataFrame({"AgeGrpStart": AGES[::5], "mx": DEATH_RATE[::5]})
    return {
        "populations": people,
        "populations_by_sex": by_sex,
        "birth_rates": years.assign(CBR=1000 / survival.sum()),
        "mx": years.merge(sexes, how="cross").merge(rates, how="cross"),
    }


def import_hpvsim(folder):
    """Import a copy of HPVsim that has the synthetic population.

    On import, HPVsim downloads its data into its own package, unless they are there. With a copy
    in `folder`, nothing is downloaded and the installed package is left as it is.
    """
    installed = Path(importlib.util.find_spec("hpvsim").origin).parent
    copy = shutil.copytree(installed, folder / "hpvsim", ignore=shutil.ignore_patterns("files"))
    files = copy / "data" / "files"
    files.mkdir()
    for name, table in stationary_population().items():
        sciris.save(files / f"{name}.obj", {DEFAULT_LOCATION: table})
    (files / "metadata.json").write_text(json.dumps({"version": "1.4"}))
    sys.path.insert(0, str(folder))
    return importlib.import_module("hpvsim")


def simulate(hpvsim, agents, years):
    """Set up and run a simulation. Return the years that its agents lived."""
    simulation = hpvsim.Sim(
        n_agents=agents,
        start=START,
        n_years=years,
        dt=0.25,
        genotypes=[16, 18, "hi5", "ohr"],
        ms_agent_ratio=1,
        rand_seed=0,
        verbose=0,
    )
    simulation.run()
    return simulation.results["n_alive"].values.sum() / simulation["pop_scale"]


def main():
    """Time one run, after a small one that loads whatever HPVsim loads on first use."""
    agents, years = map(int, sys.argv[1:] or (10_000, 60))
    with tempfile.TemporaryDirectory() as folder:
        hpvsim = import_hpvsim(Path(folder))
        simulate(hpvsim, agents=2_000, years=2)
        began = time.perf_counter()
        began_on_processor = time.process_time()
        agent_years = simulate(hpvsim, agents, years)
        result = {
            "hpvsim": hpvsim.__version__,
            "seconds": time.perf_counter() - began,
            "processor_seconds": time.process_time() - began_on_processor,
            "agent_years": round(agent_years),
        }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
