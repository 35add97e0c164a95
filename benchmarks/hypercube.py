"""The default method beside `lhs`, with the same solver and the same wall time.

    python benchmarks/hypercube.py

First on `us`, and then on `us` with all but two parameters fixed at that fit. The
hypercube gets as many draws as fit in the time that the default method took, and keeps the best
50. Its effective size is that of all its draws under importance weights, which is the most that
any selection could get from them. `ratio` compares effective sizes on `us`.
"""

import dataclasses
import json
import time

import jax
import numpy as np

import hpvjax
from hpvjax._runtime.compiling import in_64_bits
from hpvjax.calibration.problem import Problem, solve_all
from hpvjax.schema.priors import Prior
from hpvjax.schema.sections import LhsSpec

FREE = ("transmission[16]", "cin1_onset")


def changed(study, **settings):
    return dataclasses.replace(study, spec=study.spec.model_copy(update=settings))


def facts(run):
    fit, diagnostics = run.fit, run.record["diagnostics"]
    cancer = fit.query("outcome == 'cervical_cancer_incidence' and 25 <= age_lo < 80")
    summary = run.summary.query("scenario == 'girls_90'").set_index("outcome")
    final = summary.loc[["elimination_year", "cervical_cancer_cases_averted"]]
    return {
        "seconds": round(run.record["seconds"]["calibration"]),
        "samples": diagnostics.get("samples"),
        "ess": round(diagnostics.get("importance_ess") or diagnostics["min_ess_bulk"], 2),
        "median_log_likelihood": round(
            float(run.posterior["sample_stats"]["total_log_likelihood"].median()), 1
        ),
        "best_log_likelihood": diagnostics.get("best_log_likelihood"),
        "inside": f"{fit.observed.between(fit.lower, fit.upper).sum()} of {len(fit)}",
        "cancer_error": round(float((cancer["median"] / cancer.observed - 1).abs().max()), 2),
        **{
            name: row[["median", "lower", "upper"]].map(str).tolist()
            for name, row in final.iterrows()
        },
    }


def solves_a_second(study):
    problem = Problem.of(study, hpvjax.build_model(study))
    points = np.random.default_rng(0).standard_normal((2000, problem.dimension))
    solve_all(problem, points[:2])
    began = time.perf_counter()
    solve_all(problem, points)
    return len(points) / (time.perf_counter() - began)


def side_by_side(study):
    """The default method pays for its compilation; the hypercube finds the solver compiled."""
    posterior = hpvjax.run(study)
    samples = int(posterior.record["seconds"]["calibration"] * in_64_bits(solves_a_second)(study))
    fit = study.spec.fit.model_copy(update={"lhs": LhsSpec(samples=samples)})
    search = hpvjax.run(changed(study, fit=fit), method="lhs")
    return posterior, {"default": facts(posterior), "lhs": facts(search)}


def two_parameters(run):
    study = run.study
    central = hpvjax.build_model(run).parameters
    priors = {
        name: prior
        if name in FREE
        else Prior(distribution="fixed", value=float(central[name]), assumption="The central draw.")
        for name, prior in study.spec.parameters.items()
    }
    return changed(study, priors=priors)


def main():
    jax.config.update("jax_enable_x64", True)
    study = hpvjax.read_study("us")
    girls = tuple(each for each in study.scenarios.entries if each.name == "girls_90")
    study = dataclasses.replace(
        study, scenarios=dataclasses.replace(study.scenarios, entries=girls)
    )
    run, whole = side_by_side(study)
    _, small = side_by_side(two_parameters(run))
    ratios = [each["default"]["ess"] / each["lhs"]["ess"] for each in (whole, small)]
    result = {"ratio": round(ratios[0]), "ratio_with_two_parameters": round(ratios[1], 1)}
    print(json.dumps(result | {"us": whole, "two_parameters": small}))


if __name__ == "__main__":
    main()
