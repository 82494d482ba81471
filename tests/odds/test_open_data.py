"""Real strain through every stage, under the default hyper-priors."""

import pytest

from gwodds import analyse

pytestmark = pytest.mark.slow
TIMES = {"GW170814": 1186741861.5, "glitch": 1186741855.8, "quiet": 1186741870.0}


def scored(shared, tmp_path, detectors, *, sine_gaussian, population):
    files = {d: [str(shared / "strain" / f"*{d}*1186741846*.hdf5")] for d in detectors}
    run = analyse(
        {
            "outdir": tmp_path,
            "detectors": detectors,
            "evidence": {
                "sine_gaussian": sine_gaussian,
                "sampler": "importance",
                "target_error": 0.1,
                "segments_per_job": 3,
            },
            "population": population,
            "model": "paper",
            "data": {"source": "files", "files": files},
            "candidates": [{"name": name, "gps": gps} for name, gps in TIMES.items()],
            "context": {"count": 3},
        }
    )
    return run.odds.candidates


def test_an_event_a_glitch_and_a_quiet_time_with_three_context_segments(shared, tmp_path):
    event, glitch, quiet = scored(
        shared, tmp_path, ("H1", "L1"), sine_gaussian=False, population={}
    )
    assert event.p_astro > 0.9
    assert event.prior_decides
    assert next(iter(event.noise_shares)) == "glitch-H1+glitch-L1"
    assert glitch.ln_bayes_factors["signal"] > 50
    assert glitch.p_astro < 0.01
    assert quiet.p_astro < 0.001
    assert not quiet.prior_decides


def test_with_virgo_and_sine_gaussians_the_glitch_is_a_sine_gaussian(shared, tmp_path):
    rates_only = {
        "glitch": dict.fromkeys(("chirp_mass", "luminosity_distance"), "as_sampled"),
        "sine_gaussian": dict.fromkeys(("frequency", "quality_factor", "amplitude"), "as_sampled"),
    }
    network = ("H1", "L1", "V1")
    event, glitch, _ = scored(shared, tmp_path, network, sine_gaussian=True, population=rates_only)
    assert event.p_astro > 0.9
    assert glitch.p_astro < 0.01
    assert next(iter(glitch.noise_shares)) == "sine-gaussian-L1"
