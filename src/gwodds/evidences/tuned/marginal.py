"""The likelihood of a template in a window, and draws of the parameters integrated out of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.kernels import network, polarisation, single
from gwodds.evidences.kernels.amplitude import draw_amplitudes
from gwodds.evidences.kernels.times import Series
from gwodds.evidences.tuned import geometry
from gwodds.evidences.tuned.laws import Amplitudes
from gwodds.evidences.tuned.matched_filter import MatchedFilter
from gwodds.evidences.tuned.templates import Templates, TemplateSpace
from gwodds.segments.segment import Segment, Window

_CHUNK = 128  # templates whose series stay in the processor's cache
Samples = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Trials:
    """Templates, with what makes a network's likelihood of each a fixed number."""

    templates: Templates
    shifts: Floats
    """Of the quasi-random points over time, sky and polarisation; a row for each template."""
    directions: int
    """The number of those points."""
    guides: Floats | None = None
    """Where on each ring of the sky to put them, from `MarginalLikelihood.guides`; else evenly."""
    series: Series | None = None
    """Their matched filter, from `MarginalLikelihood.filtered` and for that likelihood alone."""

    @classmethod
    def random(
        cls, templates: Templates, directions: int, guides: Floats | None, rng: np.random.Generator
    ) -> "Trials":
        """Trials with a shift each, so that a sum of their likelihoods is unbiased."""
        return cls(templates, rng.random((len(templates), network.SHIFTS)), directions, guides)

    @classmethod
    def alike(
        cls, templates: Templates, directions: int, guides: Floats | None, seed: int
    ) -> "Trials":
        """Trials that share one shift, so that the likelihood is a function of the template."""
        shift = np.random.default_rng(seed).random(network.SHIFTS)
        return cls(templates, np.tile(shift, (len(templates), 1)), directions, guides)

    @staticmethod
    def join(parts: Sequence["Trials"]) -> "Trials":
        """Trials that differ only in their templates and shifts, as one."""
        if len(parts) == 1:
            return parts[0]
        templates = Templates.join([part.templates for part in parts])
        shifts = np.vstack([part.shifts for part in parts])
        return replace(parts[0], templates=templates, shifts=shifts, series=None)

    def __getitem__(self, rows: slice | Integers) -> "Trials":
        series = self.series and self.series.select(rows)
        return Trials(self.templates[rows], self.shifts[rows], self.directions, self.guides, series)


@dataclass(frozen=True, eq=False)
class Scores:
    """What the data say of each trial."""

    ln_likelihood: Floats
    """Against Gaussian noise."""
    ln_rival: Floats
    """For a network, a low estimate of the same for independent glitches of this shape; else 0."""
    snr: Floats
    """The largest single-detector SNRs, added in quadrature."""

    @staticmethod
    def join(parts: Sequence["Scores"]) -> "Scores":
        return Scores(*np.hstack([[p.ln_likelihood, p.ln_rival, p.snr] for p in parts]))


