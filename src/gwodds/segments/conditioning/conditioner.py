"""Real strain to a segment: taper, high-pass, resample, estimate the PSD, whiten, gate and cut.

The tapers lie outside the segment, which is cut from the whitened data and coloured again. So no
power is lost to them, and lines and the seismic wall do not leak into the band.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import fft

from gwodds.arrays import Complexes, Floats
from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.segments.conditioning.curves import NoiseCurve, given_curves
from gwodds.segments.conditioning.gating import gate_outside
from gwodds.segments.conditioning.psd import NoiseModel, model_noise
from gwodds.segments.layout import MARGIN, SPECTRUM_SECONDS, needed_span, spectrum_starts
from gwodds.segments.segment import Gate, Segment
from gwodds.segments.spec import Excerpt, SegmentSpec, Span
from gwodds.segments.strain.formats import open_strain, reading
from gwodds.segments.strain.index import content_digest, file_fingerprint
from gwodds.segments.strain.recording import Recording
from gwodds.segments.whitened import Grid, gaussianity

_PADDING = 2
"""Seconds on each side of the segment in which transients are gated too."""
_MAX_DRIFT = 100.0


class Conditioner:
    """Builds the segments of real data."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._curves = given_curves(config)
        self._spectrum_grid = Grid.of(config.segments, SPECTRUM_SECONDS)
        self._rate = self._spectrum_grid.rate
        self._open = lru_cache(maxsize=16)(self._open_unchanged)

    def build(self, spec: SegmentSpec) -> Segment:
        grid = Grid.of(self._config.segments, spec.duration)
        white, psd, noise = {}, {}, {}
        for name in self._config.detectors:
            pieces = self._read([excerpt for excerpt in spec.excerpts if excerpt.detector == name])
            model = self._model_noise(spec, name, pieces)
            psd[name] = model.curve.at(grid.frequencies)
            white[name], gates = self._whiten(spec, pieces, model.curve, grid)
            noise[name] = replace(
                gaussianity(white[name], grid, 1 - _gated_share(spec, gates)),
                averages=model.averages,
                rejected=model.rejected,
                drift=model.drift,
                gates=gates,
            )
        return grid.segment(spec, white, psd, noise)

    def _open_unchanged(self, detector: str, name: str, stamp: str, digest: str) -> Recording:
        path, channel = Path(name), self._config.data.channels.get(detector)
        if (
            file_fingerprint(path, detector, channel) != stamp
            and content_digest(path, channel) != digest
        ):
            raise InputError(f"{path} has changed since the run was planned; start the run again")
        return open_strain(path, detector, channel)

    def _read(self, excerpts: Sequence[Excerpt]) -> dict[Span, Floats]:
        """Each unbroken piece of one detector's strain, filtered."""
        joined: dict[Span, list[Floats]] = {}
        span = (0, 0)
        for excerpt in excerpts:
            with reading(Path(excerpt.path)):
                recording = self._open(
                    excerpt.detector, excerpt.path, excerpt.stamp, excerpt.digest
                )
                strain = recording.seconds(excerpt.start, excerpt.end)
            start, earlier = (
                (span[0], joined.pop(span)) if span[1] == excerpt.start else (excerpt.start, [])
            )
            span = start, excerpt.end
            joined[span] = [*earlier, strain]
        return {
            (start, end): self._filter(np.concatenate(parts), end - start)
            for (start, end), parts in joined.items()
        }

    def _filter(self, strain: Floats, seconds: int) -> Floats:
        """High-pass and resample, without a shift of phase."""
        grid = Grid.of(self._config.segments, seconds)
        tapered = _taper(strain - strain.mean(), strain.size // seconds)
        spectrum = fft.rfft(tapered, norm="forward")[: grid.frequencies.size]
        rise = (grid.frequencies[: spectrum.size] / grid.minimum_frequency - 0.4) / 0.35
        return fft.irfft(spectrum * _ramp(rise), seconds * grid.rate, norm="forward")

    def _cut(self, series: Floats, offset: float, seconds: int) -> Floats:
        """Part of a time series, with zeros beyond its ends."""
        first, count = round(offset * self._rate), seconds * self._rate
        inside = series[max(first, 0) : first + count]
        return np.pad(inside, (before := max(-first, 0), count - before - inside.size))

    def _model_noise(self, spec: SegmentSpec, name: str, pieces: dict[Span, Floats]) -> NoiseModel:
        starts = spectrum_starts(pieces, needed_span(spec.start_time, spec.duration))
        middle = spec.start_time + (spec.duration - SPECTRUM_SECONDS) / 2
        starts.sort(key=lambda start: abs(start - middle))
        stretches = []
        for start in starts:
            (origin, _), strain = _holding(pieces, start)
            stretches.append(self._cut(strain, start - origin, SPECTRUM_SECONDS))
        model = model_noise(
            np.array(stretches),
            self._spectrum_grid,
            self._curves.get(name),
            correct_drift=self._config.data.drift_correction,
        )
        if name in self._curves and not 1 / _MAX_DRIFT < model.drift < _MAX_DRIFT:
            raise InputError(
                f"the {name} noise near GPS {spec.start_time:.0f} has {model.drift:.3g} times the "
                "power of the curve in data.psd or data.asd, which cannot describe these data"
            )
        return model

    def _whiten(
        self, spec: SegmentSpec, pieces: dict[Span, Floats], curve: NoiseCurve, grid: Grid
    ) -> tuple[Complexes, tuple[Gate, ...]]:
        """The segment's whitened and gated spectrum."""
        (origin, end), strain = _holding(pieces, spec.start_time)
        whole = replace(grid, duration=end - origin)
        white = fft.rfft(strain) / self._rate * whole.whitening(curve.at(whole.frequencies))
        padded = replace(grid, duration=grid.duration + 2 * _PADDING)
        start = spec.start_time - _PADDING
        series = self._cut(fft.irfft(white, norm="ortho"), start - origin, padded.duration)
        white, gates = gate_outside(
            fft.rfft(_taper(series, self._rate), norm="ortho"),
            padded.whitening(curve.at(padded.frequencies)),
            padded,
            start,
            (spec.windows[0].start, spec.windows[-1].end),
        )
        series = self._cut(fft.irfft(white, norm="ortho"), _PADDING, grid.duration)
        return fft.rfft(series, norm="ortho"), gates


def _holding(pieces: dict[Span, Floats], time: float) -> tuple[Span, Floats]:
    return next(piece for piece in pieces.items() if piece[0][0] <= time < piece[0][1])


def _gated_share(spec: SegmentSpec, gates: Sequence[Gate]) -> float:
    start, end = spec.start_time, spec.start_time + spec.duration
    return sum(max(min(gate.end, end) - max(gate.start, start), 0) for gate in gates) / (
        end - start
    )


def _ramp(position: Floats) -> Floats:
    """From 0 at 0 to 1 at 1, with three continuous derivatives."""
    return np.sin(np.pi / 2 * np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2) ** 2


def _taper(strain: Floats, rate: int) -> Floats:
    """Bring both ends of `strain` to zero over the margin, in place."""
    ramp = _ramp(np.arange(MARGIN * rate) / (MARGIN * rate))
    strain[: ramp.size] *= ramp
    strain[-ramp.size :] *= ramp[::-1]
    return strain
