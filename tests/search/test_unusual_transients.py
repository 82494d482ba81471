"""What no template fits: long glitches, bursts in two detectors, and mergers with higher modes."""

from dataclasses import replace

import numpy as np
import pytest
from search import chunks
from search.chunks import BINARY, GRID, START, WHITENING, chunk, ln_odds, scan, tables, transient

from gwodds.config.root import Config
from gwodds.config.sampling_priors import priors_of
from gwodds.evidences.estimate import Estimate
from gwodds.evidences.tuned.prior_checks import tabulate_priors
from gwodds.model.families import source_family
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.model.priors import prior_dict
from gwodds.search.bank import make_banks, with_bank
from gwodds.search.binary_evidence import Effort
from gwodds.search.full_waveform import FullWaveform
from gwodds.search.scoring import Explanation, Scorer
from gwodds.segments.segment import Window
from gwodds.segments.simulation.injector import Injector

pytestmark = pytest.mark.slow
TIMES = np.arange(GRID.duration * GRID.rate) / GRID.rate - 12


def burst(detector, wave, snr):
    """A whitened waveform around the time 14."""
    white = np.fft.rfft(wave) * GRID.in_band
    return START + 2, {detector: white * snr / np.linalg.norm(white)}


def sweep(first, last, seconds):
    cycles = (first + last) / 2 * TIMES + (last - first) / seconds * TIMES**2 / 2
    return np.cos(2 * np.pi * cycles) * np.exp(-((2 * TIMES / seconds) ** 4))


def best_odds(table, time):
    near = np.flatnonzero(abs(table.time - START - time) < 0.3)
    return max(ln_odds(table, row) for row in near)


def test_a_burst_of_noise_in_both_detectors_has_a_common_cause():
    wave = np.random.default_rng(0).standard_normal(len(TIMES)) * np.exp(-((TIMES / 0.02) ** 2))
    wave = np.fft.irfft(np.fft.rfft(wave) * (GRID.frequencies < 150))
    table = scan(chunk(22, 9, [burst("H1", wave, 16), burst("L1", -np.roll(wave, 4), 14)])).table
    assert best_odds(table, 14) < 0
    column = table.columns["common-cause"]
    assert table.time[column.rows] - START == pytest.approx([14], abs=0.05)
    assert column.snr == pytest.approx([np.hypot(16, 14)], abs=3)


@pytest.mark.parametrize("second", [(50, 150, 0.25), (40, 190, 0.3)], ids=["same", "another"])
def test_a_pair_of_rising_sweeps_is_no_merger(second):
    pair = [burst("H1", sweep(50, 150, 0.25), 22), burst("L1", sweep(*second), 20)]
    assert best_odds(scan(chunk(22, 10, pair)).table, 14) < 0


@pytest.mark.parametrize("lag", [0.7, 3.0], ids=["under it", "beside it"])
def test_a_long_glitch_costs_only_its_own_detector_time_and_band(lag):
    wave = np.random.default_rng(1).standard_normal(len(TIMES)) * (abs(TIMES) < 1.5)
    wave = np.fft.irfft(np.fft.rfft(wave) * (GRID.frequencies > 200))
    result = scan(
        chunk(26, 11, [burst("L1", wave, 300), transient("signal", BINARY, 14 + lag, 18)])
    )
    assert best_odds(result.table, 14 + lag) > 8
    others = np.flatnonzero(abs(result.table.time - START - 14 - lag) > 0.3)
    assert max(ln_odds(result.table, row) for row in others) < 0
    assert 0 < result.lost_seconds < 1.5


