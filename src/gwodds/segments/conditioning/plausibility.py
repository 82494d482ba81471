"""Whether strain and a PSD can be what they claim: a detector's noise, and a curve that fits it.

Every statistic here is a median over time, so that no signal or glitch can fail a test.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from scipy import fft, ndimage

from gwodds.arrays import Booleans, Complexes, Floats
from gwodds.caveats import Caveat
from gwodds.errors import InputError
from gwodds.segments.conditioning.band import Spectrum, coarse_edges, robust_mean, runs, unmarked
from gwodds.segments.spec import Intervals

MAX_DRIFT = 100.0
"""The greatest factor between the power of the noise and of a curve that is scaled to it."""

_BEST_ASD = 1.2e-24
"""A little below the bucket of the A+ design."""
_WORST_ASD = {"H1": 2e-23, "L1": 2e-23, "V1": 1e-22, "K1": 1e-20}
"""Over twice the bucket of LIGO in O1 and of Virgo in O2. KAGRA is still being commissioned."""
_ADVANCED_ERA, _INITIAL_ASD = 1.1e9, 1e-22
"""The GPS time before which the detectors were the initial ones, and their worst bucket."""
_IMPOSSIBLE = 10.0
"""The factor beyond those ASDs at which a warning becomes a refusal."""

_TILE_SECONDS = 0.25
_LEAST_TILES = 7
_LEAST_TIMES = 28
"""Tiles at each frequency that a verdict on a curve's shape needs: nearly 4 s."""
_TOP = 512.0
"""In Hz. Tiles end here, where a merger has little SNR left."""
_DENSE = 0.2
"""Noise has a typical power of at least this share of its mean; a lone transient has far less."""
_LOUD_TILE = 5.0
"""The power, in units of the noise, above which a tile may belong to a transient."""
_STARVED = 1 / 30
"""The share of the expected power below which the strain lacks a frequency that its PSD has."""
_COPY = 0.4
"""The correlation above which two streams are one. Separate detectors give a few hundredths."""
_LEAST_OVERLAP = 200
"""Seconds times Hz. Over so many, chance reaches `_COPY` with a probability of 10⁻¹⁵ a lag."""
_DOUBTFUL_FIT, _UNFIT = 0.8, 0.5
"""The shares of an inspiral's squared SNR that a curve's shape must keep to pass without a
warning, and to pass."""
_DOUBTFUL_LEVEL, _WRONG_LEVEL = 2.0, 4.0
"""The same for the factor between a curve and the noise power."""
_INFLATING = 1.3
"""Noise above its curve invents signals, so it is doubted sooner where nothing corrects it."""


def level_caveats(detector: str, spectrum: Spectrum, gps: float, subject: str) -> Iterator[Caveat]:
    """What says that `subject` was rescaled or whitened. What cannot be strain is refused."""
    asd, worst = np.sqrt(spectrum.bucket), _WORST_ASD[detector]
    worst = max(worst, _INITIAL_ASD) if gps < _ADVANCED_ERA else worst
    found = (
        f"has a noise level of {asd:.1e} per root Hz at best, where a real {detector} has "
        f"{_BEST_ASD:g} to {worst:g}"
    )
    if not _BEST_ASD / _IMPOSSIBLE < asd < worst * _IMPOSSIBLE:
        if spectrum.is_white:
            cause = "Its spectrum is flat, so it seems to be whitened already"
        elif _BEST_ASD < asd / 2**69 < worst:
            cause = "It seems to be scaled by about 2**69, PyCBC's dynamic-range factor"
        else:
            cause = "It was rescaled, is not strain, or was filtered until little is left"
        raise InputError(
            f"{subject} {found}. {cause}; give the calibrated data, unprocessed and in units of "
            "strain"
        )
    low, high, _ = spectrum.coarse
    if low[0] < 100 and high[-1] > 150 and not _BEST_ASD < asd < worst:
        yield Caveat(
            "strain-level",
            f"{_sentence(subject)} {found}. If it was rescaled, every distance is wrong and a "
            "merger may come out as noise.",
        )
    if spectrum.is_white:
        yield Caveat(
            "strain-white",
            f"{_sentence(subject)} has a flat spectrum, unlike any detector. If it was whitened "
            "already, signals in it are distorted and a merger may come out as noise.",
        )


