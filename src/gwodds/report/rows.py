"""A run's results, as every output shows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from gwodds.checks.findings import CandidateFindings, Findings, Interval, interval
from gwodds.config.root import Config
from gwodds.odds.odds_file import CandidateOdds, Odds
from gwodds.population.hyper_posterior import HyperPosterior
from gwodds.report import words
from gwodds.segments.spec import TimeUse

MOST_RANKED = 100
_FEWEST_EVENTS = 1000
_LEAST_P_ASTRO_OF_AN_EVENT = 0.001


@dataclass(frozen=True)
class Row:
    """A candidate under the name that the user gave it."""

    name: str
    odds: CandidateOdds
    warnings: tuple[str, ...] = ()
    found: CandidateFindings | None = None
    """None for odds from a table, which has no data to check."""

    @property
    def gps(self) -> float | None:
        return self.found.gps if self.found else None

    @property
    def verdict(self) -> str:
        return words.verdict(self.odds.ln_odds, blind=bool(self.found and self.found.blind))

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

    @property
    def verdict(self) -> str:
        return words.verdict(self.ln_odds)


@dataclass(frozen=True, eq=False)
class Results:
    """All that the outputs are rendered from."""

    config: Config
    priors: Mapping[str, Mapping[str, str]]
    posterior: HyperPosterior
    odds: Odds
    findings: Findings
    labels: Mapping[str, str]
    """The user's name for each candidate's window."""
    accounting: Sequence[TimeUse] = ()
    planning_warnings: Sequence[str] = ()
    candidate_warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """From planning, by window."""
    not_scored: Sequence[tuple[str, float | None, str]] = ()
    """The name, GPS time and reason of each candidate that has no odds."""

    @cached_property
    def rows(self) -> list[Row]:
        """The candidates, in the user's order."""
        rows = []
        for odds in self.odds.candidates:
            found = self.findings.candidates[odds.name]
            warnings = *self.candidate_warnings.get(odds.name, ()), *found.warnings
            rows.append(Row(self.labels[odds.name], odds, warnings, found))
        return rows

    @cached_property
    def ranking(self) -> list[RankedWindow]:
        """The context's best windows."""
        return self._best_windows(MOST_RANKED)

    @property
    def events(self) -> list[RankedWindow]:
        """A scan's transients."""
        scored = self.odds.context
        likely = scored.p_astro[scored.ranking()] > _LEAST_P_ASTRO_OF_AN_EVENT
        return self._best_windows(max(_FEWEST_EVENTS, int(likely.sum())))

    @property
    def hyperparameters(self) -> dict[str, Interval]:
        return {name: interval(samples) for name, samples in self.posterior.samples.items()}

    @property
    def warnings(self) -> list[str]:
        """Those about the run as a whole."""
        return list(dict.fromkeys((*self.findings.warnings, *self.planning_warnings)))

    def _best_windows(self, count: int) -> list[RankedWindow]:
        scored = self.odds.context
        return [
            RankedWindow(
                scored.names[row],
                float(scored.time[row]),
                float(scored.ln_odds[row]),
                float(scored.ln_odds_error[row]),
                float(scored.ln_bcr[row]),
                float(scored.ln_b_coherence[row]),
                {name: float(each[row]) for name, each in scored.ln_bayes_factors.items()},
                self.findings.window_warnings.get(scored.names[row], ()),
            )
            for row in scored.ranking()[:count]
        ]
