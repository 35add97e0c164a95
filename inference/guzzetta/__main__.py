"""Screening and vaccination in Italy: `python -m inference.guzzetta`."""

import numpy as np

import hpvjax
from inference.common import Results, at_draws, interval

results = Results(__file__)
run = results.fit()
results.plot("incidence", "cancer", "fit", "priors")

plans = [hpvjax.build_plan(run.study, name) for name in run.summary.scenario.unique()]
cases = at_draws(run, lambda m: [hpvjax.time_course(m, p).count("cancer") for p in plans], 100)
alone, girls, catch_up = np.moveaxis(cases, 1, 0)
start = plans[0].years.index(2008)
results.finish(
    [
        (
            "Screening alone: fall in cases from 2008 to 2108, %",
            interval(100 * (1 - alone[:, -1] / alone[:, start])),
            "25",
        ),
        (
            "Girls at 12: further fall in 2108, %",
            interval(100 * (1 - girls[:, -1] / alone[:, -1])),
            "about 67",
        ),
        (
            "Catch-up at 25: cases averted by 2108, beyond those",
            interval((girls - catch_up).sum(axis=1)),
            "not available",
        ),
    ]
)
