"""The scan's own transform and peak finding, against numpy's."""

import numpy as np
import pytest

from gwodds.evidences.filtering import fft_kernels
from gwodds.evidences.filtering.simd import WIDTH, aligned


def problem(length, seed):
    """A vector of templates, data as the filter takes them, and ρ² by sample and template."""
    rng, bins = np.random.default_rng(seed), int(0.9 * length)
    spectra = aligned(bins, 2)
    spectra[:] = np.random.default_rng(0).standard_normal(spectra.shape)
    templates, weights = spectra[:, 0] + 1j * spectra[:, 1], rng.random(bins)
    weighted = rng.standard_normal(2 * bins).view(complex) * np.sqrt(weights)
    z = np.fft.ifft(templates.conj() * weighted[:, None], length, axis=0, norm="forward")
    data = np.column_stack([weighted.real, weighted.imag, weights]).astype(np.float32)
    return spectra, data, abs(z) ** 2 / (weights @ abs(templates) ** 2)


@pytest.mark.parametrize("length", [64, 128, 256, 512, 2048, 4096, 8192])
def test_triggers_are_all_samples_above_the_threshold(length):
    spectra, data, powers = problem(length, length)
    found = np.empty((powers.size + 1, 3), np.float32)
    plan = fft_kernels.transform(length)
    count = fft_kernels.find_triggers(spectra[None], data, plan, (3, length - 5), 7.0, found)
    sample, template, power = found[:count][found[:count, 2] > 0].T
    assert abs(len(power) - np.sum(powers[3:-5] > 7)) <= 1
    assert power == pytest.approx(powers[sample.astype(int), template.astype(int)], rel=1e-4)
    assert found[0, 2] == pytest.approx(powers[3:-5].max(), rel=1e-4)


def test_the_loudest_trigger_is_kept_when_there_is_no_room():
    spectra, data, powers = problem(1024, 1)
    found, plan = np.empty((5, 3), np.float32), fft_kernels.transform(1024)
    fft_kernels.find_triggers(spectra[None], data, plan, (0, 1024), 1.0, found)
    assert tuple(found[0, :2]) == np.unravel_index(powers.argmax(), powers.shape)


def test_a_bin_holds_the_best_coincidence():
    (spectra, first, ours), (_, second, theirs) = problem(1024, 2), problem(1024, 3)
    cells, plan = aligned(1, 20), fft_kernels.transform(1024)
    fft_kernels.coincide(spectra, np.array([[first, second]]), plan, np.array([0, 2]), 256, cells)
    ours, theirs = (
        each.reshape(-1, fft_kernels.GROUP, WIDTH).max(axis=1) for each in (ours, theirs)
    )
    total = ours + np.max([np.roll(theirs, lag, axis=0) for lag in range(-2, 3)], axis=0)
    assert cells[0] == pytest.approx(total[64:224].reshape(20, 8, WIDTH).max(axis=1), rel=1e-4)
