"""The PSD, drift and gating, against the known truth of simulated noise."""

import numpy as np
import pytest
from scipy import stats

from gwodds.config.data import SegmentsConfig
from gwodds.errors import InputError
from gwodds.model.priors import TABLE_I
from gwodds.segments.building import build_segments
from gwodds.segments.conditioning.curves import design_curve
from gwodds.segments.conditioning.gating import gate_outside
from gwodds.segments.conditioning.psd import model_noise, smoothed_psd
from gwodds.segments.segment import Window
from gwodds.segments.simulation.injector import Injector
from gwodds.segments.simulation.sources import Population
from gwodds.segments.synthetic import design_noise, write_strain
from gwodds.segments.whitened import Grid

DESIGN = design_curve("H1")
TIMES = np.arange(32 * 4096) / 4096


def blip(time, snr):
    """32 s that hold a short Gaussian pulse of this optimal SNR."""
    pulse = np.exp(-0.5 * ((TIMES - time) / 0.003) ** 2) * np.sin(2 * np.pi * 80 * (TIMES - time))
    grid = Grid(32, 4096, 20, 500)
    white = np.fft.rfft(pulse) / 4096 * grid.whitening(DESIGN.at(grid.frequencies))
    return pulse * snr / np.linalg.norm(white)


def snr_variance(frequencies, psd):
    """The variance of an inspiral's SNR in design noise, when it is filtered with `psd`."""
    band = (frequencies >= 20) & (frequencies <= 500)
    weights = frequencies[band] ** (-7 / 3) / psd[band]
    return np.average(DESIGN.at(frequencies[band]) / psd[band], weights=weights)


def test_few_averages_do_not_inflate_the_snr():
    """Without the allowance the variance is 1.09 with three spectra and 1.03 with ten."""
    grid = Grid.of(SegmentsConfig(), 4)
    deviations = []
    for spectra in (3, 10):
        variances = []
        for seed in range(100):
            noise = design_noise("H1", 0, 2 * spectra + 2, seed, 1024)
            stretches = np.lib.stride_tricks.sliding_window_view(noise, 4096)[::2048]
            curve = model_noise(stretches, grid, None, correct_drift=True).curve
            variances.append(snr_variance(curve.frequencies, curve.psd))
        deviations.append((np.mean(variances) - 1) / stats.sem(variances))
    assert stats.chi2(2).sf(np.sum(np.square(deviations))) > 0.01


def test_arches_that_are_not_loud_stay_out_of_the_psd():
    grid, lag = Grid.of(SegmentsConfig(), 4), TIMES[:16384:4] - 2
    arch = np.sin(2 * 35 * 4 * np.sin(np.pi * lag / 4)) * np.cos(np.pi * lag / 4)
    arch *= 12 / np.linalg.norm(
        np.fft.rfft(arch) / 1024 * grid.whitening(DESIGN.at(grid.frequencies))
    )
    noise, arches = design_noise("H1", 0, 256, 0, 1024), np.zeros((16, 4, 4096))
    arches[:, 1] = arch

    def power(strain, **options):
        stretches = np.lib.stride_tricks.sliding_window_view(strain, 4096)[::2048]
        curve = model_noise(stretches, grid, None, correct_drift=False, **options).curve
        return np.mean(curve.at(band := np.arange(28, 37, 0.25)) / DESIGN.at(band))

    clean = power(noise)
    assert power(noise + arches.ravel()) > 1.2 * clean
    assert power(noise + arches.ravel(), without_arches=True) == pytest.approx(clean, rel=0.05)
    assert power(noise, without_arches=True) == pytest.approx(clean, rel=0.01)


def test_conditioning_keeps_a_signals_snr_time_and_phase(project):
    time = project.start + 16.3
    truth = write_strain(project.folder, ["H1"], project.start, 32, signals=[(time, 30)])
    segment = project.segment(16.3)
    write_strain(project.folder, ["H1"], project.start, 32)
    noise = project.segment(16.3)
    with_signal, without = (snr_variance(s.frequencies, s.psd["H1"]) for s in (segment, noise))
    assert with_signal == pytest.approx(without, rel=0.002)
    grid = Grid.of(SegmentsConfig(), 4)
    injector = Injector(grid, {"H1": grid.whitening(segment.psd["H1"])}, "IMRPhenomXAS")
    source = truth.injections[0].parameters
    template = injector.transient("signal", source, ["H1"], segment.start_time).white["H1"]
    assert np.linalg.norm(template) == pytest.approx(30, rel=0.04)
    found = np.vdot(template, project.white(segment) - project.white(noise))
    assert found / np.vdot(template, template) == pytest.approx(1, abs=0.01)


def test_loud_glitches_spoil_neither_the_psd_nor_the_segment(project):
    project.write(strain=project.noise() + blip(6, 2000) + blip(25, 30))
    segment = project.segment()
    assert segment.noise["H1"].rejected >= 2
    assert snr_variance(segment.frequencies, segment.psd["H1"]) == pytest.approx(1, abs=0.07)


def test_lines_and_a_seismic_wall_do_not_leak(project):
    lines = sum(size * np.sin(2 * np.pi * f * TIMES) for f, size in ((7.3, 1e-18), (60.1, 1e-21)))
    project.write(strain=project.noise() + lines)
    segment = project.segment()
    assert segment.noise["H1"].gates == ()
    assert segment.noise["H1"].variance == pytest.approx(1, abs=0.08)
    away = segment.in_band & (abs(segment.frequencies - 60.1) > 3)
    assert np.max(segment.psd["H1"][away] / DESIGN.at(segment.frequencies[away])) < 2


