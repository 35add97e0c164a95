"""The screening threshold of Bauch et al. 2009."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpvjax.api.files import check_plot, save_plot
from hpvjax.io.folders.run_folder import Run, as_run
from hpvjax.schema.errors import FitError, InputError
from hpvjax.schema.terms import FIRST_VACCINE_TYPES, label_types


@dataclass(frozen=True)
class Threshold:
    """The share of today's screening that vaccinated women must keep, or cancer rises."""

    threshold: float
    """Within 0-1."""
    enough: bool
    """False if cancer rises even with all of today's screening; the threshold is then 1."""
    unclipped: float


@dataclass(frozen=True)
class DynamicThreshold:
    """The same over a posterior: its median, and its 95% interval."""

    threshold: float
    lower: float
    upper: float
    enough: bool
    chance_enough: float
    draws: int
    solver_failures: int
    caveat: str


def screening_threshold(
    coverage: float,
    replacement: float = 1.0,
    oncogenicity: float = 1.0,
    *,
    efficacy: float = 0.95,
    screening_rate: float = 0.44,
    removal_rate: float = 0.83,
    other_burden: float = 0.43,
    plot: str | Path | None = None,
    force: bool = False,
) -> Threshold:
    """From the paper's equations; `Bauch` defines the arguments. `plot` maps it over m and k."""
    _check_settings(coverage, replacement, oncogenicity, efficacy)
    _check(math.inf, other_burden=other_burden)
    _check(math.inf, screening_rate=screening_rate, removal_rate=removal_rate)
    if 0 in (screening_rate, removal_rate):
        raise InputError("a rate of screening or removal is 0", "Give both above 0, per year.")
    check_plot(plot, force)

    from hpvjax._runtime.compiling import in_64_bits
    from hpvjax.models.bauch.model import Bauch, threshold_of

    def at(*other: float) -> float:
        numbers = (coverage, *other, efficacy, screening_rate, removal_rate, other_burden)
        return float(in_64_bits(threshold_of)(Bauch(*map(np.float64, numbers))))

    if plot is not None:
        from hpvjax.report.threshold_plots import threshold_map

        save_plot(threshold_map(at, coverage, (replacement, oncogenicity), 61), plot, force)
    value = at(replacement, oncogenicity)
    return Threshold(min(max(value, 0.0), 1.0), value <= 1 + 1e-12, value)


def dynamic_screening_threshold(
    run: Run | str | Path,
    coverage: float,
    replacement: float = 1.0,
    oncogenicity: float = 1.0,
    *,
    efficacy: float = 0.95,
    plot: str | Path | None = None,
    force: bool = False,
    progress: bool = True,
) -> DynamicThreshold:
    """From a run's model, at the draws that it projects. `plot` is at its central draw.

    Girls get a lifelong vaccine against 16 and 18 alone, before debut.
    """
    _check_settings(coverage, replacement, oncogenicity, efficacy)
    name, run = "" if isinstance(run, Run) else run, as_run(run)
    _check_run(run, name, replacement != 1, oncogenicity != 1, plot is not None)
    check_plot(plot, force)

    from hpvjax._runtime.batching import parallel_map
    from hpvjax._runtime.compiling import Progress, in_64_bits
    from hpvjax.analysis.threshold import dynamic_threshold, with_final_screening
    from hpvjax.calibration.diagnostics import interval
    from hpvjax.pipeline import model_of

    model = in_64_bits(with_final_screening)(model_of(run), run.study.spec)
    draws = run.draws(run.record["projection_draws"]).to_dict("records")

    def at(values: dict, m: float, k: float) -> float:
        return dynamic_threshold(model.with_parameters(values), coverage, efficacy, (m, k))

    with Progress(progress).bar("Seeking the threshold", len(draws)) as bar:
        found = np.array(parallel_map(lambda draw: at(draw, replacement, oncogenicity), draws, bar))
    if not len(solved := found[~np.isnan(found)]):
        raise FitError("The model could not be solved at any draw of the posterior.")
    if plot is not None:
        from hpvjax.report.threshold_plots import threshold_map

        point = (replacement, oncogenicity)
        save_plot(
            threshold_map(lambda *x: at({}, *x), coverage, point, 13, run.caveat), plot, force
        )
    median, lower, upper = map(float, interval(np.minimum(solved, 1)).values())
    chance = float((solved <= 1).mean())
    facts = (chance >= 0.5, chance, len(solved), len(found) - len(solved), run.caveat)
    return DynamicThreshold(median, lower, upper, *facts)


def _check(most: float, **values: float) -> None:
    for name, value in values.items():
        if not (0 <= value <= most and math.isfinite(value)):
            remedy = "Write a proportion: 0.7 for 70%." if most == 1 else "Give 0 or more."
            raise InputError(f"{value:g} is out of range", remedy, place=name)


def _check_settings(coverage: float, m: float, k: float, efficacy: float) -> None:
    _check(1, coverage=coverage, efficacy=efficacy)
    _check(math.inf, replacement=m, oncogenicity=k)


def _check_run(run: Run, name: object, replaced: bool, worse: bool, plotted: bool) -> None:
    spec, own = run.study.spec, set(FIRST_VACCINE_TYPES)
    model, others = spec.definition, set(spec.members) - own
    mixed = [label_types(group) for group in spec.groups if own & set(group) and set(group) - own]
    faults = {
        "it is a partnership network": model.network,
        "its women are screened by programmes, not at a rate": spec.cohort is not None,
        "its model lacks cancer or screening": not (spec.has_cancer and model.reads("screening")),
        "it has neither HPV16 nor HPV18": not own & set(spec.members),
        f"it groups 16 or 18 with other types ({', '.join(mixed)})": bool(mixed),
        "it has no other types": (replaced or worse or plotted) and not others,
        "no flow reads `oncogenicity`": (worse or plotted) and not model.reads("oncogenicity"),
    }
    for problem in (problem for problem, found in faults.items() if found):
        raise InputError(problem, "Use a run of a study like `us`.", file=name)
