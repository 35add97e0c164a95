"""Set an atlas beside four published studies, on their own scenarios.

    python -m inference.world ATLAS_DIR --cancer FILE --hiv FILE --debut FILE --coverage FILE
        --incomes FILE [--only PART...]

Give the tables that made the atlas, and for the part `century` the World Bank's classes as
`country, income_group_2017`. Each country's stored draws are projected again, with no new fit.
A total is the sum of their means.
"""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.analysis.projections import Projector
from hpvjax.io.countries.places import find_place
from hpvjax.io.countries.study import atlas_study
from hpvjax.io.published.tables import PublishedTables
from hpvjax.io.studies.study_file import read_scenarios
from hpvjax.outcomes.base import ALL_AGES, Series
from hpvjax.schema.derived.people import People
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS, STANDARD_WEIGHTS
from inference.common import markdown_table

FOLDER = Path(__file__).parent
DRAWS = 16
"""For each country of a total. Their errors are independent, and so mostly cancel."""

PORTNOY = {
    "ETH": "262,000-270,000",
    "IND": "1,640,000-1,970,000",
    "NGA": "330,000-336,000",
    "PAK": "111,000-133,000",
}
PREM = {
    "prem_20_years": ("20 years", "115 (85-130)"),
    "prem_30_years": ("30 years", "147 (114-162)"),
    "prem_80_percent": ("80% for life", "148 (141-170)"),
}

CASES = Series("cervical_cancer_cases", "all", "female", ALL_AGES)
INCIDENCE = Series("cervical_cancer_incidence", "all", "female", CANCER_AGE_GROUPS)
CAUSES = {"the vaccine's types": "16/18/31/33/45/52/58", "other types": "35/39/51/56/59/68"}
SERIES = (CASES, INCIDENCE, *(INCIDENCE._replace(hpv_type=types) for types in CAUSES.values()))
FIVE_YEAR_GROUPS = slice(2, None)
"""Those of the population that `CANCER_AGE_GROUPS` has."""

LAST_YEAR = 2120


def by_year(projector, courses, _):
    """The series in each scenario."""
    return {"by_year": projector.by_year(courses)}


def by_cohort(projector, courses, _):
    """Cancers by year and age: with no scenario, under Portnoy's, and under its direct effect."""
    (course,) = courses.scenarios
    baseline = courses.baseline
    direct = baseline.follow_directly(course.plan, courses.unchanged, courses.unchanged.burden)
    burdens = (courses.unchanged.burden, course.burden, direct)
    return {"cancers": jnp.stack([baseline.events_by_age(one, "cancer") for one in burdens])}


class Countries:
    """The countries of an atlas, ready to project other scenarios."""

    def __init__(self, arguments):
        self.atlas = hpvjax.load_atlas(arguments.atlas)
        self.tables = PublishedTables(
            arguments.cancer, arguments.hiv, arguments.debut, arguments.coverage
        )
        self.incomes = arguments.incomes
        self.codes = list(self.atlas.fits.query("status not in ['failed', 'pending']").country)

    def projected(self, code, scenarios, measure, draws):
        """The country's study, and the mean over some draws of what `measure` gives."""
        inputs = self.tables.of(code, must_have=False)
        study = atlas_study(find_place(code), inputs, None, None)
        stored = self.atlas.country(code).draws.parameters.to_pandas()
        if set(stored) != set(study.spec.parameters) - _fixed(study):
            sys.exit(f"The atlas fitted {code} to other tables than these.")
        study = dataclasses.replace(study, scenarios=read_scenarios(FOLDER / scenarios, study)[0])
        projector = Projector(study, study.scenarios, SERIES, shares_code=True)
        rows = stored.iloc[np.linspace(0, len(stored) - 1, draws).astype(int)]
        (results,) = projector.at_draws(measure, None, hpvjax.build_model(study), rows, 0).values()
        return study, results.mean(axis=0)


