"""Minutes of strain, whitened once, from which transients can be subtracted and segments cut.

The PSD comes from all the quiet spectra of the chunk. The whitening filter is four seconds long,
so a template whitened on any segment's frequencies is the waveform that the series holds. The noise
level is followed through the chunk (`level.py`), which extends the drift correction of Zackay et
al. (arXiv:1908.05644).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft, ndimage

from gwodds.arrays import Complexes, Floats
from gwodds.config.root import Config
from gwodds.segments.conditioning.curves import NoiseCurve, given_curves
from gwodds.segments.conditioning.level import Power, bin_times, noise_levels
from gwodds.segments.conditioning.psd import model_noise
from gwodds.segments.conditioning.strain_reader import StrainReader
from gwodds.segments.layout import MARGIN, SPECTRUM_SECONDS, within_reach
from gwodds.segments.segment import NoiseDiagnostics, Segment, Window
from gwodds.segments.spec import SegmentSpec
from gwodds.segments.strain.gates import clear_of_gates
from gwodds.segments.whitened import Grid, gaussianity

Spectra = Mapping[str, Complexes]
"""Whitened, by detector, on the frequencies of a grid's band."""


@dataclass(frozen=True, eq=False)
class View:
    """One grid's length of whitened data, on the frequencies of its band."""

    start: float
    grid: Grid
    white: Spectra
    whitening: Mapping[str, Floats]

    @cached_property
    def frequencies(self) -> Floats:
        return self.grid.frequencies[self.grid.in_band]

    def inspiral_power(self, name: str) -> Floats:
        """What each frequency adds to an inspiral's ρ² in one detector, on a common scale."""
        return self.whitening[name] ** 2 * self.frequencies ** (-7 / 3)

    def phasor(self, time: float | Floats) -> Complexes:
        """What moves a waveform from time 0 to a GPS time, or to each of a column of them."""
        cycles = (self.start - time) * self.frequencies
        angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        return np.cos(angle) + 1j * np.sin(angle)

    def plus(self, spectra: Spectra, sign: float = 1.0) -> Self:
        changed = {name: self.white[name] + sign * each for name, each in spectra.items()}
        return replace(self, white={**self.white, **changed})

    def minus(self, spectra: Spectra) -> Self:
        return self.plus(spectra, -1.0)

    def weighted(self, weights: Mapping[str, Floats]) -> Self:
        """As if the ASDs of some detectors were divided by these weights."""
        white = {name: self.white[name] * each for name, each in weights.items()}
        whitening = {name: self.whitening[name] * each for name, each in weights.items()}
        return replace(
            self, white={**self.white, **white}, whitening={**self.whitening, **whitening}
        )

    def only(self, name: str) -> Self:
        return replace(self, white={name: self.white[name]}, whitening={name: self.whitening[name]})

    def widened(self, values: np.ndarray) -> np.ndarray:
        """On all the grid's frequencies."""
        whole = np.zeros(len(self.grid.frequencies), np.result_type(values, float))
        whole[self.grid.in_band] = values
        return whole

    def segment(self, window: Window) -> Segment:
        grid, strain, psd = self.grid, {}, {}
        for name, white in self.white.items():
            whitening, psd[name] = self.whitening[name], np.full(len(grid.frequencies), np.inf)
            with np.errstate(divide="ignore"):
                psd[name][grid.in_band] = 4 / grid.duration / whitening**2
            strain[name] = self.widened(white * (1 / np.where(whitening > 0, whitening, np.inf)))
        band = grid.minimum_frequency, grid.maximum_frequency
        return Segment(
            window.name, self.start, grid.duration, grid.rate, *band, strain, psd, (window,)
        )


