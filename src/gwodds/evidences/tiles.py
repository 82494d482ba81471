"""The bank of time-frequency tiles, for glitches of excess power: triggers, fits and evidences.

The bins of one band are transformed back to a complex time series, whose samples are independent
unit normals in Gaussian noise. A tile is a run of those samples. The tiles form a grid over the
family's prior, so their weighted sum is a Bayes factor whose mean in Gaussian noise is exactly 1.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from gwodds.arrays import Complexes, Floats, Integers
from gwodds.evidences.bursts import TRIGGER_POWER, BurstBank, BurstTriggers, Peak, Tile
from gwodds.evidences.estimate import Estimate, weighted_samples
from gwodds.evidences.tuned.prior_tables import QUANTILES, Tables, ln_density
from gwodds.model.families import Burst
from gwodds.model.families.excess_power import (
    ExcessPower,
    amplitude_of,
    band,
    excess_of,
    ln_bayes_factor,
)
from gwodds.sampling.weights import ln_sum, median
from gwodds.segments.conditioning.chunk import View
from gwodds.segments.segment import Window
from gwodds.segments.whitened import Grid

_STEPS_PER_TILE = 4
"""Tiles of one shape begin this many times within their own duration."""
_NODES = np.linspace(0, 1, 41)
"""Of the integral over a tile's excess variance."""
_LN_NOTHING = -12.0
"""A typical ln B of the tiles that give no trigger, so that B is never 0."""
_SURE_SNR = 12.0
"""Gaussian noise never reaches it."""
_ERROR = 0.02
"""Of the integral over the excess variance. The sum over the tiles is exact."""


class _Shapes(NamedTuple):
    """The templates (rows): the shapes of the tiles, without their times."""

    low: Integers
    size: Integers
    """With `low`, the bins of the band. There are as many samples in its time series."""
    length: Integers
    """The samples in a tile."""
    corner: Floats
    sides: Floats
    """With `corner`, the part of the prior's unit cube that the template stands for."""


