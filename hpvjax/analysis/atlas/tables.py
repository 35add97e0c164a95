"""The tables `countries.csv` and `fits.csv` of an atlas, and its warnings."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hpvjax.io.folders.atlas_folder import CONVERGED, FAILED, NOT_CONVERGED, CountryResult
from hpvjax.outcomes.intervals import interval

Entries = Mapping[str, Mapping[str, Any]]
"""The countries' entries in `atlas.json`, by their codes."""

COUNTRY_COLUMNS = ("country", "scenario", "outcome", "median", "lower", "upper", "converged")
FIT_COLUMNS = (
    *("country", "name", "region", "income_group", "status", "converged"),
    *("max_r_hat", "min_ess_bulk", "min_ess_tail", "divergences", "rows", "share_inside"),
    *("cases_ratio", "deaths_ratio", "has_hiv", "data_year", "seconds", "reason"),
)
MOST_NAMED = 12
"""A warning names this many countries, and counts the others."""


def countries_table(results: Sequence[CountryResult]) -> pd.DataFrame:
    """The table `countries`, with medians and 95% intervals over each country's draws."""
    rows = [row for result in results for row in _rows_of(result)]
    return pd.DataFrame(rows, columns=list(COUNTRY_COLUMNS))


def _rows_of(result: CountryResult) -> Iterator[dict[str, Any]]:
    outcomes = result.draws.outcomes.transpose("scenario", "outcome", "draw")
    names = outcomes.outcome.to_numpy().tolist()
    scenarios = outcomes.scenario.to_numpy().tolist()
    for scenario, by_outcome in zip(scenarios, outcomes.to_numpy().astype(float), strict=True):
        labels = {"country": result.code, "scenario": scenario, "converged": result.converged}
        for name, draws in zip(names, by_outcome, strict=True):
            # A year is infinite if it is not reached, so its quantiles cannot be interpolated.
            is_year = name == "elimination_year"
            yield labels | {"outcome": name} | interval(draws, exact=is_year)
            if is_year:
                probability = dict.fromkeys(("median", "lower", "upper"), np.isfinite(draws).mean())
                yield labels | {"outcome": "elimination_probability"} | probability


def fits_table(results: Sequence[CountryResult], entries: Entries) -> pd.DataFrame:
    """The table `fits`, with a row for each country, whether or not it has results."""
    fits = {result.code: result.fit for result in results}
    rows = []
    for code, entry in entries.items():
        row = {**entry.get("diagnostics", {}), **entry}
        row |= {"country": code, "converged": entry["status"] == CONVERGED}
        if code in fits:
            fit = fits[code]
            row["rows"] = len(fit)
            row["share_inside"] = fit.observed.between(fit.lower, fit.upper).mean()
            row["reason"] = "; ".join(row.get("faults", ()))
        rows.append(row)
    return pd.DataFrame(rows, columns=list(FIT_COLUMNS))


def warnings_about(entries: Entries, setup: Mapping[str, Any]) -> list[str]:
    """Sentences on the countries that failed or are in doubt, and on mixed years and software.

    `setup` has the `software`, `device` and `float32` of the present command.
    """
    failed = [code for code, entry in entries.items() if entry["status"] == FAILED]
    doubtful = [code for code, entry in entries.items() if entry["status"] == NOT_CONVERGED]
    warnings = []
    if failed:
        warnings.append(
            f"Countries that failed, and are left out of every total: {named(failed)}. "
            "fits.csv gives the reasons."
        )
    if doubtful:
        warnings.append(
            f"Countries whose fits have not converged: {named(doubtful)}. Do not rely on their "
            "results. They are marked, and are included in the totals."
        )
    diagnostics = {
        code: one["diagnostics"] for code, one in entries.items() if "diagnostics" in one
    }
    too_deadly = [code for code, one in diagnostics.items() if one.get("deaths_per_case", 0) > 1]
    if too_deadly:
        warnings.append(
            f"Countries with more deaths than cases over the century: {named(too_deadly)}. The fit "
            "explains this by cancers that are never diagnosed, but their rows of cancer may be "
            "faulty. Check those rows. These countries are included in the totals."
        )
    data_years = sorted({one["data_year"] for one in diagnostics.values()})
    if len(data_years) > 1:
        warnings.append(
            f"The countries' cancer data are of different years, from {data_years[0]} to "
            f"{data_years[-1]}, and the totals for the year of the data mix them. Pass --year to "
            "choose one."
        )
    origins = [setup, *(entry["origin"] for entry in entries.values() if "origin" in entry)]
    setups = {json.dumps([one["software"], one["device"], one["float32"]]) for one in origins}
    if len(setups) > 1:
        warnings.append(
            "The countries were not all fitted with the present software, device and precision, "
            "since the atlas was resumed. To fit them all again, pass --force without --resume."
        )
    return warnings


def named(labels: Sequence[str]) -> str:
    """The first of some labels, with a count of any others."""
    others = len(labels) - MOST_NAMED
    first = ", ".join(labels[:MOST_NAMED])
    return f"{first} and {others} more" if others > 0 else first