def test_drift_is_corrected(project):
    times = np.arange(100 * 4096) / 4096
    gain = np.interp(times, [34, 38, 62, 66], [1, 1.2, 1.2, 1])
    project.write("H1", 0, 100, project.noise("H1", 0, 100) * gain)

    def variance(**data):
        segment = project.segment(50.0, data=data)
        return 1.2**2 * snr_variance(segment.frequencies, segment.psd["H1"])

    assert variance(drift_correction=False) > 1.2
    assert variance() == pytest.approx(1, abs=0.07)


def test_a_given_psd_or_asd_is_used(project):
    project.write("H1", 0, 8)
    frequencies = np.arange(10, 600, 0.25)
    np.savetxt(project.folder / "psd.txt", np.c_[frequencies, DESIGN.at(frequencies)])
    np.savetxt(
        project.folder / "asd.csv", np.c_[frequencies, DESIGN.at(frequencies) ** 0.5], delimiter=","
    )
    for data in ({"psd": {"H1": "psd.txt"}}, {"asd": {"H1": "asd.csv"}}):
        segment = project.segment(4.0, data=data)
        band = segment.in_band
        np.testing.assert_allclose(segment.psd["H1"][band], DESIGN.at(segment.frequencies[band]))
        assert segment.noise["H1"].variance == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 1e-23\n600 1e-23", "give it under data.asd"),
        ("30 1e-46\n600 1e-46", "covers 30 to 600 Hz"),
        ("10 1e-46\n100 0\n600 1e-46", "is 0 at 100 Hz"),
        ("10 1e-40\n600 1e-40", "cannot describe these data"),
        ("", "is empty"),
    ],
)
def test_an_unfit_psd_is_refused(project, text, message):
    project.write()
    (project.folder / "psd.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        project.plan(data={"psd": {"H1": "psd.txt"}})


@pytest.mark.parametrize("snr", [12, 100, 2000])
@pytest.mark.parametrize("offset", [-0.6, -0.17, 0.17, 2.1])
def test_a_glitch_outside_the_window_is_removed(project, offset, snr):
    project.write()
    clean = project.segment(16.3)
    project.write(strain=project.noise() + blip(16.3 + offset, snr))
    segment = project.segment(16.3)
    (gate,) = segment.noise["H1"].gates
    assert gate.start < project.start + 16.3 + offset < gate.end < gate.start + 0.3
    # No more power is left than the noise had: a glitch adds the square of its SNR.
    power, clean_power = (np.linalg.norm(project.white(s)) ** 2 for s in (segment, clean))
    assert power < 1.02 * clean_power


def test_a_glitch_inside_the_window_stays(project):
    project.write(strain=project.noise() + blip(16.39, 2000))
    segment = project.segment(16.3)
    assert segment.noise["H1"].gates == ()
    assert np.linalg.norm(project.white(segment)) == pytest.approx(2000, rel=0.05)


def test_gating_spares_a_signals_inspiral_even_beside_a_glitch():
    grid = Grid(8, 1024, 20, 500)
    whitening = grid.whitening(DESIGN.at(grid.frequencies))
    injector = Injector(grid, {"H1": whitening}, "IMRPhenomXAS")
    population = Population("signal", TABLE_I, {}, {"chirp_mass": "LogUniform(8, 100)"})
    rng = np.random.default_rng(0)
    start, window = 1e9, Window("", 1e9 + 5.9, 1e9 + 6.1)
    burst = {"frequency": 90, "quality_factor": 3, "amplitude": 300, "phase": 0, "delay": 0}
    burst["geocent_time"] = start + 5.4
    glitch = injector.transient("sine_gaussian", burst, ["H1"], start).white["H1"]
    for snr in np.geomspace(10, 300, 30):
        wave = injector.transient("signal", population.draw(window, rng), ["H1"], start)
        wave = wave.with_snr(snr).white["H1"]
        data = wave + grid.white_noise(rng) * grid.in_band
        assert gate_outside(data, whitening, grid, start, (window.start, window.end))[1] == ()
        gated, gates = gate_outside(
            data + glitch, whitening, grid, start, (window.start, window.end)
        )
        assert len(gates) == 1
        assert np.vdot(wave, data - gated).real < 0.1 * snr**2


def test_continuous_simulation_keeps_its_truths(project):
    time = project.start + 30.0
    truth = write_strain(
        project.folder, start=project.start, signals=[(time, 20)], glitches_per_minute=4
    )
    (injected,) = (injection for injection in truth.injections if injection.family == "signal")
    assert injected.network_snr == pytest.approx(20)
    assert injected.parameters["geocent_time"] == time
    loudest = max((i for i in truth.injections if i.detector), key=lambda i: i.network_snr)
    config = project.config(detectors=["H1", "L1"], context={"scan": True})
    (spec,) = (
        spec
        for spec in project.plan(detectors=["H1", "L1"], context={"scan": True}).context
        if spec.windows[0].start <= loudest.parameters["geocent_time"] < spec.windows[-1].end
    )
    series = np.fft.irfft(project.white(next(build_segments([spec], config)), loudest.detector))
    peak = spec.start_time + np.convolve(series**2, np.ones(20), "same").argmax() / 1024
    assert peak == pytest.approx(loudest.parameters["geocent_time"], abs=0.06, rel=0)


def test_the_psd_does_not_depend_on_what_memory_held_before():
    rng = np.random.default_rng(0)

    def after_freeing_memory(power):
        freed = [rng.normal(size=size) for size in range(1, 80)]
        del freed
        return smoothed_psd(power)[0]

    for power in 1e-46 * rng.exponential(size=(200, 10, 500)):
        assert np.array_equal(smoothed_psd(power)[0], after_freeing_memory(power))