@pytest.mark.parametrize(
    ("changes", "snr"),
    [
        ({"theta_jn": 1.3, "a_1": 0.8}, 45),
        ({"theta_jn": 1.55, "a_1": 0.15, "mass_ratio": 0.15}, 55),
    ],
    ids=["precessing", "edge-on"],
)
def test_a_heavy_unequal_merger_needs_the_full_waveform_and_gets_it(changes, snr):
    masses = {"signal": {"chirp_mass": "LogUniform(minimum=50, maximum=200)"}}
    config = Config(model="realistic", data={"source": "simulation"}, priors=masses)
    prior, waveforms = (
        priors_of(config)["signal"],
        source_family("signal").waveform_model("IMRPhenomXAS"),
    )
    heavy = with_bank("signal", GRID, tabulate_priors(prior_dict(prior), waveforms))
    others = {each: tables(each) for each in ("sine_gaussian", "blip", "excess_power")}
    banks = make_banks({"signal": heavy, "glitch": heavy, **others}, "IMRPhenomXAS", GRID)
    source = {name: each for name, each in BINARY.items() if not name.startswith("chi_")}
    source |= {"chirp_mass": 90, "mass_ratio": 0.2, "geocent_time": START + 14.3}
    source |= {"tilt_1": 1.4, "a_2": 0.5, "tilt_2": 1.0, "phi_12": 1.0, "phi_jl": 2.0, **changes}
    merger = Injector(GRID, WHITENING, "IMRPhenomXPHM").transient(
        "signal", source, ("H1", "L1"), START + 2
    )
    data = chunk(22, 12, [(START + 2, merger.with_snr(snr).white)])

    def odds(full):
        copy = replace(data, series={name: each.copy() for name, each in data.series.items()})
        return best_odds(scan(copy, banks, full_waveform=full).table, 14.3)

    assert odds(None) < 0 < 8 < odds(FullWaveform.of(config, heavy))


def test_what_was_subtracted_from_an_inspiral_is_put_back_for_the_full_waveform():
    """No template fits both detectors, and a piece a second earlier is taken for a glitch."""
    start, first = transient("signal", BINARY, 14, 30)
    second = transient("signal", BINARY | {"chirp_mass": 38}, 14, 30)[1]
    early = burst("H1", np.roll(sweep(120, 120, 0.05), -GRID.rate), 10)[1]["H1"]
    whole, seen = {"H1": first["H1"] + early, "L1": second["L1"]}, []

    class ExactWaveform:
        def evidence(self, view, window, aligned, effort, rng):
            shift = np.exp(2j * np.pi * GRID.frequencies * (view.start - start))
            signal = {name: (each * shift)[GRID.in_band] for name, each in whole.items()}
            seen.append(np.vdot((early * shift)[GRID.in_band], view.white["H1"]).real / 10)
            ln_l = sum(np.vdot(each, view.white[k] - each / 2).real for k, each in signal.items())
            return aligned.times(ln_l - 35 - aligned.ln_b), signal

    table = scan(chunk(22, 14, [(start, whole)]), full_waveform=ExactWaveform()).table
    assert [seen[0], seen[-1]] == pytest.approx([0, 10], abs=3)
    assert best_odds(table, 14) > 8


def test_a_better_waveform_lets_no_glitch_explain_more_than_its_detector_holds():
    """Each detector alone had a far better aligned template than the two had together."""
    start, whole = transient("signal", BINARY, 14, 50)
    view = chunk(22, 13, [(start, whole)]).view(start, start)
    window = Window("merger", START + 13.9, START + 14.1)
    exact = {name: each[GRID.in_band] for name, each in whole.items()}
    poor = {name: 0.4 * each for name, each in exact.items()}
    rest = Effort((64, 400), 64, 0.25), 0.0, np.random.default_rng(0)
    scorer = Scorer(chunks.banks(), view, window, [], None, *rest)

    def ln_likelihood(signal, *detectors):
        return sum(np.vdot(signal[k], view.white[k] - signal[k] / 2).real for k in detectors)

    def estimate(ln_b):
        return Estimate(ln_b, 0.1, 50.0, {"geocent_time": np.array([START + 14.0])})

    for name in exact:
        scorer.estimates[Hypothesis.of("glitch", name)] = estimate(ln_likelihood(exact, name) - 80)
    before = Explanation(SIGNAL, estimate(ln_likelihood(poor, *poor) - 30), poor)
    scorer.adopt(before, estimate(ln_likelihood(exact, *exact) - 35), exact)
    for name in exact:
        ln_b = scorer.estimates[Hypothesis.of("glitch", name)].ln_b
        assert -35 <= ln_b - ln_likelihood(exact, name) < -20
