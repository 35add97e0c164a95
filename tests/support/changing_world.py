"""A synthetic study with three risk strata, a trend in partner rates and a growing population."""

import copy

import numpy as np
import pandas as pd

import hpvjax

START = 2005
STRATA = [
    {"name": "negative"},
    {
        "name": "untreated",
        "share_at_entry": 0.01,
        "excess_death_rate": 0.08,
        "factors": {"force_of_infection": 1.7, "clearance": 0.6, "invasion": "hiv_invasion"},
        "inflow": [
            {
                "from": "negative",
                "sex": "female",
                "ages": [15, 39],
                "rate": {"2005": 0.002, "2012": 0.03},
            },
            {"from": "negative", "sex": "male", "ages": [20, 49], "rate": 0.01},
        ],
    },
    {
        "name": "treated",
        "excess_death_rate": 0.01,
        "factors": {"clearance": 0.8, "screening": 1.5},
        "inflow": [{"from": "untreated", "rate": {"2008": 0.0, "2016": 0.3}}],
    },
]
TREND = {"2005": 1.0, "2015": 1.4}
INVASION_RATIO = 3.0


def growing_population():
    """Synthetic: births grow by 3% a year, and there are more young men than women."""
    rows = [
        (year, sex, age, age + 4, more * 1e5 * np.exp(0.03 * (year - START) - 0.045 * age))
        for year in (START, START + 20, START + 40)
        for sex, more in (("female", 1.0), ("male", 1.1))
        for age in range(0, 100, 5)
    ]
    table = pd.DataFrame(rows, columns=["year", "sex", "age_lo", "age_hi", "population"])
    return table.assign(age_hi=table.age_hi.where(table.age_lo < 95, np.inf))


def changed(study, strata=None, trend=None, people=None, end=2025, dated=2010, **settings):
    """A study with these strata, trend and people, whose data are said to be of one year."""
    document, tables = study.to_dict()
    document |= settings | {"projection": {"start": START, "end": end, "draws": 8}}
    document["scenario"] = [one for one in document["scenario"] if one["name"] != "observed"]
    for target in document["targets"].values():
        target["years"] = [dated, dated]
    if strata:
        document["risk_stratum"] = copy.deepcopy(strata)
    if "hiv_invasion" in str(strata):
        prior = {"distribution": "fixed", "value": INVASION_RATIO, "assumption": "For tests."}
        document["priors"].setdefault("hiv_invasion", prior)
    if trend:
        document["behaviour"]["partner_trend"] = trend
    if people is not None:
        document["population"].pop("size", None)
        document["population"]["age_distribution"] = "people.csv"
        tables = {**tables, "people.csv": people}
    named = str(document)
    return hpvjax.Study.from_dict(
        document, {name: tables[name] for name in tables if name in named}
    )
