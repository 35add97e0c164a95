"""Results and settings in plain words, for the report and the command line alike."""

import math
from collections.abc import Callable

import pandas as pd

from hpvjax.io.folders.run_folder import Run

METHODS = {
    "emulated": "NUTS on an emulator, every draw corrected by the exact model",
    "nuts": "NUTS on the exact model",
    "svi": "a variational normal approximation",
    "map": "the best fit, with a normal approximation around it",
    "lhs": "a Latin hypercube search of the priors, which gives no posterior",
}
TITLES = {
    "ever_had_sex": "Have had sex",
    "in_stable_partnership": "In a stable partnership",
    "partners_past_year": "Partners in the past year",
    "partners_lifetime": "Lifetime partners",
    "prevalence_by_past_year_partners": "Partners in the past year",
    "prevalence_by_lifetime_partners": "Lifetime partners",
    "cervical_cancer_incidence": "Cervical cancer",
    "cervical_cancer_type_share": "Types in cervical cancer",
    "infection_type_share": "Types among infections",
    "cin23_detection": "CIN2/3 found at screening",
    "abnormal_screens": "Abnormal routine screens",
    "adenocarcinoma_share": "Adenocarcinoma in cervical cancer",
    "warts_incidence": "Warts",
    "other_cancer_incidence": "Cancer",
}


def status(run: Run) -> str:
    if run.record["method"] == "lhs" and run.converged:
        return "the search has finished. It is APPROXIMATE, and NOT A POSTERIOR."
    verdict = "has converged" if run.converged else "has NOT CONVERGED"
    return f"the fit {verdict}{', and is APPROXIMATE' * run.record['approximate']}."


def method(run: Run) -> str:
    if not run.study.spec.engine.is_deterministic and run.record["method"] == "emulated":
        return "NUTS on an emulator of the simulator, allowing for its error"
    if run.record["quick"] and run.record["method"] == "emulated":
        return "NUTS on an emulator, uncorrected"
    return METHODS[run.record["method"]]


def age_group(lo: float, hi: float) -> str:
    return f"{lo:g}+" if math.isinf(hi) else f"{lo:g}-{hi:g}"


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, without an exponent."""
    if value == 0:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def interval(row: pd.Series, digits: int = 3) -> str:
    median, lower, upper = (number(row[name], digits) for name in ("median", "lower", "upper"))
    return median if lower == upper == median else f"{median} ({lower} to {upper})"


def percent(row: pd.Series) -> str:
    return interval(100 * row[["median", "lower", "upper"]])


def spread(run: Run) -> str:
    """What the figures in brackets are."""
    is_search = run.record["method"] == "lhs"
    return "the central 95% of the parameter sets kept" if is_search else "95% credible intervals"


def _elimination(row: pd.Series, last_year: int) -> str:
    median, lower, upper = (
        f"after {last_year}" if math.isinf(row[name]) else f"{row[name]:.0f}"
        for name in ("median", "lower", "upper")
    )
    return f"not by {last_year}" if math.isinf(row.lower) else f"{median} ({lower} to {upper})"


def findings(run: Run) -> pd.DataFrame:
    """A row for each scenario."""
    end, rows = run.study.spec.projection.end, dict[str, dict[str, str]]()
    columns: dict[str, tuple[str, Callable[[pd.Series], str]]] = {
        "elimination_year": ("Incidence below 4", lambda row: _elimination(row, end)),
        "cervical_cancer_asr": (f"Incidence in {end}", lambda row: interval(row, 2)),
        "cervical_cancer_cases_averted": (f"Cancers averted by {end}", interval),
        "cervical_cancer_deaths_averted": (f"Deaths averted by {end}", interval),
        "all_cancer_cases_averted": ("Cancers averted, all sites", interval),
        "warts_cases_averted": ("Warts averted", interval),
        "overall_prevalence": (f"Prevalence in women in {end}, %", percent),
        "overall_prevalence_reduction": ("Reduction, %", percent),
    }
    if "all_cancer_cases_averted" in set(run.summary.outcome):
        columns["cervical_cancer_cases_averted"] = (f"Cervical cancers averted by {end}", interval)
        columns["cervical_cancer_deaths_averted"] = ("Deaths from them averted", interval)
    for _, row in run.summary[run.summary.outcome.isin(columns)].iterrows():
        heading, write = columns[row.outcome]
        rows.setdefault(row.scenario, {})[heading] = write(row)
    return pd.DataFrame.from_dict(rows, orient="index")


def campaign(row: pd.Series) -> str:
    """A row of an allocation."""
    ages = f"{row.age_lo:g}" if row.age_lo == row.age_hi else age_group(row.age_lo, row.age_hi)
    return f"{row.vaccination}. {row.vaccine}, {row.sex}, {ages}, {row.start}"
