from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import truncnorm

from gwodds.checks.edges import beyond_warnings, edge_warnings
from gwodds.config.root import Config
from gwodds.config.sampling_priors import sampling_priors
from gwodds.evidences.dispatch import segment_evidences
from gwodds.evidences.result import Evidence
from gwodds.model.hypotheses import SIGNAL
from gwodds.model.priors import EVERY_MERGER
from gwodds.segments.building import build_segments, plan_segments

PRIOR = {
    "chirp_mass": "Uniform(minimum=12, maximum=100)",
    "mass_ratio": "Uniform(minimum=0.25, maximum=1)",
    "luminosity_distance": "PowerLaw(alpha=2, minimum=100, maximum=5000)",
}
RANGES = {
    "chirp_mass": (12, 100),
    "mass_ratio": (0.25, 1),
    "luminosity_distance": (100, 5000),
    "geocent_time": (0, 0.2),
}


def warnings(parameter, peak, width, ln_b=30):
    low, high = (np.array(RANGES[parameter]) - peak) / width
    samples = {parameter: truncnorm.rvs(low, high, peak, width, 500, random_state=0)}
    return list(edge_warnings(Evidence("a", "signal", ln_b, 0.1, 0, 0, 0.2, samples, PRIOR)))


@pytest.mark.parametrize(
    ("parameter", "peak", "width", "edge"),
    [
        ("chirp_mass", 9.7, 0.5, "lower edge (12)"),
        ("chirp_mass", 100, 5, "upper edge (100)"),
        ("mass_ratio", 0.2, 0.05, "lower edge (0.25)"),
        ("luminosity_distance", 40, 30, "lower edge (100)"),
        ("geocent_time", 0.21, 0.005, "end of the window"),
    ],
)
def test_a_cut_peak_is_named(parameter, peak, width, edge):
    (text,) = warnings(parameter, peak, width)
    assert parameter in text and edge in text


@pytest.mark.parametrize(
    ("parameter", "peak", "width"),
    [
        ("chirp_mass", 12.5, 0.1),
        ("chirp_mass", 60, 100),
        ("mass_ratio", 1, 0.02),
        ("luminosity_distance", 440, 150),
        ("luminosity_distance", 6000, 2000),
    ],
)
def test_whole_peaks_broad_posteriors_and_physical_limits_pass(parameter, peak, width):
    assert not warnings(parameter, peak, width)


def test_a_quiet_time_passes():
    assert not warnings("chirp_mass", 9.7, 0.5, ln_b=1)


def test_the_realistic_prior_has_no_edge_in_spin_and_nothing_beyond_it_is_computed():
    spins = {"chi_1": np.linspace(0.985, 0.99, 99), "chi_2": np.linspace(-0.99, -0.985, 99)}
    signal = Evidence("a", "signal", 30, 0, 0, 0, 0.2, spins, EVERY_MERGER, likelihood="tuned")
    assert not list(edge_warnings(signal))
    assert not list(beyond_warnings(None, signal, within_default=True))
    lightest = replace(signal, samples={"chirp_mass": np.linspace(5, 5.01, 99)})
    assert "lower edge (5)" in next(edge_warnings(lightest))


def test_gw151226_lies_beyond_the_default_prior_and_a_quiet_time_does_not(shared):
    files = {name: shared / "strain" / f"*{name}*1135136334*" for name in ("H1", "L1")}
    config = Config.model_validate(
        {
            "model": "paper",
            "data": {"source": "files", "files": files},
            "candidates": [1135136350.65, 1135136342.0],
            "context": {"count": 0},
            "evidence": {"target_error": 0.2},
        }
    )
    prior = sampling_priors(config.priors, config.evidence, simulated=False)["signal"]
    found = []
    for segment in build_segments(plan_segments(config).candidates, config):
        (signal,) = segment_evidences(
            segment, SIGNAL, prior, None, config.evidence, "importance", 0, None
        )
        found.append([*beyond_warnings(segment, signal), *edge_warnings(signal)])
    (warning,), quiet = found
    assert "piles up" not in warning and warning.code == "beyond-prior"
    assert "lower edge (12)" in warning and "near 9." in warning
    assert not quiet
