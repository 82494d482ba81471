"""Strain and noise curves that are not what they claim, in files and from Python."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from gwodds.caveats import codes
from gwodds.errors import InputError
from gwodds.io.versions import ALGORITHM_VERSIONS
from gwodds.segments.building import build_segments, plan_segments
from gwodds.segments.conditioning.band import Spectrum, filtered_frequencies, measure_spectrum
from gwodds.segments.conditioning.curves import design_curve, given_curves
from gwodds.segments.conditioning.inspection import Inspector, checked_segment
from gwodds.segments.conditioning.ranges import blindness, detector_ranges
from gwodds.segments.segment import Segment, Window
from gwodds.segments.simulation.injector import Injector
from gwodds.segments.spec import SegmentSpec
from gwodds.segments.synthetic import design_noise
from gwodds.segments.whitened import Grid

BOTH = ("H1", "L1")
DESIGN = design_curve("H1")
TIMES = np.arange(32 * 4096) / 4096
GRID = Grid(4, 1024, 20, 500)
SOURCE = {
    "chirp_mass": 30 * 2**-0.2, "mass_ratio": 1, "chi_1": 0, "chi_2": 0, "theta_jn": 0.4,
    "luminosity_distance": 1000, "ra": 1.4, "dec": -1.2, "psi": 2.6, "phase": 1.3,
}  # fmt: skip


def filtered(strain, kind, frequency, order=8):
    sections = signal.butter(order, frequency, kind, fs=4096, output="sos")
    return signal.sosfiltfilt(sections, strain)


def merger(grid, start, time, snr, detectors=("H1",), **changes):
    """Spectra of one signal, of this network SNR in design noise."""
    psd = DESIGN.at(grid.frequencies)
    injector = Injector(grid, dict.fromkeys(detectors, grid.whitening(psd)), "IMRPhenomXAS")
    source = SOURCE | changes | {"geocent_time": time}
    white = injector.transient("signal", source, detectors, start).with_snr(snr).white
    return {name: grid.colour(each, psd) for name, each in white.items()}


def noise_segment(seed=0, detectors=BOTH):
    rng, psd = np.random.default_rng(seed), GRID.banded(DESIGN.at(GRID.frequencies))
    strain = {name: GRID.colour(GRID.white_noise(rng), psd) for name in detectors}
    window = Window("", 1.2e9 + 1.9, 1.2e9 + 2.1)
    return Segment("", 1.2e9, 4, 1024, 20, 500, strain, dict.fromkeys(detectors, psd), (window,))


def write_curve(project, psd, name="psd.txt"):
    frequencies = np.arange(10, 600, 0.25)
    np.savetxt(project.folder / name, np.c_[frequencies, psd(frequencies)])
    return {"psd": {"H1": name}}


@pytest.mark.parametrize(
    ("kind", "frequency", "gone", "kept"),
    [
        ("highpass", 35, 28, 50),
        ("lowpass", 200, 220, 150),
        ("bandpass", (40, 300), 330, 100),
        ("bandstop", (55, 65), 60, 80),
    ],
)
def test_a_filter_narrows_one_detectors_band_and_the_signal_still_fits(
    project, kind, frequency, gone, kept
):
    start, time = project.start, project.start + 16.3
    wave = merger(Grid(32, 4096, 20, 500), start, time, 60)["H1"]
    strain = project.noise() + np.fft.irfft(wave) * 4096
    project.write(strain=filtered(strain, kind, frequency)), project.write("L1")
    plan = project.plan(16.3, detectors=BOTH, context={"count": 0})
    assert codes(plan.warnings) == ["strain-filtered"] and "H1" in plan.warnings[0]
    (spec,) = plan.candidates
    assert SegmentSpec.from_json(json.loads(json.dumps(spec.to_json(), allow_nan=False))) == spec
    (segment,) = build_segments([spec], project.config(detectors=BOTH))
    assert segment.psd["H1"][4 * gone] == np.inf > segment.psd["L1"][4 * gone]
    assert segment.psd["H1"][4 * kept] < np.inf
    template = merger(GRID, segment.start_time, time, 60)["H1"] / np.sqrt(segment.psd["H1"])
    amplitude = np.vdot(template, project.white(segment)) / np.vdot(template, template)
    assert amplitude == pytest.approx(1, abs=0.1)
    assert blindness(segment, segment.windows[0]) is None


def test_only_a_narrowed_band_or_a_new_algorithm_renames_a_segment(project, monkeypatch):
    project.write(), project.write("H1", 40, 72, filtered(project.noise(), "highpass", 35))
    options = {"context": {"count": 0}, "segments": {"psd_duration": 16}}

    def keys():
        return np.array([spec.key for spec in project.plan(12.0, 60.0, **options).candidates])

    inspected = keys()
    monkeypatch.setattr(Inspector, "removed", lambda *_: {})
    blind = keys()
    assert (inspected == blind).tolist() == [True, False]
    monkeypatch.setitem(ALGORITHM_VERSIONS, "segments", ALGORITHM_VERSIONS["segments"] + 1)
    assert (keys() != blind).all()


def test_an_inspection_is_kept_until_the_file_changes(project, monkeypatch):
    project.write(strain=filtered(project.noise(), "lowpass", 200))
    first = project.plan(16.0)
    with monkeypatch.context() as patch:
        patch.setattr(Inspector, "_inspect", None)
        again = project.plan(16.0)
    assert again == first and codes(again.warnings) == ["strain-filtered"]
    project.write()
    assert project.plan(16.0).warnings == ()


def test_a_band_given_for_one_detector_needs_no_warning(project):
    project.write(strain=filtered(project.noise(), "highpass", 30)), project.write("L1")
    options = {"detectors": BOTH, "data": {"bands": {"H1": [45, 300]}}}
    assert project.plan(16.3, **options).warnings == ()
    reach = detector_ranges(project.segment(**options))
    assert [(r.minimum_frequency, r.maximum_frequency) for r in reach.values()] == [
        (45, 300),
        (20, 500),
    ]


@given(st.integers(0, 2**32), st.sampled_from(["H1", "V1", "K1"]), st.integers(3, 20))
def test_sound_noise_of_any_length_keeps_its_band(seed, detector, seconds):
    strain = design_noise(detector, 0, seconds, seed, 1024)
    assert filtered_frequencies(measure_spectrum(strain, 1024, (20, 500))) == ()


@given(st.floats(-8, 8), st.integers(30, 70), st.integers(200, 400))
def test_the_band_is_found_at_any_scale(exponent, low, high):
    frequencies = np.arange(20, 500, 0.25)
    gain = np.where((frequencies > low) & (frequencies < high), 1, 1e-6) * 10**exponent
    found = filtered_frequencies(Spectrum(frequencies, DESIGN.at(frequencies) * gain))
    (start, below), (above, end) = found
    assert (start, end) == (0, np.inf)
    assert low <= below < 1.3 * low and high / 1.3 < above <= high


@pytest.mark.parametrize(
    ("factor", "message"),
    [(2.0**69, "2\\*\\*69"), (4000, "rescaled"), (1e-3, "rescaled"), (1e-200, "rescaled")],
)
def test_strain_on_another_scale_is_refused(project, factor, message):
    project.write(strain=project.noise() * factor)
    with pytest.raises(InputError, match=f"H1_TEST.*{message}"):
        project.plan()


def test_doubtful_strain_is_scored_but_never_called_noise(project):
    white = np.random.default_rng(0).normal(size=TIMES.size)
    project.write(strain=white)
    with pytest.raises(InputError, match="whitened already"):
        project.plan()
    for strain, code in ((white * 3e-22, "strain-white"), (project.noise() * 10, "strain-level")):
        project.write(strain=strain)
        assert codes(project.plan(segments={"duration": 8}).warnings) == [code]
        segment = project.segment(segments={"duration": 8})
        assert blindness(segment, segment.windows[0]).code == "could-not-show-signal"


@pytest.mark.parametrize(
    "copy",
    [
        lambda x: x,
        lambda x: -1.3 * np.roll(x, 28),
        lambda x: np.roll(x, 9 * 4096 + 20),
        lambda x: filtered(x, "lowpass", 250).astype(np.float32),
    ],
)
def test_one_stream_as_two_detectors_is_refused(project, copy):
    project.write(), project.write("L1", strain=copy(project.noise()))
    with pytest.raises(InputError, match="H1 and L1 hold the same strain"):
        project.plan(detectors=BOTH)


def test_a_very_loud_signal_is_no_copy(project):
    waves = merger(Grid(32, 4096, 20, 500), project.start, project.start + 16, 3000, BOTH)
    for name, wave in waves.items():
        project.write(name, strain=project.noise(name) + np.fft.irfft(wave) * 4096)
    assert project.plan(detectors=BOTH).warnings == ()


def test_a_curve_is_judged_by_its_shape_and_its_level(project):
    project.write(strain=project.noise() + 1e-21 * np.sin(2 * np.pi * 36 * TIMES))
    with pytest.raises(InputError, match=r"data.psd.H1.* near 36 Hz"):
        project.plan(data=write_curve(project, DESIGN.at))
    project.write()
    with pytest.raises(InputError, match="its shape would lose"):
        project.plan(data=write_curve(project, lambda f: DESIGN.at(f) * (f / 50) ** 3))
    marked = write_curve(
        project, lambda f: np.where((abs(f - 60) < 2) | (f > 300), 1, DESIGN.at(f))
    )
    assert project.plan(data=marked).warnings == ()
    high = write_curve(project, lambda f: 9 * DESIGN.at(f))
    assert codes(project.plan(data=high).warnings) == ["curve-level"]
    with pytest.raises(InputError, match=r"the noise has 0.1\d* times its power"):
        project.plan(data=high | {"drift_correction": False})
    with pytest.raises(InputError, match="single precision"):
        project.plan(data=write_curve(project, lambda f: DESIGN.at(f).astype(np.float32)))


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("freq L1 H1\n10 1e-46 2e-46\n600 1e-46 2e-46", None),
        ("# Frequency (Hz),ASD,PSD\n10,1e-23,2e-46\n600,1e-23,2e-46", None),
        (",psd,frequency\n0,2e-46,10\n1,2e-46,600", None),
        ("f;H1_asd;H1_psd;L1_psd\n10;1e-23;2e-46;1e-46\n600;1e-23;2e-46;1e-46", None),
        ("# frequency, then the PSD of O3\n10 2e-46\n600 2e-46", None),
        ("# Frequency (Hz)   PSD (1 / Hz)\n10 2e-46\n600 2e-46", None),
        ("10 2e-46 1e-46\n600 2e-46 1e-46", "psd.txt.*expected two columns"),
        ("f,median,upper\n10,2e-46,3e-46\n600,2e-46,3e-46", "psd.txt.*columns median, upper"),
        ("f,L1,V1\n10,2e-46,3e-46\n600,2e-46,3e-46", "columns l1, v1 is the PSD of H1"),
        ("10 2e-46\n600 2e-46\n10 1e-46\n600 1e-46", "10 Hz and others appear more than once"),
    ],
)
def test_a_curves_columns_are_told_apart_or_refused(project, text, outcome):
    (project.folder / "psd.txt").write_text(text)
    config = project.config(data={"psd": {"H1": "psd.txt"}})
    if outcome:
        with pytest.raises(InputError, match=outcome):
            given_curves(config)
    else:
        assert given_curves(config)["H1"].psd.tolist() == [2e-46, 2e-46]


def test_ranges_agree_with_the_inspirals_closed_form_and_with_an_injection():
    segment = noise_segment(detectors=["H1"])
    (reach,) = detector_ranges(segment).values()
    frequencies, psd = segment.frequencies[1:], segment.psd["H1"][1:]
    mass, mpc = 1.4 * 2**-0.2 * 4.92549e-6, 1.02927e14  # In seconds.
    amplitude = np.sqrt(5 / 24) * np.pi ** (-2 / 3) * mass ** (5 / 6) / mpc
    sigma = amplitude * np.sqrt(np.sum(frequencies ** (-7 / 3) / psd))
    assert reach.bns_range == pytest.approx(sigma / 8 / 2.2648, rel=0.05)
    injector = Injector(GRID, {"H1": GRID.whitening(segment.psd["H1"])}, "IMRPhenomXAS")
    rng, snrs = np.random.default_rng(0), []
    for _ in range(2000):
        angles = {"ra": rng.uniform(0, 2 * np.pi), "psi": rng.uniform(0, np.pi)}
        angles |= {"dec": np.arcsin(rng.uniform(-1, 1)), "theta_jn": np.arccos(rng.uniform(-1, 1))}
        source = SOURCE | angles | {"geocent_time": 1.2e9 + 2}
        snrs.append(injector.transient("signal", source, ["H1"], 1.2e9).injection.network_snr)
    assert reach.bbh_range == pytest.approx(1000 / 8 * np.mean(np.power(snrs, 3)) ** (1 / 3), 0.05)


def test_a_window_that_was_blanked_could_not_show_a_signal(project):
    gate = np.sin(np.pi / 2 * np.clip((np.abs(TIMES - 16.3) - 0.08) / 0.25, 0, 1)) ** 2
    project.write(strain=project.noise() * gate)
    inside, beside = project.segment(16.3), project.segment(17.5)
    assert "gated or inpainted" in blindness(inside, inside.windows[0])
    assert blindness(beside, beside.windows[0]) is None


def test_a_band_too_narrow_for_a_merger_could_not_show_one():
    segment = replace(noise_segment(), minimum_frequency=380)
    assert "beyond" in blindness(segment, segment.windows[0])


@given(st.integers(0, 2**32), st.floats(0, 3.5), st.floats(8, 80), st.booleans())
def test_python_data_with_any_signal_and_with_or_without_noise_pass(seed, log_snr, mass, noisy):
    segment = noise_segment(seed)
    waves = merger(GRID, 1.2e9, 1.2e9 + 2, 10**log_snr, BOTH, chirp_mass=mass)
    segment = replace(segment, strain={k: noisy * v + waves[k] for k, v in segment.strain.items()})
    assert checked_segment(segment) == (segment, ())


def test_python_data_get_the_same_checks():
    sound = noise_segment()
    (strain, _), psd, frequencies = sound.strain.values(), sound.psd["H1"], sound.frequencies

    def check(new_strain, new_psd=psd, name="H1"):
        changed = {"strain": sound.strain | {name: new_strain}, "psd": sound.psd | {name: new_psd}}
        return checked_segment(replace(sound, **changed))

    assert check(0 * strain)[1] == ()
    for arguments, message in (
        ((strain * 2.0**69, psd * 4.0**69), "2\\*\\*69"),
        ((strain * 30,), "times its power"),
        ((strain / 30,), "times its power"),
        ((strain, psd.astype(np.float32)), "Single precision"),
        ((strain * np.nan,), "not finite"),
        ((strain * np.where(abs(frequencies - 36) < 0.3, 100, 1),), "near 36 Hz"),
        ((-strain * np.exp(0.04j * frequencies), psd, "L1"), "the same strain"),
    ):
        with pytest.raises(InputError, match=message):
            check(*arguments)
    gain = 1 / (1 + (40 / np.maximum(frequencies, 1)) ** 16)
    for given_psd in (psd, psd * gain**2):
        segment, warnings = check(strain * gain, given_psd)
        assert codes(warnings) == ["strain-filtered"]
        assert segment.psd["H1"][4 * 35] == np.inf > segment.psd["H1"][4 * 60]


def test_of_all_the_catalogued_strain_only_gw170608s_h1_is_narrowed(project, shared):
    with (shared / "real/events.csv").open() as file:
        times = {row["name"]: float(row["gps"]) for row in csv.DictReader(file)}
    files = {name: shared / "real" / f"?-{name}_*" for name in BOTH}
    candidates = [{"name": name, "gps": gps} for name, gps in times.items()]
    config = project.config(
        detectors=BOTH, data={"files": files}, candidates=candidates, context={"count": 0}
    )
    plan = plan_segments(config)
    ((label, removed),) = ((spec.label, spec.removed) for spec in plan.candidates if spec.removed)
    assert (label, list(removed), len(plan.candidates)) == ("GW170608", ["H1"], len(times))
    assert removed["H1"][0] == (0, pytest.approx(33, abs=3))
    assert [code for code in codes(plan.warnings) if "strain" in code] == ["strain-filtered"]
    for segment in build_segments(plan.candidates, config):
        assert blindness(segment, segment.windows[0]) is None


def test_short_files_are_inspected_together_and_a_slow_one_fits_its_own_band(project):
    strain = filtered(project.noise(), "highpass", 35)
    for first in range(0, 32, 2):
        project.write("H1", first, first + 2, strain[first * 4096 : (first + 2) * 4096])
    project.write("L1", strain=signal.resample(project.noise("L1"), 32 * 512), rate=512)
    with pytest.raises(InputError, match=r"too slowly.*data.bands.L1"):
        project.plan(detectors=BOTH)
    segment = project.segment(detectors=BOTH, data={"bands": {"L1": [20, 240]}})
    short, slow = detector_ranges(segment).values()
    assert 30 < short.minimum_frequency < 45
    assert (slow.minimum_frequency, slow.maximum_frequency) == (20, 240)
    assert segment.noise["L1"].variance == pytest.approx(1, abs=0.1)
