"""The checks and warnings that apply under each model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile

from gwodds.caveats import as_caveat
from gwodds.checks.edges import beyond_warnings, edge_warnings, explained_by_glitch
from gwodds.checks.findings import Neighbour, ScanCoverage
from gwodds.checks.gaussianity import Gaussianity, whitened_chunks
from gwodds.checks.left_out import left_out_checks
from gwodds.checks.predictive import Predictive, predictive_checks, refitted_checks
from gwodds.checks.reliance import is_settled, odds_warnings, pertinent_warnings, rate_warnings
from gwodds.checks.review import Reviewer, ScanLookup
from gwodds.checks.shifts import SHIFTED, shift_warnings
from gwodds.checks.similarity import (
    extrapolation_warnings,
    gate_warnings,
    mistimed_warnings,
    neighbour_warnings,
)
from gwodds.checks.timeline import coverage
from gwodds.evidences.result import Evidence
from gwodds.odds import LEAST_NOTABLE
from gwodds.odds.odds_file import CandidateOdds
from gwodds.population.context import Context
from gwodds.population.fit.hyper_posterior import HyperPosterior
from gwodds.population.realistic.learning import RealisticContext
from gwodds.segments.segment import Segment
from gwodds.segments.segment_file import SegmentRecord

_COHERENT = 10.0
"""A glitch of a new kind can pass for a signal, but not for one of this ln B of coherence."""


class PaperReviewer(Reviewer[Context]):
    """Gives every warning that it finds."""

    def predictive(self, posterior: HyperPosterior) -> Predictive:
        return predictive_checks(self._context, posterior, refitted_checks)

    def _warnings(
        self,
        signal: Evidence,
        leading: Evidence | None,
        segment: Segment,
        similar: Mapping[str, int],
        neighbours: Sequence[Neighbour],
    ) -> Iterator[str]:
        if signal.name in self._detailed and not self._simulated:
            yield from beyond_warnings(segment, signal)
        yield from edge_warnings(signal)
        yield from gate_warnings(segment)
        yield from extrapolation_warnings(similar)
        yield from odds_warnings(self._scored[signal.name])


class RealisticReviewer(Reviewer[RealisticContext]):
    """Gives only the warnings that bear on a verdict."""

    def predictive(self, posterior: HyperPosterior) -> Predictive:
        return predictive_checks(self._context, posterior, left_out_checks)

    def context_findings(
        self, records: Iterable[SegmentRecord], scan: ScanLookup | None
    ) -> tuple[Sequence[Gaussianity], ScanCoverage | None]:
        if not scan:
            return super().context_findings(records, scan)
        return whitened_chunks(scan.chunks), coverage(self._context, self._odds.context, scan.noise)

    def posterior_warnings(self, posterior: HyperPosterior) -> Iterable[str]:
        model, scored = self._context.model, (*self._odds.candidates, *self._odds.events)
        yield from (each for each in posterior.warnings if as_caveat(each).code != SHIFTED)
        yield from shift_warnings(model, posterior, scored)
        yield from rate_warnings(model.priors, posterior.samples)

    def _is_glitch(self, odds: CandidateOdds) -> bool:
        return odds.p_astro < LEAST_NOTABLE and explained_by_glitch(odds)

    def _warnings(
        self,
        signal: Evidence,
        leading: Evidence | None,
        segment: Segment,
        similar: Mapping[str, int],
        neighbours: Sequence[Neighbour],
    ) -> Iterator[str]:
        odds = self._scored[signal.name]
        settled = is_settled(odds)
        if signal.name in self._detailed and not (
            self._simulated or (settled and odds.ln_odds > 0)
        ):
            yield from beyond_warnings(segment, signal, within_default=True)
        yield from edge_warnings(leading) if leading else ()
        yield from neighbour_warnings(neighbours)
        if odds.ln_odds < 0:
            half, found = (signal.window_end - signal.window_start) / 2, self._odds.events
            times = (each.time for each in takewhile(lambda each: each.ln_odds > 0, found))
            lags = (time - signal.window_start - half for time in times if time)
            yield from mistimed_warnings(neighbours, lags, half)
        if not settled or (odds.ln_odds > 0 and odds.ln_b_coherence < _COHERENT):
            competitors = odds.competitor.split("+")
            detectors = {name.rpartition("-")[2] for name in competitors}
            yield from extrapolation_warnings(
                {name: n for name, n in similar.items() if name.rpartition("-")[2] in detectors}
            )
        yield from pertinent_warnings(odds, self._context.searched.live_seconds)
