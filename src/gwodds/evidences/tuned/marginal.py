"""The likelihood of a template in a window, integrated over all its other parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.kernels import network, single
from gwodds.evidences.kernels.times import Series
from gwodds.evidences.tuned import geometry
from gwodds.evidences.tuned.laws import Amplitudes
from gwodds.evidences.tuned.matched_filter import MatchedFilter
from gwodds.evidences.tuned.templates import TemplateSpace
from gwodds.evidences.tuned.trials import Scores, Trials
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

    def chunks(self, trials: Trials) -> Iterator[tuple[slice, Series]]:
        """The matched filter of `trials`, some rows at a time."""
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
        z, norm, bandwidth, interpolators = zip(*(s for _, s in self.chunks(trials)), strict=True)
        joined = np.concatenate(z), np.concatenate(norm), np.concatenate(bandwidth)
        return replace(trials, series=Series(*joined, interpolators[0]))

    def integrate_network(
        self, series: Series, window: int, trials: Trials, repeats: Integers, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """The trials' scores in one window, and `repeats` samples of each."""
        tables = self.amplitudes.intrinsic, self.amplitudes.observed
        sites = geometry.network(self.detectors, self.filter.spacing)
        guides = trials.guides
        if guides is None:
            guides = np.tile([0.0, 1.0], (*sites.frames.shape[:3], 1))
        return network.integrate(
            series, tables, sites, self.spans[window], guides, trials.shifts, trials.directions,
            repeats, uniform,
        )  # fmt: skip

    def score_windows(self, trials: Trials, windows: Sequence[int]) -> list[Scores]:
        """Score the windows with these indices from one pass of the filter."""
        found = np.zeros((len(windows), 3, len(trials.templates)))
        table, zeniths = self.amplitudes.observed, self.amplitudes.zeniths
        none = np.zeros(len(trials.templates), int), np.empty(0)
        for rows, series in self.chunks(trials):
            for scores, window in zip(found, windows, strict=True):
                if self.exact:
                    scores[::2, rows] = single.integrate(series, table, zeniths, self.spans[window])
                else:
                    scores[:, rows] = self.integrate_network(series, window, trials[rows], *none)[0]
        return [Scores(*each) for each in found]

    def score(self, trials: Trials) -> Scores:
        """Score the only window."""
        return self.score_windows(trials, [0])[0]
