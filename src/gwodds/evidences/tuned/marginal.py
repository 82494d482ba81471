"""The likelihood of a template in a window, integrated over all its other parameters."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.evidences.tuned import geometry
from gwodds.evidences.tuned.kernels import network, polarisation, single
from gwodds.evidences.tuned.kernels.times import Series
from gwodds.evidences.tuned.matched_filter import MatchedFilter
from gwodds.evidences.tuned.prior_tables import Amplitudes
from gwodds.evidences.tuned.template_batch import Scores, TemplateBatch
from gwodds.evidences.tuned.templates import Nodes, Templates, TemplateSpace
from gwodds.segments.segment import Window

if TYPE_CHECKING:
    from gwodds.segments.conditioning.chunk import View

_CHUNK = 128  # templates whose series stay in the processor's cache


class Filter(Protocol):
    """A matched filter of some detectors' data, around some adjacent windows."""

    @property
    def spacing(self) -> float:
        """Seconds between the samples of z."""

    @property
    def node_weights(self) -> Floats:
        """The network's inverse noise from each of the templates' frequencies to the next."""

    def __call__(self, templates: Templates) -> Series:
        """Each template's z(t) and norm in each detector."""

    def in_samples(self, window: Window) -> tuple[float, float, float]:
        """A window's start and end, and the Earth's radius, in samples of z."""

    def gps(self, samples: Floats) -> Floats:
        """The times of these samples of z."""


class MarginalLikelihood:
    """The tuned likelihood of adjacent `windows`, in the given `detectors`.

    It sees the data only through `filter_for(windows)`, which it also calls for single windows.
    """

    def __init__(
        self,
        filter_for: Callable[[Sequence[Window]], Filter],
        detectors: tuple[str, ...],
        windows: Sequence[Window],
        space: TemplateSpace,
        amplitudes: Amplitudes,
    ) -> None:
        self.space, self.windows, self.detectors = space, windows, detectors
        self.filter = filter_for(windows)
        self.exact = len(detectors) == 1
        """One detector's likelihood does not depend on a template's shift."""
        self._filter_for, self.amplitudes = filter_for, amplitudes
        self.spans = [self.filter.in_samples(window) for window in windows]

    @property
    def node_weights(self) -> Floats:
        return self.filter.node_weights

    def for_window(self, window: Window) -> "MarginalLikelihood":
        if len(self.windows) == 1:
            return self
        arguments = self._filter_for, self.detectors, [window], self.space, self.amplitudes
        return MarginalLikelihood(*arguments)

    def on(self, space: TemplateSpace) -> "MarginalLikelihood":
        """The same likelihood on a part of its space."""
        part = copy(self)
        part.space = space
        return part

    def chunks(self, batch: TemplateBatch) -> Iterator[tuple[slice, Series]]:
        """The matched filter of `batch`, some rows at a time."""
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
        """The same batch with its matched filter, which scoring and drawing then share."""
        z, norm, bandwidth, interpolators = zip(*(s for _, s in self.chunks(batch)), strict=True)
        joined = np.concatenate(z), np.concatenate(norm), np.concatenate(bandwidth)
        return replace(batch, series=Series(*joined, interpolators[0]))

    def integrate_network(
        self, series: Series, window: int, batch: TemplateBatch, repeats: Integers, uniform: Floats
    ) -> tuple[Floats, Floats]:
        """The templates' scores in one window, and `repeats` samples of each."""
        tables = self.amplitudes.intrinsic, self.amplitudes.observed
        sites = geometry.network(self.detectors, self.filter.spacing)
        guides = batch.guides
        if guides is None:
            guides = np.tile([0.0, 1.0], (*sites.baseline_axes.shape[:3], 1))
        return network.integrate(
            series, tables, sites, self.spans[window], guides, batch.shifts, batch.directions,
            repeats, uniform,
        )  # fmt: skip

    def network_draws(
        self, batch: TemplateBatch, repeats: Integers, rng: np.random.Generator
    ) -> Floats:
        """`repeats` samples of time, sky and polarisation for each template, in the only window."""
        parts = [
            self.integrate_network(
                series, 0, batch[rows], repeats[rows], rng.random(repeats[rows].sum())
            )
            for rows, series in self.chunks(batch)
        ]
        return np.concatenate([part[1] for part in parts])

    def sky_guides(self, batch: TemplateBatch, rng: np.random.Generator) -> Floats:
        """Guides that steer later batches to the part of the sky that this one favours."""
        draws = self.network_draws(batch, np.full(len(batch.templates), 64), rng)
        sky = draws[draws[:, polarisation.NORM] > 0, polarisation.SKY : polarisation.SKY + 3]
        return geometry.ring_guides(geometry.network(self.detectors, self.filter.spacing), sky)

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


def view_likelihood(
    view: "View",
    window: Window,
    space: TemplateSpace,
    amplitudes: Amplitudes,
    nodes: Nodes | None = None,
) -> MarginalLikelihood:
    """That of one window, in all the detectors of some whitened data.

    `nodes` are needed if the view does not have the frequencies of `space`.
    """
    names = tuple(view.white)
    matched = MatchedFilter(view.segment(window), names, [window], nodes or space.nodes)
    return MarginalLikelihood(lambda _: matched, names, [window], space, amplitudes)