@dataclass(frozen=True, eq=False)
class Chunk:
    """Whitened series, which are zero beyond their ends."""

    starts: Mapping[str, float]
    """The GPS time at which each detector's series begins."""
    grid: Grid
    """Of its views."""
    series: Mapping[str, Floats]
    whitening: Mapping[str, Floats]
    """On the frequencies of the grid's band."""
    levels: dict[str, Floats]
    """The factor by which the ASD exceeds that of `whitening`, at the `level_times`."""
    noise: Mapping[str, NoiseDiagnostics]
    drifts: bool = False
    """Whether the levels are measured, and not taken to be 1."""

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(self.series)

    @property
    def start(self) -> float:
        return min(self.starts.values())

    @property
    def end(self) -> float:
        return max(map(self._end, self.series))

    @property
    def shared(self) -> Window:
        """The time in which every detector has data."""
        start, end = max(self.starts.values()), min(map(self._end, self.series))
        return Window("", start + MARGIN, end - MARGIN)

    def _end(self, name: str) -> float:
        return self.starts[name] + len(self.series[name]) / self.grid.rate

    @classmethod
    def of(cls, segment: Segment, grid: Grid) -> Self:
        """A segment's data as they are."""
        series, whitening = {}, {}
        for name, psd in segment.psd.items():
            inverse_asd = np.where(segment.in_band, psd**-0.5, 0)
            white = segment.strain[name] * inverse_asd * np.sqrt(4 / segment.duration)
            series[name] = fft.irfft(white, norm="ortho")
            on_grid = np.interp(grid.frequencies[grid.in_band], segment.frequencies, inverse_asd)
            whitening[name] = on_grid * np.sqrt(4 / grid.duration)
        levels: dict[str, Floats] = dict.fromkeys(series, np.ones(1))
        starts = dict.fromkeys(series, segment.start_time)
        return cls(starts, grid, series, whitening, levels, segment.noise)

    def _overlap(self, name: str, start: float, seconds: int) -> tuple[slice, slice]:
        """The samples that a series shares with a cut from `start`, as each counts them."""
        first, count = round((start - self.starts[name]) * self.grid.rate), seconds * self.grid.rate
        low, high = (min(max(each, 0), len(self.series[name])) for each in (first, first + count))
        return slice(low, high), slice(max(low - first, 0), max(high - first, 0))

    def cut(self, name: str, start: float, seconds: int) -> Complexes:
        """The whitened spectrum of one detector's seconds from `start`, on all frequencies."""
        own, theirs = self._overlap(name, start, seconds)
        series = np.zeros(seconds * self.grid.rate)
        series[theirs][: own.stop - own.start] = self.series[name][own]
        return fft.rfft(series, norm="ortho")

    def level(self, name: str, time: float) -> float:
        return float(np.interp(time, self.level_times(name), self.levels[name]))

    def level_times(self, name: str) -> Floats:
        """The GPS times of a detector's `levels`, which divide its series evenly."""
        start = self.starts[name]
        return start + bin_times(len(self.levels[name]), self._end(name) - start)

    def view(self, start: float, time: float, detectors: tuple[str, ...] | None = None) -> View:
        """The data from `start`, with the noise level at `time`."""
        grid, names = self.grid, detectors or self.detectors
        return View(
            start,
            grid,
            {name: self.cut(name, start, grid.duration)[grid.in_band] for name in names},
            {name: self.whitening[name] / self.level(name, time) for name in names},
        )

    def short_view(self, start: float, time: float) -> View:
        """As `view`, for half of the grid's duration."""
        grid, kept = self.grid.halved, self.grid.halved_bins
        return View(
            start,
            grid,
            {name: self.cut(name, start, grid.duration)[grid.in_band] for name in self.series},
            {k: v[kept] * (np.sqrt(2) / self.level(k, time)) for k, v in self.whitening.items()},
        )

    def subtract(self, view: View, spectra: Spectra) -> None:
        """Take waveforms on the frequencies of `view` out of the series."""
        for name, white in spectra.items():
            own, theirs = self._overlap(name, view.start, self.grid.duration)
            self.series[name][own] -= fft.irfft(view.widened(white), norm="ortho")[theirs]

    def with_signal(self, start: float, white: Spectra) -> Self:
        """A copy whose data also hold a signal, which changes neither the PSD nor the level.

        `white` is by detector, on all the frequencies of any whole seconds from `start`. A real
        signal raises its own level a little, as this one does once `measure_level` is called.
        """
        series, levels = ({k: v.copy() for k, v in e.items()} for e in (self.series, self.levels))
        margin = MARGIN * self.grid.rate
        for name, each in white.items():
            wave, added = fft.irfft(each, norm="ortho"), np.zeros(len(series[name]))
            own, theirs = self._overlap(name, start, len(wave) // self.grid.rate)
            added[own] = wave[theirs]
            series[name][margin:-margin] += added[margin:-margin]
        return replace(self, series=series, levels=levels)

    def slid(self, lags: Mapping[str, float]) -> Self:
        """The same data, with each detector's made earlier by its lag in seconds."""
        return replace(self, starts={name: self.starts[name] - lags[name] for name in self.starts})

    def measure_level(
        self,
        name: str,
        ignored: Sequence[float] | Floats = (),
        faint: tuple[Sequence[float] | Floats, Sequence[float] | Floats] = ((), ()),
    ) -> Floats:
        """Scale the series to the noise's level, and return the gain at the new `level_times`.

        Transients raise the level, so it is worth measuring again once they are subtracted. The GPS
        times `ignored` then mark what is left of them. `faint` holds GPS times, and the odds that
        each has a glitch which was too faint to subtract.
        """
        series, levels = self.series[name], self.levels[name]
        if not self.drifts:
            return np.ones(len(levels))
        times, seconds = np.arange(len(series)) / self.grid.rate, len(series) // self.grid.rate
        before = bin_times(len(levels), seconds)
        series *= np.interp(times, before, levels)
        left, suspects = (np.subtract(each, self.starts[name]) for each in (ignored, faint[0]))
        found = noise_levels(self.power(name), left, suspects, np.asarray(faint[1]))
        self.levels[name], middles = found, bin_times(len(found), seconds)
        series /= np.interp(times, middles, found)
        return np.interp(middles, before, levels) / found

    def power(self, name: str) -> Power:
        """That of one detector's series, as it is now scaled."""
        seconds = len(self.series[name]) // self.grid.rate
        psd = self.psd(name, replace(self.grid, duration=seconds).frequencies)
        return Power.of(self.series[name], psd**-0.5, seconds)

    def psd(self, name: str, frequencies: Floats) -> Floats:
        """At a level of 1. It is infinite outside the detector's band."""
        band = self.grid.frequencies[self.grid.in_band]
        whitening = np.interp(frequencies, band, self.whitening[name], 0, 0)
        with np.errstate(divide="ignore"):
            return 4 / self.grid.duration / whitening**2

    def gaussianity(self, name: str, start: float, seconds: int) -> NoiseDiagnostics:
        """Of those of some seconds that the chunk holds, away from its band's edges and lines."""
        earliest, latest = self.starts[name] + MARGIN, self._end(name) - MARGIN
        first, last = max(start, earliest), min(start + seconds, latest)
        if last - first < SPECTRUM_SECONDS:  # Too few to judge, so the nearest others are added.
            first = max(min(first, latest - SPECTRUM_SECONDS), earliest)
            last = min(first + SPECTRUM_SECONDS, latest)
        grid = replace(self.grid, duration=int(last - first))
        psd = self.psd(name, grid.frequencies)
        lost = ndimage.binary_dilation(psd == np.inf, iterations=3 * grid.duration) & grid.in_band
        edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2)
        removed = tuple(((a - 0.5) / grid.duration, (b - 0.5) / grid.duration) for a, b in edges)
        white = self.cut(name, first, grid.duration)
        found = gaussianity(white, replace(grid, removed=removed))
        return replace(
            self.noise[name],
            variance=found.variance,
            excess_kurtosis=found.excess_kurtosis,
            p_value=found.p_value,
        )

    def segment(self, spec: SegmentSpec) -> Segment:
        grid, centre = replace(self.grid, duration=spec.duration), spec.windows[0].start
        white, psd, noise = {}, {}, {}
        for name in self.detectors:
            drift = self.level(name, centre) ** 2
            white[name] = self.cut(name, spec.start_time, spec.duration)
            psd[name] = drift * self.psd(name, grid.frequencies)
            found = self.gaussianity(name, spec.start_time, spec.duration)
            noise[name] = replace(found, drift=drift)
        return grid.segment(spec, white, psd, noise)


