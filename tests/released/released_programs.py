"""Programs written against the release, most of them the manual's examples made small.

Each takes an empty folder, and returns what must not change. `expected/` has what it returned.

These tests pin release 0.1.0 (commit 070dc30). Never edit them to make them pass: see README.md.
"""

import inspect
import tomllib

import jax
import numpy as np
import pandas as pd
from released_support import INPUTS, STUDIES, printed_json, unpack

import hpvjax

AGES = [(20, 24), (45, 49)]
RESULT_CLASSES = ("Analysis", "InputError", "Run", "Study")
BURDEN_METHODS = (
    "prevalence",
    "force_of_infection",
    "coverage",
    "rate",
    "standardised_rate",
    "count",
)


def signature(function):
    """Each parameter's name and kind, and its default if it has one."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            entry["default"] = parameter.default
        parameters.append(entry)
    return parameters


def method_signatures(instance, names):
    return {name: signature(getattr(instance, name)) for name in names}


def function_signatures(folder):
    """Users never construct the classes of results, so their arguments are not pinned."""
    names = [name for name in hpvjax.__all__ if name not in RESULT_CLASSES]
    return {name: signature(getattr(hpvjax, name)) for name in names}


def understood(name):
    """What `check --json` says of a stored study, with each table cut down to a digest."""
    settings = printed_json(f"check INPUTS/{name}.toml --json")
    written = tomllib.loads((INPUTS / f"{name}.toml").read_text("utf-8"))
    settings["borrowed"] = isinstance(settings["borrowed"], list)
    settings["fit"] = {key: settings["fit"][key] for key in written.get("fit", {})}
    for prior in settings["priors"].values():
        prior.pop("source", None)
        prior.pop("assumption", None)
    settings["tables"] = {key: digest(rows) for key, rows in settings["tables"].items()}
    return settings


def digest(rows):
    """The sum of each column of numbers, and the values in each column of text."""
    columns = {}
    for name, column in pd.DataFrame(rows).items():
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = float(column.sum())
        else:
            columns[name] = sorted(set(column.dropna().astype(str)))
    return {"rows": len(rows), "columns": columns}


def studies(folder):
    return {name: understood(name) for name in STUDIES}


def burden_figures(burden, hpv_type, has_cancer):
    figures = {
        "women": burden.prevalence(hpv_type, "female", AGES),
        "men": burden.prevalence(hpv_type=hpv_type, sex="male", ages=AGES),
        "most_active": burden.prevalence(hpv_type, "female", AGES, level=-1),
        "force": burden.force_of_infection(hpv_type, "female", AGES),
        "coverage": burden.coverage("female", AGES),
    }
    if has_cancer:
        figures["cancer_rate"] = burden.rate("cancer", AGES)
        figures["standardised_rate"] = burden.standardised_rate("cancer")
        figures["cases"] = burden.count("cancer")
        figures["cases_of_type"] = burden.count("cancer", hpv_type=hpv_type)
    return figures


def solved_figures(model, plan, hpv_type="16", has_cancer=True):
    """At equilibrium, and in every tenth year of the plan."""
    steady = hpvjax.equilibrium(model)
    course = hpvjax.time_course(model, plan)
    by_year = burden_figures(course, hpv_type, has_cancer)
    return {
        "solved": bool(np.all(steady.solved) and np.all(course.solved)),
        "equilibrium": burden_figures(steady, hpv_type, has_cancer),
        "time_course": {name: np.asarray(values)[::10] for name, values in by_year.items()},
    }


def model_at_first_draw(folder):
    run = hpvjax.load_run(unpack("stationary", folder))
    return hpvjax.build_model(run).with_parameters(run.draws().iloc[0].to_dict())


def stored_posterior(folder):
    model = model_at_first_draw(folder)
    steady = jax.jit(hpvjax.equilibrium)(model)
    return {
        "parameters": dict(model.parameters),
        "groups": model.groups,
        "solved": steady.solved,
        "equilibrium": burden_figures(steady, "16", has_cancer=True),
        "any_of_two_types": steady.prevalence("16/18", "female", AGES),
        "deaths": steady.count("death"),
        "signatures": method_signatures(steady, BURDEN_METHODS)
        | method_signatures(model, ["with_parameters"]),
    }


def gradients(folder):
    model = model_at_first_draw(folder)
    plan = hpvjax.build_plan(INPUTS / "stationary.toml", "girls")

    def final_incidence(parameters):
        burden = hpvjax.time_course(model.with_parameters(parameters), plan)
        return burden.standardised_rate("cancer")[-1]

    def prevalence(clearance):
        burden = hpvjax.equilibrium(model.with_parameters({"clearance[16]": clearance}))
        return burden.prevalence("16", "female", AGES)

    slopes = jax.grad(final_incidence)(model.parameters)
    return solved_figures(model, plan) | {
        "gradient": {name: slopes[name] for name in ("clearance[16]", "invasion", "cin1_onset")},
        "vectorised": jax.jit(jax.vmap(prevalence))(np.array([0.6, 0.9])),
        "reproduction_numbers": hpvjax.reproduction_numbers(model),
        "retest": hpvjax.retest_prevalence(model, "16", AGES, years=3),
    }


def at_prior_medians(name, hpv_type="16", has_cancer=True):
    study = hpvjax.read_study(INPUTS / f"{name}.toml")
    model = hpvjax.build_model(study)
    figures = solved_figures(model, hpvjax.build_plan(study, "girls"), hpv_type, has_cancer)
    return figures | {"parameters": dict(model.parameters)}


def every_key(folder):
    return at_prior_medians("every_key")


def guzzetta(folder):
    return at_prior_medians("guzzetta", hpv_type="16/18")


def baussano(folder):
    return at_prior_medians("baussano", has_cancer=False)


def bogaards(folder):
    return at_prior_medians("bogaards", has_cancer=False)


def custom(folder):
    return at_prior_medians("custom")


def individual_women(folder):
    model = hpvjax.build_model(INPUTS / "cohort.toml")
    plan = hpvjax.build_plan(INPUTS / "cohort.toml", "girls")
    lives = hpvjax.expect_cohort(model, plan, 2000)
    runs = hpvjax.simulate_cohort(model, plan, 2000, women=20_000, runs=3, seed=1)
    histories = hpvjax.cohort_histories(model, plan, born=2000, women=5, seed=1)
    simulated = np.asarray(runs.risk("screens"))
    return {
        "risk": lives.risk("cancers"),
        "risk_unvaccinated": lives.risk("cancers", status="unvaccinated"),
        "screens": lives.risk("screens", ages=AGES),
        "rate": lives.rate("cancers", AGES),
        "prevalence": lives.prevalence(AGES, status="vaccinated"),
        "risk_at_equilibrium": hpvjax.expect_cohort(model).risk("cancers"),
        "simulated_shape": simulated.shape,
        # The Monte Carlo error of this mean is about 0.2%.
        "simulation_agrees": np.allclose(simulated.mean(), lives.risk("screens"), rtol=0.02),
        "history_columns": dict.fromkeys(histories.columns, True),
        "signatures": method_signatures(lives, ["risk", "rate", "prevalence"]),
    }


def simulate_young_women(seed):
    """The network's counts, and the prevalence of HPV16 at ages 20-29 in its first five years."""
    model = hpvjax.build_model(INPUTS / "advise.toml")
    model = model.with_parameters({"transmission_16": 0.9})
    plan = hpvjax.build_plan(INPUTS / "advise.toml", "girls")
    counts = hpvjax.simulate_network(model, plan, people=40_000, seed=seed)
    young = counts.sel(sex="female", age=slice(20, 29), year=slice(2005, 2009)).sum(["age", "year"])
    return counts, float(young.infected.sel(hpv_type=16) / young.alive)


