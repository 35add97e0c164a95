"""Time one HPVsim run, offline, and print one line of JSON. It runs in HPVsim's own environment.

HPVsim's wheel has no country data, so it is given a synthetic stationary population. The network,
natural history and four genotypes are its defaults. Numba's compilation is left out of the time.
It takes the agents and the years, which are otherwise 10,000 and 60.
"""

import json
import sys
import time
import warnings

import hpvsim as hpv
import numpy as np
import pandas as pd
import starsim as ss

START = 1980
AGES = np.arange(101)
DEATH_RATE = 0.002 + 4e-5 * np.exp(0.095 * AGES)
"""Per year, by age. It is synthetic."""


def build(agents, years):
    """An HPVsim simulation of so many agents and years, ready to run."""
    survival = np.exp(DEATH_RATE / 2 - np.cumsum(DEATH_RATE))
    pyramid = agents * survival / survival.sum()
    calendar = np.arange(START - 1, START + years + 2)
    deaths = pd.DataFrame(
        [
            (year, age, sex, 1000 * DEATH_RATE[age])
            for year in calendar
            for sex in ("Female", "Male")
            for age in AGES[::5]
        ],
        columns=["Time", "AgeGrpStart", "Sex", "mx"],
    )
    by_age = pd.DataFrame(
        [(year, age, pyramid[age] / 2, pyramid[age] / 2) for year in calendar for age in AGES],
        columns=["year", "age", "male", "female"],
    )
    total = pd.DataFrame({"year": calendar, "pop_size": float(agents)})
    return hpv.Sim(
        n_agents=agents,
        people=ss.People(
            agents,
            age_data=pd.DataFrame({"age": AGES, "value": pyramid}),
            extra_states=[ss.BoolArr("fine", default=False)],
        ),
        demographics=[
            hpv.Births(birth_rate=pd.DataFrame({"Year": calendar, "CBR": 1000 / survival.sum()})),
            ss.Deaths(death_rate=deaths),
            hpv.AgeMigration(pop_total=total, pop_by_age=by_age),
        ],
        genotypes=["hpv16", "hpv18", "hi5", "ohr"],
        start=START,
        stop=START + years,
        dt=0.25,
        ms_agent_ratio=1,
        rand_seed=0,
        verbose=0,
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", message="(?s).*no location supplied")
    agents, years = map(int, sys.argv[1:] or (10_000, 60))
    build(agents=2_000, years=2).run()  # This run compiles.
    began = time.perf_counter()
    build(agents, years).run()
    print(json.dumps({"hpvsim": hpv.__version__, "seconds": time.perf_counter() - began}))
