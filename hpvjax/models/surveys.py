"""What is fitted to surveys before calibration, and then held fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hpvjax._runtime.batching import parallel_map
from hpvjax.population.activity import KNOTS, ActivityFit, fit_activity
from hpvjax.population.debut_fit import DebutFit, fit_hernes
from hpvjax.population.demography import Hazard, fit_hysterectomy
from hpvjax.population.fitting import Maximum
from hpvjax.population.preference import NAMES, MixingFit, fit_preference
from hpvjax.population.switching import LevelFit, fit_level_shares
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES


@dataclass(frozen=True)
class SurveyFits:
    """The fits to a study's surveys.

    Each list has the fit of women and then that of men. It is empty if the model does not use it.

    Attributes:
        debut: Hernes's model of the age at first sex.
        activity: Levels of activity that last for life.
        levels: The shares of levels between which people switch. A study has these or `activity`.
        preference: The ages of partners.
        hysterectomy: The rate of hysterectomy by age, if the study has a table of it.
        unconverged: The names of the fits that did not converge, such as "female debut".
    """

    debut: list[DebutFit]
    activity: list[ActivityFit]
    levels: list[LevelFit]
    preference: list[MixingFit]
    hysterectomy: Hazard | None
    unconverged: list[str]

    def estimates(self) -> xr.Dataset:
        """All that a model needs of the fits, in a form that a run folder can keep."""
        variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}

        def add(name: str, dimensions: tuple[str, ...], values: Any) -> None:
            if len(values):
                variables[name] = (dimensions, np.array(values))

        add("debut", ("sex", "hernes"), [list(fit.parameters.values()) for fit in self.debut])
        lasting = [fit.activity for fit in self.activity]
        add("level_shares", ("sex", "level"), [levels.shares for levels in lasting])
        add("log_partner_rates", ("sex", "level", "knot"), [levels.log_rates for levels in lasting])
        switching = [fit.shares for fit in self.levels]
        logits = [shares.coefficients for shares in switching]
        add("level_logits", ("sex", "term", "upper_level"), logits)
        add("level_ages", ("sex", "end"), [shares.surveyed_ages for shares in switching])
        preference = [list(fit.parameters.values()) for fit in self.preference]
        add("preference", ("sex", "johnson"), preference)
        add("surveyed_ages", ("sex", "end"), [fit.surveyed_ages for fit in self.preference])
        if self.hysterectomy is not None:
            add("hysterectomy_ages", ("hysterectomy_group",), self.hysterectomy.starts)
            add("hysterectomy_rates", ("hysterectomy_group",), self.hysterectomy.rates)
        return xr.Dataset(
            variables,
            {"sex": list(SEXES), "hernes": ["p0", "K", "H"], "knot": KNOTS, "johnson": list(NAMES)},
        )


def fit_surveys(study: Study) -> SurveyFits:
    """Fit every survey of behaviour that a study has, and its table of hysterectomy.

    The fits that do not depend on each other run side by side. A fit that does not converge raises
    no error: it is named in `SurveyFits.unconverged`.
    """
    jobs: list[Callable[[Study], Any]] = [_debut_and_levels, _preference, _hysterectomy]
    sexual_activity, preference, surgery = parallel_map(lambda job: job(study), jobs)
    debut, activity, levels = sexual_activity
    hysterectomy, hysterectomy_maximum = surgery

    unconverged = [f"{fit.sex} debut" for fit in debut if not fit.converged]
    for sex, fit in zip(SEXES, activity or levels, strict=True):
        if not fit.maximum.converged:
            unconverged.append(f"{sex} activity")
    unconverged += [f"{fit.sex} age preference" for fit in preference if not fit.converged]
    if hysterectomy_maximum is not None and not hysterectomy_maximum.converged:
        unconverged.append("hysterectomy")
    return SurveyFits(debut, activity, levels, preference, hysterectomy, unconverged)


def _debut_and_levels(study: Study) -> tuple[list[DebutFit], list[ActivityFit], list[LevelFit]]:
    """Lasting levels need the fit of debut, and a table of new partners."""
    tables = study.tables
    debut = [fit_hernes(tables["debut"], sex) for sex in SEXES]
    if "new_partners" not in tables:
        return debut, [], [fit_level_shares(tables["partners"], sex) for sex in SEXES]
    levels = study.spec.behaviour.levels
    activity = [
        fit_activity(tables["partners"], tables["new_partners"], fit.hernes(), fit.sex, levels)
        for fit in debut
    ]
    return debut, activity, []


def _preference(study: Study) -> list[MixingFit]:
    if "age_preference" not in study.tables:
        return []
    partnerships = study.spec.behaviour.partnerships
    return [fit_preference(study.tables["age_preference"], partnerships, sex) for sex in SEXES]


def _hysterectomy(study: Study) -> tuple[Hazard | None, Maximum | None]:
    if "hysterectomy" not in study.tables:
        return None, None
    return fit_hysterectomy(study.tables["hysterectomy"])
