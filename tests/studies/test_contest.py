"""The contest's thresholds and volumes, against cases whose answers are known."""

import numpy as np
import pytest

from validation.contest.scores import NOT_FOUND, Background, Ranked, best_near, ratio


def test_a_threshold_has_its_false_alarm_rate_whatever_the_sampling_weights():
    """Noise exceeds x at the rate exp(−x) per second. Its events are drawn evenly in x."""
    rng = np.random.default_rng(0)
    statistic = rng.uniform(0, 20, 200_000)
    noise = Background(statistic, np.exp(-statistic) * 20 / 200_000, rng.integers(50, size=200_000))

    found, *resampled = noise.thresholds(86_400, files=50)

    assert found == pytest.approx(np.log(86_400), abs=4 * np.std(resampled))
    assert 0 < np.std(resampled) < 0.02


def test_the_error_of_a_threshold_is_large_if_one_file_holds_its_false_alarms():
    statistic = np.append(np.linspace(10, 11, 100), np.linspace(0, 1, 1000))
    files = np.append(np.zeros(100, int), np.arange(1000) % 10)
    found, *resampled = Background(statistic, np.full(1100, 0.1), files).thresholds(1, files=10)
    assert found > 10
    assert np.std(resampled) > 3


def test_the_ratio_of_volumes_has_a_paired_error():
    rng = np.random.default_rng(0)
    statistic, weights = rng.uniform(size=2000), np.ones(2000)
    ours, theirs = (Ranked(statistic, np.full(201, each)) for each in (0.45, 0.5))

    found, error = ratio(ours, theirs, weights)

    # Only the hundred injections between the thresholds differ. Unpaired, the error would be 0.034.
    assert error == pytest.approx(np.sqrt(100 * 1.1) / 1000, rel=0.25)
    assert found == pytest.approx(1.1, abs=3 * error)
    assert ratio(ours, Ranked.restored(ours.stored), weights)[0] == pytest.approx(1, abs=0.02)


def test_an_injection_gets_its_best_event_and_no_other():
    times, statistic = np.array([9.9, 10.2, 10.3, 25.0]), np.array([1.0, 2.0, 3.0, 4.0])
    assert best_near(np.array([10.0, 20.0]), times, statistic).tolist() == [2.0, NOT_FOUND]
