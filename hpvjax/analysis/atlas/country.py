"""Fitting and projecting one country of an atlas, with no more outcomes than the atlas shows."""

import time
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float
from scipy import linalg, special

from hpvjax._runtime.compiling import Progress, in_64_bits
from hpvjax.analysis.projections import Courses, Projector
from hpvjax.analysis.run_model import model_at_priors, projected_draws
from hpvjax.analysis.run_record import survey_faults
from hpvjax.calibration.draws import SamplerSettings
from hpvjax.calibration.fit import assess, sample_posterior
from hpvjax.calibration.priors import Priors
from hpvjax.calibration.problem import Problem
from hpvjax.io.countries.priors import shared_covariance
from hpvjax.io.folders.atlas_folder import CountryResult
from hpvjax.models.surveys import fit_surveys
from hpvjax.outcomes.base import ALL_AGES, Series
from hpvjax.outcomes.measuring import compiled_measure
from hpvjax.outcomes.series import ELIMINATION
from hpvjax.population.study_epidemic import epidemic_of
from hpvjax.programmes.planner import Planner, levels_at
from hpvjax.schema.derived.people import People
from hpvjax.schema.derived.present import present_year
from hpvjax.schema.errors import FitError
from hpvjax.schema.extending import with_inherited
from hpvjax.schema.sections import MAX_SEED
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS, SEGI_WEIGHTS
from hpvjax.schema.study import Study

FIRST_YEAR = 2020
"""Cases and deaths are added up from this year to the end of the projection."""

_BY_YEAR = ("asr", "asr_segi", "cases", "deaths")
"""The outcomes that are measured in every scenario, without `cervical_cancer_`."""

_BY_AGE = tuple(
    Series(f"cervical_cancer_{measure}", "all", "female", CANCER_AGE_GROUPS)
    for measure in ("incidence", "mortality")
)

ByYear = Float[np.ndarray, "draw scenario year"]


