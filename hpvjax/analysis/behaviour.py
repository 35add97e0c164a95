"""The fits to surveys of behaviour, as one table of estimates and of data against fit."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from hpvjax._runtime.compiling import compiled
from hpvjax.engines.compartmental.population import GriddedPopulation
from hpvjax.models.base import CompartmentalModel
from hpvjax.models.surveys import SurveyFits
from hpvjax.population.activity import KNOTS, ActivityFit, past_year_shares
from hpvjax.population.debut_fit import DebutFit
from hpvjax.population.debut_observed import observed_debut
from hpvjax.population.demography import Hazard, middle_ages
from hpvjax.population.preference import MixingFit
from hpvjax.population.switching import level_of
from hpvjax.schema.model_definition import SURVEYS
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES

COLUMNS = ["quantity", "sex", "group", "age_lo", "age_hi", "observed", "fitted", "standard_error"]


def behaviour_table(study: Study, fits: SurveyFits, calibrated: CompartmentalModel) -> pd.DataFrame:
    """The estimates, and each survey beside its fit. `observed` is empty where no survey speaks.

    `calibrated` is the model at one set of parameters that stands for the posterior.
    """
    rates, shares = map(np.asarray, _in_the_model(calibrated))
    tables = [] if fits.hysterectomy is None else [_hysterectomy(study, fits.hysterectomy)]
    for index, sex in enumerate(SEXES):
        rows = {name: t[t.sex == sex] for name, t in study.tables.items() if name in SURVEYS}
        parts = [*_debut(fits.debut[index], rows["debut"])]
        if fits.preference:
            parts += _preference(fits.preference[index], rows["age_preference"])
        if fits.activity:
            parts += _lasting_levels(fits.activity[index], fits.debut[index], rows["partners"])
        else:
            parts.append(_switching_levels(calibrated.population, shares[index], rows["partners"]))
        parts += _partner_rates(calibrated, rates[:, index])
        tables += [part.assign(sex=sex) for part in parts]
    return pd.concat(tables, ignore_index=True).reindex(columns=COLUMNS)


def _frame(quantity: str, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({"quantity": quantity, **columns})


def _estimates(quantity: str, fit: DebutFit | MixingFit) -> pd.DataFrame:
    values, errors = (list(each.values()) for each in (fit.parameters, fit.standard_errors))
    return _frame(quantity, group=list(fit.parameters), fitted=values, standard_error=errors)


def _debut(fit: DebutFit, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield _estimates("debut", fit)
    birthdays = np.arange(12, 41)
    observed = observed_debut(rows, birthdays)
    ages = np.union1d(birthdays, observed.index)
    yield _frame(
        "ever_had_sex",
        age_lo=ages,
        age_hi=ages,
        observed=observed.reindex(ages).to_numpy(),
        fitted=np.asarray(fit.hernes().ever(ages)),
    )


def _lasting_levels(
    levels: ActivityFit, debut: DebutFit, partners: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    shares = np.asarray(levels.activity.shares)
    rates = np.exp(np.asarray(levels.activity.log_rates))
    names = [f"level {level + 1}" for level in range(len(shares))]
    yield _frame("level_share", group=names, fitted=shares, standard_error=levels.share_errors)
    for name, rate, error in zip(names, rates, levels.log_rate_errors, strict=True):
        ages = {"age_lo": KNOTS, "age_hi": KNOTS}
        yield _frame(
            "level_new_partners", group=name, **ages, fitted=rate, standard_error=rate * error
        )

    ranges = zip(partners.partners_lo, partners.partners_hi, strict=True)
    yield _frame(
        "partners_past_year",
        group=[f"{lo:g}" + ("+" if hi == np.inf else f"-{hi:g}" * (hi > lo)) for lo, hi in ranges],
        age_lo=partners.age_lo,
        age_hi=partners.age_hi,
        observed=partners.weight / partners.groupby("age_lo").weight.transform("sum"),
        fitted=past_year_shares(levels, debut.hernes(), partners),
    )


def _switching_levels(
    population: GriddedPopulation, shares: Float[np.ndarray, "level age"], partners: pd.DataFrame
) -> pd.DataFrame:
    rows = partners.assign(level=level_of(partners)).groupby(["age_lo", "age_hi", "level"])
    table = rows.weight.sum().reset_index()
    cells = np.array([population.grid.within(*ages) for ages in table.values[:, :2]])
    return _frame(
        "level_share_by_age",
        group=[f"level {level + 1}" for level in table.level],
        age_lo=table.age_lo,
        age_hi=table.age_hi,
        observed=table.weight / table.groupby("age_lo").weight.transform("sum"),
        fitted=(shares[table.level] * cells).sum(axis=1) / cells.sum(axis=1),
    )


def _preference(fit: MixingFit, gaps: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield _estimates("age_preference", fit)
    if "age_gap" not in gaps:
        oldest = np.minimum(gaps.partner_age_hi, gaps.partner_age_lo + 9)
        gaps = gaps.assign(age_gap=(gaps.partner_age_lo + oldest - gaps.age_lo - gaps.age_hi) / 2)
    sums = gaps.assign(total=gaps.age_gap * gaps.weight).groupby(["age_lo", "age_hi"])
    totals = sums[["total", "weight"]].sum().reset_index()
    yield _frame(
        "mean_age_gap",
        age_lo=totals.age_lo,
        age_hi=totals.age_hi,
        observed=totals.total / totals.weight,
        fitted=list(fit.mean_age_gap.values()),
    )


def _hysterectomy(study: Study, hazard: Hazard) -> pd.DataFrame:
    rows = study.tables["hysterectomy"]
    fitted = -np.expm1(-np.asarray(compiled(Hazard.cumulative)(hazard, middle_ages(rows))))
    ages = {"age_lo": rows.age_lo, "age_hi": rows.age_hi}
    return _frame("hysterectomy", sex="female", **ages, observed=rows.share, fitted=fitted)


@compiled
def _in_the_model(
    model: CompartmentalModel,
) -> tuple[Float[Array, "2 sex age"], Float[Array, "sex level age"]]:
    """New partners, as each sex seeks them and once balanced; and the shares of the levels."""
    system = model.system()
    partnerships, population = system.partnerships(), system.population
    anyone = jnp.ones_like(partnerships.people[0])
    balanced = jnp.stack([partnerships.exposure(sex, anyone) for sex in (0, 1)])
    people = population.level_shares[:, :, None] * population.active
    shares = people / people.sum(axis=1, keepdims=True)
    rates = jnp.stack([population.partner_rates, balanced])
    return (rates * shares[..., : rates.shape[-1]]).sum(axis=2), shares


def _partner_rates(
    model: CompartmentalModel, rates: Float[np.ndarray, "2 age"]
) -> Iterator[pd.DataFrame]:
    """Both rates are fitted: a survey counts partners, and does not observe their rate."""
    starts = np.arange(15, 60, 5)
    cells = np.array([model.population.grid.within(age, age + 4) for age in starts.tolist()])
    stated, balanced = rates @ cells.T[: rates.shape[1]] / cells.sum(axis=1)
    yield _frame("new_partners_stated", age_lo=starts, age_hi=starts + 4, fitted=stated)
    yield _frame("new_partners", age_lo=starts, age_hi=starts + 4, fitted=balanced)
