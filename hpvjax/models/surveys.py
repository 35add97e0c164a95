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
from hpvjax.population.preference import NAMES, MixingFit, fit_preference
from hpvjax.population.switching import LevelFit, fit_level_shares
from hpvjax.schema.study import Study
from hpvjax.schema.terms import SEXES


@dataclass(frozen=True)
class SurveyFits:
    """Women come first. What a model does not use is empty."""

    debut: list[DebutFit]
    activity: list[ActivityFit]
    levels: list[LevelFit]
    preference: list[MixingFit]
    hysterectomy: Hazard | None
    unconverged: list[str]

    def estimates(self) -> xr.Dataset:
        """All that a model needs of them, in a form that a run folder can keep."""
        lasting, switching = [f.activity for f in self.activity], [f.shares for f in self.levels]
        preference = [list(fit.parameters.values()) for fit in self.preference]
        arrays: dict[str, tuple[tuple[str, ...], Any]] = {
            "debut": (("sex", "hernes"), [list(fit.parameters.values()) for fit in self.debut]),
            "level_shares": (("sex", "level"), [each.shares for each in lasting]),
            "log_partner_rates": (("sex", "level", "knot"), [each.log_rates for each in lasting]),
            "level_logits": (("sex", "term", "upper_level"), [s.coefficients for s in switching]),
            "level_ages": (("sex", "end"), [each.surveyed_ages for each in switching]),
            "preference": (("sex", "johnson"), preference),
            "surveyed_ages": (("sex", "end"), [fit.surveyed_ages for fit in self.preference]),
        }
        if self.hysterectomy is not None:
            arrays["hysterectomy_ages"] = (("hysterectomy_group",), self.hysterectomy.starts)
            arrays["hysterectomy_rates"] = (("hysterectomy_group",), self.hysterectomy.rates)
        return xr.Dataset(
            {name: (dims, np.array(each)) for name, (dims, each) in arrays.items() if len(each)},
            {"sex": list(SEXES), "hernes": ["p0", "K", "H"], "knot": KNOTS, "johnson": list(NAMES)},
        )


def fit_surveys(study: Study) -> SurveyFits:
    tables, behaviour = study.tables, study.spec.behaviour

    def debut_and_levels() -> tuple[list[DebutFit], list[ActivityFit], list[LevelFit]]:
        debut = [fit_hernes(tables["debut"], sex) for sex in SEXES]
        if "new_partners" not in tables:
            return debut, [], [fit_level_shares(tables["partners"], sex) for sex in SEXES]
        partners, levels = (tables["partners"], tables["new_partners"]), behaviour.levels
        return debut, [fit_activity(*partners, f.hernes(), f.sex, levels) for f in debut], []

    jobs: list[Callable[[], Any]] = [
        debut_and_levels,
        lambda: [
            fit_preference(tables["age_preference"], behaviour.partnerships, sex)
            for sex in SEXES
            if "age_preference" in tables
        ],
        lambda: (
            fit_hysterectomy(tables["hysterectomy"]) if "hysterectomy" in tables else (None, None)
        ),
    ]
    (debut, activity, levels), preference, (hysterectomy, maximum) = parallel_map(
        lambda job: job(), jobs
    )
    converged = {
        **{f"{fit.sex} debut": fit.converged for fit in debut},
        **{
            f"{s} activity": f.maximum.converged
            for s, f in zip(SEXES, activity or levels, strict=True)
        },
        **{f"{fit.sex} age preference": fit.converged for fit in preference},
        "hysterectomy": maximum is None or maximum.converged,
    }
    unconverged = [name for name, done in converged.items() if not done]
    return SurveyFits(debut, activity, levels, preference, hysterectomy, unconverged)
