"""Evidences on the tuned likelihood: choose the sampler, then draw whole posterior samples."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwodds.config.evidence import EvidenceConfig
from gwodds.evidences import notes
from gwodds.evidences.gaussian import gaussian_evidence
from gwodds.evidences.result import Evidence
from gwodds.evidences.tuned.draws import draw_samples
from gwodds.evidences.tuned.marginal import Filter, MarginalLikelihood
from gwodds.evidences.tuned.matched_filter import MatchedFilter
from gwodds.evidences.tuned.prior_tables import Tables
from gwodds.evidences.tuned.samplers.checkpoint import Checkpoint
from gwodds.evidences.tuned.samplers.importance import importance_sample
from gwodds.evidences.tuned.samplers.integral import Integral
from gwodds.evidences.tuned.samplers.proposal import Gaussians
from gwodds.evidences.tuned.template_batch import TemplateBatch
from gwodds.evidences.tuned.templates import Nodes, template_space
from gwodds.io.digests import derive_seed
from gwodds.model.families import source_family
from gwodds.model.families.binary import DEFAULT_APPROXIMANT
from gwodds.model.hypotheses import Hypothesis
from gwodds.sampling_weights import effective_size, resample
from gwodds.segments.segment import Segment, Window

ACCURATE_SNR = 100.0
"""The network SNR up to which the likelihood's interpolations stay within a sampler's error."""


FilterFactory = Callable[[Segment, Sequence[str], Sequence[Window], Nodes], Filter]
"""Makes the filter of a segment's detectors around some windows, for templates on some nodes."""


def marginal_likelihood(
    segment: Segment,
    hypothesis: Hypothesis,
    tables: Tables,
    approximant: str,
    make_filter: FilterFactory = MatchedFilter,
) -> MarginalLikelihood:
    """The tuned likelihood of all a segment's windows under one hypothesis."""
    family = source_family(hypothesis.family).waveform_model(approximant)
    space = template_space(family, tables, segment.frequencies[segment.in_band])
    detectors = (hypothesis.detector,) if hypothesis.detector else segment.detectors

    def filter_for(windows: Sequence[Window]) -> Filter:
        return make_filter(segment, detectors, windows, space.nodes)

    return MarginalLikelihood(filter_for, detectors, segment.windows, space, tables.amplitudes)


def tuned_evidences(
    segment: Segment,
    hypothesis: Hypothesis,
    tables: Tables,
    settings: EvidenceConfig,
    seed: int,
    place: Callable[[Window], Path | None] = lambda _: None,
    make_filter: FilterFactory = MatchedFilter,
) -> list[Evidence]:
    """The evidence of each window, by `settings.sampler`. Shared work is charged in equal parts.

    `place` gives the path, less its suffix, of a window's checkpoint.
    """
    clock = time.process_time()
    noise = [gaussian_evidence(segment, window) for window in segment.windows]
    likelihood = marginal_likelihood(segment, hypothesis, tables, settings.approximant, make_filter)
    own_seed = derive_seed(seed, segment.name, hypothesis.name)
    attempts: Iterator[tuple[int, Integral | None]] = (
        (w, None) for w in range(len(segment.windows))
    )
    if settings.sampler == "importance":
        seeds = derive_seed(seed), derive_seed(seed, segment.name), own_seed
        attempts = importance_sample(likelihood, settings.target_error, *seeds)
    found = {}
    for index, integral in attempts:
        window = segment.windows[index]
        alone, window_seed = likelihood.for_window(window), derive_seed(own_seed, index)
        if integral is None:
            from gwodds.evidences.tuned.samplers.nested import (
                nested_sample,  # dynesty imports slowly
            )

            path = place(window)
            checkpoint = (
                Checkpoint(path.with_suffix(".h5"), settings.checkpoint_seconds) if path else None
            )
            integral = nested_sample(alone, settings.live_points, window_seed, checkpoint)
        caveats = list(integral.warnings)
        if (settings.sampler, integral.sampler) == ("importance", "dynesty"):
            caveats.append(notes.HANDED_OVER)
        rng = np.random.default_rng(window_seed)
        rows, repeats = resample(integral.ln_weights, settings.samples, rng)
        samples = draw_samples(alone, integral.batch[rows], repeats, rng)
        snr = float(np.median(samples.pop("matched_filter_snr")))
        if snr > 1.05 * ACCURATE_SNR:
            caveats.append(notes.too_loud(snr, ACCURATE_SNR))
        found[index] = replace(
            noise[index],
            hypothesis=hypothesis.name,
            ln_bayes_factor=float(integral.ln_value),
            ln_bayes_factor_error=integral.error,
            samples=samples,
            snr=snr,
            effective_samples=effective_size(integral.ln_weights),
            sampler=integral.sampler,
            likelihood="tuned",
            approximant=getattr(likelihood.space.family, "approximant", ""),
            seed=seed,
            likelihood_calls=integral.calls,
            warnings=tuple(caveats),
        )
    cost = (time.process_time() - clock) / len(found)
    return [replace(found[index], cpu_seconds=cost) for index in sorted(found)]


def compile_kernels(family: str, tables: Tables) -> None:
    """Fill numba's cache on disk by analysing silence, so that parallel jobs need not compile."""
    size = 2049
    strain, psd = dict.fromkeys(("H1", "L1"), np.zeros(size, complex)), np.full(size, 1e-44)
    window = Window("silence", 1e9 + 1.9, 1e9 + 2.1)
    segment = Segment(
        window.name, 1e9, 4, 1024, 20, 500, strain, dict.fromkeys(strain, psd), (window,)
    )
    hypothesis = Hypothesis.of(family, None if family == "signal" else "H1")
    likelihood = marginal_likelihood(segment, hypothesis, tables, DEFAULT_APPROXIMANT)
    rng, points = np.random.default_rng(0), np.full((1, likelihood.space.dimensions), 0.5)
    batch = TemplateBatch.random(likelihood.space.templates(points), 64, None, rng)
    likelihood.score(batch)
    draw_samples(likelihood, batch, np.ones(1, int), rng)
    Gaussians.from_precisions(points, np.eye(points.size)[None], np.ones(1)).density(points)
