"""Scenarios for tests, with synthetic tables of vaccine coverage."""

import dataclasses

import pandas as pd

from hpvjax.schema.priors import Prior
from hpvjax.schema.scenario import Scenario

TABLE = "coverage.csv"
_VACCINE = {"vaccine": "nonavalent", "sex": "female"}


def routine(age, coverage, start, **more):
    return _VACCINE | {"age": age, "coverage": coverage, "start": start} | more


def catch_up(ages, coverage, start, **more):
    return _VACCINE | {"ages": ages, "coverage": coverage, "start": start} | more


def replay(start, **more):
    return _VACCINE | {"coverage_table": TABLE, "start": start} | more


def coverage_table(by_ages, first_year):
    """From each age group's coverage in consecutive years, each as a survey of 1,000 girls."""
    rows = [
        ("female", *ages, coverage, 1000.0, year, year)
        for ages, by_year in by_ages.items()
        for year, coverage in enumerate(by_year, first_year)
    ]
    columns = ["sex", "age_lo", "age_hi", "coverage", "n_eff", "year_lo", "year_hi"]
    return pd.DataFrame(rows, columns=columns)


def scenarios_of(study, *vaccination, table=None, **more):
    """With the one scenario "test"."""
    scenario = Scenario(name="test", vaccination=list(vaccination), **more)
    tables = {} if table is None else {TABLE: table}
    return dataclasses.replace(study.scenarios, entries=(scenario,), coverage_tables=tables)


def with_prior(study, name, **prior):
    priors = study.spec.priors | {name: Prior(assumption="For tests.", **prior)}
    return dataclasses.replace(study, spec=study.spec.model_copy(update={"priors": priors}))