def _fixed(study):
    return {name for name, prior in study.spec.parameters.items() if prior.distribution == "fixed"}


class Century(NamedTuple):
    """One country in 2020-2120.

    Attributes:
        cases: Its cancers in those years, by scenario.
        later_cases: The cancers still to come in the women who are 10 or older in 2120.
        women: Its women, by [year, age group].
        brisson: Incidence under Brisson's scenario, by [year, cause, age group]. The first cause is
            all of them, and the others are the `CAUSES`.
        unchanged: Incidence in 2020 with no vaccine, by age group.
    """

    cases: pd.Series
    later_cases: pd.Series
    women: np.ndarray
    brisson: np.ndarray
    unchanged: np.ndarray


def century_of(countries, code):
    """Project one country under the scenarios of Brisson and of Prem."""
    print(code, end=" ", file=sys.stderr, flush=True)
    study, means = countries.projected(code, "century.toml", by_year, DRAWS)
    names = [scenario.name for scenario in study.scenarios.entries]
    years = range(2020, LAST_YEAR + 1)
    means = means[:, years.start - study.spec.projection.start :]
    incidence = means[..., 1:].reshape(len(names), len(years), -1, len(CANCER_AGE_GROUPS))
    people = People.of(study)
    # By 2120 all women have been offered the vaccine, so that year's rates by age go on holding.
    later_cases = incidence[:, -1, 0] @ _years_left(people) / 100_000
    return Century(
        cases=pd.Series(means[..., 0].sum(axis=1), names),
        later_cases=pd.Series(later_cases, names),
        women=people.by_age_group(years)[:, 0, FIVE_YEAR_GROUPS],
        brisson=incidence[names.index("brisson")],
        unchanged=incidence[names.index("no_vaccination"), 0, 0],
    )


def _years_left(people):
    """The years that the women who are 10 or older in 2120 will live later, by age group."""
    women = people.by_age(range(LAST_YEAR + 1, LAST_YEAR + 91))[:, 0]
    years_on = 1 + np.arange(len(women))[:, None]
    age_in_last_year = np.arange(women.shape[1]) - years_on
    by_age = (women * (age_in_last_year >= 10)).sum(axis=0)
    return np.add.reduceat(by_age, [youngest for youngest, _ in CANCER_AGE_GROUPS])


def brissons_rows(centuries):
    """Incidence and cancers in these countries together."""
    women = np.array([one.women for one in centuries])
    incidence = np.array([one.brisson[-1] for one in centuries])
    unchanged = np.average([one.unchanged for one in centuries], axis=0, weights=women[:, 0])
    weights = np.broadcast_to(women[:, -1, None], incidence.shape)
    after, *by_cause = np.average(incidence, axis=0, weights=weights) @ STANDARD_WEIGHTS
    before = unchanged @ STANDARD_WEIGHTS
    millions = sum(one.cases for one in centuries) / 1e6
    share_below = np.mean(incidence[:, 0] @ STANDARD_WEIGHTS < 4)

    yield "Incidence in 2020", f"{before:.1f}", "19.8"
    yield "Incidence in 2120", f"{after:.1f}", "2.1 (2.0-2.6)"
    for cause, rate in zip(CAUSES, by_cause, strict=True):
        yield f"Of that, from {cause}", f"{rate:.1f}", ""
    yield "Of that, with no HPV", f"{after - sum(by_cause):.1f}", ""
    yield "Its fall", f"{1 - after / before:.1%}", "89.4% (86.2-90.1)"
    yield "Cancers with no vaccine, millions", f"{millions.no_vaccination:.0f}", ""
    averted = millions.no_vaccination - millions.brisson
    yield "Cancers averted, millions", f"{averted:.1f}", "61.0 (60.5-63.0)"
    yield "Countries below 4 in 2120", f"{share_below:.0%}", ""


