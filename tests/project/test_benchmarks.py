"""The benchmarks count what they say that they count, on the studies that they name."""

import kernels
import measuring
import numpy as np
import pytest
import whole_run

import hpvjax
from hpvjax._runtime.native.function import lane_count

HPVSIM_RUNS = [{"seconds": seconds, "processor_seconds": 4.0} for seconds in (4.0, 5.0, 9.0)]


def test_only_a_run_that_has_converged_is_compared_with_hpvsim():
    run = {"seconds": 30.0, "processor_seconds": 56.0, "converged": True}
    assert whole_run.in_hpvsim_runs(run, HPVSIM_RUNS) == {"wall": 6.0, "processor": 14.0}
    assert whole_run.in_hpvsim_runs(run | {"converged": False}, HPVSIM_RUNS) is None


@pytest.mark.parametrize(("number_type", "expected"), [("double", [1, 0]), ("float", [0, 2])])
def test_operations_are_counted_in_every_lane_and_every_turn_of_a_loop(number_type, expected):
    text, stated = kernels.multiply_add_loop(number_type, turns=7, sums=3)
    counts = np.zeros(2, np.int64)
    kernels.run_module(kernels.with_counters(text, counts))
    np.testing.assert_array_equal(counts, np.array(expected) * 2 * 7 * 3 * lane_count())
    assert counts.sum() == stated


def test_the_changing_world_has_four_groups_three_strata_and_fifty_years_before_its_data():
    study = hpvjax.read_study(measuring.CHANGING_WORLD)
    spec = study.spec
    assert len(spec.groups) == 4
    assert len(spec.risk_strata) == 3
    for name in spec.targets:
        assert {first - spec.projection.start for first, _ in study.periods(name)} == {50}
