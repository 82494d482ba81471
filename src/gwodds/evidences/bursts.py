"""Glitches that are a shape times a complex amplitude: their triggers, fits and evidences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.estimate import Estimate, weighted_samples
from gwodds.evidences.filtering import fft_kernels
from gwodds.evidences.filtering.simd import WIDTH, aligned
from gwodds.evidences.filtering.spectra import filter_data
from gwodds.evidences.tuned.kernels.amplitude import draw_amplitudes, integrate_amplitudes
from gwodds.evidences.tuned.prior_tables import QUANTILES, Tables
from gwodds.model.families import Burst
from gwodds.model.families.scattering import HARMONIC_POWER, HARMONIC_PROBABILITY
from gwodds.sampling.weights import ln_sum, median, relative_error
from gwodds.segments.conditioning.chunk import View
from gwodds.segments.segment import Window
from gwodds.segments.whitened import Grid

TRIGGER_POWER = 12.0
"""The ρ² from which a trigger is kept. A glitch of SNR 5 has none above it one time in twenty."""
_RESOLVED_POWER = 42.0
"""The ρ² up to which a sum over the bank resolves a peak."""
_MOST_TRIGGERS = 2**18
_SAMPLES_PER_CYCLE = 2
"""Of z(t), at the templates' bandwidth: a peak of SNR 6 then falls on one or two."""
_AT_ONCE = 128
_NOTHING = 30.0
_STEPS, _DIFFERENCE = 12, 1e-4
_TAILS, _WIDENING = 4, 1.25
"""The degrees of freedom of the t distribution that is drawn from, and its scale over the fit's."""
_PEAK_REACH = 6.0
"""In those scales. Inside it the draws count, and outside it the bank."""


@dataclass(frozen=True, eq=False)
class BurstTriggers:
    """Samples of one family's matched filter. The loudest is first, and the rest have no order."""

    time: Floats
    template: np.ndarray
    power: Floats

    def __getitem__(self, rows: np.ndarray | list[int] | slice) -> "BurstTriggers":
        return BurstTriggers(self.time[rows], self.template[rows], self.power[rows])

    @staticmethod
    def join(parts: Sequence["BurstTriggers"]) -> "BurstTriggers":
        names = "time", "template", "power"
        return BurstTriggers(
            *(np.concatenate([getattr(each, name) for each in parts]) for name in names)
        )


class Tile(NamedTuple):
    """The time and band in which a glitch adds the variance `excess` to whitened data."""

    start: float
    end: float
    bins: slice
    excess: float


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum of the likelihood."""

    time: float
    quantile: float
    """Where the family's first parameter lies in its prior, from 0 to 1."""
    power: float
    white: Complexes
    """The waveform that fits best, with any harmonics that the data show."""
    ln_b: float
    """Integrated over time in seconds."""
    tile: Tile | None = None


class _BankPart(NamedTuple):
    """Templates that share a band, and so a transform."""

    rows: Integers
    bins: slice
    vectors: Floats
    plan: fft_kernels.Transform


_PARTS: dict[object, tuple[Burst, list[_BankPart]]] = {}


