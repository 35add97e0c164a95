"""What version 0.1.0 wrote into its folders.

Its records have no checksums, so its tables are checked by their layout and against each other.
That finds a table which was cut, sorted or saved in another form, but not one altered number.
These lists describe folders that exist already, and must not follow later changes to the tables.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvjax.schema.study import Scenarios, Study
from hpvjax.schema.terms import shown_name

_INTERVAL = "median lower upper"
COLUMNS = {
    "parameters.csv": ("parameter", f"mean sd {_INTERVAL} ess_bulk ess_tail r_hat"),
    "fit.csv": ("outcome hpv_type sex", f"age_lo age_hi observed {_INTERVAL}"),
    "behaviour.csv": ("quantity sex group", "age_lo age_hi observed fitted standard_error"),
    "projections.csv": ("scenario outcome hpv_type sex", f"age_lo age_hi year {_INTERVAL}"),
    "summary.csv": ("scenario outcome", _INTERVAL),
    "outcomes.csv": ("scenario outcome", "chain draw value"),
    "cohorts.csv": ("scenario outcome hpv_type", f"birth_year level age_lo age_hi {_INTERVAL}"),
    "lifetimes.csv": (
        "scenario outcome status",
        f"birth_year age_lo age_hi {_INTERVAL} expected simulated monte_carlo_error",
    ),
    "histories.csv": ("scenario birth_year woman age event hpv_type detail", ""),
    "sensitivity.csv": ("outcome scenario parameter measure", _INTERVAL),
    "profiles.csv": (
        "outcome scenario parameter by",
        "year age_lo age_hi value derivative elasticity",
    ),
    "contraction.csv": ("parameter", "contraction shift"),
    "combinations.csv": ("parameter", "combination contraction weight"),
    "economics.csv": ("scenario outcome", f"mean {_INTERVAL}"),
    "frontier.csv": ("scenario status against", "cost qalys icer"),
    "acceptability.csv": ("scenario best", "threshold probability evpi"),
    "resources.csv": ("scenario item", f"mean {_INTERVAL}"),
    "allocation.csv": ("vaccine sex", "vaccination age_lo age_hi start most coverage even"),
    "allocation_results.csv": ("plan outcome", f"mean {_INTERVAL}"),
    "least_coverage.csv": ("scenario aim", f"{_INTERVAL} chance_enough"),
}
"""For each table, the columns that it must have: first any, and then those that hold numbers."""

SUMMARISED = (
    "cervical_cancer_asr",
    "cervical_cancer_cases_averted",
    "cervical_cancer_deaths_averted",
    "all_cancer_cases_averted",
    "warts_cases_averted",
    "overall_prevalence",
    "overall_prevalence_reduction",
)
"""The outcomes that are in both `summary.csv` and `projections.csv`, if a model has them."""

_DATE_OR_DECIMAL = r"\d-|-\d|\d\.|\d{4}"
"""What a spreadsheet makes of the HPV types `6/11` or `16`."""


def has_its_layout(path: Path, table: pd.DataFrame) -> bool:
    """Whether a table has its columns, with numbers where they belong, and a whole last line."""
    label_columns, number_columns = COLUMNS[path.name]
    labels = label_columns.split()
    numbers = number_columns.split()
    if not {*labels, *numbers} <= set(table.columns):
        return False
    if not path.read_bytes().endswith((b"\n", b"\r")):
        return False
    if table.empty:
        return path.name == "histories.csv"
    if "hpv_type" in table:
        hpv_types = table.hpv_type.dropna().astype(str)
        if hpv_types.str.contains(_DATE_OR_DECIMAL).any():
            return False
    return all(pd.api.types.is_numeric_dtype(table[name]) for name in numbers)


def incomplete_fit_tables(
    study: Study, posterior: xr.DataTree, tables: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    """The files, among those that describe a fit, which lack rows that they must have."""
    fitted = [shown_name(str(name)) for name in posterior["posterior"].data_vars]
    if sorted(tables["parameters"].parameter.astype(str)) != sorted(fitted):
        yield "parameters.csv"

    rows = tables["fit"].outcome.value_counts().to_dict()
    if set(rows) != set(study.spec.targets):
        yield "fit.csv"
    if "observed_data" in posterior.children:
        observed = posterior["observed_data"].data_vars
        if rows != {name: values.size for name, values in observed.items()}:
            yield "fit.csv"

    # The rates of new partners end the table, with the same ages for each sex.
    sexes = tables["behaviour"].query("quantity == 'new_partners'").sex.value_counts()
    if len(sexes) != 2 or sexes.nunique() != 1:
        yield "behaviour.csv"


def incomplete_projected_tables(
    study: Study,
    scenarios: Scenarios,
    record: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> Iterator[str]:
    """The files, among those of a projection, which lack rows or have them in another order."""
    spec = study.spec
    names = [entry.name for entry in scenarios.entries]
    projections = tables["projections"]
    projected = set(projections.outcome).intersection(SUMMARISED)
    summarised = set(tables["summary"].outcome).intersection(SUMMARISED)

    years = np.tile(spec.projection.years, len(projections) // len(spec.projection.years))
    has_all_years = np.array_equal(projections.year, years)
    if not (has_all_years and _has_equal_blocks(projections, names)) or summarised - projected:
        yield "projections.csv"
    if not _has_equal_blocks(tables["summary"], names) or projected - summarised:
        yield "summary.csv"
    if "cohorts" in tables and not _has_equal_blocks(tables["cohorts"], names):
        yield "cohorts.csv"
    if "lifetimes" in tables and set(tables["lifetimes"].scenario) != set(names):
        yield "lifetimes.csv"
    if "outcomes" in tables:
        acting = [entry.name for entry in scenarios.entries if not entry.changes_nothing]
        # That release kept a prevalence, any cancers averted, and any year of elimination.
        outcomes = 1 + int(spec.has_cancer) + int(spec.covers_all_cancer)
        if len(tables["outcomes"]) != len(acting) * outcomes * record["projection_draws"]:
            yield "outcomes.csv"


def incomplete_analysis_tables(
    record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    """The files, among those of an analysis, which lack one of its scenarios."""
    for name in ("economics", "frontier", "acceptability", "resources"):
        if name not in tables:
            continue
        rows = tables[name].scenario.value_counts()
        if set(rows.index) != set(record["scenarios"]):
            yield f"{name}.csv"


def _has_equal_blocks(table: pd.DataFrame, scenarios: Sequence[str]) -> bool:
    """Whether a table has the same number of rows for each scenario, in their order."""
    rows_per_scenario = len(table) // len(scenarios)
    return table.scenario.tolist() == np.repeat(scenarios, rows_per_scenario).tolist()
