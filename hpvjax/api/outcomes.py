"""Any outcome of a run, at each draw of its posterior."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hpvjax.io.folders.run_folder import Run, as_run
from hpvjax.io.studies.study_file import read_scenarios, read_study
from hpvjax.outcomes.base import ALL_AGES, AgeGroups, Outcome, Series
from hpvjax.outcomes.series import available_outcomes, fitted_sequelae
from hpvjax.outcomes.subgroups import MANY
from hpvjax.schema.errors import InputError, SpecError, suggest
from hpvjax.schema.standard_population import CANCER_AGE_GROUPS
from hpvjax.schema.study import Study
from hpvjax.schema.terms import LAST_AGE, label_types, parse_range, parse_types

if TYPE_CHECKING:
    import xarray as xr


def list_outcomes(source: Run | Study | str | Path) -> pd.DataFrame:
    """The outcomes that `outcome_draws` can give for a study's model.

    Args:
        source: A `Run`, a `Study`, or the path or bundled name of a study.

    Returns:
        A row for each outcome, indexed by its name. The columns are its `label`, its `unit`, the
        `sexes` that it has, and whether it can be had `by_age`, `by_type` and `by_group`.

    Example:
        ```python
        import hpvjax

        print(hpvjax.list_outcomes("us").unit)
        ```
    """
    if isinstance(source, Run):
        source = source.study
    study = source if isinstance(source, Study) else read_study(source)
    columns = ["label", "unit", "sexes", "by_age", "by_type", "by_group"]
    rows = {}
    for name, outcome in available_outcomes(study).items():
        rows[name] = {column: getattr(outcome, column) for column in columns}
        rows[name]["by_type"] = _is_by_type(name, outcome, study)
    return pd.DataFrame.from_dict(rows, "index").rename_axis("outcome")


def outcome_draws(
    run: Run | str | Path,
    outcomes: str | Sequence[str],
    *,
    scenarios: str | Path | Mapping[str, Any] | None = None,
    hpv_type: str | int = "all",
    sex: str | None = None,
    ages: Sequence[tuple[float, float]] | None = None,
    group: str | None = None,
    draws: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Project any outcomes at each draw of a run's posterior, with no refit.

    Every scenario is run at the same draws, so a difference between two scenarios, taken draw by
    draw, has the right uncertainty.

    Args:
        run: A `Run`, or its folder.
        outcomes: One name or several, from `list_outcomes`.
        scenarios: A file of scenarios, or a dict of that file's structure. By default, the run's.
        hpv_type: One type ("16"), any of several ("16/18"), or "all" that the model has.
        sex: "female" or "male"; or "both", for cases of warts and other cancers. By default women,
            or both sexes for an outcome that is only of both.
        ages: The youngest and oldest age of each group, in whole years, for the outcomes that are
            by age. `math.inf` leaves a group open. By default, five-year groups.
        group: For an outcome that is by group: a range of partners ("2-4", "5+"), or a site.
        draws: How many draws to use. By default, the very ones that the run projected.
        progress: Whether progress is shown on standard error.

    Returns:
        An xarray `Dataset` with a variable for each outcome, whose attribute `units` gives its
        unit. The dimensions are `draw`, `scenario`, `year` and, for an outcome by age, `age_group`.
        The coordinates `posterior_chain` and `posterior_draw` place each draw in `run.posterior`.
        A share of nobody is NaN, such as the lesions found per screen where nobody is screened.

    Raises:
        InputError: If the model has no such outcome, or not for these types, sex or ages.

    Example:
        ```python
        import hpvjax

        draws = hpvjax.outcome_draws("runs/us", ["infections", "cin2_prevalence"], draws=20)
        infections = draws.infections.sum("year")
        averted = infections.sel(scenario="no_vaccination") - infections.sel(scenario="girls_90")
        print(averted.quantile([0.025, 0.5, 0.975]).values)
        ```
    """
    run = as_run(run)
    study = run.study
    names = [outcomes] if isinstance(outcomes, str) else list(dict.fromkeys(outcomes))
    available = available_outcomes(study)
    if not names:
        raise InputError("no outcome is asked for", suggest("", available), place="outcomes")
    for name in names:
        if name not in available:
            problem = f"this model has no outcome '{name}'"
            raise InputError(problem, suggest(name, available), place="outcomes")
    if ages is not None and not any(available[name].by_age for name in names):
        remedy = "Leave out `ages`, or ask for a rate, which is by age."
        raise InputError("these outcomes are of all ages", remedy, place="ages")
    if draws is not None and draws < 1:
        raise InputError(f"{draws} draws give nothing", "Ask for 1 or more.", place="draws")

    age_groups = _age_groups(ages, study)
    series = [
        Series(
            outcome=name,
            hpv_type=_checked_types(name, available[name], str(hpv_type), study),
            sex=_checked_sex(name, available[name], sex, group, study),
            ages=age_groups if available[name].by_age else ALL_AGES,
            group=_checked_group(name, available[name], group),
        )
        for name in names
    ]
    chosen = run.scenarios if scenarios is None else read_scenarios(scenarios, study)[0]

    from hpvjax.analysis.outcome_draws import outcomes_by_draw
    from hpvjax.analysis.run_record import hardware_for

    hardware_for(study)
    return outcomes_by_draw(run, chosen, series, draws, progress)


