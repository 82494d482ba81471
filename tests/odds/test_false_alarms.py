"""False-alarm rates from the fitted model."""

import numpy as np
import pytest
from population.toy_scan import FREE_RATE, Truth, scan_config, toy_scan

from gwodds.checks.measurements import Measurements, SlidCount, SlideCheck
from gwodds.model.mergers import YEAR
from gwodds.odds.false_alarms import false_alarm_rates
from gwodds.population.fit.hyper_posterior import fit
from gwodds.population.realistic import learning
from gwodds.report import words


def rates(merger_rate, detectors=("H1", "L1")):
    config = scan_config(population={"merger_rate": merger_rate})
    truth = Truth(merger_rate=0)
    chunks, _ = toy_scan(
        scan_config(population=FREE_RATE), truth, 60, 0, chunk=60, detectors={0: detectors}
    )
    context = learning.scan_context(config, chunks)
    signals = merger_rate * context.exposure.volume
    return false_alarm_rates(context, fit(context, sizes=())), signals


@pytest.mark.parametrize("detectors", [("H1", "L1"), ("H1",)])
def test_they_fall_with_the_odds_and_stay_below_the_signals_over_the_odds(detectors):
    found, signals = rates(30, detectors)
    ln_odds = np.linspace(-20, 60, 81)
    assert np.all(np.diff(found.at(ln_odds)) < 0)
    assert np.all(found.at(ln_odds) < signals * np.exp(-ln_odds))
    assert found.at(-1000.0) <= YEAR / 0.2
    assert found.at(found.threshold(12.0)) == pytest.approx(12)


def test_loud_events_rates_fall_with_the_odds_and_no_faster_than_the_signals_thin_out():
    """A rate times the odds is the signals' density in ln odds, which has no sudden drop."""
    ln_odds = np.arange(0.0, 30, 2)
    densities = rates(30)[0].at(ln_odds) * np.exp(ln_odds)
    assert np.all(densities[1:] > densities[:-1] / 2)


def test_a_wrong_merger_rate_changes_an_events_odds_but_not_its_false_alarm_rate():
    (usual, _), (high, _) = rates(30), rates(3000)
    ln_odds = np.array([-8.0, -4.0, 0.0, 4.0])
    assert high.at(ln_odds + np.log(100)) == pytest.approx(usual.at(ln_odds), rel=0.15)


@pytest.mark.parametrize(
    ("found", "error", "passes"),
    [(140, 1, True), (170, 10, True), (190, 10, False), (30, 10, False)],
)
def test_slides_disagree_only_beyond_a_factor_and_their_errors(found, error, passes):
    check = SlideCheck(3.6e5, [SlidCount(-8.0, 8766.0, 100.0, found, error)])
    assert check.passed == passes
    assert [each.code for each in Measurements(slides=check).warnings] == ["slides-disagree"] * (
        not passes
    )
    assert ("disagree" not in words.slides(check)) == passes


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        (8766, "1 an hour"),
        (1100, "3 a day"),
        (12, "12 a year"),
        (0.025, "1 in 40 years"),
        (2e-9, "1 in 5.0e8 years"),
    ],
)
def test_a_rate_in_words(rate, text):
    assert words.false_alarm_rate(rate) == text
