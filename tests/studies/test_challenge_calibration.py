"""The challenge's calibration test accepts right odds at its level, and rejects wrong ones."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from validation.challenge_calibration import chance_matches, counts_by_range

RATE_SPREAD = 0.05


def p_values(shift, count=200):
    """Of as many events as six hours have, whose true ln odds are `shift` above those stated."""
    rng = np.random.default_rng(0)
    ln_odds = np.append(rng.exponential(1.3, 3500) - 4.6, rng.uniform(0, 10, 400))
    events = pd.DataFrame({"p_astro": expit(ln_odds), "chance": 0.002})
    for _ in range(count):
        own = rng.random(len(events)) < expit(ln_odds + rng.normal(shift, RATE_SPREAD))
        signal = own | (rng.random(len(events)) < events.chance)
        yield counts_by_range(events.assign(signal=signal), RATE_SPREAD)["p_value"]


def test_right_odds_give_uniform_p_values():
    found = np.array(list(p_values(0)))
    assert np.mean(found) == pytest.approx(0.5, abs=3 / np.sqrt(12 * len(found)))


def test_odds_that_are_off_by_a_half_are_rejected():
    assert np.mean(np.array(list(p_values(np.log(1.5), 50))) < 0.01) > 0.8


def test_only_signals_that_no_higher_event_took_can_be_matched_by_chance():
    found = chance_matches(pd.Series([True, False, True, False]), 3, 10.0)
    assert (found / found[0]).tolist() == pytest.approx([1, 2 / 3, 2 / 3, 1 / 3])