def view_grid(config: Config, shortest: int = 4) -> Grid:
    """The grid of a power of two of seconds that holds a segment."""
    seconds = max(2 ** int(np.ceil(np.log2(config.segments.duration))), shortest)
    return Grid.of(config.segments, seconds)


class ChunkConditioner:
    """Whitens the strain of a spec, whose excerpts make one unbroken piece in each detector."""

    def __init__(self, config: Config, grid: Grid) -> None:
        self._config, self._grid, self._curves = config, grid, given_curves(config)
        self._reader = StrainReader(config.segments, config.data.channels)

    def condition(self, spec: SegmentSpec) -> Chunk:
        starts, series, whitening, noise = {}, {}, {}, {}
        levels: dict[str, Floats] = {}
        for name, pieces in self._reader.read(spec.excerpts, within_reach(spec.windows)).items():
            (((start, end), strain),) = pieces.items()
            grid = Grid.of(self._config.segments, SPECTRUM_SECONDS, spec.removed.get(name, ()))
            size, inside = (
                grid.duration * grid.rate,
                strain[MARGIN * grid.rate : -MARGIN * grid.rate],
            )
            rows = np.lib.stride_tricks.sliding_window_view(inside, size)[:: size // 2]
            firsts = start + MARGIN + np.arange(len(rows)) * grid.duration / 2
            rows = rows[clear_of_gates(firsts, grid.duration, spec.gates.get(name, ()))]
            given = self._curves.get(name)
            model = model_noise(rows, grid, given, correct_drift=False, without_arches=True)
            taps = _whitening_filter(model.curve, grid)
            response = _response(taps, replace(grid, duration=end - start))
            white = fft.rfft(strain) / grid.rate * response * np.sqrt(4 / (end - start))
            series[name] = fft.irfft(white, norm="ortho")
            series[name][: MARGIN * grid.rate] = series[name][-MARGIN * grid.rate :] = 0
            starts[name], levels[name] = float(start), np.ones(end - start)
            response = _response(taps, replace(grid, duration=self._grid.duration))
            whitening[name] = response[self._grid.in_band] * np.sqrt(4 / self._grid.duration)
            noise[name] = NoiseDiagnostics(1.0, 0.0, 1.0, model.averages, model.rejected)
        drifts = self._config.data.drift_correction
        chunk = Chunk(starts, self._grid, series, whitening, levels, noise, drifts)
        for name in chunk.detectors:
            chunk.measure_level(name)
        return chunk


def _whitening_filter(curve: NoiseCurve, grid: Grid) -> Floats:
    """The taps of 1 / ASD, centred and tapered.

    The taper blurs the response by half a hertz, so lines and the band's edges are widened first.
    """
    inverse_asd = np.where(grid.in_band, curve.at(grid.frequencies) ** -0.5, 0)
    narrowest = ndimage.minimum_filter1d(inverse_asd, 5)
    taps = fft.fftshift(fft.irfft(np.where(narrowest < inverse_asd / 2, narrowest, inverse_asd)))
    return taps * np.sin(np.pi * np.arange(len(taps)) / len(taps)) ** 2


def _response(taps: Floats, grid: Grid) -> Floats:
    """On all of a grid's frequencies, and 0 outside its band."""
    padded = np.pad(taps, (0, grid.duration * grid.rate - len(taps)))
    return np.maximum(fft.rfft(np.roll(padded, -len(taps) // 2)).real, 0) * grid.in_band
