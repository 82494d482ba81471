"""Slide a chunk's detectors against each other, and score the coincidences that chance makes.

Each detector is filtered once. The ranking statistic of a slid pair of times is a sum over the
templates of a product of the two detectors' factors, so one matrix product ranks every slide. A
sample of the best is then scored as the scan would score it, and weighted to stand for them all.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import ndimage

from gwodds.arrays import Booleans, Floats, Integers
from gwodds.evidences.bursts import BurstTriggers
from gwodds.model.families import BINARY
from gwodds.search.bank import Banks
from gwodds.search.bank_filter import filter_one_detector
from gwodds.search.blocks import BIN, LEAD
from gwodds.search.cluster_scoring import ClusterScoring, Row, ScanSettings, as_table
from gwodds.search.clustering import Cluster
from gwodds.search.constants import LN_GLITCH_RATE, LN_RARE_SHAPE, LN_REAL_SIGNAL_RATE
from gwodds.search.rescan_file import Rescan
from gwodds.search.scan import score_loud_clusters
from gwodds.search.scan_file import JOINED
from gwodds.search.subtraction import GlitchFit, total
from gwodds.search.triggers import Triggers
from gwodds.segments.conditioning.chunk import Chunk
from gwodds.segments.segment import Window

_SENSITIVE = 0.45
"""Slid times are ranked by the detectors that have this share of the best one's range."""
_STEPS, _LEAST_LAG = (16, 8, 4), 16
"""In bins: the spacings of the lags, of which the widest that offers enough is used."""
_VETO = 0.5
"""Seconds on each side of a subtracted signal that are not slid."""
_SCORED_PER_HOUR, _LEAST_SCORED = 30, 60
"""The windows that are scored in a slid hour, and in a chunk however few its slides."""
_LEAST_CHANCE = 1 / 500
"""A window whose chance of being scored would be lower is too quiet to matter."""
_MOST_OF_A_TRIGGER = 4
"""About so many slides of one loud trigger are scored."""
_JOINED_BINS = round(JOINED / BIN) // 2
_LEAST_LN_B = 1.0
"""Integrated over time in seconds. Noise exceeds it about once a minute."""


def search_slides(
    banks: Banks, chunk: Chunk, span: Window, settings: ScanSettings, count: int
) -> Rescan:
    """Up to `count` slides, which wrap round at the ends of `span`."""
    grid, rows, lags = chunk.grid, [], []
    view, seconds = chunk.view(span.start - grid.duration / 2, span.start), 0.0
    ranges = {name: np.sqrt(view.inspiral_power(name).sum()) for name in chunk.detectors}
    order = sorted(ranges, key=ranges.__getitem__, reverse=True)
    ranking = [name for name in order if ranges[name] >= _SENSITIVE * ranges[order[0]]]
    if ranking[1:] and (found := _shifts(round((span.end - span.start) / BIN), count, len(order))):
        loud = score_loud_clusters(banks, chunk, span, settings)
        slides = _Slides.of(loud.scoring, span, order, ranking, *found)
        statistic, live = slides.ranked(loud.signals)
        seconds = float(live.sum() * BIN)
        budget = max(_SCORED_PER_HOUR * seconds / 3600, _LEAST_SCORED)
        places = [slides.places(name) for name in ranking]
        for slide, place, chance in _sample(statistic * live, places, budget, loud.scoring.rng):
            for row in slides.scored(slide, place):
                rows.append(row._replace(sampling_weight=1 / chance))
                lags.append(slides.lags(slide, place))
    times = {
        name: np.array([row.time + each[name] for row, each in zip(rows, lags, strict=True)])
        for name in chunk.detectors
    }
    table = as_table(rows, [f"{span.name}-{index}" for index in range(len(rows))])
    return Rescan(span.name, chunk.detectors, table, times, slid_seconds=seconds)


def _shifts(bins: int, count: int, detectors: int) -> tuple[Integers, int] | None:
    """The bins by which each slide moves the second detector, and the step between possible ones.

    The third detector moves twice as far, and so on. No two may come near their true alignment.
    """
    for step in _STEPS:
        shifts = np.arange(step, bins, step)
        lags = shifts[:, None] * np.arange(1, detectors) % bins
        shifts = shifts[np.minimum(lags, bins - lags).min(axis=1) >= _LEAST_LAG]
        if len(shifts) >= count:
            return shifts[np.linspace(0, len(shifts), count, endpoint=False).astype(int)], step
    return (shifts, step) if len(shifts) else None