def network(folder):
    counts, _ = simulate_young_women(seed=0)
    return {
        "parameters": dict(hpvjax.build_model(INPUTS / "advise.toml").parameters),
        "dimensions": {name: variable.dims for name, variable in counts.data_vars.items()},
        "coordinates": {name: values.values for name, values in counts.coords.items()},
    }


def network_prevalence(folder):
    return [simulate_young_women(seed)[1] for seed in range(8)]


def bauch(folder):
    model = hpvjax.Bauch(0.5, 1.3, 2.0, 0.95, 0.44, 0.83, 0.43)
    result = hpvjax.screening_threshold(0.5, 1.1, 1.2)
    flags = "--efficacy 0.9 --screening-rate 0.4 --removal-rate 0.8 --other-burden 0.5 --json"
    return {
        "threshold": model.threshold(),
        "cancer_ratio": model.cancer_ratio(0.5),
        "equilibrium": model.equilibrium(0.5),
        "change": model.change(np.ones((2, 2)), 0.5),
        "result": [result.threshold, result.enough, result.unclipped],
        "printed": printed_json(
            f"screening-threshold --coverage 0.5 --replacement 1.2 --oncogenicity 1.5 {flags}"
        ),
    }


def dynamic_threshold(folder):
    run = unpack("stationary", folder)
    result = hpvjax.dynamic_screening_threshold(run, 0.5, 1.3, 2, efficacy=0.9, progress=False)
    flags = "--coverage 0.5 --replacement 1.3 --oncogenicity 2 --efficacy 0.9 --json"
    return {
        "result": [result.threshold, result.lower, result.upper, result.chance_enough],
        "printed": printed_json(f"screening-threshold --run '{run}' {flags}"),
    }


def survey_fits(folder):
    """The JSON of both commands, and whether Python's results have the same fields."""
    debut = printed_json(f"fit-debut INPUTS/tables/debut.csv --json --plot '{folder}/debut.pdf'")
    mixing = printed_json("fit-mixing INPUTS/tables/age_gap.csv --json")
    debut_fit = hpvjax.fit_debut(INPUTS / "tables" / "debut.csv")[0]
    mixing_fit = hpvjax.fit_mixing(INPUTS / "tables" / "age_gap.csv")[0]
    return {
        "debut": {f"{fit['sex']} {fit['model']}": fit for fit in debut},
        "mixing": {f"{fit['sex']} {fit['partnerships']}": fit for fit in mixing},
        "debut_attributes": {field: hasattr(debut_fit, field) for field in debut[0]},
        "mixing_attributes": {field: hasattr(mixing_fit, field) for field in mixing[0]},
        "plotted": (folder / "debut.pdf").read_bytes().startswith(b"%PDF"),
    }


def comparisons(folder):
    first = unpack("stationary", folder)
    second = unpack("stationary", folder / "again")
    ranked = printed_json(f"compare '{first}' '{second}' --json")
    contrasted = printed_json(f"contrast '{first}' '{unpack('pyramid', folder)}' --json")
    # The differences pair draws at random, so of those only the columns are pinned.
    return {
        "compare": ranked[0] | {"run": "run" in ranked[0]},
        "compare_in_python": dict.fromkeys(hpvjax.compare(first, second).columns, True),
        "contrast": {row["parameter"]: dict.fromkeys(row, True) for row in contrasted},
        "contrast_in_python": dict.fromkeys(hpvjax.contrast(first, second).columns, True),
    }


QUICK = (studies, stored_posterior, bauch)
SLOW = (
    gradients,
    every_key,
    guzzetta,
    baussano,
    bogaards,
    custom,
    individual_women,
    network,
    dynamic_threshold,
    comparisons,
    survey_fits,
)
