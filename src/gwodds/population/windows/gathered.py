"""The evidences of many windows as arrays, with samples reduced to the cells that they fall in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gwodds.arrays import Booleans, Floats, Integers
from gwodds.caveats import Caveat, codes, with_codes
from gwodds.model.hypotheses import COMMON_CAUSE

MAPPED_FIELDS = (
    "ln_b",
    "ln_b_error",
    "snr",
    "ln_factors",
    "factor_errors",
    "cells",
    "observing",
    "components",
    "unconfirmed",
    "light_shares",
)
"""The fields of `Windows` that map a hypothesis or a detector to one entry for each window."""
OVERLAP_FIELDS = ("rows", "ln_b", "error", "ln_factor", "factor_error", "companions")


@dataclass(frozen=True, eq=False)
class BinnedSamples:
    """One hypothesis's posterior samples. Window i has `rows[starts[i]:stops[i]]`."""

    rows: Integers
    """For each sample and modelled parameter, its row in the table of weights."""
    starts: Integers
    stops: Integers
    effective: Floats
    """The independent draws that each window's samples are worth."""

    def of(self, window: int) -> Integers:
        return self.rows[self.starts[window] : self.stops[window]]

    def subset(self, chosen: Integers | Booleans | slice) -> "BinnedSamples":
        return BinnedSamples(
            self.rows, self.starts[chosen], self.stops[chosen], self.effective[chosen]
        )


@dataclass(frozen=True, eq=False)
class Overlap:
    """A signal with glitches, in those `rows` where it was computed. They ascend."""

    rows: Integers
    ln_b: Floats
    error: Floats
    ln_factor: Floats
    """Of the signal's population. The glitches have those of their own hypotheses."""
    factor_error: Floats
    companions: Floats
    """The components of its glitches, besides the loudest of each."""
    samples: BinnedSamples | None = None
    """Of the signal, if its population is recycled."""

    def subset(self, rows: Integers) -> "Overlap":
        """For the windows that `rows` index."""
        place = np.minimum(np.searchsorted(self.rows, rows), len(self.rows) - 1)
        (found,) = np.nonzero(self.rows[place] == rows)
        place = place[found]
        numbers = {name: getattr(self, name)[place] for name in OVERLAP_FIELDS[1:]}
        return Overlap(found, **numbers, samples=self.samples and self.samples.subset(place))

    def within(self, rows: slice) -> tuple[slice, Integers]:
        """Its entries in a block of windows, and their places in that block."""
        entries = slice(*np.searchsorted(self.rows, [rows.start, rows.stop]).tolist())
        return entries, self.rows[entries] - rows.start