class MarginalLikelihood:
    """The tuned likelihood of adjacent `windows` of a segment, in the given `detectors`."""

    def __init__(
        self,
        segment: Segment,
        detectors: tuple[str, ...],
        windows: Sequence[Window],
        space: TemplateSpace,
        amplitudes: Amplitudes,
    ) -> None:
        self.space, self.windows, self.detectors = space, windows, detectors
        self.filter = MatchedFilter(segment, detectors, windows, space.nodes)
        self.exact = len(detectors) == 1
        """One detector's likelihood does not depend on a trial's shift."""
        self._segment, self._amplitudes = segment, amplitudes
        self._spans = [self.filter.in_samples(window) for window in windows]

    def for_window(self, window: Window) -> "MarginalLikelihood":
        if len(self.windows) == 1:
            return self
        arguments = self._segment, self.detectors, [window], self.space, self._amplitudes
        return MarginalLikelihood(*arguments)

    def _chunks(self, trials: Trials) -> Iterator[tuple[slice, Series]]:
        if trials.series:
            yield slice(None), trials.series
            return
        for first in range(0, len(trials.templates), _CHUNK):
            rows = slice(first, first + _CHUNK)
            series = self.filter(trials.templates[rows])
            if not self.space.family.oriented:
                series.norm[:] = 1
            yield rows, series

    def filtered(self, trials: Trials) -> Trials:
        """The same trials with their matched filter, which scoring and drawing then share."""
        z, norm, bandwidth, interpolators = zip(*(s for _, s in self._chunks(trials)), strict=True)
        joined = np.concatenate(z), np.concatenate(norm), np.concatenate(bandwidth)
        return replace(trials, series=Series(*joined, interpolators[0]))

    def _network(
        self, series: Series, window: int, trials: Trials, repeats: Integers, uniform: Floats
    ) -> tuple[Floats, Floats]:
        tables = self._amplitudes.intrinsic, self._amplitudes.observed
        sites = geometry.network(self.detectors, self.filter.spacing)
        guides = trials.guides
        if guides is None:
            guides = np.tile([0.0, 1.0], (*sites.frames.shape[:3], 1))
        return network.integrate(
            series, tables, sites, self._spans[window], guides, trials.shifts, trials.directions,
            repeats, uniform,
        )  # fmt: skip

    def score_windows(self, trials: Trials, windows: Sequence[int]) -> list[Scores]:
        """Score the windows with these indices from one pass of the filter."""
        found = np.zeros((len(windows), 3, len(trials.templates)))
        table, zeniths = self._amplitudes.observed, self._amplitudes.zeniths
        none = np.zeros(len(trials.templates), int), np.empty(0)
        for rows, series in self._chunks(trials):
            for scores, window in zip(found, windows, strict=True):
                if self.exact:
                    scores[::2, rows] = single.integrate(
                        series, table, zeniths, self._spans[window]
                    )
                else:
                    scores[:, rows] = self._network(series, window, trials[rows], *none)[0]
        return [Scores(*each) for each in found]

    def score(self, trials: Trials) -> Scores:
        """Score the only window."""
        return self.score_windows(trials, [0])[0]

    def guides(self, trials: Trials, rng: np.random.Generator) -> Floats:
        """Guides that steer later trials to the part of the sky that these favour."""
        draws = self._network_draws(trials, np.full(len(trials.templates), 64), rng)
        sky = draws[draws[:, polarisation.NORM] > 0, polarisation.SKY : polarisation.SKY + 3]
        return geometry.ring_guides(geometry.network(self.detectors, self.filter.spacing), sky)

    def draw(self, trials: Trials, repeats: Integers, rng: np.random.Generator) -> Samples:
        """Whole posterior samples in the only window, `repeats` for each trial, in random order."""
        parameters = np.repeat(trials.templates.parameters, repeats, axis=0)
        shapes = dict(zip(self.space.family.shape_parameters, parameters.T, strict=True))
        samples = shapes | (self._draw_single if self.exact else self._draw_network)(
            trials, repeats, rng
        )
        (window,) = self.windows
        samples["geocent_time"] = np.clip(samples["geocent_time"], window.start, window.end)
        order = rng.permutation(len(parameters))
        return {name: values[order] for name, values in samples.items()}

    def _network_draws(self, trials: Trials, repeats: Integers, rng: np.random.Generator) -> Floats:
        parts = [
            self._network(series, 0, trials[rows], repeats[rows], rng.random(repeats[rows].sum()))
            for rows, series in self._chunks(trials)
        ]
        return np.concatenate([part[1] for part in parts])

    def _draw_network(self, trials: Trials, repeats: Integers, rng: np.random.Generator) -> Samples:
        draws = self._network_draws(trials, repeats, rng)
        # Rounding can leave a trial of negligible weight without a sample. Another stands in.
        valid = np.flatnonzero(draws[:, polarisation.NORM] > 0)
        draws = draws[valid[np.minimum(np.searchsorted(valid, range(len(draws))), len(valid) - 1)]]
        overlap, alpha, beta = (
            draws[:, column] + 1j * draws[:, column + 1]
            for column in (polarisation.OVERLAP, polarisation.ALPHA, polarisation.BETA)
        )
        sky, axis = (
            draws[:, column : column + 3] for column in (polarisation.SKY, polarisation.AXIS)
        )
        norm, law = draws[:, polarisation.NORM].copy(), self._amplitudes.intrinsic.law
        nearness = draw_amplitudes(law, abs(overlap), norm, rng.random(len(norm)))
        phasor = _draw_phasor(overlap, norm * nearness, rng)
        time, turns = self.filter.gps(draws[:, polarisation.TIME]), rng.integers(4, size=len(norm))
        return {
            "luminosity_distance": 1 / nearness,
            "geocent_time": time,
            **geometry.source_angles(time, sky, axis, alpha * phasor, beta * phasor, turns),
            "matched_filter_snr": abs(overlap),
        }

    def _draw_single(self, trials: Trials, repeats: Integers, rng: np.random.Generator) -> Samples:
        table, zeniths, span = self._amplitudes.observed, self._amplitudes.zeniths, self._spans[0]
        parts = []
        for rows, series in self._chunks(trials):
            uniform = rng.random((repeats[rows].sum(), 2))
            drawn = single.draw_times(series, table, zeniths, span, repeats[rows], uniform)
            parts.append((*drawn, np.repeat(series.norm[:, 0], repeats[rows])))
        arrival, z, norm = map(np.concatenate, zip(*parts, strict=True))
        allowed = np.clip((np.array(span[:2]) - arrival[:, None]) / span[2], -1, 1)
        if self.space.family.oriented:
            return self._draw_binary(self.filter.gps(arrival), z, norm, allowed, rng)
        amplitude = draw_amplitudes(table.law, abs(z), norm, rng.random(len(z)))
        return {
            self.space.family.amplitude_parameter: amplitude,
            "geocent_time": self.filter.gps(arrival + span[2] * rng.uniform(*allowed.T)),
            "phase": np.angle(_draw_phasor(z, amplitude, rng)) % (2 * np.pi),
            "matched_filter_snr": abs(z),
        }

    def _draw_binary(
        self, arrival: Floats, z: Complexes, norm: Floats, allowed: Floats, rng: np.random.Generator
    ) -> Samples:
        laws = self._amplitudes.observed.law, self._amplitudes.intrinsic.law
        orientations, seed = self._amplitudes.orientations, int(rng.integers(2**32))
        distance, chosen = single.draw_sources(
            *laws, orientations[0], orientations[1], abs(z), norm, allowed, seed
        )
        response, cos_zenith, azimuth, angle, cos_iota = orientations[:, chosen]
        alpha = (1 + cos_iota) ** 2 / 4 * np.exp(-2j * angle)
        beta = (1 - cos_iota) ** 2 / 4 * np.exp(2j * angle)
        pattern = (1 + cos_zenith**2) / 2 * np.cos(2 * azimuth) + 1j * cos_zenith * np.sin(
            2 * azimuth
        )
        overlap = z * np.conj(alpha * pattern.conj() + beta * pattern) / response
        phasor = _draw_phasor(overlap, norm * response / distance, rng)
        sky, axis = geometry.from_detector_frame(self.detectors[0], cos_zenith, azimuth)
        time = arrival + sky @ geometry.location_and_tensor(self.detectors[0])[0]
        turns = rng.integers(4, size=len(z))
        return {
            "luminosity_distance": distance,
            "effective_distance": distance / response,
            "geocent_time": time,
            **geometry.source_angles(time, sky, axis, alpha * phasor, beta * phasor, turns),
            "matched_filter_snr": abs(z),
        }


def _draw_phasor(overlap: Complexes, optimal_snr: Floats, rng: np.random.Generator) -> Complexes:
    """exp(iΦ) for the overall phase Φ, whose posterior is a von Mises distribution."""
    return np.exp(1j * rng.vonmises(np.angle(overlap), abs(overlap) * optimal_snr))
