"""A target on an outcome that no built-in target observes is read rightly, or is refused."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from paths import TESTS

import hpvjax
from hpvjax.analysis.run_model import model_at_priors, stored_surveys
from hpvjax.calibration.simulated_rows import RowReader
from hpvjax.disease.natural_history import counts_infections
from hpvjax.outcomes.base import Series
from hpvjax.outcomes.targets import OF_RATES, TargetDefinition
from hpvjax.registry import TARGETS


@pytest.fixture
def new_infections():
    TARGETS.add("new", TargetDefinition("infection_incidence", "cancer_incidence", OF_RATES))
    yield "new"
    TARGETS.remove("new")


def test_a_model_counts_infections_only_if_it_is_fitted_to_them(new_infections):
    run = hpvjax.load_run(TESTS / "data" / "run_format_1")
    settings, tables = run.study.to_dict()
    synthetic = {"age_lo": 20, "age_hi": 24, "incidence_per_100k": 9000}
    table = pd.DataFrame([synthetic | {"person_years": 1000}])
    settings["targets"][new_infections] = {"table": table, "likelihood": "poisson"}
    study = hpvjax.Study.from_dict(settings, tables)
    assert counts_infections(model_at_priors(study, stored_surveys(run)).histories[0])
    assert not counts_infections(model_at_priors(run.study, stored_surveys(run)).histories[0])


@pytest.mark.parametrize("outcome", ["vaccination_coverage", "infection_incidence"])
def test_a_network_refuses_a_target_that_is_no_plain_ratio_of_what_it_reads(outcome):
    model = SimpleNamespace(types=(16,), kinds=("16",), kind_index=np.zeros(1, int))
    target = SimpleNamespace(series=[Series(outcome, "all", "female", ((20, 24),))])
    with pytest.raises(hpvjax.InputError, match=f"cannot be fitted to the outcome '{outcome}'"):
        RowReader(model, [target])
