"""A loud transient that may be a merger is listed with a warning, however low its odds."""

from dataclasses import replace

import numpy as np
import pytest
from population.toy_scan import FREE_RATE, Truth, scan_config, toy_scan

from gwodds.evidences.estimate import Estimate
from gwodds.evidences.window_table import Column
from gwodds.model.hypotheses import COMMON_CAUSE
from gwodds.odds import events
from gwodds.pipeline.models import REALISTIC
from gwodds.population.fit.hyper_posterior import fit
from gwodds.population.realistic import learning
from gwodds.report.rows import CandidateRow, RankedWindow

CONFIG = scan_config(("binary", "blip", "excess_power"), population=FREE_RATE)
SNRS = {
    "in both": {"signal": 28, "blip-H1": 22, "blip-L1": 22, "glitch-H1": 20, "glitch-L1": 20},
    "binary-shaped": {"signal": 20, "glitch-H1": 22, "blip-H1": 12},
    "a blip": {"signal": 20, "glitch-H1": 20, "blip-H1": 24},
}


def listed_events(common_snr=None):
    """One for each of `SNRS`, or None. With `common_snr`, the first also has a common cause."""
    (chunk,), _ = toy_scan(CONFIG, Truth(merger_rate=1e5), 600, seed=3, chunk=600)
    rows = np.flatnonzero(chunk.table.sampling_weight == 1)[10::20][:3]
    columns = {}
    for name, column in chunk.table.columns.items():
        snr, ln_b = column.snr.copy(), column.ln_b.copy()
        for row, loud in zip(rows, SNRS.values(), strict=True):
            own = column.rows == row
            snr[own] = loud.get(name, 3)
            ln_b[own] = snr[own] ** 2 / 2 - 10
        columns[name] = replace(column, snr=snr, ln_b=ln_b)
    if common_snr:
        found = Estimate(common_snr**2 / 2 - 10, 1.0, common_snr, {"amplitude": np.ones(1)})
        columns[COMMON_CAUSE] = Column.of({rows[0]: found})
    chunk = replace(chunk, table=replace(chunk.table, columns=columns))

    context = learning.scan_context(CONFIG, [chunk])
    listed = {each.name: each for each in REALISTIC.score(context, fit(context, sizes=())).events}
    return [listed.get(chunk.table.names[row]) for row in rows]


def test_only_those_that_may_be_mergers_are_listed_and_each_is_warned_of(monkeypatch):
    monkeypatch.setattr(events, "FEWEST_EVENTS", 1)
    coincidence, single, blip = listed_events()
    assert max(coincidence.ln_odds, single.ln_odds) < -15
    assert "loud-coincidence" in [each.code for each in coincidence.warnings]
    assert "loud-in-one-detector" in [each.code for each in single.warnings]
    assert blip is None


@pytest.mark.parametrize(("common_snr", "verdict"), [(25, "noise"), (33, "undecided")])
def test_a_coincidence_is_noise_as_two_glitches_but_not_as_a_common_cause(common_snr, verdict):
    odds = listed_events(common_snr)[0]
    event = RankedWindow(odds.name, odds.time, odds.ln_odds, 0, 0, 0, {}, (), odds)
    assert odds.ln_odds < -15
    assert event.verdict == CandidateRow("a", odds).verdict == verdict
