"""The banks of templates, for binaries and for each other family of glitches.

The binaries' bank favours those that the published population would show, and the weights of its
draws undo that. So the population decides only where the effort goes, and any other can be put in
its place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.filtering import fft_kernels
from gwodds.evidences.filtering.spectra import in_vectors
from gwodds.evidences.tiles import GlitchBank, TileBank, glitch_bank
from gwodds.evidences.tuned.kernels.amplitude import integrate_amplitudes
from gwodds.evidences.tuned.placement import place_bank, reference_noise, representatives
from gwodds.evidences.tuned.prior_tables import (
    QUANTILES,
    PlacedBank,
    Tables,
    floored_table,
    read_tables,
    share_above,
)
from gwodds.evidences.tuned.samplers.cells import Cells
from gwodds.evidences.tuned.templates import Nodes, Templates, TemplateSpace, template_space
from gwodds.model.families import BINARY, Burst, glitch_family, is_binary
from gwodds.model.families.binary import DEFAULT_APPROXIMANT, Binary
from gwodds.model.hypotheses import SIGNAL
from gwodds.model.mergers import LEAST_SNR, ln_merger_density
from gwodds.sampling.weights import heaviest_rows, normalised
from gwodds.search.blocks import LEAD
from gwodds.search.constants import COARSE_MISMATCH, FINE_SHARE, LEAST_IN_ONE_DETECTOR, LONG_SHARE
from gwodds.segments.conditioning.chunk import View
from gwodds.segments.whitened import Grid

_SLOPE = 0.45
"""The rise of ln L with ρ² near the threshold: a half, less the narrowing of the peak."""
_NARROWING = 0.9
"""A wider band narrows the peak in time, and in the delay between detectors. At a given ρ², B falls
as this power of the bandwidth. The value is fitted to the evidences of simulated noise."""
_HEDGE = 0.15
"""The share of draws that ignore the population, and serve binary-shaped glitches too."""
_RESPONSES = (0.1, 0.3, 0.5, 0.7)
"""Antenna responses at which a merger's distance is tried, to see how many would be visible."""
_SHORT = 0.2
"""A template is short if the spread of its power in time is below so many seconds."""
_NOTABLE_POWER = 44.0
"""The network ρ² from which a coarse template's neighbours are scored one by one."""
_NETWORK_GAIN = np.sqrt(2)


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Templates as the filter takes them: their amplitudes and phases in SIMD vectors."""

    nodes: Nodes
    count: int
    amplitudes: Floats
    cycles: Floats

    @staticmethod
    def of(nodes: Nodes, templates: Templates) -> "FilterBank":
        shapes = in_vectors(templates.amplitude), in_vectors(templates.cycles)
        return FilterBank(nodes, len(templates), *shapes)


def _expected_mergers(tables: Tables, space: TemplateSpace, pool: Floats, sigma: Floats) -> Floats:
    """The visible mergers at each point of a `pool` over the prior's density there, on any scale.

    `sigma` is each waveform's SNR at 1 Mpc in one detector.
    """
    samples = dict(zip(space.family.shape_parameters, space.parameters(pool).T, strict=True))
    ln_prior = np.zeros(len(pool))
    for name, values in samples.items():
        quantiles = tables.quantiles[name][::16]
        if quantiles[0] < quantiles[-1]:
            slopes = np.diff(QUANTILES[::16]) / np.maximum(np.diff(quantiles), 1e-12)
            ln_prior += np.log(slopes[np.searchsorted(quantiles[1:-1], values)])
    responses, expected = tables.amplitudes.orientations[0], np.zeros(len(pool))
    for response in _RESPONSES:
        distance = np.maximum(response * _NETWORK_GAIN * sigma / LEAST_SNR, 1.0)
        ln_density = ln_merger_density(samples | {"luminosity_distance": distance})
        expected += np.exp(ln_density - ln_prior) * sigma * np.mean(responses > response)
    return expected


def _place_for_mergers(tables: Tables, space: TemplateSpace) -> PlacedBank:
    """A bank that is finest where the published population has its visible mergers."""

    def expected(pool: Floats, sigma: Floats) -> Floats:
        return _expected_mergers(tables, space, pool, sigma) * np.exp(space.ln_prior(pool))

    return place_bank(space, expected=expected)


class BinaryBank:
    """Binaries under one prior, on one grid."""

    def __init__(self, tables: Tables, approximant: str, grid: Grid) -> None:
        self.tables, self.approximant, self._grid = tables, approximant, grid
        self.space = template_space(Binary(approximant), tables, grid.frequencies[grid.in_band])
        self.cells = Cells(self.space, tables.bank or place_bank(self.space))
        self.amplitudes = tables.amplitudes
        if tables.floored:
            intrinsic, observed = tables.floored
            self.amplitudes = replace(tables.amplitudes, intrinsic=intrinsic, observed=observed)
        weights = self.space.node_weights(reference_noise().at(self.space.band))
        power = self.cells.templates.amplitude**2 * weights
        sigma, bank = np.sqrt(power.sum(axis=1)), self.cells.bank
        self.ln_visible = self._ln_visible_share(_NETWORK_GAIN * sigma)
        expected = _expected_mergers(tables, self.space, bank.pool, sigma[bank.cells])
        expected /= expected @ normalised(self.cells.ln_prior) + 1e-300
        self.cells.emphasise(np.log((1 - _HEDGE) * expected + _HEDGE))
        self.ln_favour = self.cells.ln_emphasis - self.ln_visible[self.cells.bank.cells]
        frequencies, shares = self.space.nodes.frequencies, power / power.sum(axis=1, keepdims=True)
        bandwidth = np.sqrt(shares @ frequencies**2 - (shares @ frequencies) ** 2)
        self._ln_sharpness = -_NARROWING * np.log(bandwidth / np.median(bandwidth))

    def __len__(self) -> int:
        return len(self.cells.bank)

    def _ln_visible_share(self, sigma: Floats) -> Floats:
        prior = self.tables.amplitudes.observed.prior
        return np.log(share_above(prior, LEAST_SNR / np.maximum(sigma, 1e-30)) + 1e-12)

    @cached_property
    def _shortened(self) -> Templates:
        """The templates without what a block lacks."""
        templates, before = self.cells.templates, self._power_in_time[1] / self._grid.duration
        fade = np.minimum.accumulate(np.clip(10 * (1 - before / LEAD) + 1, 0, 1)[:, ::-1], axis=1)
        return replace(templates, amplitude=templates.amplitude * fade[:, ::-1])

    @cached_property
    def _own_weights(self) -> Floats:
        return self.cells.masses * np.exp(self._ln_sharpness)

    @cached_property
    def _coarse_rows(self) -> tuple[Integers, Integers]:
        """The templates that the scan filters, and which of those stands for each template."""
        order, found = np.argsort(-self._own_weights, kind="stable"), np.arange(len(self))
        found[order] = order[representatives(self._shortened[order], self.space, COARSE_MISMATCH)]
        weighty = heaviest_rows(self._own_weights, FINE_SHARE)
        found[weighty] = weighty
        return np.unique(found, return_inverse=True)

    def around(self, coarse: Integers) -> tuple[Integers, FilterBank]:
        """The templates that some `coarse` ones stand for, and their rows."""
        rows = np.flatnonzero(np.isin(self._coarse_rows[1], coarse))
        return rows, FilterBank.of(self.space.nodes, self._shortened[rows])

    @cached_property
    def coarse(self) -> FilterBank:
        """The templates that the scan filters. Some stand for their neighbours too."""
        return FilterBank.of(self.space.nodes, self._shortened[self._coarse_rows[0]])

    def ln_scores(self, powers: Floats) -> Floats:
        """Each template's rough ln L, up to a constant, from the `coarse` ones' ρ² in a window."""
        return _SLOPE * powers[self._coarse_rows[1]] + self._ln_sharpness

    def needs_fine_scores(self, ln_scores: Floats) -> bool:
        """Whether a notable peak lies among the templates that were not filtered themselves."""
        filtered, standing = self._coarse_rows
        skipped = filtered[standing] != np.arange(len(self))
        best = np.max((ln_scores - self._ln_sharpness)[skipped], initial=0) / _SLOPE
        return bool(best > _NOTABLE_POWER and self.cells.chances(ln_scores)[skipped].sum() > 0.1)

    def fits_short_view(self, ln_scores: Floats) -> bool:
        """Whether the templates that would not fit in `Chunk.short_view` matter little there."""
        parts = self.cells.masses * np.exp(ln_scores - ln_scores.max())
        return bool(parts @ self._is_long < LONG_SHARE * parts.sum())

    @cached_property
    def _is_long(self) -> Floats:
        """1 for each template that has over a hundredth of its power before a short view."""
        shares, before = self._power_in_time
        return 1.0 * (np.sum(shares * (before > self._grid.duration / 2 - 3), axis=1) > 0.01)

    def nodes_for(self, view: View) -> Nodes:
        """Where the frequencies of a view, or of a short one, lie among the templates' own."""
        return self.space.nodes if view.grid.duration == self._grid.duration else self._short_nodes

    @cached_property
    def _short_nodes(self) -> Nodes:
        nodes, kept = self.space.nodes, self._grid.halved_bins
        return Nodes(nodes.frequencies, nodes.first[kept], nodes.weights[kept])

    @cached_property
    def weights(self) -> Floats:
        """Of each `coarse` template in the ranking statistic."""
        return np.bincount(self._coarse_rows[1], self._own_weights).astype(np.float32)

    def factors(self, powers: Floats) -> Floats:
        """What one detector's ρ² multiplies each template's part of the ranking statistic by."""
        return np.exp(np.minimum(np.float32(_SLOPE) * powers, np.float32(40)))

    def statistic(self, powers: Floats) -> Floats:
        """The ranking statistic of each bin (rows), from the ρ² of each template in it."""
        weights = self.weights
        parts = np.array_split(powers, len(powers) // 16 + 1)  # Each stays in the cache.
        scaled = (np.minimum(np.float32(_SLOPE) * each, np.float32(80)) for each in parts)
        return np.concatenate([np.exp(each, out=each) @ weights for each in scaled]).astype(float)

    @cached_property
    def _power_in_time(self) -> tuple[Floats, Floats]:
        """Each template's (rows) share of power at each node, and the seconds left there."""
        templates, frequencies = self.cells.templates, self.space.nodes.frequencies
        weights = self.space.node_weights(reference_noise().at(self.space.band))
        power = templates.amplitude**2 * weights
        before = np.gradient(templates.cycles, frequencies, axis=1)
        return power / power.sum(axis=1, keepdims=True), before

    @cached_property
    def short(self) -> Integers:
        """The templates of which one glitch fit can take the whole."""
        shares, times = self._power_in_time
        spread = np.sum(shares * times**2, axis=1) - np.sum(shares * times, axis=1) ** 2
        return np.flatnonzero(spread < _SHORT**2)

    def ln_normalisation(self, view: View) -> float:
        """What `Estimate.ln_b_population` is divided by, for the noise of this view."""
        inverse = sum(each**2 for each in view.whitening.values()) * self._grid.duration / 4
        weights = self.space.node_weights(1 / np.maximum(inverse, 1e-300))
        sigma = np.sqrt(self.cells.templates.amplitude**2 @ weights)
        return float(
            np.log(self.cells.masses @ np.exp(self._ln_visible_share(sigma) - self.ln_visible))
        )


@dataclass(frozen=True, eq=False)
class Banks:
    """The waveforms of every hypothesis."""

    signals: BinaryBank
    glitches: BinaryBank
    """The binary-shaped ones. If their prior is the signals', this is the same object."""
    bursts: Sequence[GlitchBank]

    @property
    def has_tiles(self) -> bool:
        """Only the contexts of gwodds 0.2 lack them, and the hypothesis of a common cause too."""
        return any(isinstance(each, TileBank) for each in self.bursts)


_binary_bank = lru_cache(maxsize=2)(BinaryBank)
_read_tables = lru_cache(maxsize=8)(read_tables)
"""A scan and the isolation of a segment share them."""


def make_banks(
    tables: Mapping[str, Tables], approximant: str, grid: Grid, *, scan: bool = True
) -> Banks:
    """From each family's tables. Only a `scan` leaves out what is too faint to count."""
    signal, binary = tables[SIGNAL.family], tables[BINARY.key]
    signals = _binary_bank(signal, approximant, grid)
    alike = all(np.array_equal(binary.quantiles[k], each) for k, each in signal.quantiles.items())
    ours, theirs = (each.amplitudes.intrinsic.prior for each in (signal, binary))
    alike = alike and ours[:2] == theirs[:2] and np.array_equal(ours.above, theirs.above)
    families = (glitch_family(key) for key in tables if key != SIGNAL.family)
    bursts = [
        glitch_bank(family, tables[family.key], grid, LEAST_SNR * scan, in_bands=True)
        for family in families
        if isinstance(family, Burst)
    ]
    return Banks(signals, signals if alike else _binary_bank(binary, approximant, grid), bursts)


@lru_cache(maxsize=2)
def load_banks(
    tables: tuple[tuple[str, Path], ...], approximant: str, grid: Grid, scan: bool
) -> Banks:
    """From the file of each family's tables."""
    return make_banks({k: _read_tables(path) for k, path in tables}, approximant, grid, scan=scan)


def with_bank(family: str, grid: Grid, tables: Tables) -> Tables:
    """A family's tables with what a scan needs besides, and the scan's kernels compiled."""
    fft_kernels.compile_kernels()
    if not is_binary(family):
        integrate_amplitudes(tables.amplitudes.intrinsic.prior, np.ones(1), 1.0)
        return tables
    space = template_space(Binary(DEFAULT_APPROXIMANT), tables, grid.frequencies[grid.in_band])
    if "a_1" in tables.quantiles:  # A precessing prior is only ever that of candidates.
        return replace(tables, bank=place_bank(space))
    intrinsic, observed = tables.amplitudes.intrinsic.prior, tables.amplitudes.observed.prior
    floored = floored_table(intrinsic, LEAST_SNR), floored_table(observed, LEAST_IN_ONE_DETECTOR)
    return replace(tables, bank=_place_for_mergers(tables, space), floored=floored)
