"""The table of triggers, which the filters fill and which clustering and scoring read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gwodds.arrays import Floats
from gwodds.evidences.bursts import BurstTriggers


@dataclass(frozen=True, eq=False)
class BinaryTriggers:
    """The result of the binaries' bank, with a row for each bin of time."""

    network: Floats
    """The greatest coincident ρ² of each coarse template (columns). Weak detectors count less."""
    statistic: Floats
    """The ranking statistic: a sum over the templates that is roughly proportional to B."""

    def update(self, rows: slice, new: Self) -> None:
        """Replace the rows of bins that were filtered again."""
        for column, values in vars(new).items():
            getattr(self, column)[rows] = values


@dataclass(frozen=True, eq=False)
class Triggers:
    """What the filters find in a chunk, once its glitch fits have been subtracted."""

    binaries: BinaryTriggers
    bursts: Mapping[str, list[Sequence[BurstTriggers]]]
    """Those of the other glitch families: by detector, then by block, then by family."""

    def of_family(self, detector: str, family: int, blocks: range) -> BurstTriggers:
        return BurstTriggers.join([self.bursts[detector][block][family] for block in blocks])

    def rescale(self, detector: str, times: Floats, gains: Floats) -> None:
        """Correct a detector's burst triggers, after its data were multiplied by `gains`."""
        self.bursts[detector][:] = [
            [replace(t, power=t.power * np.interp(t.time, times, gains) ** 2) for t in block]
            for block in self.bursts[detector]
        ]
