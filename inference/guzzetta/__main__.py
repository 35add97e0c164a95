"""Screening and vaccination in Italy: `python -m inference.guzzetta`."""

import numpy as np
from jaxtyping import Array

import hpvjax
from hpvjax.models.base import CompartmentalModel
from inference.common import Results, at_draws, interval

results = Results(__file__)
run = results.fit()
results.plot("incidence", "cancer", "fit", "priors")

plans = [hpvjax.build_plan(run.study, name) for name in run.summary.scenario.unique()]


def cases_and_incidence(model: CompartmentalModel) -> list[list[Array]]:
    """The yearly cancers under each scenario, and their standardised incidence."""
    courses = [hpvjax.time_course(model, plan) for plan in plans]
    cases = [course.count("cancer") for course in courses]
    return [cases, [course.standardised_rate("cancer") for course in courses]]


# Both are by scenario, draw and year. Falls are of incidence, since Italy's population shrinks.
cases, incidence = np.moveaxis(at_draws(run, cases_and_incidence, 100), 0, 2)
alone, girls, _ = incidence
_, cases_with_girls, cases_with_catch_up = cases
start = plans[0].years.index(2008)
results.finish(
    [
        (
            "Screening alone: fall in standardised incidence from 2008 to 2108, %",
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
            interval((cases_with_girls - cases_with_catch_up).sum(axis=1)),
            "not available",
        ),
    ]
)
