"""A check of any run's counts against its own rates and its own people."""

import numpy as np


def assert_cases_are_rates_times_women(run, scenario, rtol=0.01):
    """In every fifth year. Returns the cases, by year.

    In the years between, an age group holds birth cohorts of two sizes, which its rate does not
    weigh. The cases are a median of sums and the rates are medians, so they differ a little anyway.
    """
    rows = run.projections[run.projections.scenario == scenario].query("sex == 'female'")

    def by_year_and_age(outcome):
        own = rows[rows.outcome == outcome]
        return own.pivot(index="year", columns="age_lo", values="median")

    women = by_year_and_age("population")
    assert np.abs(women[60].iloc[-1] / women[60].iloc[0] - 1) > 0.05, "The people should change."
    expected = (by_year_and_age("cervical_cancer_incidence") * women).sum(axis=1) / 1e5
    cases = by_year_and_age("cervical_cancer_cases")[0]
    is_fifth = cases.index % 5 == 0
    np.testing.assert_allclose(cases[is_fifth], expected[is_fifth], rtol=rtol)
    return cases
