"""A scan counts each transient once, keeps signals beside glitches, and accounts for the rest."""

from dataclasses import replace

import numpy as np
import pytest
from search.chunks import (
    ARCH,
    BINARY,
    BLIP,
    GRID,
    START,
    banks,
    chunk,
    ln_b,
    loud_rows,
    scan,
    transient,
)

from gwodds.evidences.filtering.spectra import binary_waveforms
from gwodds.search.bank_filter import best_binary, filter_binaries
from gwodds.search.blocks import Blocks
from gwodds.search.scan_file import read_chunks, write_chunks
from gwodds.segments.segment import Window

pytestmark = pytest.mark.slow


def leader(found):
    return max(found, key=found.get)


def signal_lead(found):
    """Of the hypotheses with a signal over those without, at the odds of a glitch a minute."""
    values = {name: value - 6 * name.count("+") for name, value in found.items()}
    glitches = [
        max(0, *(v - 6 for k, v in found.items() if k.endswith(name) and "signal" not in k))
        for name in ("H1", "L1")
    ]
    return max(value for name, value in values.items() if "signal" in name) - sum(glitches)


def test_a_samples_waveform_is_bilbys():
    start, white = transient("signal", BINARY, 20.3, 1.0)
    view = chunk(32, 0).view(start, start)
    samples = {name: np.array([value]) for name, value in BINARY.items()}
    ours = binary_waveforms(
        banks().signals.space, view, samples | {"geocent_time": np.array([START + 20.3])}
    )
    ours, theirs = (
        np.concatenate(each)
        for each in ([w[0] for w in ours.values()], [w[GRID.in_band] for w in white.values()])
    )
    assert np.linalg.norm(ours / np.linalg.norm(ours) - theirs) < 0.01


def test_a_signal_added_to_a_conditioned_chunk_gives_triggers_in_each_detector():
    noise, (start, white) = chunk(32, 7), transient("signal", BINARY, 20.3, 40)
    added = noise.with_signal(start, white)
    blocks, bank = Blocks.covering(noise, Window("", START + 4, START + 30)), banks().signals
    before, after = (filter_binaries(bank, c, blocks, range(blocks.count)) for c in (noise, added))

    assert before.network.max() < 8**2
    best = after.network.max(axis=1).argmax()
    assert blocks.edges[best] - START == pytest.approx(20.3, abs=0.1)
    template = bank.ln_scores(after.network[best]).argmax()
    assert bank.cells.templates.parameters[template, 0] == pytest.approx(30, rel=0.15)
    for name, each in white.items():
        view = added.view(START + 10, START + 20)
        peak = best_binary(bank, view, name, START + 19, START + 22)
        assert peak.time - START == pytest.approx(20.3, abs=0.1)
        assert np.sqrt(peak.power) == pytest.approx(np.linalg.norm(each), abs=3)


def test_each_transient_is_one_row_of_its_own_kind():
    transients = [
        transient("signal", BINARY | {"chirp_mass": 9.5}, 16.2, 60),
        transient("blip", BLIP, 24.5, 2000, ["H1"]),
        transient("scattering", ARCH, 31.7, 25, ["L1"]),
        transient("signal", BINARY, 38.9, 12),
    ]
    result = scan(chunk(44, 1, transients))
    rows = loud_rows(result.table)
    assert [time for time, _ in rows] == pytest.approx([16.2, 24.5, 31.7, 38.9], abs=0.05)
    assert [signal_lead(found) > 8 for _, found in rows] == [True, False, False, True]
    assert [leader(found) for _, found in rows] == ["signal", "blip-H1", "scattering-L1", "signal"]
    assert result.lost_seconds == 0


def test_subtracted_glitches_do_not_raise_the_noise_level():
    arches = [transient("scattering", ARCH, time, 11, ["L1"]) for time in np.arange(14.5, 50, 4)]
    clean, glitchy = (replace(chunk(56, 3, each), drifts=True) for each in ((), arches))
    for each in (clean, glitchy):
        each.measure_level("L1")

    def excess():
        times = START + np.arange(14, 50, 0.25)
        return np.mean([glitchy.level("L1", t) / clean.level("L1", t) for t in times]) - 1

    before = excess()
    scan(glitchy)
    assert before > 0.01
    assert abs(excess()) < before / 3


@pytest.mark.parametrize("lag", [-0.08, 0.03, 0.6])
def test_a_signal_is_found_under_a_glitch(lag):
    transients = [
        transient("blip", BLIP, 15.0, 80, ["L1"]),
        transient("signal", BINARY, 15 + lag, 14),
    ]
    rows = loud_rows(scan(chunk(24, 2, transients)).table)
    (time, found), *others = sorted(rows, key=lambda row: -signal_lead(row[1]))
    assert time == pytest.approx(15 + lag, abs=0.03)
    assert signal_lead(found) > np.log(1e5)  # Even odds at the real rate of mergers.
    assert leader(found) == ("signal" if lag > 0.5 else "signal+blip-L1")
    assert all(signal_lead(each) < 0 for _, each in others)


def test_what_no_family_fits_is_not_taken_for_a_signal():
    data, rng = chunk(24, 3), np.random.default_rng(4)
    burst = np.zeros(16 * GRID.rate)
    burst[12 * GRID.rate :][:120] = 60 * rng.standard_normal(120) * np.hanning(120)
    white = np.fft.rfft(burst, norm="ortho")[GRID.in_band]
    data.subtract(data.view(START + 2, START), {"H1": white})
    result = scan(data)
    rows = loud_rows(result.table)
    assert rows and all(signal_lead(found) < 3 for _, found in rows)
    assert 0 < result.lost_seconds < 1


def test_the_drawn_windows_stand_for_all_the_quiet_ones():
    few, every = (scan(chunk(46, 5), every_window=each).table for each in (False, True))
    assert len(few) < len(every) / 5

    def above(table, least):
        return {
            round(t, 1) for row, t in enumerate(table.time) if ln_b(table, row)["signal"] > least
        }

    loudest = np.sort(every.columns["signal"].ln_b)[-3]
    assert all(min(abs(few.time - time)) < 0.2 for time in above(every, loudest))
    # The sums that the rates depend on, with the loudest windows capped as the likelihood does.
    parts = [
        t.sampling_weight * np.minimum(np.exp(t.columns["signal"].ln_b), 0.5) for t in (few, every)
    ]
    error = np.linalg.norm(parts[0][few.sampling_weight > 1]) + 0.25 * np.linalg.norm(parts[1])
    assert abs(parts[0].sum() - parts[1].sum()) < 2.6 * error < 2.6 * parts[1].sum()


def test_a_chunk_survives_its_file(tmp_path):
    written = scan(chunk(20, 6, [transient("blip", BLIP, 12.5, 20, ["H1"])]))
    write_chunks(tmp_path / "scan.h5", [written])
    (read,) = read_chunks(tmp_path / "scan.h5")
    assert (read.name, read.live_seconds, read.table.names) == ("chunk", 14, written.table.names)
    for row in range(len(read.table)):
        ours, theirs = read.table.estimates(row), written.table.estimates(row)
        assert ln_b(read.table, row) == ln_b(written.table, row)
        for name, estimate in theirs.items():
            for column, values in estimate.samples.items():
                assert ours[name].samples[column] == pytest.approx(values, rel=1e-6, abs=1e-6)
