import numpy as np
import pytest
from astropy.cosmology import Planck15

from gwodds.checks.source import source_classes
from gwodds.evidences.result import Evidence


def evidence(samples, prior=None):
    return Evidence("a", "signal", 10, 0.1, 0, 0, 0.2, samples, prior or {})


def test_the_classes_go_by_masses_in_the_source_frame():
    first, second = np.array([[2.95, 2.9], [3.05, 2.95], [10, 1.4], [3.1, 3.05], [30, 30]]).T
    samples = {
        "chirp_mass": 1.5 * (first * second) ** 0.6 / (first + second) ** 0.2,
        "mass_ratio": second / first,
        "luminosity_distance": np.full(5, Planck15.luminosity_distance(0.5).value),
    }
    assert source_classes(evidence(samples)) == pytest.approx({"BNS": 0.2, "NSBH": 0.4, "BBH": 0.4})


def test_a_fixed_parameter_comes_from_the_prior_and_a_missing_one_is_not_guessed():
    samples = {"chirp_mass": np.array([5.0]), "luminosity_distance": np.array([100.0])}
    assert source_classes(evidence(samples, {"mass_ratio": "0.1"}))["NSBH"] == 1
    assert source_classes(evidence(samples)) == {}
