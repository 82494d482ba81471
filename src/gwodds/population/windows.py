"""The evidences of many windows as arrays, with samples reduced to the cells that they fall in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gwodds.arrays import Booleans, Floats, Integers
from gwodds.caveats import Caveat, codes, with_codes


@dataclass(frozen=True, eq=False)
class BinnedSamples:
    """One hypothesis's posterior samples. Window i has `rows[starts[i]:stops[i]]`."""

    rows: Integers
    """For each sample and modelled parameter, its row in the table of weights."""
    starts: Integers
    stops: Integers
    effective: Floats
    """The independent draws that each window's samples are worth."""

    def subset(self, chosen: Integers | Booleans | slice) -> "BinnedSamples":
        return BinnedSamples(
            self.rows, self.starts[chosen], self.stops[chosen], self.effective[chosen]
        )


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

    def __len__(self) -> int:
        return len(self.names)

    @property
    def time(self) -> Floats:
        """The windows' middles."""
        return (self.start + self.end) / 2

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
        """The windows that `chosen` indexes."""
        rows = np.arange(len(self))[chosen]
        names = tuple(self.names[row] for row in rows.tolist())
        return replace(
            self,
            names=names,
            start=self.start[rows],
            end=self.end[rows],
            ln_b={name: each[rows] for name, each in self.ln_b.items()},
            ln_b_error={name: each[rows] for name, each in self.ln_b_error.items()},
            snr={name: each[rows] for name, each in self.snr.items()},
            samples={name: each.subset(rows) for name, each in self.samples.items()},
            caveats={name: self.caveats[name] for name in names if name in self.caveats},
        )
