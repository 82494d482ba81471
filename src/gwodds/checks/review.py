"""The checks stage: put a run's model and each of its candidates through every check."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from gwodds.checks import MOST_TRIED_BEYOND
from gwodds.checks.edges import VISIBLE_LN_B, beyond_warnings, edge_warnings
from gwodds.checks.findings import CandidateFindings, Findings, Truth, interval
from gwodds.checks.gaussianity import whitened_context
from gwodds.checks.predictive import predictive_checks
from gwodds.checks.reliance import odds_warnings
from gwodds.checks.similarity import extrapolation_warnings, gate_warnings, similar_glitches
from gwodds.checks.source_classes import source_classes
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.odds.odds_file import Odds
from gwodds.population.context import Context
from gwodds.population.gather import Batch, gather
from gwodds.population.hyper_posterior import HyperPosterior
from gwodds.segments.segment import Segment
from gwodds.segments.segment_file import SegmentRecord

_SOURCE_PARAMETERS = ("chirp_mass", "mass_ratio", "luminosity_distance")

FindSegments = Callable[[set[str]], Iterable[Segment]]
"""The segments that hold the windows of these names."""


def review(
    context: Context,
    posterior: HyperPosterior,
    odds: Odds,
    *,
    candidate_evidences: Iterable[Batch],
    candidate_records: Iterable[SegmentRecord],
    context_records: Iterable[SegmentRecord],
    find_segments: FindSegments | None,
) -> Findings:
    """Each iterable is read once. Without `find_segments`, nothing is tried beyond the prior."""
    windows = context.windows
    predictive = predictive_checks(context, posterior)
    loud = np.max(list(windows.ln_b.values()), axis=0) > VISIBLE_LN_B
    noise = whitened_context(context_records, set(windows.subset(loud).names))
    warnings = (
        *predictive.warnings,
        *(each.warning for each in noise if not each.passed),
        *odds.warnings,
        *posterior.warnings,
    )
    best = sorted(odds.candidates, key=lambda each: -each.ln_odds)[:MOST_TRIED_BEYOND]
    names = {each.name for each in best}
    segments = find_segments(names) if find_segments else ()
    tried = {w.name: each for each in segments for w in each.windows if w.name in names}
    candidates = _candidates(context, odds, candidate_evidences, candidate_records, tried)
    return Findings(dict(candidates), predictive, tuple(noise), windows.warnings, warnings)


def _candidates(
    context: Context,
    odds: Odds,
    evidences: Iterable[Batch],
    records: Iterable[SegmentRecord],
    tried: dict[str, Segment],
) -> Iterator[tuple[str, CandidateFindings]]:
    scored = {each.name: each for each in odds.candidates}
    record_of = {window.name: each for each in records for window in each.windows}
    for batch in evidences:
        windows = gather([batch], context.model)
        for index, signal in enumerate(batch[SIGNAL.name]):
            name, window = signal.name, windows.subset([index])
            similar = similar_glitches(context, odds.context, window, scored[name].left_out)
            warnings = (
                *(beyond_warnings(tried[name], signal) if name in tried else ()),
                *edge_warnings(signal),
                *gate_warnings(record_of[name]),
                *extrapolation_warnings(similar),
                *odds_warnings(scored[name]),
            )
            samples = signal.samples
            found = CandidateFindings(
                gps=round(float(window.time[0]), 6),
                warnings=tuple(dict.fromkeys(warnings)),
                similar_glitches=similar,
                snr={key: float(each[0]) for key, each in window.snr.items()},
                source={p: interval(samples[p]) for p in _SOURCE_PARAMETERS if p in samples},
                source_classes=source_classes(signal),
                truth=tuple(
                    Truth(Hypothesis.of(each.family, each.detector).name, each.network_snr)
                    for each in record_of[name].injections
                ),
            )
            yield name, found
