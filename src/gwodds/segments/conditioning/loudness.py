"""Find transients in whitened data, whatever their shape."""

from functools import lru_cache

import numpy as np
from scipy import fft

from gwodds.arrays import Complexes, Floats
from gwodds.model.families.sine_gaussian import sine_gaussian_spectrum
from gwodds.segments.whitened import Grid, outside

LOUD = 6.5
"""Gaussian noise reaches this loudness once in a few days."""
_QUALITY = 4.0
"""So low that a tile lasts about a cycle, and a chirp grows steadily louder until it merges."""


def loudness(white: Complexes, grid: Grid) -> Floats:
    """The greatest SNR among short sine-Gaussians of any frequency, at every second sample."""
    tiles = _tiles(grid)
    filtered = tiles * white[:-1].astype(np.complex64)
    return np.abs(fft.ifft(filtered, norm="forward")).max(axis=0)


@lru_cache(maxsize=4)
def _tiles(grid: Grid) -> Floats:
    count = int(_QUALITY * np.log(grid.maximum_frequency / grid.minimum_frequency)) + 1
    centres = np.geomspace(1.2 * grid.minimum_frequency, 0.8 * grid.maximum_frequency, count)
    if grid.removed:
        band = grid.frequencies[grid.in_band]
        centres = np.geomspace(1.2 * band[0], 0.8 * band[-1], count).clip(band[0], band[-1])
        centres = centres[outside(centres, grid.removed)]
    shapes = sine_gaussian_spectrum(grid.frequencies, centres[:, None], _QUALITY) * grid.in_band
    shapes[shapes < 1e-9] = 0  # Subnormal numbers are slow.
    return (shapes / np.linalg.norm(shapes, axis=1, keepdims=True))[:, :-1].astype(np.float32)
