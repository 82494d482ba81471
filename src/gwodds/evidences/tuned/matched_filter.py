"""z(t) on just the span of time that the windows need.

Smoothing and thinning a spectrum keeps a short span of its time series, times a known taper
that is then divided out: the first step of a non-uniform FFT (Barnett, Magland and af Klinteberg's
kernel). For a 0.2 s window in a 4 s segment the transform shrinks from 4,096 points to 512.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.approximations import LOST_POWER
from gwodds.evidences.tuned.kernels.filtering import Band, Thinning, matched_filter
from gwodds.evidences.tuned.kernels.times import PHASES, TAPS, Series
from gwodds.evidences.tuned.templates import Nodes, Templates
from gwodds.model.antenna import EARTH_RADIUS_SECONDS
from gwodds.segments.segment import Segment, Window

_KERNEL_WIDTH = 6
"""In thinned samples. Each one more gains about a digit, and z is in single precision."""


@lru_cache(maxsize=8)
def _interpolator(carrier: float) -> Complexes:
    """Kaiser-windowed sinc weights for a band about `carrier` cycles per sample, half as wide as
    the sampling rate. They are good to 2e-5."""
    lag = np.arange(PHASES)[:, None] / PHASES + TAPS // 2 - 1 - np.arange(TAPS)
    taper = np.i0(9.5 * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / np.i0(9.5)
    return (np.sinc(lag) * taper * np.exp(2j * np.pi * carrier * lag)).astype(np.complex64)


@lru_cache(maxsize=8)
def _thinning(total: int, half: int, first_bin: float) -> Thinning:
    """The way to the 2 × `half` + 1 central samples of a transform of `total` points."""
    stride = 2 ** int(np.log2(total / (3.6 * half))) if total >= 8 * 3.6 * half else 1
    offsets = np.arange(_KERNEL_WIDTH * stride if stride > 1 else 1, dtype=float)
    offsets -= offsets.mean()
    taps = np.exp(2.25 * _KERNEL_WIDTH * (np.sqrt(1 - (2 * offsets / len(offsets)) ** 2) - 1))
    samples, length = np.arange(-half, half + 1), total // stride
    angle = 2 * np.pi * samples / total
    taper = np.sum(np.cos(np.outer(angle, offsets)) * taps, axis=1) / stride
    carrier = np.exp(1j * angle * (first_bin + offsets[-1] - (len(taps) - stride)))
    bits = int(np.log2(length))
    reversed_rows = sum(((samples >> bit) & 1) << (bits - 1 - bit) for bit in range(bits))
    twiddles = np.exp(2j * np.pi * np.arange(length // 2) / length).astype(np.complex64)
    correction = (carrier / taper).astype(np.complex64)
    return Thinning(taps.astype(np.float32), stride, twiddles, np.array(reversed_rows), correction)


def _in_eights(values: np.ndarray) -> np.ndarray:
    """`values`, with its last row repeated up to a multiple of eight."""
    return np.concatenate([values, np.repeat(values[-1:], -len(values) % 8, axis=0)])


@lru_cache(maxsize=8)
def _interpolation(nodes: Nodes) -> tuple[Integers, Floats]:
    return _in_eights(nodes.first), _in_eights(nodes.weights).astype(np.float32)


def phase_ramp(frequencies: Floats, seconds: float) -> Complexes:
    """exp(2πi f t) for evenly spaced f, as products of two short ramps, which is far quicker."""
    step = int(np.sqrt(len(frequencies))) + 1
    parts = frequencies[::step], frequencies[:step] - frequencies[0]
    return np.outer(*(np.exp(2j * np.pi * seconds * each) for each in parts)).ravel()[
        : len(frequencies)
    ]


class MatchedFilter:
    """Filters one segment's `detectors` around adjacent `windows`."""

    def __init__(
        self, segment: Segment, detectors: Sequence[str], windows: Sequence[Window], nodes: Nodes
    ) -> None:
        inside, duration = segment.band, segment.duration
        band = np.arange(inside.start, inside.stop) / duration
        total = 2 ** int(np.ceil(np.log2(max(2 * len(band), 512 * duration))))
        self.spacing, self._epoch = duration / total, segment.start_time
        # Spans lie on the segment's own grid, so a window's z(t) is the same in any of them.
        early = (windows[0].start - segment.start_time - EARTH_RADIUS_SECONDS) / self.spacing
        late = (windows[-1].end - segment.start_time + EARTH_RADIUS_SECONDS) / self.spacing
        centre, half = round((early + late) / 2), int((late - early) / 2) + TAPS // 2 + 4
        self._first = centre - half
        self._thinning = _thinning(total, half, band[0] * duration)
        self._interpolator = _interpolator((band[0] + band[-1]) / 2 * self.spacing)
        self._grid = Band(_in_eights(band).astype(np.float32), *_interpolation(nodes))

        psd = np.array([segment.psd[name][inside] for name in detectors])
        strain = np.array([segment.strain[name][inside] for name in detectors])
        self._scale = np.sqrt(psd.min(axis=1))  # single precision needs numbers near 1
        weights = 4 / duration * self._scale[:, None] ** 2 / psd
        advance = phase_ramp(band, centre * self.spacing)
        weighted = weights / self._scale[:, None] * strain * advance
        self._data = np.zeros((len(detectors), len(self._grid.frequencies), 3), np.float32)
        for column, values in enumerate((weighted.real, weighted.imag, weights)):
            self._data[:, : len(band), column] = values
        self.node_weights: Floats = np.bincount(
            nodes.first + 1, np.sum(self._scale.min() ** 2 / psd, axis=0), len(nodes.frequencies)
        ).astype(float)
        """The network's inverse noise from each node to the next, up to a factor."""

    def _needed(self, templates: Templates) -> int:
        """How many frequencies hold these templates' power. Heavy binaries end early."""
        power = np.square(templates.amplitude)
        shares = (1 / (power @ self.node_weights + 1e-300)) @ power * self.node_weights
        nodes = np.count_nonzero(shares[::-1].cumsum() > LOST_POWER)
        return -8 * (-int(self._grid.first_node.searchsorted(nodes)) // 8)

    def __call__(self, templates: Templates) -> Series:
        data = np.ascontiguousarray(self._data[:, : self._needed(templates)])
        # Templates beyond a multiple of eight would go through the kernel's loops one by one.
        shapes = _in_eights(templates.amplitude), _in_eights(templates.cycles)
        z, sizes = matched_filter(*shapes, self._grid, data, self._thinning)
        norms, bandwidths = sizes[:, : len(templates)]
        radians = 2 * np.pi * self.spacing * bandwidths
        return Series(z[: len(templates)], norms / self._scale, radians, self._interpolator)

    def in_samples(self, window: Window) -> tuple[float, float, float]:
        """A window's start and end, and the Earth's radius, in samples of z."""
        start, end = ((t - self._epoch) / self.spacing for t in (window.start, window.end))
        return start - self._first, end - self._first, EARTH_RADIUS_SECONDS / self.spacing

    def gps(self, samples: Floats) -> Floats:
        return self._epoch + (samples + self._first) * self.spacing