class TileBank:
    """The family of excess power on one grid. It has the methods of a `BurstBank`.

    A trigger's `power` is that of its tile, noise included. Glitches whose amplitude is below
    `least_snr` are left out.
    """

    def __init__(self, family: Burst, tables: Tables, grid: Grid, least_snr: float = 0.0) -> None:
        self.family, self._grid = family, grid
        self._quantiles = np.array([tables.quantiles[name] for name in family.shape_parameters])
        self._prior = tables.amplitudes.intrinsic.prior
        self._shapes = shapes = _Shapes(*map(np.array, zip(*self._templates(), strict=True)))
        self.points = shapes.corner + shapes.sides / 2
        self._freedom = 2.0 * shapes.length
        self._steps = np.maximum(shapes.length // _STEPS_PER_TILE, 1)
        self._spacing = grid.duration / shapes.size
        self._ln_weights = np.log(shapes.sides.prod(axis=1) * self._steps * self._spacing)
        self._faintest = excess_of(max(least_snr, self._prior.bottom), self._freedom)
        self._loudest = excess_of(self._prior.top, self._freedom)

    def _nodes(self, axis: int, count: float) -> list[tuple[float, float, float]]:
        """The value, the start and the width of equal parts of one parameter's prior."""
        parts = max(round(count), 1)
        values = np.interp((np.arange(parts) + 0.5) / parts, QUANTILES, self._quantiles[axis])
        return [(value, index / parts, 1 / parts) for index, value in enumerate(values)]

    def _templates(self) -> Iterator[tuple[int, int, int, list[float], list[float]]]:
        """Widths and durations a factor of two apart, and bands that overlap by half."""
        frequencies = self._grid.frequencies[self._grid.in_band]
        ranges = np.log2(self._quantiles[:, -1] / self._quantiles[:, 0])
        for octaves, width_start, width_share in self._nodes(1, ranges[1]):
            for frequency, start, share in self._nodes(0, np.ceil(2 * ranges[0] / octaves)):
                if len(bins := np.flatnonzero(band(frequencies, frequency, octaves))) < 2:
                    continue
                size = min(fft.next_fast_len(len(bins)), len(frequencies))
                low = min(int(bins[0]), len(frequencies) - size)
                # A narrow band cannot tell short durations apart, so they share one template.
                by_length: dict[int, list[float]] = {}
                for duration, first, part in self._nodes(2, ranges[2]):
                    length = int(np.clip(round(duration * size / self._grid.duration), 1, size))
                    by_length.setdefault(length, [first, 0])[1] += part
                for length, (first, part) in by_length.items():
                    yield low, size, length, [start, width_start, first], [share, width_share, part]

    @cached_property
    def _bands(self) -> tuple[Integers, Integers]:
        """The different bands (rows of `size` and `low`), and which of them each template has."""
        bands = np.column_stack([self._shapes.size, self._shapes.low])
        return np.unique(bands, axis=0, return_inverse=True)

    @cached_property
    def _bins(self) -> list[Integers]:
        """Those of the bands (rows) of each size, which are transformed together."""
        sizes, lows = self._bands[0].T
        return [lows[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]

    @cached_property
    def _tiles(self) -> tuple[Integers, Integers, Integers, Floats]:
        """Every tile's template, its two ends in the bands' joined series, and its time."""
        (bands, which), shapes = self._bands, self._shapes
        starts = [
            np.arange(0, size - length + 1, step)
            for size, length, step in zip(shapes.size, shapes.length, self._steps, strict=True)
        ]
        rows, first = np.repeat(np.arange(len(starts)), list(map(len, starts))), np.hstack(starts)
        times = (first + (shapes.length[rows] - 1) / 2) * self._spacing[rows]
        first += (np.cumsum(bands[:, 0]) - bands[:, 0])[which[rows]]
        order = np.argsort(times, kind="stable")
        return rows[order], first[order], (first + shapes.length[rows])[order], times[order]

    def _series(self, view: View, detector: str, low: int, size: int) -> Complexes:
        return fft.ifft(view.white[detector][low : low + size], norm="ortho")

    def triggers(
        self, view: View, detector: str, start: float, end: float, least: float = TRIGGER_POWER
    ) -> BurstTriggers:
        """The tiles centred from `start` up to `end` whose `squared_snr` reaches `least`."""
        white = view.white[detector].astype(np.complex64)
        series = (fft.ifft(white[each], norm="ortho", overwrite_x=True) for each in self._bins)
        powers = ((each.real**2 + each.imag**2).ravel() for each in series)
        running = np.concatenate([[0], *powers], dtype=float).cumsum()
        within = slice(*np.searchsorted(self._tiles[3], [start - view.start, end - view.start]))
        rows, first, last = (each[within] for each in self._tiles[:3])
        power = running[last] - running[first]
        lowest = self._freedom * (1 + excess_of(np.sqrt(least), self._freedom) if least else 0)
        kept = np.flatnonzero(power >= lowest[rows])
        if not len(kept):  # As from a `BurstBank`, there is always a first trigger.
            return BurstTriggers(np.array([start]), np.zeros(1, int), np.zeros(1))
        found = BurstTriggers(view.start + self._tiles[3][within][kept], rows[kept], power[kept])
        return found[np.roll(np.arange(len(kept)), -self.squared_snr(found).argmax())]

    def squared_snr(self, triggers: BurstTriggers) -> Floats:
        """The ρ² of a known waveform that would be as significant."""
        freedom = self._freedom[triggers.template]
        return amplitude_of(np.maximum(triggers.power / freedom - 1, 0), freedom) ** 2

    def _integrand(self, triggers: BurstTriggers) -> tuple[Floats, Floats]:
        """Excess variances around the best of each trigger (rows), and their parts of its B."""
        freedom, power = self._freedom[triggers.template, None], triggers.power[:, None]
        faintest = self._faintest[triggers.template, None]
        # The likelihood is nearly normal in ln(1 + s), with a longer tail towards a large s.
        best, width = np.log(np.maximum(power / freedom, 1 + faintest)), np.sqrt(2 / freedom)
        # No glitch is too loud: for one beyond the prior, the density at the prior's end applies.
        beyond = self.squared_snr(triggers)[:, None] > max(0.9 * self._prior.top, _SURE_SNR) ** 2
        loudest = np.where(beyond, np.inf, np.log1p(self._loudest[triggers.template, None]))
        low = np.maximum(np.minimum(best, loudest) - 5 * width, np.log1p(faintest))
        high = np.maximum(np.minimum(best + 6 * width, loudest), low + 1e-9)
        middles = low + (high - low) * ((_NODES[1:] + _NODES[:-1]) / 2) ** 2
        excess, steps = np.expm1(middles), (high - low) * np.diff(_NODES**2)
        amplitude = amplitude_of(excess, freedom)
        ln_prior = ln_density(self._prior, np.minimum(amplitude, 0.9 * self._prior.top))
        ln_prior += np.log(freedom * excess / (2 * amplitude**2) * steps)
        return excess, ln_bayes_factor(power, freedom, excess) + ln_prior

    def ln_parts(self, triggers: BurstTriggers) -> Floats:
        """Each trigger's part of B times the width of its window."""
        return self._summed(self._integrand(triggers)[1], triggers)

    def _summed(self, ln_values: Floats, triggers: BurstTriggers) -> Floats:
        top = ln_values.max(axis=1)
        ln_sums = top + np.log(np.exp(ln_values - top[:, None]).sum(axis=1))
        return ln_sums + self._ln_weights[triggers.template]

    def climb(self, view: View, detector: str, triggers: BurstTriggers) -> Peak:
        """The best of the `triggers`, with the posterior mean of what its tile holds."""
        powers = self.squared_snr(triggers)
        triggers = triggers[powers > powers.max() - 40]
        ln_parts = self.ln_parts(triggers)
        best = triggers[[int(ln_parts.argmax())]]
        row, time = int(best.template[0]), float(best.time[0])
        excess = max(best.power[0] / self._freedom[row] - 1, self._faintest[row])
        half, low = self._shapes.length[row] * self._spacing[row] / 2, self._shapes.low[row]
        tile = Tile(time - half, time + half, slice(low, low + self._shapes.size[row]), excess)
        white = self._waveform(view, detector, row, time, excess)
        ln_b = ln_sum(ln_parts[np.abs(triggers.time - time) <= half])
        return Peak(time, self.points[row, 0], self.squared_snr(best)[0], white, ln_b, tile)

    def _waveform(
        self,
        view: View,
        detector: str,
        row: int,
        time: float,
        excess: float,
        rng: np.random.Generator | None = None,
    ) -> Complexes:
        """The posterior mean of one tile's glitch; with `rng`, a draw from that posterior."""
        low, size, length = (int(each[row]) for each in self._shapes[:3])
        first = round((time - view.start) / self._spacing[row] - (length - 1) / 2)
        inside, share = np.arange(first, first + length) % size, excess / (1 + excess)
        samples, white = np.zeros(size, complex), np.zeros(len(view.frequencies), complex)
        samples[inside] = share * self._series(view, detector, low, size)[inside]
        if rng:
            samples[inside] += np.sqrt(share) * rng.standard_normal(2 * length).view(complex)
        white[low : low + size] = fft.fft(samples, norm="ortho")
        return white

    def from_triggers(
        self, triggers: BurstTriggers, window: Window, count: int, rng: np.random.Generator
    ) -> Estimate:
        """The sum over the `triggers` in a window, with `count` samples."""
        nothing = BurstTriggers(np.array([window.start]), np.zeros(1, int), np.zeros(1))
        ln_nothing = _LN_NOTHING + np.log(window.end - window.start)
        offered = BurstTriggers.join([triggers, nothing])
        excess, ln_values = self._integrand(offered)
        ln_parts = np.append(self._summed(ln_values[:-1], triggers), ln_nothing)
        picks = weighted_samples(ln_parts, count, rng)
        drawn, excess, ln_values = offered[picks], excess[picks], ln_values[picks]
        chosen = np.argmax(ln_values + rng.gumbel(size=ln_values.shape), axis=1)
        rows = drawn.template
        points = self._shapes.corner[rows] + self._shapes.sides[rows] * rng.random((count, 3))
        columns = zip(self.family.shape_parameters, points.T, self._quantiles, strict=True)
        samples = {name: np.interp(each, QUANTILES, values) for name, each, values in columns}
        amplitude = amplitude_of(excess[np.arange(count), chosen], self._freedom[rows])
        samples |= {"amplitude": np.minimum(amplitude, self._prior.top), "geocent_time": drawn.time}
        snr = median(self.squared_snr(drawn)) ** 0.5
        return Estimate(ln_sum(ln_parts), _ERROR, snr, samples)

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
        """With `counts[1]` samples. The sum is cheap, so it needs no draws and is always made."""
        triggers = self.triggers(view, detector, window.start, window.end, least)
        powers = self.squared_snr(triggers)
        return self.from_triggers(triggers[powers > powers[0] - 60], window, counts[1], rng)

    def waveforms(
        self, view: View, detector: str, estimate: Estimate, rng: np.random.Generator
    ) -> Complexes:
        """A draw of the glitch for each of an estimate's samples."""
        samples, shapes = estimate.samples, self._shapes
        columns = zip(self.family.shape_parameters, self._quantiles, strict=True)
        points = np.column_stack([np.interp(samples[k], each, QUANTILES) for k, each in columns])
        outside = np.abs(points[:, None] - self.points) / shapes.sides
        rows = outside.max(axis=2).argmin(axis=1)
        excesses = excess_of(samples["amplitude"], self._freedom[rows])
        draws = zip(rows.tolist(), samples["geocent_time"], excesses, strict=True)
        return np.array([self._waveform(view, detector, *each, rng) for each in draws])


GlitchBank = BurstBank | TileBank


def glitch_bank(
    family: Burst, tables: Tables, grid: Grid, least_snr: float = 0.0, **options: Any
) -> GlitchBank:
    """The bank of a family that is no binary. The arguments are those of `BurstBank`."""
    if isinstance(family, ExcessPower):
        return TileBank(family, tables, grid, least_snr)
    return BurstBank(family, tables, grid, least_snr, **options)
