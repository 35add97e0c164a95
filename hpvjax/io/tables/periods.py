"""When the data of a target were gathered, and whether the study can compare them with then."""

import re

import pandas as pd

from hpvjax.io.parsing import cells, headers
from hpvjax.io.parsing.table_file import TableFile
from hpvjax.io.tables.row_checks import refuse
from hpvjax.io.tables.selection import listed
from hpvjax.outcomes.targets import TargetDefinition
from hpvjax.schema.study_spec import StudySpec

_YEAR = re.compile(r"(?<![0-9.,])(?:19[5-9]|20[0-9])[0-9](?![0-9]|[.,][0-9]*[1-9])")
_OF_BEHAVIOUR = ("ever_had_sex", "in_stable_partnership", "partners_past_year", "partners_lifetime")
"""Neither vaccination nor screening changes these outcomes, so their years do not matter."""
_CANCER_LAYOUTS = ("cancer_incidence", "cancer_type_shares", "other_cancer_incidence")
_WHEN = re.compile("survey|cycle|wave|round|date|year|when|period")
_ENDS = (
    ("yearlo", "yearhi"),
    ("startyear", "endyear"),
    ("yearstart", "yearend"),
    ("firstyear", "lastyear"),
    ("yearfrom", "yearto"),
)


def read(file: TableFile) -> pd.DataFrame | None:
    """Each row's `year_lo` and `year_hi`, from one column or two. None if the table has neither."""
    for ends in _ENDS:
        first, last = (file.find(end) for end in ends)
        if first and last and "period" not in file.header:
            file.rename(first, "year_lo")
            file.rename(last, "year_hi")
            years = file.columns({"year_lo": cells.year, "year_hi": cells.year})
            backwards = years[years.year_lo > years.year_hi]
            refuse(file, backwards, "the period ends before it starts", "Correct it.")
            return years
    if not (file.adopt("period", headers.YEAR) or file.has("period")):
        return None
    periods = file.columns({"period": cells.period}).period
    return pd.DataFrame(list(periods), index=periods.index, columns=["year_lo", "year_hi"])


def dated(
    file: TableFile,
    table: pd.DataFrame,
    target: TargetDefinition,
    stated: list[int] | None,
    spec: StudySpec,
) -> pd.DataFrame:
    """A target's table, with `year_lo` and `year_hi` if its own years bear on the fit."""
    if target.outcome in _OF_BEHAVIOUR:
        return table
    is_prevalence = target.layout == "prevalence"
    if not is_prevalence and not file.as_released and (years := read(file)) is not None:
        table = table.join(years)
    if "year_lo" not in table:
        if stated is None and not file.as_released:
            _refuse_unnamed_years(file, target, spec)
        return table

    periods = set(zip(table.year_lo, table.year_hi, strict=True))
    undated = table.drop(columns=["year_lo", "year_hi"])
    if len(periods) > 1 and not is_prevalence:
        first, last = table.year_lo.min(), table.year_hi.max()
        file.note(f"the rows are of several periods, and are all taken to be of {first}-{last}")
        table = table.assign(year_lo=first, year_hi=last)
        periods = {(first, last)}
    if stated is not None:
        agrees = len(periods) == 1 and stated[0] <= min(periods)[0] <= min(periods)[1] <= stated[1]
        if agrees:
            return undated
        remedy = "Remove the target's `years`, or this column."
        raise file.error(file.header_row, "the study also says when these data are from", remedy)

    last = table.year_hi.max()
    if not is_prevalence and last < spec.projection.start and not spec.screening_moves:
        return undated
    # Cancer follows infection by decades, so a programme's first years hardly touch it.
    replay = spec.unfitted_replay(last)
    if replay and target.layout in _CANCER_LAYOUTS and not spec.screening_moves:
        file.assume(f"the data on cancer in {last} are fitted as if nobody had been vaccinated")
        return undated
    _need_periods_in_course(file, table, spec)
    return table if is_prevalence or spec.screening_moves or spec.vaccination_history else undated


def _need_periods_in_course(file: TableFile, table: pd.DataFrame, spec: StudySpec) -> None:
    """A table of one period that is over before anything changes is of the equilibrium."""
    years = spec.projection.years
    is_one = len(table.drop_duplicates(["year_lo", "year_hi"])) == 1
    replay = spec.unfitted_replay(table.year_hi.max())
    if is_one and not (replay or spec.screening_moves or spec.vaccination_history):
        return
    if not spec.engine.fits_through_time:
        remedy = "Give one period, from before vaccination."
        raise file.error(None, f"the {spec.model} model is fitted to one steady state", remedy)
    if replay:
        raise file.error(table.year_hi.idxmax(), replay.problem, replay.remedy)
    outside = table[(table.year_lo < years[0]) | (table.year_hi > years[-1])]
    problem = f"its period is outside the projection, {years[0]}-{years[-1]}"
    refuse(file, outside, problem, "Widen [projection].")


def _refuse_unnamed_years(file: TableFile, target: TargetDefinition, spec: StudySpec) -> None:
    """Refuse an unread column that dates the data to a time when people had been vaccinated.

    One whose years may be those of publications, as in "Smith 2014", only gets a note.
    """
    history = [each for each in spec.scenarios if each.name == spec.vaccination_history]
    starts = [entry.start for scenario in history for entry in scenario.vaccination]
    for title, column in file.unread().items():
        years = [_YEAR.findall(cell) for cell in column.values()]
        if headers.letters(title) in (*headers.SAMPLE_SIZE, *headers.EVENTS) or not all(years):
            continue
        last = max(int(year) for each in years for year in each)
        if not (spec.unfitted_replay(last) or any(start <= last for start in starts)):
            continue
        problem = f"'{title}' holds years ({listed(column.values())}) after vaccination began"
        remedy = (
            "If the data were gathered then, give the years in a column `period`, "
            "as 2015 or 2015-2018. If not, head this column `notes`"
        )
        has_words = any(re.search("[A-Za-z]{2}", cell) for cell in column.values())
        is_date = not has_words or _WHEN.search(title.lower())
        if is_date and target.layout not in _CANCER_LAYOUTS:
            raise file.error(file.header_row, problem, f"{remedy}.")
        file.note(f"{problem}, but the data are fitted as if nobody had been vaccinated. {remedy}")