class BurstBank:
    """One family under its prior, on one grid. Glitches below `least_snr` are left out.

    Its bank has at least `fewest` templates. `in_bands`, each template is filtered only in its own
    band, and sampled only as finely as that needs.
    """

    def __init__(
        self,
        family: Burst,
        tables: Tables,
        grid: Grid,
        least_snr: float = 0.0,
        fewest: int = 0,
        *,
        in_bands: bool = False,
    ) -> None:
        self.family, self._grid, self._in_bands = family, grid, in_bands
        self._quantiles = np.array([tables.quantiles[name] for name in family.shape_parameters])
        self._prior = tables.amplitudes.intrinsic.prior._replace(least_snr=least_snr)
        lowest, highest = (
            dict(zip(family.shape_parameters, self._quantiles[:, end], strict=True))
            for end in (0, -1)
        )
        size = 2 ** int(np.ceil(np.log2(max(family.pilot_size(lowest, highest), fewest, WIDTH))))
        self.points = (tables.sobol[:size, : len(self._quantiles)] + 0.5) / 2**30
        # Each template lags by its own part of a sample, so that together they miss no time.
        self._lags = (tables.sobol[:size, len(self._quantiles) % 4] + 0.5) / 2**30
        self._band = grid.frequencies[grid.in_band]
        self._rho = np.append(np.arange(0, 12, 0.05), np.geomspace(12, 0.9 * self._prior.top, 200))
        self._rho = np.unique(self._rho)
        self._residual = integrate_amplitudes(self._prior, self._rho, 1.0) - self._rho**2 / 2

    def ln_marginal(self, power: Floats) -> Floats:
        """ln L at this ρ², averaged over phase and amplitude. No glitch is too loud for it."""
        return power / 2 + np.interp(np.sqrt(power), self._rho, self._residual)

    def parameters(self, points: Floats) -> Floats:
        columns = zip(points.T, self._quantiles, strict=False)
        return np.column_stack([np.interp(each, QUANTILES, values) for each, values in columns])

    def _shapes(self, parameters: Floats) -> np.ndarray:
        return self.family.spectra(parameters, self._band)

    @cached_property
    def _parts(self) -> list[_BankPart]:
        """The last few are kept, since banks that differ only in `least_snr` can share them."""
        numbers = self._quantiles.tobytes() + self.points.tobytes()
        if (key := (id(self.family), self._grid, self._in_bands, numbers)) not in _PARTS:
            if len(_PARTS) >= 6:
                del _PARTS[next(iter(_PARTS))]
            _PARTS[key] = self.family, self._made_parts()
        return _PARTS[key][1]

    def _made_parts(self) -> list[_BankPart]:
        """The templates in SIMD vectors, on the frequencies that hold them."""
        # A wide-band glitch's faint tail counts once it is whitened. An arch ends at its height.
        lost, oversampling = (1e-7, _SAMPLES_PER_CYCLE) if self.family.smooth else (0.01, 0.9)
        rows = np.arange(len(self.points))
        if not (self._in_bands and self.family.smooth):
            return [self._part(rows, 0, int(self._bands(rows[:256], lost)[1].max()), oversampling)]
        low, high = np.hstack([self._bands(e, lost) for e in rows.reshape(-1, WIDTH)])
        vectors = np.lexsort((high, np.ceil(np.log2(high - low + 1)))).reshape(-1, WIDTH)
        return [self._part(e, low[e].min(), high[e].max(), oversampling) for e in vectors]

    def _bands(self, rows: Integers, lost: float) -> Integers:
        """Each template's first and last bins. It has the share `lost` of its power beyond each."""
        power = np.abs(self._shapes(self.parameters(self.points[rows]))) ** 2
        least = lost * power.sum(axis=1, keepdims=True)
        high = np.sum(np.cumsum(power[:, ::-1], axis=1) > least, axis=1)
        return np.array([np.minimum(np.sum(np.cumsum(power, axis=1) <= least, axis=1), high), high])

    def _part(self, rows: Integers, low: int, high: int, oversampling: float) -> _BankPart:
        bins = max(high - low, 64)
        plan = fft_kernels.transform(2 ** int(np.ceil(np.log2(oversampling * bins))))
        bins = min(bins, len(plan.positions), len(self._band) - low)
        vectors = aligned(len(rows) // WIDTH, bins, 2)
        for vector, own in zip(vectors, rows.reshape(-1, WIDTH), strict=True):
            shapes = self._shapes(self.parameters(self.points[own]))[:, low : low + bins]
            shapes = shapes / (np.abs(shapes).max(axis=1, keepdims=True) + 1e-300)
            angle = np.float32(-2 * np.pi / len(plan.positions)) * np.arange(bins, dtype=np.float32)
            angle = angle * self._lags[own, None].astype(np.float32)
            shapes = shapes * (np.abs(shapes) > 1e-6) * (np.cos(angle) + 1j * np.sin(angle))
            vector[:, 0], vector[:, 1] = shapes.real.T, shapes.imag.T
        return _BankPart(rows, slice(low, low + bins), vectors, plan)

    @cached_property
    def _spacings(self) -> Floats:
        """The seconds between the samples of each template's matched filter."""
        found = np.zeros(len(self.points))
        for part in self._parts:
            found[part.rows] = self._grid.duration / len(part.plan.positions)
        return found

    def triggers(
        self, view: View, detector: str, start: float, end: float, least: float = TRIGGER_POWER
    ) -> BurstTriggers:
        """Every template's ρ² above `least`, at every sample of time from `start` up to `end`."""
        data, parts = filter_data(view, detector), []
        found = np.empty((_MOST_TRIGGERS // len(self._parts), 3), np.float32)
        for part in self._parts:
            spacing = self._spacings[part.rows[0]]
            span = tuple(math.ceil((each - view.start) / spacing) for each in (start, end))
            arguments = part.vectors, data[part.bins], part.plan, span, least, found
            own = found[: fft_kernels.find_triggers(*arguments)].astype(float)
            own[:, 1] = part.rows[own[:, 1].astype(int)]
            parts.append(own)
        parts.sort(key=lambda each: -each[0, 2])
        # Each part also gives one trigger of no power, so that there is always a first.
        sample, template, power = np.vstack([parts[0], *(e[e[:, 2] > 0] for e in parts[1:])]).T
        rows = template.astype(int)
        times = view.start + (sample + self._lags[rows]) * self._spacings[rows]
        return BurstTriggers(times, rows, power)

    def squared_snr(self, triggers: BurstTriggers) -> Floats:
        return triggers.power

    def ln_parts(self, triggers: BurstTriggers) -> Floats:
        """Each trigger's part of B times the width of its window."""
        spacings = self._spacings[triggers.template]
        return self.ln_marginal(triggers.power) + np.log(spacings / len(self.points))

    def _unit(self, view: View, detector: str, positions: Floats, ratio: float = 1.0) -> Complexes:
        """Whitened waveforms of norm 1, or their harmonics at `ratio` times the frequency."""
        parameters = self.parameters(positions[:, :-1])
        parameters[:, 0] *= ratio
        whitening = view.whitening[detector]
        shapes = self._shapes(parameters) * (whitening / whitening.max())
        shapes = shapes * view.phasor(view.start + positions[:, -1:])
        # In double precision: at an SNR of 3,000, a part in 10⁷ of the norm is 1 in ln L.
        norms = np.sqrt(np.einsum("ij,ij->i", *[shapes.view(float)] * 2))[:, None]
        shapes *= 1 / np.where(norms > 1e-12, norms, np.inf)
        return shapes

    def _harmonics(
        self, view: View, detector: str, positions: Floats, power: Floats
    ) -> tuple[Floats, Complexes | float]:
        """What the harmonics add to ln L at each position, and their best fit at the first."""
        total, white, variance = np.zeros(len(positions)), 0.0, HARMONIC_POWER * power
        for ratio in self.family.harmonics:
            if ratio * self.parameters(positions[:1, :-1])[0, 0] < self._band[0]:
                continue
            units = self._unit(view, detector, positions, ratio)
            z = units.conj() @ view.white[detector]
            gain = np.abs(z) ** 2 / 2 * variance / (1 + variance) - np.log1p(variance)
            present = np.log(HARMONIC_PROBABILITY) + gain
            either = np.logaddexp(present, np.log1p(-HARMONIC_PROBABILITY))
            total += either
            shrinkage = np.exp(present[0] - either[0]) * variance[0] / (1 + variance[0])
            white = white + shrinkage * z[0] * units[0]
        return total, white

    def climb(self, view: View, detector: str, triggers: BurstTriggers) -> Peak:
        """The peak nearest the first trigger. Its evidence is Laplace's approximation."""
        return self._climb(view, detector, triggers)[0]

    def _climb(
        self, view: View, detector: str, triggers: BurstTriggers
    ) -> tuple[Peak, Floats, Floats]:
        """By damped Gauss–Newton steps. Also returns the position and the precision matrix there.

        A position is a point of the prior's unit cube, and then the time from the view's start.
        """
        data, size = view.white[detector], len(self._quantiles)
        position = np.append(self.points[triggers.template[0]], triggers.time[0] - view.start)
        # The prior's own width keeps a direction that the data do not measure finite.
        prior = np.diag([*[12.0] * size, 1e3])
        best, damping = (-1.0, position, prior, data, np.zeros(size + 1)), 0.0
        for _ in range(_STEPS):
            steps = np.append(np.where(position[:-1] < 0.5, _DIFFERENCE, -_DIFFERENCE), 0)
            unit, *moved = self._unit(view, detector, position + np.eye(size + 1, k=-1) * steps)
            z = complex(np.vdot(unit, data))
            gain = abs(z) ** 2 - best[0]
            if gain > 0:
                slopes = [(each - unit) / step for each, step in zip(moved, steps, strict=False)]
                change = z * np.array([*slopes, -2j * np.pi * view.frequencies * unit])
                change -= np.outer(change @ unit.conj(), unit)
                precision = (change.conj() @ change.T).real + prior
                best = abs(z) ** 2, position, precision, z * unit, (change.conj() @ data).real
            if abs(gain) < 0.1:
                break
            damping = damping / 5 if gain > 0 else max(10 * damping, 0.3)
            _, position, precision, _, gradient = best
            outward = (position <= 0) & (gradient < 0) | (position >= 1) & (gradient > 0)
            free = np.flatnonzero(~np.append(outward[:-1], False))
            damped = (precision + damping * np.diag(np.diag(precision)))[np.ix_(free, free)]
            position = position.copy()
            position[free] += np.linalg.solve(damped, gradient[free])
            position[:-1] = np.clip(position[:-1], 0, 1)
        power, position, precision, white, _ = best
        ln_harmonics, harmonics = self._harmonics(view, detector, position[None], np.array([power]))
        ln_volume = -0.5 * np.linalg.slogdet(precision / (2 * np.pi))[1]
        ln_b = self.ln_marginal(np.array(power)) + ln_harmonics[0] + ln_volume
        peak = Peak(view.start + position[-1], position[0], power, white + harmonics, float(ln_b))
        return peak, position, precision

    def from_triggers(
        self, triggers: BurstTriggers, window: Window, count: int, rng: np.random.Generator
    ) -> Estimate:
        """The sum over the bank, from the `triggers` in a window where nothing is loud."""
        ln_parts = np.append(self.ln_parts(triggers), self._ln_below(window))
        points = np.vstack([self.points[triggers.template], rng.random(self.points.shape[1])])
        time, power = np.append(triggers.time, window.start), np.append(triggers.power, 0)
        return self._estimate(ln_parts, 0.3, points, time, np.sqrt(power), count, rng)

    def _ln_below(self, window: Window) -> float:
        """A typical share of what lies below the triggers, so that B is never 0."""
        return float(self.ln_marginal(np.array(2.0)) + np.log(window.end - window.start))

    def evidence(
        self,
        view: View,
        detector: str,
        window: Window,
        counts: tuple[int, int],
        rng: np.random.Generator,
        least: float = TRIGGER_POWER,
        hopeless: float = 0.0,
    ) -> Estimate:
        """From the bank and `counts[0]` draws around its highest peak; `counts[1]` samples.

        A peak whose ρ² is below `hopeless` gets no draws, which leaves its evidence low.
        """
        triggers = self.triggers(view, detector, window.start, window.end, least)
        ln_parts = self.ln_parts(triggers)
        positions = np.column_stack([self.points[triggers.template], triggers.time - view.start])
        rho, peak, variance = np.sqrt(triggers.power), None, 0.0
        if triggers.power[0] > max(_RESOLVED_POWER, hopeless):
            _, peak, precision = self._climb(view, detector, triggers)
            root = np.linalg.cholesky(precision) / _WIDENING
            beyond = np.linalg.norm((positions - peak) @ root, axis=1) > _PEAK_REACH
            drawn, ln_drawn, z = self._around(view, detector, window, peak, root, counts[0], rng)
            triggers, ln_parts = triggers[beyond], ln_parts[beyond]
            positions, rho = positions[beyond], rho[beyond]
        ln_parts = np.append(ln_parts, self._ln_below(window) - (0 if least else _NOTHING))
        positions = np.vstack(
            [positions, [*rng.random(len(self._quantiles)), window.start - view.start]]
        )
        rho = np.append(rho, 0)
        top = ln_parts.max()
        by_template = np.bincount(np.append(triggers.template, 0), np.exp(ln_parts - top))
        spread = relative_error(np.log(by_template + 1e-300), len(self.points))
        sums = [(ln_sum(ln_parts), spread)]
        if peak is not None and len(drawn):
            sums.append((ln_sum(ln_drawn), relative_error(ln_drawn, counts[0])))
            ln_parts, positions = np.append(ln_parts, ln_drawn), np.vstack([positions, drawn])
            rho = np.append(rho, np.abs(z))
        for ln_value, error in sums:
            variance += (np.exp(ln_value - ln_sum(ln_parts)) * error) ** 2
        times = view.start + positions[:, -1]
        return self._estimate(
            ln_parts, np.sqrt(variance), positions[:, :-1], times, rho, counts[1], rng
        )

    def _around(
        self,
        view: View,
        detector: str,
        window: Window,
        peak: Floats,
        root: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats, Complexes]:
        """Draws near a peak that lie in the prior, their parts of the integral, and z at each."""
        size = len(peak)
        normal = rng.standard_normal((count, size))
        normal /= np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        positions, squares = peak + normal @ np.linalg.inv(root), np.sum(normal**2, axis=1)
        times = view.start + positions[:, -1]
        inside = np.all(np.abs(positions[:, :-1] - 0.5) <= 0.5, axis=1) & (
            squares <= _PEAK_REACH**2
        )
        inside &= (window.start <= times) & (times <= window.end)
        positions, squares = positions[inside], squares[inside]
        if not len(positions):
            return positions, np.empty(0), np.empty(0, complex)
        ln_density = special.gammaln((_TAILS + size) / 2) - special.gammaln(_TAILS / 2)
        ln_density += np.sum(np.log(np.diag(root) / np.sqrt(_TAILS * np.pi)))
        ln_density -= (_TAILS + size) / 2 * np.log1p(squares / _TAILS)
        parts = np.array_split(positions, -(-len(positions) // _AT_ONCE))
        z = np.concatenate(
            [self._unit(view, detector, each).conj() @ view.white[detector] for each in parts]
        )
        power = np.abs(z) ** 2
        ln_likelihood = (
            self.ln_marginal(power) + self._harmonics(view, detector, positions, power)[0]
        )
        return positions, ln_likelihood - ln_density - np.log(count), z

    def _estimate(
        self,
        ln_parts: Floats,
        error: float,
        points: Floats,
        times: Floats,
        rho: Floats,
        count: int,
        rng: np.random.Generator,
    ) -> Estimate:
        rows = weighted_samples(ln_parts, count, rng)
        samples = dict(
            zip(self.family.shape_parameters, self.parameters(points[rows]).T, strict=True)
        )
        amplitude = draw_amplitudes(self._prior, rho[rows], np.ones(count), rng.random(count))
        samples |= {"amplitude": amplitude, "geocent_time": times[rows]}
        return Estimate(ln_sum(ln_parts), error, median(rho[rows]), samples)

    def _sampled(self, view: View, detector: str, estimate: Estimate, rows: slice) -> Complexes:
        columns = zip(self.family.shape_parameters, self._quantiles, strict=True)
        points = [np.interp(estimate.samples[name], values, QUANTILES) for name, values in columns]
        positions = np.column_stack([*points, estimate.samples["geocent_time"] - view.start])
        return self._unit(view, detector, positions[rows])

    def phases(
        self, view: View, detector: str, estimate: Estimate, rng: np.random.Generator
    ) -> Floats:
        """A draw for each of an estimate's samples, given the data of `view`."""
        amplitude = estimate.samples["amplitude"]
        parts = (slice(first, first + _AT_ONCE) for first in range(0, len(amplitude), _AT_ONCE))
        z = np.concatenate(
            [
                self._sampled(view, detector, estimate, rows).conj() @ view.white[detector]
                for rows in parts
            ]
        )
        return rng.vonmises(np.angle(z), np.abs(z) * amplitude) % (2 * np.pi)

    def waveforms(
        self, view: View, detector: str, estimate: Estimate, rng: np.random.Generator
    ) -> Complexes:
        """Those of an estimate's samples."""
        factors = estimate.samples["amplitude"] * np.exp(
            1j * self.phases(view, detector, estimate, rng)
        )
        return self._sampled(view, detector, estimate, slice(None)) * factors[:, None]
