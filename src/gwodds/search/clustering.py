"""Group a chunk's triggers and glitch fits into clusters, so that each transient is scored once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gwodds.arrays import Booleans, Floats
from gwodds.search.blocks import BIN, Blocks
from gwodds.search.constants import FLAG_THRESHOLD
from gwodds.search.scan_file import JOINED
from gwodds.search.subtraction import GlitchFit
from gwodds.search.triggers import BinaryTriggers

_LOUD = 1e4
"""A bin whose ranking statistic exceeds the threshold this much may hold something to subtract."""
_WIDEST = 16
"""The most bins in a cluster."""
_MARGIN = round(JOINED / BIN) // 4
"""The bins that a cluster keeps between its ends and each of its glitch fits."""


@dataclass(frozen=True)
class Cluster:
    """The bins from `first` up to `last`, which are scored as one window, and their glitch fits."""

    first: int
    last: int
    glitches: Sequence[GlitchFit] = ()


class Clustering:
    """Hands out the bins of a chunk, each of them once."""

    def __init__(self, blocks: Blocks, triggers: BinaryTriggers, with_data: Booleans) -> None:
        self._blocks, self._triggers = blocks, triggers
        self.free = np.ones(blocks.bins, bool)
        """The bins that no cluster has taken yet."""
        typical = np.median(np.convolve(triggers.statistic, np.ones(3), "same")[with_data])
        self.threshold = FLAG_THRESHOLD * typical
        """The ranking statistic from which a window is sure to be scored."""

    def unclaimed(self, glitches: Sequence[GlitchFit]) -> list[GlitchFit]:
        """Those that lie in bins which are still free."""
        return [each for each in glitches if self.free[self._blocks.bin_at(each.time)]]

    def take_loudest(self, glitches: Sequence[GlitchFit]) -> Cluster | None:
        """The cluster around the loudest of the loud triggers and the unclaimed `glitches`."""
        at = self._blocks.bin_at
        loud = np.flatnonzero(self.free & (self._triggers.statistic > _LOUD * self.threshold))
        powers = self._triggers.network[loud].max(axis=1)
        seeds = dict(zip(loud.tolist(), powers.tolist(), strict=True))
        for each in glitches:
            seeds[at(each.time)] = max(seeds.get(at(each.time), 0), each.snr**2)
        if not seeds:
            return None
        seed = max(seeds, key=seeds.__getitem__)
        first, last = self._grown(seed, seed + 1, seed - _MARGIN, seed + _MARGIN + 1)
        own: list[GlitchFit] = []
        while near := [
            each
            for each in glitches
            if each not in own and first - _MARGIN <= at(each.time) < last + _MARGIN
        ]:
            own += near
            bins = [at(each.time) for each in near]
            first, last = self._grown(first, last, min(bins) - _MARGIN, max(bins) + _MARGIN + 1)
        self.free[first:last] = False
        return Cluster(first, last, own)

    def take_around(self, time: float) -> Cluster | None:
        """The cluster of one GPS time, unless another has taken that."""
        if not self.free[seed := self._blocks.bin_at(time)]:
            return None
        first, last = self._grown(seed, seed + 1, seed - _MARGIN, seed + _MARGIN + 1)
        self.free[first:last] = False
        return Cluster(first, last)

    def take_rest(self, priority: Floats, searched: Booleans) -> Iterator[Cluster]:
        """Windows of up to three bins that cover what is left, from the highest `priority` down."""
        self.free &= searched
        for seed in np.argsort(-priority, kind="stable").tolist():
            if self.free[seed]:
                first, last = self._grown(seed, seed + 1, seed - 1, seed + 2)
                self.free[first:last] = False
                yield Cluster(first, last)

    def _grown(self, first: int, last: int, low: int, high: int) -> tuple[int, int]:
        """Bins `first` up to `last`, widened towards `low` and `high` as far as they are free."""
        while first > max(low, 0) and self.free[first - 1] and last - first < _WIDEST:
            first -= 1
        while last < min(high, len(self.free)) and self.free[last] and last - first < _WIDEST:
            last += 1
        return first, last