def _age_groups(ages: Sequence[tuple[float, float]] | None, study: Study) -> AgeGroups:
    first = study.spec.engine.youngest_age
    if ages is None:
        return tuple(group for group in CANCER_AGE_GROUPS if group[0] >= first)
    remedy = (
        f"Give pairs of whole years from {first} to {LAST_AGE - 1}, as in [(20, 24), (25, 29)]."
    )
    try:
        groups = tuple((float(youngest), float(oldest)) for youngest, oldest in ages)
    except (TypeError, ValueError):
        raise InputError(f"{ages!r} is not a list of age groups", remedy, place="ages") from None
    if not groups:
        raise InputError("no age group is given", remedy, place="ages")
    for youngest, oldest in groups:
        is_whole = youngest.is_integer() and (oldest.is_integer() or oldest == math.inf)
        if not (is_whole and first <= youngest <= oldest and youngest < LAST_AGE):
            problem = f"the model has no age group ({youngest:g}, {oldest:g})"
            raise InputError(problem, remedy, place="ages")
    return groups


def _is_by_type(name: str, outcome: Outcome, study: Study) -> bool:
    """Whether the study's engine can give an outcome for some of the types."""
    engine = study.spec.engine
    # An engine that follows individual women counts a death once, whatever types she has.
    if "death" in outcome.flows and engine.simulates_visits:
        return False
    return outcome.by_type and name not in engine.outcomes_without_types


def _checked_types(name: str, outcome: Outcome, hpv_type: str, study: Study) -> str:
    if hpv_type == "all":
        return hpv_type
    if not _is_by_type(name, outcome, study):
        raise InputError(f"'{name}' is not counted by type", "Leave it out.", place="hpv_type")
    try:
        types = parse_types(hpv_type)
    except SpecError as fault:
        raise InputError(fault.problem, fault.remedy, place="hpv_type") from None
    if not study.spec.can_report(types):
        remedy = f"Choose among {', '.join(study.spec.types)}."
        raise InputError(f"the model has no HPV {hpv_type} apart", remedy, place="hpv_type")
    return label_types(types)


def _checked_sex(
    name: str, outcome: Outcome, sex: str | None, group: str | None, study: Study
) -> str:
    sexes = list(outcome.sexes)
    if "sequelae" in outcome.needs and sexes != ["both"]:
        # Warts and the other cancers exist only for the sexes that the study has data on.
        event = f"{group}_cancer" if outcome.by_group else outcome.sequela
        fitted = [of_sex for of_event, of_sex in fitted_sequelae(study) if of_event == event]
        if not fitted:
            problem = f"the study has no data on cancer at the site {group!r}"
            raise InputError(problem, "Name a site of its other_cancer_incidence.", place="group")
        sexes = [one for one in sexes if one in (*fitted, "both")]
    if sex is not None and sex not in sexes:
        raise InputError(f"'{name}' has no sex '{sex}'", suggest(sex, sexes), place="sex")
    return sex or sexes[0]


def _checked_group(name: str, outcome: Outcome, group: str | None) -> str:
    if not outcome.by_group:
        if group is not None:
            raise InputError(f"'{name}' is not by group", "Leave it out.", place="group")
        return ""
    remedy = 'Give a range of partners, such as "2-4" or "5+"; or for other cancers, a site.'
    if group is None:
        raise InputError(f"'{name}' is by group", remedy, place="group")
    if "partners" in outcome.needs and not _is_a_range(str(group)):
        raise InputError(f"'{group}' is not a range", remedy, place="group")
    return str(group)


def _is_a_range(text: str) -> bool:
    """Whether text is a number of partners ("1"), an open range ("5+") or a rising one ("2-4")."""
    if not re.fullmatch(r"[0-9]+(\+|-[0-9]+)?", text):
        return False
    fewest, most = parse_range(text, MANY)
    return fewest <= most <= MANY
