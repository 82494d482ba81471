import math
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gwodds.report import words


@given(st.floats(-1e6, 1e6))
def test_probability_keeps_its_digits_at_either_end(ln_odds):
    text = words.probability(ln_odds)
    shown, ln_odds = (Decimal(text[4:]), -ln_odds) if " - " in text else (Decimal(text), ln_odds)
    assert 0 < shown < 1
    exact = -math.log1p(math.exp(-abs(ln_odds))) + min(ln_odds, 0)
    assert float(shown.ln()) == pytest.approx(exact, abs=0.06 if "e" in text else 0.45)


@pytest.mark.parametrize(
    ("odds", "verdict", "bet"),
    [
        (1234, "astrophysical", "1,200 to 1 in favour"),
        (9.01, "probably astrophysical", "9 to 1 in favour"),
        (0.5, "ambiguous", "2 to 1 against"),
        (0.05, "probably noise", "20 to 1 against"),
        (1 / 9.99e6, "noise", "1.0e7 to 1 against"),
    ],
)
def test_verdicts(odds, verdict, bet):
    assert (words.verdict(math.log(odds)), words.betting_odds(math.log(odds))) == (verdict, bet)


@pytest.mark.parametrize(
    ("ends", "text"),
    [
        ((72.3, 82.1, 106.4), "82 +24 −10"),
        ((-0.17, 0.061, 0.31), "0.06 +0.25 −0.23"),
        ((2590, 4630, 6210), "4,600 +1,600 −2,000"),
        ((0, 0, 0), "0.00 +0.00 −0.00"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(ends, text):
    assert " ".join(words.estimate(*ends)) == text
