"""The likelihood of a template in a window, integrated over all its other parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.tuned import geometry
from gwodds.evidences.tuned.kernels import network, single
from gwodds.evidences.tuned.kernels.times import Series
from gwodds.evidences.tuned.matched_filter import MatchedFilter
from gwodds.evidences.tuned.prior_tables import Amplitudes
from gwodds.evidences.tuned.template_batch import Scores, TemplateBatch
from gwodds.evidences.tuned.templates import TemplateSpace
from gwodds.segments.segment import Segment, Window

_CHUNK = 128  # templates whose series stay in the processor's cache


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
        self._segment, self.amplitudes = segment, amplitudes
        self.spans = [self.filter.in_samples(window) for window in windows]

    def for_window(self, window: Window) -> "MarginalLikelihood":
        if len(self.windows) == 1:
            return self
        arguments = self._segment, self.detectors, [window], self.space, self.amplitudes
        return MarginalLikelihood(*arguments)

    def chunks(self, batch: TemplateBatch) -> Iterator[tuple[slice, Series]]:
        """The matched filter of `trials`, some rows at a time."""
        if batch.series:
            yield slice(None), batch.series
            return
        for first in range(0, len(batch.templates), _CHUNK):
            rows = slice(first, first + _CHUNK)
            series = self.filter(batch.templates[rows])
            if not self.space.family.oriented:
                series.norm[:] = 1
            yield rows, series

    def filtered(self, batch: TemplateBatch) -> TemplateBatch:
        """The same trials with their matched filter, which scoring and drawing then share."""
        z, norm, bandwidth, interpolators = zip(*(s for _, s in self.chunks(batch)), strict=True)
        joined = np.concatenate(z), np.concatenate(norm), np.concatenate(bandwidth)
        return replace(batch, series=Series(*joined, interpolators[0]))

    def integrate_network(
        self, series: Series, window: int, batch: TemplateBatch, repeats: Integers, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """The trials' scores in one window, and `repeats` samples of each."""
        tables = self.amplitudes.intrinsic, self.amplitudes.observed
        sites = geometry.network(self.detectors, self.filter.spacing)
        guides = batch.guides
        if guides is None:
            guides = np.tile([0.0, 1.0], (*sites.baseline_axes.shape[:3], 1))
        return network.integrate(
            series, tables, sites, self.spans[window], guides, batch.shifts, batch.directions,
            repeats, uniform,
        )  # fmt: skip

    def score_windows(self, batch: TemplateBatch, windows: Sequence[int]) -> list[Scores]:
        """Score the windows with these indices from one pass of the filter."""
        found = np.zeros((len(windows), 3, len(batch.templates)))
        table, zeniths = self.amplitudes.observed, self.amplitudes.zeniths
        none = np.zeros(len(batch.templates), int), np.empty(0)
        for rows, series in self.chunks(batch):
            for scores, window in zip(found, windows, strict=True):
                if self.exact:
                    scores[::2, rows] = single.integrate(series, table, zeniths, self.spans[window])
                else:
                    scores[:, rows] = self.integrate_network(series, window, batch[rows], *none)[0]
        return [Scores(*each) for each in found]

    def score(self, batch: TemplateBatch) -> Scores:
        """Score the only window."""
        return self.score_windows(batch, [0])[0]
