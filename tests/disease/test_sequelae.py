"""Warts and the cancers outside the cervix, against closed forms and HPV-ADVISE's tables."""

import numpy as np
import pytest
from scipy import stats

from hpvjax.disease.sequelae import Sequela


def test_infection_at_one_age_gives_cancers_after_a_truncated_normal_wait():
    sequela = Sequela("anus", "male")
    baseline = np.zeros((2, 1, 90))
    baseline[1, 0, 10] = 0.2
    terms = np.asarray(sequela.terms(np.log([0.01, 30, 20])))
    no_more_infections = np.zeros((120, 2, 1, 90))
    boys_vaccinated = np.arange(120) >= 110
    rates = sequela.rates(terms, (16,), baseline, no_more_infections, boys_vaccinated)

    wait = stats.truncnorm(-1.5, np.inf, 30, 20)
    before = 0.01 * np.diff(wait.cdf(np.arange(-10.5, 80)))
    assert rates[0, 11:] == pytest.approx(before[11:])
    caused_by_16 = 0.83 * 85 / 102
    msm_share = 0.03 * 17 / (0.97 + 0.03 * 17)
    assert rates[100] == pytest.approx(before * (1 - caused_by_16 * (1 - msm_share)))
    assert rates[119] == pytest.approx(before * (1 - caused_by_16))
