"""What a context has taught about its glitches, and the factors that this puts on a window."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.model.hypotheses import SIGNAL
from gwodds.population.glitches.histogram import Histogram, HistogramAxis
from gwodds.population.glitches.local_rates import LocalRate
from gwodds.population.windows.gathered import Windows

_NEGLIGIBLE_COUNT = 1e-3


@dataclass(frozen=True, eq=False)
class Learnt:
    """The state of the iteration. Mappings are by glitch hypothesis."""

    point: Floats
    covariance: Floats
    probabilities: Mapping[str, Floats]
    """That each row holds it."""
    ratios: Mapping[str, Floats]
    """Of its histogram, at which the probabilities were found."""
    fractions: Mapping[str, Floats]
    shapes: Mapping[str, Floats]
    """Of its local rate."""
    tallies: Mapping[str, Floats]
    """As in `RareRates`, by the name of the rate."""
    mean_fractions: Mapping[str, Floats]
    """As in `Unconfirmed`, of the binary-shaped glitches that have unconfirmed windows."""

    def for_rows(self, own_times: Floats, times: Floats) -> "Learnt | None":
        """A start for the rows at some `times`, unless most of the two sets of rows differ.

        `own_times` begin with those of this state's rows. A new row starts without any glitch.
        """
        count = len(next(iter(self.probabilities.values())))
        _, old, new = np.intersect1d(own_times[:count], times, return_indices=True)
        if 2 * len(new) <= max(count, len(times)):
            return None
        found = {name: np.zeros(len(times), np.float32) for name in self.probabilities}
        for name, each in found.items():
            each[new] = self.probabilities[name][old]
        return replace(self, probabilities=found)


@dataclass(frozen=True, eq=False)
class Glitches:
    """What the context says of one family in one detector."""

    histogram: Histogram
    cells: Integers
    earlier: Floats
    """The histogram's ratios, which weight each row's samples."""
    rate: LocalRate
    shapes: Floats

    def own(self, rows: Integers | slice) -> Floats:
        """The glitches that each sample (columns) of some rows stands for."""
        weights = self.earlier.astype(np.float32)[self.cells[rows]]
        weights *= (self.rate.counts[rows] / weights.sum(axis=1))[:, None]
        return weights

    def counts(self, rows: Integers | slice) -> Floats:
        """The glitches of some rows in each cell."""
        found = np.bincount(self.cells[rows].ravel(), self.own(rows).ravel(), len(self.earlier))
        return found.astype(float)

    @cached_property
    def all_counts(self) -> Floats:
        return self.counts(self._holding)

    @cached_property
    def _holding(self) -> Integers:
        """The rows that hold all but a negligible part of the glitches."""
        counts = self.rate.counts
        return np.flatnonzero(counts > _NEGLIGIBLE_COUNT * counts.sum() / max(len(counts), 1))

    @cached_property
    def ratios(self) -> Floats:
        return self.histogram.ratios(self.all_counts)

    def left_out(self) -> Floats:
        """The histogram's ratio at each sample, given the other rows."""
        found, rows = self.ratios.astype(np.float32)[self.cells], self._holding
        found[rows] = self.histogram.ratios_left_out(
            self.all_counts, self.cells[rows], self.own(rows)
        )
        return found

    def ratios_without(self, cells: Integers, shared: Sequence[Integers]) -> Floats:
        """The ratio at the `cells` of some windows (rows), each without its `shared` rows."""
        found = self.ratios[cells]
        for window, rows in enumerate(shared):
            if self.rate.counts[rows].sum() > _NEGLIGIBLE_COUNT:
                others = np.maximum(self.all_counts - self.counts(rows), 0)
                found[window] = self.histogram.ratios(others)[cells[window]]
        return found

    def place(self, axis: HistogramAxis, bins: int, cells: Integers) -> Floats:
        """In bins along an axis, the posterior of any windows whose samples lie in `cells`."""
        return _binned(axis, bins, cells, self.ratios[cells])

    def placed(self, axis: HistogramAxis, bins: int) -> tuple[Floats, Floats]:
        """In bins along an axis: each row's posterior given the others, and the population."""
        everywhere = axis.index(np.arange(len(self.ratios))) // (len(axis.masses) // bins)
        population = np.bincount(everywhere, self.histogram.masses * self.ratios)
        return _binned(axis, bins, self.cells, self.left_out()), population.astype(float)

    def local_factors(self, times: Floats) -> Floats:
        return self.rate.factors(self.rate.timeline.around(times), self.shapes)


def _binned(axis: HistogramAxis, bins: int, cells: Integers, weights: Floats) -> Floats:
    rows, each_row = np.zeros((len(weights), bins)), np.arange(len(weights))
    for column, weight in zip(cells.T, weights.T, strict=True):
        rows[each_row, axis.index(column) // (len(axis.masses) // bins)] += weight
    return rows / rows.sum(axis=1, keepdims=True)


def with_factors(
    windows: Windows,
    volume: float,
    ratios: Iterable[tuple[str, Floats]],
    local: Mapping[str, Floats],
    own_share: Floats | float = 1.0,
) -> Windows:
    """Gathered windows, given the signals' `volume` and the histograms' ratios at their cells.

    The rest of the windows that a rarely drawn row stands for lie at any time and have any shape,
    so they take the mean factor of all such rows. With its own, one that fell in an episode would
    add dozens of glitches like itself.
    """
    ln_factors, errors = dict(windows.ln_factors), dict(windows.factor_errors)
    ln_factors[SIGNAL.name] = ln_factors[SIGNAL.name] - np.log(volume)
    for name, each in ratios:
        mean = each.mean(axis=1, dtype=float)
        factor = mean * local[name]
        if np.any(rare := np.less(own_share, 1)):
            factor = own_share * factor + (1 - own_share) * factor[rare].mean()
        ln_factors[name] = ln_factors[name] + np.log(factor)
        spread = np.einsum("rk,rk->r", each, each, dtype=float) / each.shape[1] / mean**2 - 1
        errors[name] = np.sqrt(errors[name] ** 2 + np.abs(spread) / each.shape[1], dtype=np.float32)
    overlaps = {
        name: replace(each, ln_factor=each.ln_factor - np.log(volume))
        for name, each in windows.overlaps.items()
    }
    return replace(windows, ln_factors=ln_factors, factor_errors=errors, overlaps=overlaps)