@dataclass(frozen=True, eq=False)
class Windows:
    """One entry per window. Mappings are by hypothesis, and leave out Gaussian noise."""

    names: Sequence[str]
    start: Floats
    end: Floats
    ln_b: Mapping[str, Floats]
    """Under the sampling prior, against Gaussian noise."""
    ln_b_error: Mapping[str, Floats]
    snr: Mapping[str, Floats] = field(default_factory=dict)
    samples: Mapping[str, BinnedSamples] = field(default_factory=dict)
    caveats: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)
    """The evidences' warnings, by window and then by hypothesis. No entry is empty."""
    overlaps: Mapping[str, Overlap] = field(default_factory=dict)
    """No entry is empty."""
    ln_factors: Mapping[str, Floats] = field(default_factory=dict)
    """What a population and a local rate, once marginalised, add to ln B."""
    factor_errors: Mapping[str, Floats] = field(default_factory=dict)
    cells: Mapping[str, Integers] = field(default_factory=dict)
    """Equally weighted samples (columns), as cells of a glitch family's histogram."""
    components: Mapping[str, Floats] = field(default_factory=dict)
    """The shares of a glitch's B that have one component, several, and a binary-shaped one, and
    then how many further components the second share has (columns)."""
    observing: Mapping[str, Booleans] = field(default_factory=dict)
    """By detector. One that is not named observed every window."""
    unconfirmed: Mapping[str, Booleans] = field(default_factory=dict)
    """By binary-shaped glitch: whether no other detector could tell it from a signal. Its factor
    then holds its probability in a window, so that the window does not inform that."""
    light_shares: Mapping[str, Floats] = field(default_factory=dict)
    """By class: the light binaries' share of the signal's B with its factor, at equal rates."""
    sampling_weight: Floats | None = None
    """How many windows each counts as, if not 1."""
    idle: Mapping[str, float] = field(default_factory=dict)
    """The windows with B = 0 besides these, for `signal`, each detector and each `unconfirmed`."""
    continuous: bool = False
    """Whether they lie at any time, and not on a grid. Transients are then a Poisson process."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def stands_for(self) -> Floats | None:
        """`sampling_weight`, under the name that gwodds 0.2 gave it."""
        return self.sampling_weight

    @property
    def time(self) -> Floats:
        """The windows' middles."""
        return (self.start + self.end) / 2

    @cached_property
    def ln_b_weighted(self) -> Mapping[str, Floats]:
        """ln B with its factor."""
        return {
            name: each + self.ln_factors[name] if name in self.ln_factors else each
            for name, each in self.ln_b.items()
        }

    @cached_property
    def overlapping(self) -> tuple[Booleans, "Windows"]:
        """Which windows have an overlap or may have a common cause, and those windows."""
        chosen = self.snr.get(COMMON_CAUSE, np.zeros(len(self))) > 0
        for each in self.overlaps.values():
            chosen[each.rows] = True
        return chosen, self.subset(chosen)

    def warnings_of(self, window: str) -> tuple[Caveat, ...]:
        """One window's warnings, each led by the name of its hypothesis."""
        return tuple(
            each.prefixed(f"{hypothesis}: ")
            for hypothesis, texts in self.caveats.get(window, {}).items()
            for each in with_codes(texts, codes(texts))
        )

    @cached_property
    def warnings(self) -> Mapping[str, tuple[Caveat, ...]]:
        """`warnings_of` each window that has any."""
        return {window: self.warnings_of(window) for window in self.caveats}

    def subset(self, chosen: Integers | Booleans | Sequence[int] | slice) -> "Windows":
        """The windows that `chosen` indexes, and no idle ones."""
        rows = np.arange(len(self))[chosen]
        overlaps = {name: each.subset(rows) for name, each in self.overlaps.items()}
        index = chosen if isinstance(chosen, slice) else rows  # A slice shares its memory.
        mapped: dict[str, Any] = {
            column: {name: each[index] for name, each in getattr(self, column).items()}
            for column in MAPPED_FIELDS
        }
        names = tuple(self.names[row] for row in rows.tolist())
        return replace(
            self,
            names=names,
            start=self.start[rows],
            end=self.end[rows],
            samples={name: each.subset(rows) for name, each in self.samples.items()},
            caveats={name: self.caveats[name] for name in names if name in self.caveats},
            overlaps={name: each for name, each in overlaps.items() if len(each.rows)},
            sampling_weight=None if self.sampling_weight is None else self.sampling_weight[rows],
            idle={},
            **mapped,
        )

    def only(self, chosen: Booleans) -> "Windows":
        """Some windows alone. Any others that they stood for are taken off as idle ones."""
        found = self.subset(chosen)
        if found.sampling_weight is None:
            return found
        everywhere, masks = np.ones(len(found), bool), {**found.observing, **found.unconfirmed}
        seen = {name: masks.get(name, everywhere) for name in self.idle}
        return replace(
            found, idle={k: float((1 - found.sampling_weight) @ v) for k, v in seen.items()}
        )

    def without(self, chosen: Booleans) -> "Windows":
        """All but `only(chosen)`."""
        taken = self.only(chosen).idle
        idle = {name: each - taken.get(name, 0.0) for name, each in self.idle.items()}
        return replace(self.subset(~chosen), idle=idle)


def join_windows(parts: Sequence[Windows]) -> Windows:
    """Windows end to end, without their overlaps."""
    first = parts[0]
    fields: dict[str, Any] = {
        column: {
            name: np.concatenate([getattr(each, column)[name] for each in parts])
            for name in getattr(first, column)
        }
        for column in MAPPED_FIELDS
    }
    for column in ("start", "end", "sampling_weight"):
        if getattr(first, column) is not None:
            fields[column] = np.concatenate([getattr(each, column) for each in parts])
    return Windows(
        names=tuple(name for each in parts for name in each.names),
        samples={k: _join_samples([each.samples[k] for each in parts]) for k in first.samples},
        caveats={name: found for each in parts for name, found in each.caveats.items()},
        **fields,
    )


def join_with_overlaps(parts: Sequence[Windows]) -> Windows:
    """Windows end to end."""
    overlaps: dict[str, list[Overlap]] = {}
    for part, first in zip(parts, np.cumsum([0, *map(len, parts)]).tolist(), strict=False):
        for name, each in part.overlaps.items():
            overlaps.setdefault(name, []).append(replace(each, rows=first + each.rows))
    joined = {name: join_overlaps(overlaps[name]) for name in sorted(overlaps)}
    return replace(join_windows(parts), overlaps=joined)


def join_overlaps(parts: Sequence[Overlap]) -> Overlap:
    """The entries of one hypothesis, end to end."""
    numbers = {k: np.concatenate([getattr(each, k) for each in parts]) for k in OVERLAP_FIELDS}
    binned = [each.samples for each in parts if each.samples]
    return Overlap(**numbers, samples=_join_samples(binned) if binned else None)


def _join_samples(parts: Sequence[BinnedSamples]) -> BinnedSamples:
    offsets = np.cumsum([0, *(len(each.rows) for each in parts[:-1])])
    return BinnedSamples(
        np.concatenate([each.rows for each in parts]),
        np.concatenate([each.starts + n for each, n in zip(parts, offsets, strict=True)]),
        np.concatenate([each.stops + n for each, n in zip(parts, offsets, strict=True)]),
        np.concatenate([each.effective for each in parts]),
    )