@dataclass(frozen=True, eq=False)
class Tiles:
    """Whitened strain by time and frequency. In noise of its PSD, a tile's mean power is 1."""

    values: Complexes
    """Half-overlapping, with a column for each frequency."""
    step: float
    """In Hz."""
    used: Booleans
    """The columns that lie well inside the band."""
    inspiral: Floats
    """An inspiral's squared SNR in each of those, under the PSD."""

    @classmethod
    def of(cls, strain: Complexes, psd: Floats, duration: float, margin: float = 0) -> Self:
        """From a spectrum and a PSD as in a segment, less `margin` seconds at each end."""
        bins = min(strain.size - 1, round(_TOP * duration))
        rate, inverse = 2 * bins / duration, 1 / unmarked(psd)[: bins + 1]
        series = fft.irfft(strain[: bins + 1] * np.sqrt(4 / duration * inverse), norm="ortho")
        series = series[round(margin * rate) : series.size - round(margin * rate)]
        hop = max(min(round(_TILE_SECONDS * rate / 2), series.size // 2), 1)
        frames = np.lib.stride_tricks.sliding_window_view(series, 2 * hop)[::hop]
        width = max(round(bins / hop), 1)
        centres = np.round(np.linspace(0, bins, hop + 1)).astype(int)
        used = ndimage.minimum_filter1d(inverse > 0, 2 * width + 1, mode="constant")[centres]
        inspiral = ndimage.uniform_filter1d(inverse, width)[centres[used]]
        inspiral = np.maximum(inspiral, inverse[centres[used]] / width) * centres[used] ** (-7 / 3)
        return cls(fft.rfft(frames * _window(hop), norm="ortho"), rate / hop / 2, used, inspiral)

    @cached_property
    def frequencies(self) -> Floats:
        return np.flatnonzero(self.used) * self.step

    @cached_property
    def power(self) -> Floats:
        return np.abs(self.values[:, self.used]) ** 2

    @cached_property
    def noise(self) -> Floats:
        """The power of the noise at each frequency, in units of the PSD."""
        return robust_mean(self.power)

    @property
    def are_enough(self) -> bool:
        """Whether a median over time, and one over frequency, mean anything."""
        return min(self.power.shape) >= _LEAST_TILES

    @cached_property
    def holds_noise(self) -> bool:
        """False for zeros, and for a transient that is alone or far above the noise."""
        if not self.are_enough:
            return False
        return bool(np.mean(self.noise > _DENSE * self.power.mean(axis=0)) > 0.5)

    @property
    def transient_snr(self) -> float:
        """Roughly, of all that stands out from the quietest quarter of each frequency's tiles."""
        rank = len(self.power) // 4
        quiet = np.partition(self.power, rank, axis=0)[rank] / np.log(4 / 3)
        relative = self.power / np.maximum(quiet, np.median(quiet))
        return float(np.sqrt(relative[relative > 3 * _LOUD_TILE].sum()))

    @cached_property
    def level(self) -> float:
        """The median of `noise` over an inspiral's squared SNR, which lines do not move."""
        order = np.argsort(self.noise)
        weight = np.cumsum(self.inspiral[order])
        return float(self.noise[order[np.searchsorted(weight, weight[-1] / 2)]])

    @cached_property
    def variance(self) -> float:
        """Of an inspiral's SNR in the noise. Every ln B is too high by this factor."""
        return float(self.inspiral @ self.noise / self.inspiral.sum())

    @cached_property
    def efficiency(self) -> float:
        """The share of an inspiral's squared SNR that the PSD's shape keeps, at the best level."""
        starts = coarse_edges(self.frequencies)[:-1]
        weight = np.add.reduceat(self.inspiral, starts)
        noise = np.maximum(np.add.reduceat(self.inspiral * self.noise, starts) / weight, 1e-30)
        return float(weight.sum() / self.variance / np.sum(weight / noise))

    @property
    def worst_frequency(self) -> float:
        """Where the misfit matters most."""
        ratio = np.maximum(self.noise / self.level, 1e-30)
        return float(self.frequencies[np.argmax(self.inspiral * (ratio + 1 / ratio - 2))])

    def starved(self) -> Intervals:
        """The frequencies that have been filtered out of the strain but not out of the PSD."""
        share, frequencies = self.noise / min(self.level, 1), self.frequencies
        return tuple(
            (
                float(frequencies[first] - self.step) if first else 0.0,
                float(frequencies[last] + self.step) if last < share.size - 1 else np.inf,
            )
            for first, last in runs(share < 1 / 2)
            if share[first : last + 1].min() < _STARVED
        )

    def quiet_series(self, columns: Booleans) -> Floats:
        """The time series of some columns' noise, made white and without its transients."""
        gain = np.zeros(self.values.shape)
        gain[:, self.used] = (self.power < _LOUD_TILE * self.noise) / np.sqrt(self.noise + 1e-300)
        hop = self.values.shape[1] - 1
        frames = fft.irfft(self.values * gain * columns) * _window(hop)
        return (frames[1:, :hop] + frames[:-1, hop:]).ravel()


def curve_caveats(tiles: Tiles, subject: str, cure: str, *, rescaled: bool) -> Iterator[Caveat]:
    """How far the given curve `subject` misses the noise. `rescaled`: its level is corrected."""
    factor = max(tiles.level, 1 / tiles.level)
    level = f"the noise has {tiles.level:.3g} times its power"
    if factor > (MAX_DRIFT if rescaled else _WRONG_LEVEL):
        raise InputError(f"{subject} cannot describe these data: {level}; {cure}")
    has_shape = len(tiles.power) >= _LEAST_TIMES
    if has_shape and tiles.efficiency < _DOUBTFUL_FIT:
        shape = (
            f"its shape would lose {1 - tiles.efficiency:.0%} of a merger's squared SNR, and "
            f"misses most near {tiles.worst_frequency:.0f} Hz"
        )
        if tiles.efficiency < _UNFIT:
            raise InputError(
                f"{subject} cannot describe these data: {shape}. Is it of another detector or "
                f"time? {_sentence(cure)}"
            )
        yield Caveat("curve-shape", f"{_sentence(subject)} fits the data poorly: {shape}.")
    if factor > _DOUBTFUL_LEVEL or (has_shape and not rescaled and tiles.level > _INFLATING):
        outcome = (
            "It was scaled to the noise; if it is the strain that was rescaled, distances are wrong"
            if rescaled
            else f"Every ln B is about {tiles.variance:.2g} times what it should be"
        )
        yield Caveat("curve-level", f"{_sentence(subject)} is off in level: {level}. {outcome}.")


def refuse_copies(tiles: Mapping[str, Tiles], place: str) -> None:
    """Refuse two detectors whose noise is one stream, however scaled, filtered or shifted."""
    noisy = {name: each for name, each in tiles.items() if each.are_enough}
    for (first, one), (second, other) in combinations(noisy.items(), 2):
        correlation, lag = _best_correlation(one, other)
        if correlation > _COPY:
            shift = f", {abs(lag):.3g} s apart" if abs(lag) > 1e-3 else ""
            raise InputError(
                f"{first} and {second} hold the same strain{place}: their noise is "
                f"{min(correlation, 1):.0%} correlated{shift}. Give each detector its own data, "
                "or analyse one alone"
            )


def _best_correlation(one: Tiles, other: Tiles) -> tuple[float, float]:
    """The greatest correlation at any phase and lag, and that lag in seconds."""
    columns = one.used & other.used
    if not columns.any():
        return 0.0, 0.0
    first, second = one.quiet_series(columns), other.quiet_series(columns)
    size, rate = first.size, 2 * (one.values.shape[1] - 1) * one.step
    half = fft.next_fast_len(size)
    cross = fft.rfft(first, 2 * half) * fft.rfft(second, 2 * half).conj()
    # One-sided, so this is the envelope of the correlation, at every second lag.
    envelope = np.abs(fft.ifft(cross[:half]))
    lags = 2 * fft.fftfreq(half, 1 / half)
    overlap = size - np.abs(lags)
    enough = overlap >= max(size / 8, _LEAST_OVERLAP * rate / (columns.sum() * one.step))
    norm = np.sqrt((first @ first) * (second @ second)) / size
    correlation = enough * envelope / (np.maximum(overlap, 1) * norm)
    best = np.argmax(correlation)
    return float(correlation[best]), float(lags[best] / rate)


def _window(hop: int) -> Floats:
    return np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]
