"""Real LIGO and Virgo strain."""

import h5py
import numpy as np
import pytest

from gwodds.segments.building import build_segments, plan_segments


@pytest.fixture
def build(project, shared):
    def build(pattern, candidates=(), detectors=("H1", "L1"), count=0):
        files = {name: shared / "strain" / f"?-{name}_{pattern}" for name in detectors}
        config = project.config(
            detectors=detectors,
            data={"files": files},
            candidates=candidates,
            context={"count": count},
        )
        plan = plan_segments(config)
        return list(build_segments([*plan.candidates, *plan.context], config))

    return build


def test_gw150914_is_the_same_from_hdf5_and_gwf_and_matches_the_reference(build, shared):
    (hdf5,), (gwf,) = build("*.hdf5", "GW150914"), build("*.gwf", "GW150914")
    with h5py.File(shared / "reference/GW150914.h5") as reference:
        shift = hdf5.start_time - reference.attrs["start_time"]
        for name in hdf5.detectors:
            np.testing.assert_array_equal(hdf5.strain[name], gwf.strain[name])
            assert hdf5.noise[name].gates == ()
            strain = reference[f"{name}/strain"][()] * np.exp(2j * np.pi * hdf5.frequencies * shift)
            psd = np.maximum(hdf5.psd[name], reference[f"{name}/psd"][()])
            ours, theirs = (
                np.fft.irfft(each / np.sqrt(psd))[1536:2560] for each in (hdf5.strain[name], strain)
            )
            assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(ours)


def test_the_whitened_context_of_seven_epochs_is_close_to_gaussian(build):
    noise = [each for segment in build("*.hdf5", count=None) for each in segment.noise.values()]
    assert len(noise) == 84
    assert 0.95 < np.mean([each.variance for each in noise]) < 1.02
    assert max(abs(each.excess_kurtosis) for each in noise) < 0.4


def test_the_l1_glitch_is_gated_beside_a_window_and_kept_inside_one(build):
    inside, beside = build("*16KHZ*", [1186741855.8, 1186741856.0], ("H1", "L1", "V1"))
    assert inside.noise["L1"].gates == () and inside.noise["L1"].excess_kurtosis > 10
    assert [len(each.gates) for each in beside.noise.values()] == [0, 1, 0]
    assert abs(beside.noise["L1"].excess_kurtosis) < 0.4


def test_the_very_loud_o3_glitch(build):
    inside, before, after = build("*O3b*", [1266281982.66, 1266281982.3, 1266281995.5], ["H1"])
    assert inside.noise["H1"].variance > 30 and np.isfinite(inside.strain["H1"]).all()
    assert before.noise["H1"].variance == pytest.approx(1, abs=0.1)
    assert after.noise["H1"].rejected > 0
    band = inside.in_band
    assert np.median(after.psd["H1"][band] / inside.psd["H1"][band]) == pytest.approx(1, abs=0.05)
