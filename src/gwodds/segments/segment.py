"""A stretch of conditioned data, and the time windows in it that are each tested."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import hypot

import numpy as np

from gwodds.arrays import Booleans, Complexes, Floats


@dataclass(frozen=True)
class Injection:
    """A simulated transient."""

    family: str
    """`signal` or a glitch family's key."""
    detector: str | None
    """The detector of a glitch."""
    parameters: Mapping[str, float]
    snr: Mapping[str, float]
    """Optimal SNR in each detector that holds it."""

    @property
    def network_snr(self) -> float:
        return hypot(*self.snr.values())


@dataclass(frozen=True)
class Gate:
    """A stretch that was inpainted because it held a loud transient outside the windows."""

    start: float
    end: float
    snr: float


@dataclass(frozen=True)
class NoiseDiagnostics:
    """How one detector's data were conditioned, and how Gaussian they are once whitened."""

    variance: float
    """1 for Gaussian noise of the segment's PSD."""
    excess_kurtosis: float
    """In the time domain, where transients raise it above 0."""
    p_value: float
    """Kolmogorov–Smirnov test of the frequency bins against a unit normal distribution."""
    averages: int = 0
    """Half-overlapping spectra in the PSD; 0 for a PSD that was given."""
    rejected: int = 0
    """Spectra kept out of the PSD because they held a transient."""
    drift: float = 1.0
    """The factor by which the PSD was scaled to the local noise level."""
    gates: tuple[Gate, ...] = ()


@dataclass(frozen=True)
class Window:
    """The prior range of the geocentric coalescence time. Evidences and odds are per window."""

    name: str
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Segment:
    """Frequency-domain strain and PSDs in bilby's conventions, by detector.

    A PSD is infinite at frequencies to ignore. A segment has one window, of its own name, except
    in a scan, where adjacent windows of equal width share it.
    """

    name: str
    start_time: float
    duration: float
    sampling_frequency: float
    minimum_frequency: float
    maximum_frequency: float
    strain: Mapping[str, Complexes]
    psd: Mapping[str, Floats]
    windows: tuple[Window, ...]
    injections: tuple[Injection, ...] = ()
    noise: Mapping[str, NoiseDiagnostics] = field(default_factory=dict)

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(self.strain)

    @property
    def frequencies(self) -> Floats:
        return np.arange(round(self.duration * self.sampling_frequency) // 2 + 1) / self.duration

    @property
    def in_band(self) -> Booleans:
        frequencies = self.frequencies
        return (frequencies >= self.minimum_frequency) & (frequencies <= self.maximum_frequency)

    @property
    def band(self) -> slice:
        """`in_band` as a slice, which is quicker to index with."""
        inside = self.in_band
        return slice(first := int(inside.argmax()), first + int(np.count_nonzero(inside)))
