"""What the tests of individual women share."""

import numpy as np
from scipy import stats

from hpvjax.engines.microsimulation.lifetimes import OUTCOMES

STEPS = [
    {
        "name": "test",
        "test": "hpv_genotyping",
        "results": {
            "negative": "routine",
            "positive": "again",
            "16/18": {"look": 0.7, "again": 0.3},
        },
    },
    {
        "name": "look",
        "lost": 0.1,
        "test": "via",
        "results": {"negative": "again", "positive": "burn"},
    },
    {"name": "burn", "treat": {"success": 0.8, "clears": 0.6}, "then": "again"},
    {
        "name": "again",
        "after": 1.5,
        "lost": 0.3,
        "test": "cytology",
        "results": {"normal": "routine", "borderline": "again", "severe": "burn"},
    },
]
_GIRLS = {"vaccine": "only_16_18", "sex": "female", "start": 2010}

EVERYTHING = {
    "name": "everything",
    "vaccination": [
        _GIRLS | {"age": 12, "coverage": 0.3, "efficacy": 0.8, "duration": 10},
        _GIRLS | {"age": 24, "coverage": 0.4, "efficacy": 0.6, "protection": "leaky"},
    ],
    "programme": [
        {
            "algorithm": "mine",
            "start": 2010,
            "ages": [22, 50],
            "every": 4,
            "attendance": {"keen": 0.9, "loath": 0.2},
        },
        {
            "algorithm": "primary_hpv",
            "start": 2045,
            "women": "vaccinated",
            "replaces": ["dutch_cytology"],
        },
    ],
}


def with_everything(document):
    """Every feature of screening and vaccination at once."""
    document["cohort"]["classes"] = {"keen": 0.6, "loath": 0.4}
    document["algorithms"] = {"mine": {"step": STEPS}}
    document["scenario"] = [EVERYTHING]
    document["projection"] = {"start": 2010, "end": 2075, "birth_cohorts": [2000]}


def figures(lives, statuses):
    """By name, with any leading axis of runs."""
    ages = [(10, 29), (30, 44), (45, 99)]
    return {
        (name, status): np.asarray(
            lives.prevalence(ages, status)
            if name == "prevalence"
            else lives.risk(name, ages, status)
        )
        for name in (*OUTCOMES, "prevalence")
        for status in statuses
    }


def assert_within_monte_carlo_error(runs, expectation, statuses=("all",)):
    """A correct simulation fails this once in a thousand. Returns the errors' sizes."""
    expected = figures(expectation, statuses)
    scores = []
    for key, by_run in figures(runs, statuses).items():
        error = stats.sem(by_run)
        assert (expected[key][error == 0] < 1e-5).all(), key
        scores += list((by_run.mean(axis=0) - expected[key])[error > 0] / error[error > 0])
    assert np.abs(scores).max() < stats.t.isf(0.0005 / len(scores), len(by_run) - 1)
    return np.array(scores)
