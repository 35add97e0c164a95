"""A first study of a country: its own demography and cancer, and the rest from the US study."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomlkit

from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.studies.borrowing import FOR_COUNTRIES, FROM_US_POSTERIOR, REFERENCE
from hpvjax.io.tables import inputs as tables
from hpvjax.io.tables import selection, unread
from hpvjax.schema import limits
from hpvjax.schema.errors import InputError

COUNTRIES = {
    "AUS": ("Australia", 20_200_000),
    "CAN": ("Canada", 32_200_000),
    "ITA": ("Italy", 58_300_000),
    "NLD": ("Netherlands", 16_400_000),
    "SWE": ("Sweden", 9_000_000),
    "USA": ("United States", 295_000_000),
}
"""With their populations in `BUNDLED_YEAR`."""

BUNDLED_YEAR = 2005
_KEPT = ("hysterectomy", "cancer_survival", "debut", "partners", "new_partners", "age_gap")
_OTHERS = "Hysterectomy is borrowed from the US (NHANES 2003-2006), and cancer survival is Dutch."


class DemographySource(NamedTuple):
    """What a country that is not bundled must be given."""

    death_rates: Path
    year: int
    size: float


def is_code(name: str) -> bool:
    return bool(re.fullmatch("[A-Za-z]{3}", name))


def country_files(code: str, given: DemographySource | None) -> dict[str, bytes]:
    study: Any = tomlkit.parse((REFERENCE / "study.toml").read_text("utf-8"))
    name, size = COUNTRIES.get(code, (code, 0))
    files = {f"{stem}.csv": (REFERENCE / f"{stem}.csv").read_bytes() for stem in _KEPT}
    for stem in ("prevalence", "infection_type_shares"):
        files[f"{stem}.csv"] = (FOR_COUNTRIES / f"us_{stem}.csv").read_bytes()
    study["name"] = name
    study["description"] = "High-risk HPV and cervical cancer, partly from borrowed data."
    _targets_on_infection(study["targets"])
    if given is None:
        files |= {
            f"{stem}.csv": _bundled(stem, code) for stem in ("death_rates", "age_distribution")
        }
        source = f"UN World Population Prospects 2019 (CC BY 3.0 IGO), for {BUNDLED_YEAR}"
        study["population"].update(size=size, source=f"Deaths and ages: {source}. {_OTHERS}")
    else:
        files["death_rates.csv"] = _downloaded(code, given)
        source = f"UN World Population Prospects, for {given.year}. The population is stationary"
        study["population"].update(size=given.size, source=f"Deaths: {source}. {_OTHERS}")
        del study["population"]["age_distribution"]
    if code in COUNTRIES:
        files["cancer_incidence.csv"] = _bundled("cancer_incidence", code)
        files["cancer_type_shares.csv"] = (REFERENCE / "cancer_type_shares.csv").read_bytes()
    else:
        _borrow_lesions(study)
    _scenarios(study, BUNDLED_YEAR if given is None else given.year)
    return {"study.toml": tomlkit.dumps(study).encode(), **files}


def _bundled(stem: str, code: str) -> bytes:
    table = pd.read_csv(FOR_COUNTRIES / f"{stem}.csv", dtype=str)
    rows = table[table.pop("country") == code]
    return rows.to_csv(index=False, lineterminator="\n").encode()


def _downloaded(code: str, given: DemographySource) -> bytes:
    if not 0 < given.size <= limits.POPULATION:
        raise InputError(f"{given.size:g} is no population", "Give the number of people.")
    if not 1900 <= given.year <= 2300:
        raise InputError(f"{given.year} is out of range", "Give a year from 1900 to 2300.")
    file = TableFile(given.death_rates, country=code)
    selection.choose_country(file, selection.Country(code))
    table = tables.death_rates(file, given.year)
    unread.review(file)
    table = table.replace(np.inf, np.nan).astype({"age_lo": "Int64", "age_hi": "Int64"})
    return table.sort_values(["sex", "age_lo"]).to_csv(index=False, lineterminator="\n").encode()


def _targets_on_infection(targets: Any) -> None:
    targets["prevalence"]["source"] = "Borrowed from the US: NHANES 2003-2006 (CDC/NCHS)."
    targets["prevalence"]["table"].comment("Put your own survey in it, by type or for any type.")
    targets["infection_type_share"] = {
        "table": "infection_type_shares.csv",
        "likelihood": "multinomial",
        "source": "Borrowed from the US: NHANES 2003-2006. Its weight, as of 300 infections, is "
        "assumed.",
    }
    targets["infection_type_share"].comment("Remove this target if your prevalence is by type.")


def _borrow_lesions(study: Any) -> None:
    """The US data pin only products of these rates, so they are borrowed together, as one point."""
    for name in ("cervical_cancer_incidence", "cervical_cancer_type_share"):
        del study["targets"][name]
    fitted, priors = pd.read_csv(FOR_COUNTRIES / "us_lesions.csv"), study["priors"]
    for name in fitted.parameter.str.partition("[")[0].unique():
        del priors[name]
    for name, lower, central, upper in fitted.itertuples(index=False):
        prior: dict[str, Any] = {"distribution": "fixed", "value": central}
        if kind := {"invasion": "log_normal", "never_screened": "logit_normal"}.get(name):
            prior = {"distribution": kind, "interval": [lower, upper]}
        priors[name] = prior | {"assumption": FROM_US_POSTERIOR}


def _scenarios(study: Any, year: int) -> None:
    study["projection"].update(start=year, end=year + 100)
    del study["scenario"][1]
    for scenario in study["scenario"][1:]:
        scenario["description"] = scenario["description"].replace("2007", str(year + 2))
        for entry in scenario["vaccination"]:
            entry["start"] = year + 2