def _sample(
    statistic: Floats, places: Sequence[Integers], budget: float, rng: np.random.Generator
) -> Iterator[tuple[int, int, float]]:
    """The slide, place and chance of some peaks, each drawn in proportion to its height.

    In Gaussian noise they are about `budget`, since the number above a height falls in proportion
    to it. `places` are each ranking detector's own. One loud trigger makes a peak in every slide,
    and only the highest few of those are sure to be drawn.
    """
    sure = np.quantile(statistic, 0.95) * statistic.size / budget / 4
    is_peak = statistic == ndimage.maximum_filter1d(statistic, 7, axis=1)
    is_peak &= statistic > _LEAST_CHANCE * sure
    heights = statistic[is_peak].astype(float)
    levels = np.full(len(heights), sure, float)
    for own in (each[is_peak] for each in places):
        by_trigger = np.convolve(np.bincount(own, heights, statistic.shape[1]), np.ones(3), "same")
        levels = np.maximum(levels, by_trigger[own] / _MOST_OF_A_TRIGGER)
    chances = np.minimum(heights / levels, 1)
    drawn = np.diff(np.floor(np.cumsum(np.append(rng.random(), chances)))) > 0
    for (slide, place), chance in zip(np.argwhere(is_peak)[drawn], chances[drawn], strict=True):
        yield int(slide), int(place), float(chance)


