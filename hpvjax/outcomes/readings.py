"""Single numbers read from a scenario's time course."""

import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hpvjax.engines.compartmental.burden import Burden
from hpvjax.outcomes.series import (
    ALL_AGES,
    COUNTS,
    ELIMINATION,
    Series,
    beyond_noise,
    measure,
    reported_series,
)
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.study import Study
from hpvjax.schema.terms import FIRST_AGE, LAST_AGE, SEXES, label_types, parse_types

AVERTED, ASR = "cervical_cancer_cases_averted", "cervical_cancer_asr"
YEAR, BENEFIT = "elimination_year", "net_benefit"
PROFILE_AGES = ((20, 29), (30, 39), (40, 49), (50, 59), (60, 69), (70, 99))
PROFILE_YEARS = 6


class Reading(NamedTuple):
    name: str
    series: Series
    """Of one age group."""
    year: int

    def describe(self) -> str:
        outcome, hpv_type, sex, ((youngest, oldest),) = self.series
        if outcome in (YEAR, BENEFIT):
            return outcome
        ages = [] if np.isinf(oldest) else [f"{youngest:g}-{oldest:g}"]
        return " ".join([outcome, *[hpv_type] * (hpv_type != "all"), sex, *ages, str(self.year)])


def _whole(outcome: str) -> Series:
    return Series(outcome, "all", "female", ALL_AGES)


def default_prevalence(study: Study) -> Series:
    """Of 16 and 18 if the model tells them apart, in women of the surveyed ages."""
    spec, ages = study.spec, reported_series(study)[0].ages
    types = (16, 18) if spec.can_report((16, 18)) else tuple(sorted(spec.members))
    span = (ages[0][0], min(max(oldest for _, oldest in ages), LAST_AGE - 1))
    return Series("prevalence", label_types(types), "female", (span,))


def default_readings(study: Study, first_year: int, valued: bool) -> list[Reading]:
    """Prevalence is read twenty years into a scenario, before a vaccine has all but ended it."""
    spec, last = study.spec, study.spec.projection.end
    totals = [AVERTED] * spec.has_cancer + [YEAR] * spec.covers_all_cancer + [BENEFIT] * valued
    prevalence = Reading("prevalence", default_prevalence(study), min(first_year + 20, last))
    return [prevalence, *(Reading(name, _whole(name), last) for name in totals)]


def profile_readings(study: Study, first_year: int) -> list[Reading]:
    """Cancer, or else prevalence: through a scenario's years, and by age half-way through."""
    last = study.spec.projection.end
    years = np.unique(np.linspace(first_year, last, PROFILE_YEARS + 1)[1:].round().astype(int))
    overall = by_age = default_prevalence(study)
    if study.spec.has_cancer:
        overall, by_age = _whole(ASR), _whole("cervical_cancer_incidence")
    middle = int(years[(len(years) - 1) // 2])
    return [
        *(Reading("time", overall, year) for year in years.tolist()),
        *(Reading("age", by_age._replace(ages=(ages,)), middle) for ages in PROFILE_AGES),
    ]


def reading_of(text: str, study: Study, valued: bool) -> Reading:
    """From an outcome's name and then, in any order, its types, sex, ages and year."""
    spec, (outcome, *words) = study.spec, text.split() or [""]

    def refused(problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, place=f"outcome '{text}'")

    known = {each.outcome: each for each in reported_series(study)[::-1]}
    known |= {name: _whole(name) for name in [YEAR] * spec.covers_all_cancer + [BENEFIT]}
    if outcome not in known:
        raise refused("this model has no such outcome", suggest(outcome, known))
    if outcome == BENEFIT and not valued:
        raise refused("this needs costs", "Add --costs.")
    series, year = known[outcome], spec.projection.end
    by_type, by_age = outcome == "prevalence", len(series.ages) > 1 or outcome == "prevalence"
    series = series._replace(ages=((FIRST_AGE, LAST_AGE - 1),) if by_age else series.ages)
    series = default_prevalence(study) if by_type else series
    for word in words:
        ages = tuple(map(int, word.split("-"))) if re.fullmatch("[0-9]+-[0-9]+", word) else ()
        if word in SEXES and (by_type or outcome == "vaccination_coverage" or word == "female"):
            series = series._replace(sex=word)
        elif ages and by_age and FIRST_AGE <= ages[0] <= ages[1] < LAST_AGE:
            series = series._replace(ages=((ages[0], ages[1]),))
        elif word in map(str, spec.projection.years) and outcome not in (YEAR, BENEFIT):
            year = int(word)
        elif by_type and _is_modelled(word, study):
            series = series._replace(hpv_type=word)
        else:
            remedy = "Write, say, 'prevalence 16/18 female 20-24 2040', as in projections.csv."
            raise refused(f"'{word}' is not one of its types, sexes, ages or years", remedy)
    return Reading(" ".join(text.split()), series, year)


def _is_modelled(word: str, study: Study) -> bool:
    try:
        return study.spec.can_report(parse_types(word))
    except SpecError:
        return False


def elimination_time(incidence: Float[Array, " year"]) -> Float[Array, ""]:
    """Years from the first, between mid-years. Infinite if it never falls through the threshold."""
    after = jnp.argmax(incidence < ELIMINATION)
    fall = jnp.where(after > 0, incidence[after - 1] - incidence[after], 1.0)
    time = after - (ELIMINATION - incidence[after]) / fall
    return jnp.where(after > 0, time, jnp.inf + 0 * incidence.sum())


def read(reading: Reading, start: int, burden: Burden, unchanged: Burden) -> Float[Array, ""]:
    if reading.series.outcome == YEAR:
        return start + elimination_time(burden.standardised_rate("cancer"))
    year = reading.year - start
    outcome = reading.series.outcome
    # Noise is judged on the total, since dropping it year by year would make the total rough.
    value = measure((reading.series,), burden, unchanged, 0.0)[year, 0]
    if outcome.endswith("_averted"):
        baseline = unchanged.count(COUNTS[outcome.removesuffix("_averted")])[: year + 1].sum()
        return beyond_noise(value, baseline)
    if outcome.endswith("_reduction"):
        return beyond_noise(value, jnp.ones(()))
    return value
