"""One scored time, as every output shows it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gwodds.arrays import Floats
from gwodds.checks.reliance import reliance_warnings
from gwodds.odds.odds_file import CandidateOdds


class Interval(NamedTuple):
    """A median within its 90% credible interval."""

    lower: float
    median: float
    upper: float


def interval(samples: Floats) -> Interval:
    return Interval(*np.quantile(samples, [0.05, 0.5, 0.95]).tolist())


@dataclass(frozen=True)
class Row:
    """A candidate under the name that the user gave it. Odds from a table have no more."""

    name: str
    odds: CandidateOdds
    gps: float | None = None
    checks: tuple[str, ...] = ()
    """Warnings from the checks that need the candidate's data."""
    similar_glitches: Mapping[str, int] = field(default_factory=dict)
    snr: Mapping[str, float] = field(default_factory=dict)
    source: Mapping[str, Interval] = field(default_factory=dict)
    """The signal posterior, by parameter."""

    @property
    def warnings(self) -> tuple[str, ...]:
        found = (*self.checks, *self.odds.warnings, *reliance_warnings(self.odds))
        return tuple(dict.fromkeys(found))

    @property
    def competitor(self) -> str:
        """The noise hypothesis that makes up most of the denominator of the odds."""
        return next(iter(self.odds.noise_shares))


@dataclass(frozen=True)
class RankedWindow:
    """A window of the context, with its leave-one-out odds."""

    name: str
    gps: float
    ln_odds: float
    ln_odds_error: float
    ln_bcr: float
    ln_b_coherence: float
    ln_bayes_factors: Mapping[str, float]
    warnings: tuple[str, ...]