@dataclass(frozen=True, eq=False)
class _Slides:
    """A chunk without its loud transients, and its slides. A place is a bin of its span."""

    scoring: ClusterScoring
    bins: slice
    """Those of the searched span, among the chunk's."""
    order: Sequence[str]
    """The detectors, from the most sensitive, which stays still."""
    powers: Mapping[str, Floats]
    """Of the detectors that rank: each template's (columns) ρ² in each of the chunk's bins."""
    shifts: Integers
    step: int

    @staticmethod
    def of(
        scoring: ClusterScoring,
        span: Window,
        order: Sequence[str],
        ranking: Sequence[str],
        shifts: Integers,
        step: int,
    ) -> "_Slides":
        blocks, powers = scoring.blocks, {}
        searched = round(LEAD * blocks.duration / BIN), blocks.bins_per_block
        for name in ranking:
            views = [blocks.view(scoring.chunk, index, (name,)) for index in range(blocks.count)]
            powers[name] = filter_one_detector(scoring.banks.signals, views, *searched)
        first, last = (round((each - blocks.origin) / BIN) for each in (span.start, span.end))
        return _Slides(scoring, slice(first, last), order, powers, shifts, step)

    @property
    def _size(self) -> int:
        return int(self.bins.stop - self.bins.start)

    def places(self, name: str) -> Integers:
        """The detector's own place, at each slide (rows) and place of the first detector."""
        return (np.arange(self._size) + self.order.index(name) * self.shifts[:, None]) % self._size

    def lags(self, slide: int, place: int) -> dict[str, float]:
        """How much later than the first detector's each detector's own time is, in seconds."""
        own = (place + np.arange(len(self.order)) * self.shifts[slide]) % self._size
        return dict(zip(self.order, ((own - place) * BIN).tolist(), strict=True))

    def ranked(self, signals: Sequence[float]) -> tuple[Floats, Booleans]:
        """At each slide (rows) and place: the ranking statistic, and whether no signal is near."""
        bank, step = self.scoring.banks.signals, self.step
        factors = {name: bank.factors(self._with_glitches(name)[self.bins]) for name in self.powers}
        statistic = np.zeros((len(self.shifts), self._size), np.float32)
        for first, second in combinations(factors, 2):
            # The light travel time can put the second detector's peak in an adjacent bin.
            ours, theirs = factors[first] * bank.weights, factors[second].copy()
            np.maximum(theirs[1:], factors[second][:-1], out=theirs[1:])
            np.maximum(theirs[:-1], factors[second][1:], out=theirs[:-1])
            products = np.array([ours[k::step] @ theirs[k::step].T for k in range(step)])
            rows, columns = self.places(first), self.places(second)
            statistic += products[rows % step, rows // step, columns // step]
        times = self.scoring.blocks.edges[self.bins]
        clear = np.all(np.abs(times[:, None] - np.array(signals)) > _VETO, axis=1)
        return statistic, np.all([clear[self.places(name)] for name in self.order], axis=0)

    def _with_glitches(self, name: str) -> Floats:
        """A detector's `powers`, where a glitch counts by how well a binary competes with it."""
        scoring, blocks, powers = self.scoring, self.scoring.blocks, self.powers[name].copy()
        fits = [each for each in scoring.subtracted if each.detector == name]
        groups: dict[int, list[GlitchFit]] = {}
        for fit in sorted(fits, key=lambda each: -each.snr):
            if all(abs(blocks.bin_at(fit.time) - centre) > _JOINED_BINS for centre in groups):
                groups[blocks.bin_at(fit.time)] = self._near(fits, blocks.bin_at(fit.time))
        lead = blocks.duration - 4
        starts = [(blocks.edges[centre] - lead, blocks.edges[centre]) for centre in groups]
        views = [scoring.chunk.view(*each, (name,)) for each in starts]
        views = [v.plus(total(own, v)) for v, own in zip(views, groups.values(), strict=True)]
        if not views:
            return powers
        whole = filter_one_detector(scoring.banks.signals, views, round(lead / BIN) - 1, 3)
        for (centre, own), found in zip(groups.items(), np.split(whole, len(views)), strict=True):
            ln_odds = max(sum(map(_ln_odds, own)) - LN_RARE_SHAPE, 0)
            powers[centre] = np.maximum(powers[centre], found.max(axis=0) - 2 * ln_odds)
        return powers

    def _near(self, fits: Sequence[GlitchFit], centre: int) -> list[GlitchFit]:
        """Those that are scored together with one bin."""
        blocks = self.scoring.blocks
        return [e for e in fits if abs((e.time - blocks.origin) // BIN - centre) <= _JOINED_BINS]

    def scored(self, slide: int, place: int) -> list[Row]:
        """The row of one slid window, unless it is surely noise."""
        scoring, lags, centre = self.scoring, self.lags(slide, place), self.bins.start + place
        fits = [each.earlier(lags[each.detector]) for each in scoring.subtracted]
        blocks, own = scoring.blocks, self._near(fits, centre)
        held = [blocks.bin_at(each.time) + margin for each in own for margin in (-2, 2)]
        first, last = min([centre - 1, *held]), max([centre + 1, *held]) + 1
        cluster = Cluster(max(first, 0), min(last, blocks.bins), own)
        triggers = self._triggers(cluster, lags)
        slid = replace(scoring, chunk=scoring.chunk.slid(lags), triggers=triggers, subtracted=fits)
        if own:
            return [slid.loud(cluster, own)[0]]
        least = _LEAST_LN_B - np.log(scoring.settings.window)
        return slid.quiet(cluster, scoring.settings.effort, lambda ln_b: float(ln_b > least))

    def _triggers(self, cluster: Cluster, lags: Mapping[str, float]) -> Triggers:
        """Those of the slid data around one cluster."""
        blocks, found = self.scoring.blocks, self.scoring.triggers
        rows = np.arange(max(cluster.first - 1, 0), min(cluster.last + 1, blocks.bins))
        network = found.binaries.network  # The scan is done with it, so its rows can be replaced.
        network[rows] = 0
        for name, each in self.powers.items():
            own = rows[:, None] + round(lags[name] / BIN) + np.arange(-1, 2)
            network[rows] += each[own.clip(0, len(each) - 1)].max(axis=1)
        bursts: dict[str, list[Sequence[BurstTriggers]]] = {}
        for name, lag in lags.items():
            near = blocks.near(blocks.edges[cluster.first] + lag, 2 * JOINED)
            families = range(len(self.scoring.banks.bursts))
            joined = [found.of_family(name, family, near) for family in families]
            bursts[name] = [[each[:0] for each in joined]] * blocks.count
            bursts[name][cluster.first // blocks.bins_per_block] = [
                replace(each, time=each.time - lag) for each in joined
            ]
        return Triggers(found.binaries, bursts)


def _ln_odds(fit: GlitchFit) -> float:
    """Against Gaussian noise. Binary-shaped glitches are about as rare as mergers."""
    return float(fit.ln_b + (LN_REAL_SIGNAL_RATE if fit.family == BINARY.key else LN_GLITCH_RATE))
