"""The rates of further components and of common causes are learnt, and storms are shared."""

from dataclasses import replace

import numpy as np
import pytest
from population.toy_scan import FREE_RATE, START, WINDOW, Truth, scan_config, toy_scan
from scipy import integrate, stats

from gwodds.evidences.estimate import Estimate
from gwodds.evidences.window_table import Column
from gwodds.model.hypotheses import COMMON_CAUSE
from gwodds.pipeline.models import REALISTIC
from gwodds.population.assumptions import RARE_RATES
from gwodds.population.fit.hyper_posterior import fit
from gwodds.population.glitches.rare_rates import RareRates
from gwodds.population.realistic import learning
from gwodds.population.stored_context import read_context, write_context

CONFIG = scan_config(("binary", "blip", "scattering", "excess_power"), population=FREE_RATE)


def with_columns(chunk, **columns):
    table = replace(chunk.table, columns={**chunk.table.columns, **columns})
    return replace(chunk, table=table)


@pytest.mark.parametrize(("count", "seconds"), [(0, 0), (0, 3e8), (4, 3600)])
def test_a_window_gets_the_posterior_mean_of_the_rate_given_the_others(count, seconds):
    mean, spread = RARE_RATES[COMMON_CAUSE]
    prior = stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))
    grid = np.geomspace(1e-16, 1, 20_000)
    weights = prior.pdf(grid) * grid**count * np.exp(-grid * seconds)
    exact = integrate.trapezoid(weights * grid, grid) / integrate.trapezoid(weights, grid)
    tallies = np.zeros((count + 1, 2))
    tallies[:, 0] = 1  # The window itself holds one too, which must not count.
    rates = RareRates([], WINDOW, seconds, {COMMON_CAUSE: tallies})
    assert rates.rates(count + 1)[COMMON_CAUSE] == pytest.approx(exact, rel=0.01)
    assert rates.rates(1, np.array([0]))[COMMON_CAUSE] == pytest.approx(exact, rel=0.01)


def test_common_causes_in_the_context_lower_the_odds_of_one_that_resembles_a_signal(tmp_path):
    (chunk,), _ = toy_scan(CONFIG, Truth(merger_rate=1e5), 1200, seed=3, chunk=1200)
    signal = chunk.table.columns["signal"]
    loudest = int(signal.ln_b.argmax())
    others = np.flatnonzero(chunk.table.sampling_weight == 1)[10::40][:6]

    def scored(rows):
        ln_b = dict.fromkeys(rows, 200.0) | {loudest: signal.ln_b[loudest] + 3}
        found = {
            row: Estimate(ln_b[row], 1.0, 20.0, {"amplitude": np.ones(1)}) for row in sorted(ln_b)
        }
        chunks = [with_columns(chunk, **{COMMON_CAUSE: Column.of(found)})]
        context = learning.scan_context(CONFIG, chunks)
        odds = REALISTIC.score(context, fit(context, sizes=()))
        return context, odds, next(e for e in odds.events if e.name == chunk.table.names[loudest])

    (_, _, alone), (context, odds, among) = scored([]), scored(others.tolist())
    assert alone.ln_odds > among.ln_odds + 2
    assert next(iter(among.noise_shares)) == COMMON_CAUSE
    lower, _, upper = odds.rates[COMMON_CAUSE]
    assert lower < len(others) / 1200 < upper
    write_context(tmp_path / "context.h5", context.stored)
    restored = learning.restore_context(CONFIG, read_context(tmp_path / "context.h5"))
    for name, each in context.windows.ln_factors.items():
        assert restored.windows.ln_factors[name] == pytest.approx(each)


def test_the_rates_of_further_components_follow_the_glitches_that_have_them():
    truth = Truth(merger_rate=10, per_minute={"blip-H1": 20.0, "blip-L1": 20.0})
    (chunk,), _ = toy_scan(CONFIG, truth, 1200, seed=4, chunk=1200)
    blips = chunk.table.columns["blip-H1"]
    more = np.where(blips.snr > 12, blips.ln_b + 30, -np.inf)
    compound = replace(blips, ln_compound=more, companions=np.full(len(more), 2.0))
    mimic = chunk.table.columns["blip-L1"]
    mimic = replace(mimic, ln_mimic=np.where(mimic.snr > 12, mimic.ln_b + 30, -np.inf))
    context = learning.scan_context(
        CONFIG, [with_columns(chunk, **{"blip-H1": compound, "blip-L1": mimic})]
    )

    found = {
        name: each[1] / RARE_RATES[name[3:]][0]
        for name, each in context.rare_rates.intervals().items()
        if name != COMMON_CAUSE
    }
    assert found["L1.companions"] < 0.3 and found["H1.companions"] > 3
    assert found["H1.binary_shaped_companions"] < 1 and found["L1.binary_shaped_companions"] > 30


def test_components_that_a_signal_and_its_mimic_both_need_do_not_change_the_odds():
    """The context shows that further components are common, which must help both sides alike."""
    truth = Truth(merger_rate=10, per_minute={"blip-H1": 20.0})
    (chunk,), _ = toy_scan(CONFIG, truth, 600, seed=4, chunk=600)
    blips, signal = chunk.table.columns["blip-H1"], chunk.table.columns["signal"]
    row, more = int(blips.snr.argmax()), np.where(blips.snr > 12, blips.ln_b + 30, -np.inf)
    ln_mimic = np.where(blips.rows == row, blips.ln_b + 200, -np.inf)
    blips = replace(blips, ln_compound=more, companions=np.full(len(more), 2.0), ln_mimic=ln_mimic)

    def ln_odds(companions):
        overlap = replace(signal.estimate(row), ln_b=ln_mimic[row] + 25, companions=companions)
        columns = {"blip-H1": blips, "signal+blip-H1": Column.of({row: overlap})}
        context = learning.scan_context(CONFIG, [with_columns(chunk, **columns)])
        events = REALISTIC.score(context, fit(context, sizes=())).events
        return next(each.ln_odds for each in events if each.name == chunk.table.names[row])

    assert ln_odds(4) == pytest.approx(ln_odds(0), abs=0.2)


def test_a_storm_in_one_family_raises_the_rate_of_the_others_in_that_detector_alone():
    storms = {"blip-H1": 1.0, "blip-L1": 1.0, "scattering-L1": lambda t: 40.0 * (t % 900 < 90)}
    chunks, _ = toy_scan(CONFIG, Truth(merger_rate=10, per_minute=storms), 1800, seed=5)
    context = learning.scan_context(CONFIG, chunks)

    def contrast(name):
        during, between = context.local_factors(name, START + np.array([945.0, 500.0]))
        return during / between

    assert contrast("glitch-L1") > 3 and contrast("excess-power-L1") > 2
    assert 0.5 < contrast("glitch-H1") < 2
    # The blips are many, and show that they do not follow the storms.
    assert context.learnt.shapes["blip-L1"][-1] < context.learnt.shapes["glitch-L1"][-1]
