"""All that a report is made from, and what the checks find in it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwodds.checks.edges import VISIBLE_LN_B, beyond_warnings, edge_warnings
from gwodds.checks.gaussianity import Gaussianity, whitened_context
from gwodds.checks.predictive import Predictive, predictive_checks
from gwodds.checks.similarity import extrapolation_warnings, gate_warnings, similar_glitches
from gwodds.config.root import Config
from gwodds.model.hypotheses import SIGNAL
from gwodds.odds.odds_file import Odds
from gwodds.population.context import Context
from gwodds.population.gather import Batch, gather
from gwodds.population.hyper_posterior import HyperPosterior
from gwodds.report.rows import RankedWindow, Row, interval
from gwodds.segments.segment import Segment
from gwodds.segments.segment_file import SegmentRecord
from gwodds.segments.spec import TimeUse

MOST_RANKED = 100
MOST_DETAILED = 20
_MOST_PICTURED = 5


@dataclass(frozen=True, eq=False)
class Run:
    """A finished analysis. Each iterable is read once."""

    config: Config
    context: Context
    posterior: HyperPosterior
    odds: Odds
    labels: Mapping[str, str]
    """The user's name for each candidate's window."""
    candidate_evidences: Iterable[Batch]
    candidate_records: Iterable[SegmentRecord]
    context_records: Iterable[SegmentRecord]
    find_segments: Callable[[set[str]], Iterable[Segment]]
    """The segments that hold the windows of these names."""
    accounting: Sequence[TimeUse] = ()
    warnings: Sequence[str] = ()
    """From planning."""

    @cached_property
    def rows(self) -> list[Row]:
        """The candidates, in the user's order."""
        found = {row.odds.name: row for row in self._checked_candidates()}
        return [found[each.name] for each in self.odds.candidates]

    @cached_property
    def ranking(self) -> list[RankedWindow]:
        """The context's best windows."""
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
                self.context.windows.warnings.get(scored.names[row], ()),
            )
            for row in scored.ranking()[:MOST_RANKED]
        ]

    @property
    def pictured(self) -> list[RankedWindow]:
        """The windows of a scan whose strain is shown."""
        return self.ranking[:_MOST_PICTURED] if self.config.context.scan else []

    @cached_property
    def segments(self) -> dict[str, Segment]:
        """The data of the best candidates and the pictured windows, by the window's name."""
        best = sorted(self.odds.candidates, key=lambda each: -each.ln_odds)[:MOST_DETAILED]
        wanted = {each.name for each in best} | {each.name for each in self.pictured}
        return {
            window.name: segment
            for segment in self.find_segments(wanted)
            for window in segment.windows
            if window.name in wanted
        }

    @cached_property
    def predictive(self) -> Predictive:
        return predictive_checks(self.context, self.posterior)

    @cached_property
    def noise(self) -> list[Gaussianity]:
        windows = self.context.windows
        loud = np.max(list(windows.ln_b.values()), axis=0) > VISIBLE_LN_B
        return whitened_context(self.context_records, set(windows.subset(loud).names))

    @cached_property
    def all_warnings(self) -> list[str]:
        """Those about the run as a whole."""
        found = [
            *self.predictive.warnings,
            *(each.warning for each in self.noise if not each.passed),
            *self.odds.warnings,
            *self.posterior.warnings,
            *self.warnings,
        ]
        if excluded := self.config.context.exclude:
            found.append(
                f"context.exclude leaves out {len(excluded)} segment(s), such as {excluded[0]}. "
                "If they hold loud glitches, the glitch rates are too low and the odds too high."
            )
        return list(dict.fromkeys(found))

    def _checked_candidates(self) -> Iterator[Row]:
        odds = {each.name: each for each in self.odds.candidates}
        records = {window.name: each for each in self.candidate_records for window in each.windows}
        for batch in self.candidate_evidences:
            windows = gather([batch], self.context.model)
            for index, signal in enumerate(batch[SIGNAL.name]):
                name, window = signal.name, windows.subset([index])
                similar = similar_glitches(
                    self.context, self.odds.context, window, odds[name].left_out
                )
                look_beyond = name in self.segments and not self.config.simulated
                warnings = (
                    *(beyond_warnings(self.segments[name], signal) if look_beyond else ()),
                    *edge_warnings(signal),
                    *gate_warnings(records[name]),
                    *extrapolation_warnings(similar),
                )
                yield Row(
                    self.labels[name],
                    odds[name],
                    gps=round(float(window.time[0]), 6),
                    checks=warnings,
                    similar_glitches=similar,
                    snr={key: float(each[0]) for key, each in window.snr.items()},
                    source={
                        parameter: interval(signal.samples[parameter])
                        for parameter in ("chirp_mass", "mass_ratio", "luminosity_distance")
                        if parameter in signal.samples
                    },
                )