@in_64_bits
def fit_country(study: Study, seed: int, quick: bool) -> CountryResult:
    """Fit a country's study, and project its scenarios. Countries share their compiled code.

    Args:
        study: From `atlas_study`.
        seed: The atlas's. It gives all countries the same draws of any uncertain vaccine.
        quick: Whether to take an approximate first look.

    Raises:
        FitError: If the model cannot be solved.
    """
    started = time.perf_counter()
    code = study.spec.population.country
    assert code is not None, "The study of a country names it."
    surveys = fit_surveys(study)
    model = model_at_priors(study, surveys.estimates(), quick)
    problem = Problem.of(study, model)
    settings = SamplerSettings.of(study.spec.fit, quick)
    # The countries' errors of sampling must be independent, or they would seem to be shared.
    own_seed = (seed + zlib.crc32(code.encode())) % MAX_SEED
    method = study.spec.fit.method
    sampled = sample_posterior(study, problem, method, settings, own_seed, Progress(False))
    assessment = assess(study, problem, sampled, quick)

    names = (*_BY_YEAR, "cases_with_hiv") if study.spec.hiv else _BY_YEAR
    series = [Series(f"cervical_cancer_{name}", "all", "female", ALL_AGES) for name in names]
    projector = Projector(study, study.scenarios, series, shares_code=True)
    parameters = projected_draws(study, sampled.groups["posterior"], quick)
    results = projector.at_draws(_measure, None, model, parameters, seed, float32=projector.float32)
    if not all(np.isfinite(values).all() for values in results.values()):
        raise FitError("The model could not be solved at every draw of the posterior.")

    faults = [*assessment.faults, *survey_faults(projector.planners, surveys.unconverged)]
    diagnostics = assessment.diagnostics | _ratios_to_data(study, results["by_age"])
    diagnostics |= {
        "faults": faults,
        "deaths_per_case": _deaths_per_case(results["unchanged"]),
        "has_hiv": study.spec.hiv is not None,
        "data_year": present_year(study),
        "seconds": round(time.perf_counter() - started, 1),
    }
    seeds = [stream.seed for stream in projector.engine.random_streams(seed, len(parameters))]
    shared = shared_inputs(study, problem.priors, parameters, seeds)
    draws = _outcomes(projector, results).assign(
        shared=xr.DataArray(shared, dims=("draw", "input")).drop_vars("draw"),
        parameters=(("draw", "parameter"), parameters.to_numpy()),
    )
    draws = draws.assign_coords(parameter=list(parameters))
    of_epidemic = epidemic_of(study).warnings if study.spec.hiv else ()
    of_scenarios = warnings_of_added_scenarios(study, projector.planners)
    warnings = (*assessment.warnings, *sampled.notes, *of_epidemic, *study.warnings, *of_scenarios)
    return CountryResult(
        code=code,
        draws=draws,
        fit=assessment.fit,
        parameters=assessment.parameters,
        converged=not faults,
        diagnostics=diagnostics,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def warnings_of_added_scenarios(study: Study, planners: Sequence[Planner]) -> list[str]:
    """The warnings about the scenarios that the user gave in place of the study's own.

    Those about its own are in `study.warnings`, less one that an atlas leaves out: that a country
    has vaccinated nobody so far. The planners would bring that one back.
    """
    own = with_inherited(study.spec.scenarios)
    added = [planner for planner in planners if planner.scenario not in own]
    return [warning for planner in added for warning in planner.warnings]


def _deaths_per_case(unchanged: Float[np.ndarray, "draw year series"]) -> float:
    """Deaths from cervical cancer over diagnoses, in the whole projection with no scenario.

    It can be above 1, because a cancer may kill before it is diagnosed.
    """
    _, _, cases, deaths, *_ = unchanged.sum(axis=(0, 1))
    return round(float(deaths / cases), 3)


def _measure(projector: Projector, courses: Courses, _: None) -> dict[str, Array]:
    unchanged = courses.unchanged.burden
    return {
        "by_year": projector.by_year(courses),
        "unchanged": compiled_measure(projector.series, unchanged, unchanged),
        "by_age": compiled_measure(_BY_AGE, unchanged, unchanged),
    }


def _outcomes(projector: Projector, results: dict[str, np.ndarray]) -> xr.Dataset:
    """The arrays `outcomes` and `asr` of a `CountryResult`."""
    study = projector.study
    years = np.array(study.spec.projection.years)
    is_counted = years >= FIRST_YEAR
    data_year = present_year(study)
    by_year = results["by_year"]
    asr, asr_segi, cases, deaths, *with_hiv = np.moveaxis(by_year, -1, 0)
    comparator = results["unchanged"]
    if projector.comparator is not None:
        comparator = by_year[:, projector.comparator]
    _, _, comparator_cases, comparator_deaths, *_ = np.moveaxis(comparator[:, None], -1, 0)

    def in_all(counts: ByYear) -> Float[np.ndarray, "draw scenario"]:
        return counts[..., is_counted].sum(axis=-1)

    def in_data_year(counts: ByYear) -> Float[np.ndarray, "draw scenario"]:
        return counts[..., data_year - years[0]]

    is_below = asr[..., is_counted] < ELIMINATION
    first_below = FIRST_YEAR + is_below.argmax(axis=-1)
    women = People.of(study).by_age(range(data_year, data_year + 1))[0, 0].sum()
    outcomes = {
        "elimination_year": np.where(is_below.any(axis=-1), first_below, np.inf),
        "cervical_cancer_asr": asr[..., -1],
        "cervical_cancer_asr_segi": asr_segi[..., -1],
        "cervical_cancer_cases": in_all(cases),
        "cervical_cancer_deaths": in_all(deaths),
        "cervical_cancer_cases_averted": in_all(comparator_cases - cases),
        "cervical_cancer_deaths_averted": in_all(comparator_deaths - deaths),
        "share_of_cases_averted": in_all(comparator_cases - cases) / in_all(comparator_cases),
        "cases_in_data_year": in_data_year(cases),
        "deaths_in_data_year": in_data_year(deaths),
        "cases_with_hiv_in_data_year": in_data_year(with_hiv[0] if with_hiv else 0 * cases),
        "women_in_data_year": np.full(cases.shape[:2], women),
    }
    return xr.Dataset(
        {
            "outcomes": (("draw", "scenario", "outcome"), np.stack(list(outcomes.values()), -1)),
            "asr": (("draw", "scenario", "year"), asr[..., is_counted].astype(np.float32)),
        },
        {
            "scenario": [planner.scenario.name for planner in projector.planners],
            "outcome": list(outcomes),
            "year": years[is_counted],
        },
    )


def _ratios_to_data(study: Study, by_age: Float[np.ndarray, "draw year column"]) -> dict[str, Any]:
    """The model's cases and deaths over the data's, with no scenario and in the data's women."""
    row = present_year(study) - study.spec.projection.start
    incidence, mortality = np.split(by_age[:, row], 2, axis=-1)
    targets = {
        "cases_ratio": (incidence, "cervical_cancer_incidence", "cervical_cancer_asr_segi"),
        "deaths_ratio": (
            mortality,
            "cervical_cancer_mortality",
            "cervical_cancer_mortality_asr_segi",
        ),
    }
    youngest = np.array([first for first, _ in CANCER_AGE_GROUPS])
    ratios: dict[str, Any] = dict.fromkeys(targets)
    for name, (rates, target_by_age, standardised) in targets.items():
        if target_by_age in study.tables:
            table = study.tables[target_by_age]
            # A row that is wider than the model's groups takes their plain mean.
            is_in_row = [
                (one.age_lo <= youngest + 4) & (youngest <= one.age_hi)
                for one in table.itertuples()
            ]
            means = np.array(is_in_row) / np.sum(is_in_row, axis=1, keepdims=True)
            women = table.person_years.to_numpy()
            ratio = rates @ means.T @ women / (table.incidence_per_100k @ women)
        elif standardised in study.tables:
            ratio = rates @ SEGI_WEIGHTS / study.tables[standardised].incidence_per_100k.item()
        else:
            continue
        ratios[name] = float(np.median(ratio))
    return ratios


def shared_inputs(
    study: Study, priors: Priors, parameters: pd.DataFrame, seeds: list[int]
) -> pd.DataFrame:
    """At each draw, what all countries share, on a scale where its prior is standard normal.

    A country's borrowed parameters x are the shared ones plus a difference of its own. If S is the
    covariance of the shared ones and C that of x, their expected value given x is S C^-1 x. It is
    whitened by the same root of S in every country. HIV's effects and vaccines are shared whole.

    Args:
        study: The country's study.
        priors: Its priors.
        parameters: The draws, with a column for each parameter.
        seeds: The seed of each draw.
    """
    mean, sd = np.asarray(priors.moments)
    is_logit = np.array(priors.families) == "logit_normal"
    values = parameters[list(priors.names)].to_numpy()
    unbounded = np.log(values) - np.log1p(-values * is_logit)
    departures = pd.DataFrame(unbounded - mean, columns=list(priors.names))
    of_priors = np.linalg.inv(priors.curvature) * np.outer(sd, sd)
    covariance = pd.DataFrame(of_priors, priors.names, priors.names)

    shared = shared_covariance()
    borrowed = [name for name in shared if name in priors.names]
    weights = np.linalg.solve(covariance.loc[borrowed, borrowed], shared.loc[borrowed])
    expected = departures[borrowed].to_numpy() @ weights
    whitened = linalg.solve_triangular(np.linalg.cholesky(shared), expected.T, lower=True).T
    of_hiv = list(study.spec.hiv.parameters) if study.spec.hiv else []
    tables = [
        pd.DataFrame(whitened, columns=shared.columns),
        (departures / sd)[of_hiv],
        special.ndtri(levels_at(study.scenarios.entries, seeds)),
    ]
    return pd.concat(tables, axis="columns").rename_axis(index="draw", columns="input")
