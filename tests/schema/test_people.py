"""Counts use the people of their own year. All populations here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from counts import assert_cases_are_rates_times_women
from studies import edit, small_study

import hpvjax
from hpvjax.schema.derived.people import People, life_expectancy

DEATH_RATE = 0.015
GROWTH = 0.025
STARTS = np.arange(0, 105, 5)


def ages_table(female, male=None, **columns):
    """From the people in five-year groups, of which the last is open."""
    rows = pd.DataFrame({"age_lo": STARTS, "age_hi": [*(STARTS[:-1] + 4), None]})
    women = rows.assign(sex="female", population=female)
    men = rows.assign(sex="male", population=female if male is None else male)
    return pd.concat([women, men]).assign(**columns)


def stable_pyramid(births=1e5):
    """Of a population that has long grown at `GROWTH`, under `DEATH_RATE` at every age."""
    decay = DEATH_RATE + GROWTH
    return -births * np.diff(np.exp(-decay * np.append(STARTS, 120))) / decay


def study_with(folder, ages, us_deaths=False, **settings):
    """The small US study with this table of ages, or none, and one death rate at every age."""
    path = small_study(folder, types=("16",), free=("clearance[16]",))
    rates = f"sex,age_lo,age_hi,death_rate\nfemale,0,,{DEATH_RATE}\nmale,0,,{DEATH_RATE}\n"
    if not us_deaths:
        (folder / "death_rates.csv").write_text(rates)

    def change(document):
        if ages is None:
            del document["population"]["age_distribution"]
        else:
            ages.to_csv(folder / "age_distribution.csv", index=False)
            del document["population"]["size"]
        document.update(settings)

    return hpvjax.read_study(edit(path, change))


def test_life_expectancy_under_a_constant_death_rate():
    rates = pd.DataFrame({"sex": ["female", "male"], "age_lo": 0, "death_rate": [0.1, 0.2]})
    np.testing.assert_allclose(life_expectancy(rates), [10, 5], rtol=1e-4)
    np.testing.assert_allclose(life_expectancy(rates, 20), [10, 5], rtol=1e-4)


def test_a_study_with_no_table_of_ages_keeps_its_size(tmp_path):
    people = People.of(study_with(tmp_path, None)).by_age(range(2005, 2106, 50))
    np.testing.assert_allclose(people.sum(axis=(1, 2)), 295e6)
    np.testing.assert_allclose(people[..., 41] / people[..., 40], np.exp(-DEATH_RATE))


def test_one_pyramid_ages_by_the_death_rates_with_constant_births(tmp_path):
    pyramid = stable_pyramid()
    people = People.of(study_with(tmp_path, ages_table(pyramid)))
    first, later = people.by_age_group(range(2005, 2036, 30))[:, 0]
    np.testing.assert_allclose(first[:17], pyramid[:17])
    np.testing.assert_allclose(later[6:17], pyramid[:11] * np.exp(-30 * DEATH_RATE))
    np.testing.assert_allclose(later[:6], pyramid[0] * np.exp(-STARTS[:6] * DEATH_RATE))


def test_a_pyramid_of_a_later_year_is_carried_back_along_its_cohorts(tmp_path):
    pyramid = stable_pyramid()
    people = People.of(study_with(tmp_path, ages_table(pyramid, year=2015)))
    first = people.by_age_group(range(2005, 2006))[0, 0]
    np.testing.assert_allclose(first[:15], pyramid[2:17] * np.exp(10 * DEATH_RATE))


def test_a_table_by_year_is_taken_as_given_and_interpolated_along_cohorts(tmp_path):
    """One cohort is ten times its neighbours, and migration multiplies every cohort by four."""
    stationary = 1e5 * np.exp(-DEATH_RATE * STARTS)
    given = {
        2010: stationary * np.where(STARTS == 20, 10, 1),
        2020: 4 * stationary * np.where(STARTS == 30, 10, 1),
    }
    table = pd.concat(ages_table(each, each / 2, year=year) for year, each in given.items())
    first, between, last = People.of(study_with(tmp_path, table)).by_age_group(range(2010, 2021, 5))
    np.testing.assert_allclose(first[0, :17], given[2010][:17])
    np.testing.assert_allclose(last[1, :17], given[2020][:17] / 2)
    expected = 2 * stationary * np.where(STARTS == 25, 10, 1)
    np.testing.assert_allclose(between[0, 1:17], expected[1:17])


def test_a_cohort_that_a_table_leaves_empty_gives_no_nan(tmp_path):
    pyramid = stable_pyramid()
    emptied = np.where(STARTS >= 90, 0, pyramid)
    table = pd.concat([ages_table(emptied, year=2005), ages_table(pyramid, year=2015)])
    assert np.isfinite(People.of(study_with(tmp_path, table)).by_age(range(2000, 2030))).all()


@pytest.fixture(scope="module")
def stationary_and_growing(tmp_path_factory):
    """Two runs that differ only in their ages, each with its economics."""
    girls = {"vaccine": "nonavalent", "sex": "female", "age": 12, "coverage": 0.9}
    settings = {
        "fit": {"method": "lhs", "lhs": {"samples": 20, "keep": 2}},
        "projection": {"start": 2020, "end": 2120, "draws": 2},
        "scenario": [
            {"name": "none"},
            {"name": "one_cohort", "vaccination": [girls | {"start": 2022, "end": 2022}]},
        ],
    }
    results = []
    pyramid = 1e7 * np.exp(-GROWTH * STARTS - (STARTS / 85) ** 8)
    for ages in (None, ages_table(pyramid)):
        study = study_with(tmp_path_factory.mktemp("study"), ages, us_deaths=True, **settings)
        run = hpvjax.run(study, progress=False)
        results.append((run, hpvjax.economics(run, "netherlands", progress=False)))
    return results


def test_what_a_vaccinated_girl_gains_does_not_depend_on_the_pyramid(stationary_and_growing):
    def per_girl(analysis):
        means = analysis.tables["economics"].query("scenario == 'one_cohort'")
        means = means.set_index("outcome")["mean"]
        used = analysis.tables["resources"].query("scenario == 'one_cohort'")
        used = used.set_index("item")["mean"]
        gains = [means["qalys"], means["life_years"], used["treatment"], used["nonavalent_dose"]]
        return [means["number_needed_to_vaccinate"], *(gains / used["vaccinated"])]

    stationary, growing = (per_girl(analysis) for _, analysis in stationary_and_growing)
    np.testing.assert_allclose(growing, stationary, rtol=0.05)


def test_cases_are_the_reported_incidence_times_the_reported_women(stationary_and_growing):
    run, _ = stationary_and_growing[1]
    cases = assert_cases_are_rates_times_women(run, "none")
    assert cases[2070] > 2 * cases[2020]