def prems_rows(centuries):
    """The cancers averted by 2120, and in the whole lives of those who are vaccinated by then."""
    by_2120 = sum(one.cases for one in centuries) / 1e6
    in_life = by_2120 + sum(one.later_cases for one in centuries) / 1e6
    both = pd.DataFrame([by_2120, in_life])
    label = "by 2120 (in whole lives), millions"
    yield f"Cancers with no vaccine {label}", "{:.0f} ({:.0f})".format(*both.no_vaccination), ""
    for name, (protection, published) in PREM.items():
        averted = "{:.0f} ({:.0f})".format(*(both.no_vaccination - both[name]))
        yield f"Averted {label}: {protection}", averted, published


def over_the_world(countries):
    """The rows of Brisson and of Prem."""
    if countries.incomes is None:
        sys.exit("Brisson's countries are chosen by their income: give --incomes.")
    incomes = pd.read_csv(countries.incomes, index_col="country").income_group_2017
    world = {code: century_of(countries, code) for code in countries.codes}
    poorer = [one for code, one in world.items() if incomes.get(code) in ("low", "lower-middle")]
    papers = {
        f"Brisson 2020, {len(poorer)} countries": brissons_rows(poorer),
        f"Prem 2023, {len(world)} countries": prems_rows(world.values()),
    }
    return [
        ("" if number else paper, *row)
        for paper, rows in papers.items()
        for number, row in enumerate(rows)
    ]


def in_ten_cohorts(countries):
    """The rows of Portnoy: cancers averted by 2100 in the girls who are 9 in 2021-2030."""
    rows = []
    for code, published in PORTNOY.items():
        study, cancers = countries.projected(code, "ten_cohorts.toml", by_cohort, 4 * DRAWS)
        year = np.array(study.spec.projection.years)[:, None]
        ninth_birthday = year - np.arange(cancers.shape[-1])
        # Half of the women in a cell of age had their birthday in the year before.
        weights = sum(np.isin(ninth_birthday - lag, range(2021, 2031)) for lag in (0, 1)) / 2
        unchanged, dynamic, static = (cancers * weights * (year <= 2100)).sum(axis=(1, 2))
        ours = f"{round(unchanged - static, -3):,.0f} ({round(unchanged - dynamic, -3):,.0f})"
        label = f"{study.spec.name}: averted directly (with herd effects)"
        rows.append(("" if rows else "Portnoy 2021", label, ours, published))
    return rows


def with_hiv(countries):
    """The rows of Stelzle, from the atlas's own year of data."""
    table = countries.atlas.countries.query("scenario == 'no_vaccination'")
    medians = table.pivot(index="country", columns="outcome", values="median")
    subregions = medians.index.map(lambda code: find_place(code).subregion)
    groups = {
        "the world": (medians, "5.8%"),
        "eastern Africa": (medians[subregions == "Eastern Africa"], "27.4%"),
        "South Africa": (medians.loc[["ZAF"]], "63.4%"),
    }
    rows = []
    for name, (members, published) in groups.items():
        share = members.cases_with_hiv_in_data_year.sum() / members.cases_in_data_year.sum()
        label = f"Cancers in women with HIV: {name} (countries: {len(members)})"
        rows.append(("" if rows else "Stelzle 2021", label, f"{share:.1%}", published))
    return rows


PARTS = {"century": over_the_world, "cohorts": in_ten_cohorts, "hiv": with_hiv}


@in_64_bits
def main():
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("atlas", type=Path)
    for repeated in ("--cancer", "--hiv"):
        parser.add_argument(repeated, type=Path, action="append", default=[])
    for single in ("--debut", "--coverage", "--incomes"):
        parser.add_argument(single, type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    countries = Countries(arguments)
    rows = [row for part in arguments.only for row in PARTS[part](countries)]
    print(markdown_table(("Study", "Result", "hpvjax", "Published"), rows))


if __name__ == "__main__":
    main()
