"""Comparing runs, against closed forms."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr
from paths import TESTS
from scipy import stats
from studies import command

import hpvjax

STORED = TESTS / "data" / "run_format_1"


def with_draws(group, values, **record):
    """The stored run, with synthetic draws in one group."""
    run = hpvjax.load_run(STORED)
    posterior = run.posterior.copy()
    posterior[group] = xr.DataTree(xr.Dataset(values))
    sound = {"method": "nuts", "converged": True, "approximate": False, "chains": 4, "draws": 2000}
    return dataclasses.replace(run, posterior=posterior, record=run.record | sound | record)


def test_loo_is_the_exact_leave_one_out_of_a_normal_mean():
    generator = np.random.default_rng(0)
    data = generator.standard_normal(18 + 14 + 1)
    size, runs, exact = len(data), [], []
    for sd in (3.0, 1.0):
        means = generator.normal(data.mean(), sd / np.sqrt(size), (4, 2000, 1))
        parts = np.split(stats.norm.logpdf(data, means, sd), [18, 32], axis=-1)
        names = hpvjax.load_run(STORED).study.spec.targets
        terms = {n: (("chain", "draw", f"{n}_row"), x) for n, x in zip(names, parts, strict=True)}
        runs.append(with_draws("log_likelihood", terms))
        others = (data.sum() - data) / (size - 1)
        exact.append(stats.norm.logpdf(data, others, sd * np.sqrt(size / (size - 1))))
    table = hpvjax.compare(*runs)
    assert table.run.str[0].tolist() == ["2", "1"]
    np.testing.assert_allclose(table.elpd_loo, np.sum(exact, axis=1)[::-1], atol=0.1)
    assert table.difference_se[1] == pytest.approx(
        np.sqrt(size) * np.std(np.diff(exact, axis=0)), rel=0.02
    )

    runs[0].study.tables["prevalence"].iloc[0, -1] += 1
    assert hpvjax.compare(*runs).left_out.tolist() == [1, 1]


def test_a_contrast_of_two_normals():
    generator = np.random.default_rng(0)
    draws = [generator.normal(mean, 1, (4, 2000)) for mean in (1, 0)]
    runs = [with_draws("posterior", {"x": (("chain", "draw"), each)}) for each in draws]
    (row,) = hpvjax.contrast(*runs).itertuples()
    law = stats.norm(1, np.sqrt(2))
    np.testing.assert_allclose(
        [row.lower, row.difference, row.upper], law.ppf([0.025, 0.5, 0.975]), atol=0.1
    )
    assert row.chance_greater == pytest.approx(law.sf(0), abs=0.02)
    assert row.mann_whitney_p < 1e-4
    same = json.loads(command("contrast", STORED, STORED, "--json")[1])
    assert {each["mann_whitney_p"] for each in same} == {1}
