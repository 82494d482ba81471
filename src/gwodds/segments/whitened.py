"""From whitened spectra to a segment, with a measure of how Gaussian they are.

A whitened spectrum is scaled so that, in Gaussian noise, the real and imaginary parts of each bin
are unit normals. The norm of a whitened waveform is then its optimal SNR.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, special

from gwodds.arrays import Booleans, Complexes, Floats
from gwodds.config.data import SegmentsConfig
from gwodds.segments.layout import sampling_frequency
from gwodds.segments.segment import Injection, NoiseDiagnostics, Segment
from gwodds.segments.spec import Intervals, SegmentSpec


@dataclass(frozen=True)
class Grid:
    """The frequencies of a stretch of data, and the band among them."""

    duration: int
    rate: int
    minimum_frequency: float
    maximum_frequency: float
    removed: Intervals = ()
    """What one detector lacks of the band."""

    @classmethod
    def of(cls, settings: SegmentsConfig, duration: int, removed: Intervals = ()) -> Self:
        band = settings.minimum_frequency, settings.maximum_frequency
        return cls(duration, sampling_frequency(settings), *band, removed)

    @cached_property
    def frequencies(self) -> Floats:
        return np.arange(self.duration * self.rate // 2 + 1) / self.duration

    @cached_property
    def in_band(self) -> Booleans:
        frequencies = self.frequencies
        inside = (frequencies >= self.minimum_frequency) & (frequencies <= self.maximum_frequency)
        return inside & outside(frequencies, self.removed)

    @cached_property
    def halved(self) -> Self:
        """The grid of half the duration."""
        return replace(self, duration=self.duration // 2)

    @cached_property
    def halved_bins(self) -> slice:
        """Those of the band that `halved` has too."""
        return slice(int(self.in_band.argmax()) % 2, None, 2)

    def banded(self, psd: Floats) -> Floats:
        """`psd`, infinite outside the band."""
        return np.where(self.in_band, psd, np.inf)

    def whitening(self, psd: Floats) -> Floats:
        """The factor from strain to its whitened spectrum; 0 outside the band."""
        return np.sqrt(4 / self.duration / self.banded(psd))

    def colour(self, white: Complexes, psd: Floats) -> Complexes:
        """The strain of a whitened spectrum."""
        return white * np.sqrt(self.duration / 4 * np.where(self.in_band & (psd < np.inf), psd, 0))

    def white_noise(self, rng: np.random.Generator) -> Complexes:
        return rng.standard_normal(2 * self.frequencies.size).view(complex)

    def segment(
        self,
        spec: SegmentSpec,
        white: Mapping[str, Complexes],
        psd: Mapping[str, Floats],
        noise: Mapping[str, NoiseDiagnostics],
        injections: tuple[Injection, ...] = (),
    ) -> Segment:
        """The segment of whitened spectra. Its strain is rounded as the segment file stores it."""
        strain = {name: self.colour(white[name], psd[name]).astype(np.complex64) for name in white}
        return Segment(
            spec.name,
            spec.start_time,
            float(self.duration),
            float(self.rate),
            self.minimum_frequency,
            self.maximum_frequency,
            {name: spectrum.astype(complex) for name, spectrum in strain.items()},
            {name: self.banded(psd[name]) for name in white},
            spec.windows,
            injections,
            noise,
        )


def outside(frequencies: Floats, intervals: Intervals) -> Booleans:
    """Which of `frequencies` lie in none of `intervals`."""
    kept = np.ones(frequencies.shape, dtype=bool)
    for low, high in intervals:
        kept &= (frequencies <= low) | (frequencies >= high)
    return kept


def gaussianity(white: Complexes, grid: Grid, live: float = 1.0) -> NoiseDiagnostics:
    """Statistics against Gaussian noise, for data of which the share `live` is not gated."""
    live = max(live, 0.01)
    values = np.sort(white[grid.in_band].view(float)) / np.sqrt(live)
    count = values.size
    distance = np.abs(special.ndtr(values) - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    power = fft.irfft(white * grid.in_band) ** 2
    return NoiseDiagnostics(
        variance=float(values @ values / count),
        excess_kurtosis=float(live * power.size * (power @ power) / power.sum() ** 2 - 3),
        p_value=float(special.kolmogorov(distance * np.sqrt(count))),
    )
