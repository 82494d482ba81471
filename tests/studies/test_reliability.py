import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import kstest, norm

from validation.reliability import efficiency, reliability


def labelled(rng, count=400, shift=0.0):
    ln_odds = rng.normal(-1, 3, count)
    return ln_odds, rng.random(count) < expit(ln_odds + shift)


def test_p_values_of_true_odds_are_uniform():
    rng = np.random.default_rng(0)
    p_values = [reliability(*labelled(rng), seed=seed).p_value for seed in range(30)]
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_odds_wrong_by_a_factor_of_two_fail():
    assert reliability(*labelled(np.random.default_rng(0), 2000, np.log(2))).p_value < 0.01


def test_one_signal_at_absurd_odds_fails():
    ln_odds, is_signal = labelled(np.random.default_rng(0))
    ln_odds[ln_odds < -9] = -9
    assert reliability(np.append(ln_odds, -40), np.append(is_signal, True)).p_value < 0.01


def test_an_error_that_the_hyper_posterior_allows_passes():
    rng = np.random.default_rng(0)
    ln_odds, is_signal = labelled(rng, 2000, np.log(2))
    assert reliability(ln_odds, is_signal, ln_odds + rng.normal(0, 0.7, (200, 1))).p_value > 0.01


def test_efficiency_of_a_shifted_normal():
    quantiles = norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    statistic, is_signal = np.r_[quantiles, quantiles + 2], np.arange(20_000) >= 10_000
    false_alarms = np.array([0.1, 0.01])
    expected = norm.sf(norm.isf(false_alarms) - 2)
    assert efficiency(statistic, is_signal, false_alarms) == pytest.approx(expected, abs=0.002)
