"""The checks stage: put a run's model and each of its candidates through every check."""

from collections.abc import Iterable, Iterator

import numpy as np

from gwodds.checks import MOST_TRIED_BEYOND
from gwodds.checks.edges import VISIBLE_LN_B, beyond_warnings, edge_warnings
from gwodds.checks.findings import CandidateFindings, Findings, Sensitivity, Truth, interval
from gwodds.checks.gaussianity import whitened_context
from gwodds.checks.predictive import predictive_checks
from gwodds.checks.reliance import odds_warnings
from gwodds.checks.similarity import extrapolation_warnings, gate_warnings, similar_glitches
from gwodds.checks.source_classes import source_classes
from gwodds.evidences.result import Evidence
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.odds.odds_file import Odds
from gwodds.population.context import Context
from gwodds.population.gather import Batch, gather
from gwodds.population.hyper_posterior import HyperPosterior
from gwodds.population.windows import Windows
from gwodds.segments.conditioning.ranges import blindness, detector_ranges
from gwodds.segments.segment import Segment
from gwodds.segments.segment_file import SegmentRecord

_SOURCE_PARAMETERS = ("chirp_mass", "mass_ratio", "luminosity_distance")


def review(
    context: Context,
    posterior: HyperPosterior,
    odds: Odds,
    *,
    candidate_evidences: Iterable[Batch],
    candidate_segments: Iterable[Segment],
    context_records: Iterable[SegmentRecord],
    simulated: bool,
) -> Findings:
    """Each iterable is read once. Simulated sources lie inside the prior, in sound data."""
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
    candidates = _candidates(context, odds, candidate_evidences, candidate_segments, simulated)
    return Findings(dict(candidates), predictive, tuple(noise), windows.warnings, warnings)


def _candidates(
    context: Context,
    odds: Odds,
    evidences: Iterable[Batch],
    segments: Iterable[Segment],
    simulated: bool,
) -> Iterator[tuple[str, CandidateFindings]]:
    """The evidences and the segments are of the same windows, in the same order."""
    scored = {each.name: each for each in odds.candidates}
    best = sorted(scored, key=lambda name: -scored[name].ln_odds)[:MOST_TRIED_BEYOND]
    for (signal, gathered), segment in zip(_each_window(context, evidences), segments, strict=True):
        name, samples = signal.name, signal.samples
        window = next(each for each in segment.windows if each.name == name)
        similar = similar_glitches(context, odds.context, gathered, scored[name].left_out)
        blind = None if simulated else blindness(segment, window)
        warnings = (
            *([blind] if blind else ()),
            *(beyond_warnings(segment, signal) if name in best and not simulated else ()),
            *edge_warnings(signal),
            *gate_warnings(segment),
            *extrapolation_warnings(similar),
            *odds_warnings(scored[name]),
        )
        found = CandidateFindings(
            gps=round(float(gathered.time[0]), 6),
            warnings=tuple(dict.fromkeys(warnings)),
            similar_glitches=similar,
            snr={key: float(each[0]) for key, each in gathered.snr.items()},
            source={p: interval(samples[p]) for p in _SOURCE_PARAMETERS if p in samples},
            source_classes=source_classes(signal),
            truth=tuple(
                Truth(Hypothesis.of(each.family, each.detector).name, each.network_snr)
                for each in segment.injections
            ),
            detectors={
                detector: Sensitivity(*(getattr(reach, key) for key in Sensitivity._fields))
                for detector, reach in detector_ranges(segment).items()
            },
            blind=blind is not None,
        )
        yield name, found


def _each_window(context: Context, batches: Iterable[Batch]) -> Iterator[tuple[Evidence, Windows]]:
    """Each one's evidence for a signal, and all its evidences gathered."""
    for batch in batches:
        windows = gather([batch], context.model)
        for index, signal in enumerate(batch[SIGNAL.name]):
            yield signal, windows.subset([index])
