"""Rates-only odds against exact values."""

import csv
import math
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import betaln, logsumexp

from gwodds import InputError
from gwodds.config.population import OddsConfig, PopulationConfig
from gwodds.odds.from_table import table_odds

HYPOTHESES = ("signal", "glitch-H1", "glitch-L1", "glitch-V1")


def odds_of(rows, **options):
    """The odds of the first row."""
    columns = dict(zip(HYPOTHESES, np.array(rows, dtype=float).T, strict=False))
    return table_odds([str(i) for i in range(len(rows))], columns, "0", **options)


def exact_ln_odds(rows, signal=(1, 1), glitch=(1, 1)):
    """Expand the likelihood in powers of the fractions, and integrate it under Beta priors."""

    def terms(row):
        yield (1, *[0] * (len(row) - 1)), row[0]
        for held in np.ndindex(*[2] * (len(row) - 1)):
            yield (0, *held), np.dot(held, row[1:])

    def ln_evidence(first):
        polynomial = dict(first)
        for row in rows[1:]:
            grown = defaultdict(lambda: -np.inf)
            for powers, ln_b in terms(row):
                for old, value in polynomial.items():
                    key = tuple(a + b for a, b in zip(old, powers, strict=True))
                    grown[key] = np.logaddexp(grown[key], value + ln_b)
            polynomial = grown
        powers = np.array(list(polynomial))
        signals, glitches = powers[:, :1], powers[:, 1:]
        rest = len(rows) - signals
        ln_priors = betaln(signal[0] + signals, signal[1] + rest)[:, 0]
        ln_priors += betaln(glitch[0] + glitches, glitch[1] + rest - glitches).sum(axis=1)
        return logsumexp(ln_priors + list(polynomial.values()))

    own = list(terms(rows[0]))
    return ln_evidence(own[:1]) - ln_evidence(own[1:])


@pytest.mark.parametrize(
    ("candidate", "expected"),
    [("seg000", -5.430), ("seg061", -0.212), ("seg073", -86.670), ("seg087", -2.878)],
)
def test_reference_odds(shared, candidate, expected):
    with (shared / "reference" / "bayes_factors.csv").open() as file:
        names, *columns = zip(*list(csv.reader(file))[1:], strict=True)
    odds = table_odds(names, dict(zip(HYPOTHESES, columns, strict=False)), candidate)
    assert odds.ln_odds == pytest.approx(expected, abs=0.005)
    assert odds.ln_odds_without_context == pytest.approx(odds.ln_bcr, abs=0.005)


LN_B = st.one_of(st.floats(-8, 8), st.sampled_from([-1e6, -800.0, 40.0, 1e3, 1e6, 1e6 + 2]))


@settings(max_examples=10)
@given(
    st.integers(2, 4).flatmap(lambda n: st.lists(st.tuples(*[LN_B] * n), min_size=1, max_size=8))
)
def test_any_small_table_matches_the_expanded_polynomial(rows):
    assert odds_of(rows).ln_odds == pytest.approx(exact_ln_odds(rows), abs=0.01)


def test_beta_priors_match_the_expanded_polynomial():
    rows = [(30, 14, 12), (1, 9, -1), (-2, -1, 0), (7, 2, 1), (0, 0, 50)]
    priors = PopulationConfig(
        signal_fraction="Beta(alpha=0.5, beta=400)", glitch_fraction="Beta(alpha=0.3, beta=20)"
    )
    expected = exact_ln_odds(rows, signal=(0.5, 400), glitch=(0.3, 20))
    assert odds_of(rows, population=priors).ln_odds == pytest.approx(expected, abs=0.01)


def test_context_that_contradicts_a_narrow_prior():
    """Under Beta(1, 999), n certain signals leave prior odds of (n + 1) / 999."""
    priors = PopulationConfig(signal_fraction="Beta(alpha=1, beta=999)", glitch_fraction=0.5)
    odds = odds_of([(0, 0, 0), *[(900, 0, 0)] * 200], population=priors)
    assert odds.ln_odds == pytest.approx(math.log(201 / 999), abs=0.01)


def test_long_context_that_is_certainly_quiet():
    """Each fraction's posterior is Beta(1, n + 1), so both integrals are Beta functions."""
    count = 2000
    odds = odds_of([(1e6, 5e5, 5e5), *[(-900, -900, -900)] * count])
    assert odds.ln_odds == pytest.approx(2 * math.log(count + 2) - math.log(count + 1), abs=0.01)
    assert odds.noise_shares["glitch-H1+glitch-L1"] == pytest.approx(1)
    assert odds.p_astro < 1


def test_fixed_fractions_give_the_bcr():
    priors = PopulationConfig(signal_fraction=0.2, glitch_fraction=0.1)
    bcr = OddsConfig(bcr_alpha=0.25, bcr_beta=0.1)
    odds = odds_of([(5, 3, 1), (9, 0, 0)], population=priors, settings=bcr)
    noise = [0.9 + 0.1 * math.exp(ln_b) for ln_b in (3, 1)]
    assert odds.ln_bcr == pytest.approx(math.log(0.25 * math.exp(5) / math.prod(noise)))
    assert odds.ln_odds == pytest.approx(odds.ln_bcr, abs=1e-9)
    assert odds.ln_b_coherence == 1
    assert odds.noise_shares["glitch-H1"] == pytest.approx(0.09 * math.exp(3) / math.prod(noise))
    assert not odds.prior_decides


def test_shift_of_a_log_normal_prior_is_its_width():
    priors = PopulationConfig(signal_fraction="LogNormal(mu=-14, sigma=1.2)")
    odds = odds_of([(30, 5, 5)], population=priors)
    assert odds.prior_shifts["signal.fraction"] == pytest.approx((-1.2, 1.2), abs=0.02)
    assert odds.prior_decides


def test_one_detector_is_warned_about():
    assert "one detector" in odds_of([(3, 1)]).warnings[0]


@pytest.mark.parametrize(
    ("names", "signal", "priors", "message"),
    [
        ("ab", [0, 0], {}, "no rows named 'c'"),
        ("cc", [0, 0], {}, "2 rows named"),
        ("cb", [0, np.nan], {}, "b: ln B of signal"),
        ("cb", [0, 0], {"signal_fraction": "Uniform(0, 2)"}, "at most 1"),
        ("cb", [0, 0], {"signal_fraction": 1}, "below 1"),
        ("cb", [0, 0], {"glitch_fraction": 0}, "above 0"),
        ("cb", [0, 0], {"glitch_fraction": "Unifrom(0, 1)"}, "glitch_fraction"),
        ("cb", [0, 0], {"glitch_fraction": {"L1": 0.1}}, "each of H1"),
    ],
)
def test_refusals(names, signal, priors, message):
    with pytest.raises(InputError, match=message):
        table_odds(names, {"signal": signal, "glitch-H1": [0, 0]}, "c", PopulationConfig(**priors))
