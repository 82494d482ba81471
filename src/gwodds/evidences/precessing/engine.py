"""Precessing evidences: an aligned posterior, annealing, a sampler, and whole posterior samples."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwodds.arrays import Floats, Integers
from gwodds.caveats import Caveat, codes
from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.evidences import notes
from gwodds.evidences.approximations import ACCURATE_SNR, TOO_LOUD
from gwodds.evidences.estimate import Estimate
from gwodds.evidences.gaussian import gaussian_evidence
from gwodds.evidences.precessing.annealing import MOST_DRAWS, MOST_ROUNDS, Annealer
from gwodds.evidences.precessing.extrinsic import DRAWS, CoherentScore
from gwodds.evidences.precessing.harmonics import Harmonics
from gwodds.evidences.precessing.kernels.coherent_score import SHIFTS
from gwodds.evidences.precessing.parameters import CONSTRAINABLE, PARAMETERS
from gwodds.evidences.precessing.reparametrisation import PriorCube
from gwodds.evidences.result import Evidence
from gwodds.evidences.tuned.prior_tables import QUANTILES, Tables
from gwodds.evidences.tuned.samplers.integral import Integral
from gwodds.evidences.tuned.sampling import silent_segment, tuned_evidences
from gwodds.io.digests import derive_seed
from gwodds.model.hypotheses import SIGNAL, Hypothesis
from gwodds.model.priors import PRECESSING
from gwodds.sampling.weights import effective_size, normalised, resample
from gwodds.segments.segment import Segment, Window

_START = {"sampler": "importance", "target_error": 0.06, "samples": 1000}
"""The settings of the aligned evidence that comes first."""
_ROUGH_ROUNDS, _ROUGH_DRAWS = 8, 1500
"""The budget where a precise ln B is neither within reach nor of any use."""
_PILOT_ERROR = 0.15
"""Of the importance sampling that finishes adapting dynesty's proposal."""
_FIXED_EFFORT = 16.0
"""Where the likelihood must be a fixed function, its noise cannot average out."""
_LARGEST_SHARE = 0.1
"""One draw with more of the evidence than this shows a tail that the error may not cover."""
_LARGEST_MISFIT = 0.5
"""A template's interpolation error times the SNR, which is about how far it moves ln L."""
_UNSETTLED = Caveat(
    "precessing-unsettled",
    "the search of the precessing posterior did not settle; ln B may be too low by more than its "
    "error",
)


def coherent_score(
    segment: Segment,
    window: Window,
    hypothesis: Hypothesis,
    tables: Tables,
    approximant: str,
    snr: float,
) -> CoherentScore:
    """The likelihood of one window, with templates that are fine enough for this SNR."""
    fineness = 0.8 * (np.clip(snr, 8, ACCURATE_SNR) / 15) ** 0.25  # a cubic's error is of order 4
    harmonics = Harmonics(approximant, segment.frequencies[segment.in_band], fineness)
    detectors = (hypothesis.detector,) if hypothesis.detector else segment.detectors
    return CoherentScore(segment, detectors, window, harmonics, tables.amplitudes)


class FixedScore:
    """The likelihood of a segment's only window as a fixed function of bilby's parameters."""

    def __init__(
        self, segment: Segment, hypothesis: Hypothesis, tables: Tables, approximant: str, seed: int
    ) -> None:
        arguments = segment, segment.windows[0], hypothesis, tables, approximant
        self._likelihood = coherent_score(*arguments, ACCURATE_SNR)
        self._likelihood.effort = _FIXED_EFFORT
        self._shift = np.random.default_rng(seed).random((1, SHIFTS))

    def __call__(self, parameters: Mapping[str, float]) -> float:
        cosines = {name[4:]: np.arccos(c) for name, c in parameters.items() if name[:4] == "cos_"}
        aligned = {f"a_{n}": parameters.get(f"chi_{n}", 0.0) for n in "12"}
        given = dict.fromkeys(PRECESSING, 0.0) | aligned | cosines | dict(parameters)
        row = np.array([[given[name] for name in PARAMETERS]], float)
        return float(np.nan_to_num(self._likelihood(row, self._shift)[0][0], nan=-np.inf))


def precessing_evidences(
    segment: Segment,
    hypothesis: Hypothesis,
    tables: Tables,
    settings: EvidenceConfig,
    seed: int,
) -> list[Evidence]:
    """The evidence of each window, by `settings.sampler`, for `settings.approximant`.

    An aligned evidence says where to look first, and is what precession is measured against.
    """
    clock = time.process_time()
    quick = settings.model_copy(update=_START | {"approximant": settings.aligned_approximant})
    aligned = tuned_evidences(segment, hypothesis, tables, quick, seed)
    shared = (time.process_time() - clock) / len(aligned)
    found = []
    for index, (window, start) in enumerate(zip(segment.windows, aligned, strict=True)):
        clock = time.process_time()
        rng = np.random.default_rng([derive_seed(seed, segment.name, hypothesis.name), 3, index])
        result = _evidence(segment, window, hypothesis, tables, settings, start, rng)
        if _has_aligned_counterpart(tables):
            ln_b, error = start.ln_bayes_factor, start.ln_bayes_factor_error
            result = replace(result, ln_b_aligned=ln_b, ln_b_aligned_error=error)
        found.append(replace(result, seed=seed, cpu_seconds=time.process_time() - clock + shared))
    return found


def _has_aligned_counterpart(tables: Tables) -> bool:
    """The aligned likelihood knows no constraints, and takes every inclination as isotropic."""
    cosines = np.cos(tables.quantiles["theta_jn"]) if "theta_jn" in tables.quantiles else None
    isotropic = cosines is None or np.allclose(cosines, 1 - 2 * QUANTILES, atol=1e-3)
    return isotropic and not CONSTRAINABLE.keys() & tables.quantiles.keys()


def _evidence(
    segment: Segment,
    window: Window,
    hypothesis: Hypothesis,
    tables: Tables,
    settings: EvidenceConfig,
    start: Evidence,
    rng: np.random.Generator,
) -> Evidence:
    noise, cube = gaussian_evidence(segment, window), PriorCube(tables.quantiles)
    likelihood = coherent_score(
        segment, window, hypothesis, tables, settings.approximant, start.snr
    )
    annealer = Annealer(likelihood, cube, start.samples, start.snr, rng)
    outweighed = notes.ROUGH.code in codes(start.warnings)
    rough = outweighed or start.snr > TOO_LOUD
    # Only a placed bank is sure to have found the aligned peak, which the short cut relies on.
    ln_b_aligned = start.ln_bayes_factor if tables.bank else -np.inf
    settled = annealer.explore(_ROUGH_ROUNDS if rough else MOST_ROUNDS, ln_b_aligned)
    nested = settings.sampler == "dynesty" and settled and not rough
    target = _PILOT_ERROR if settings.sampler == "dynesty" else settings.target_error
    most = (
        int(MOST_DRAWS * max((0.035 / target) ** 2, 1)) if settled and not rough else _ROUGH_DRAWS
    )
    integral = annealer.integrate(target, most)
    if not np.isfinite(integral.ln_value):
        raise InputError(
            f"{settings.approximant} gave no waveform in the band of {segment.name} for any binary "
            "that was tried; change the prior on chirp_mass"
        )
    if nested:
        from gwodds.evidences.precessing.repartitioning import nested_integral  # imports dynesty

        integral = nested_integral(annealer, integral.ln_value, settings.live_points, rng)

    samples, parameters, snr = _posterior(
        annealer, likelihood, cube, integral, settings.samples, rng
    )
    if "optimal_snr" not in start.samples:  # Only the realistic model's populations read it.
        del samples["optimal_snr"]

    caveats = [notes.ROUGH] if outweighed else _caveats(annealer, integral, settled)
    if settings.sampler == "dynesty" and not nested:
        caveats.append(notes.WOULD_STALL)
    if 8 < snr <= 1.05 * ACCURATE_SNR:
        misfit = snr * float(np.median(likelihood.interpolation_error(parameters[:5])))
        caveats += [_misfitted(misfit)] if misfit > _LARGEST_MISFIT else []
    if not settled:
        integral = replace(integral, error=max(integral.error, 1.0))
    found = integral.evidence(noise, samples, snr, caveats)
    return replace(found, hypothesis=hypothesis.name, approximant=settings.approximant)


def _posterior(
    annealer: Annealer,
    likelihood: CoherentScore,
    cube: PriorCube,
    integral: Integral,
    count: int,
    rng: np.random.Generator,
) -> tuple[dict[str, Floats], Floats, float]:
    """Whole samples, their sampled parameters as rows, and their median matched-filter SNR."""
    rows = integral.batch[np.repeat(*resample(integral.ln_weights, count, rng))]
    draws = annealer.draws[rows, (np.arange(len(rows)) + rng.integers(DRAWS)) % DRAWS]
    order = rng.permutation(len(rows))
    parameters = cube.parameters(annealer.points[rows[order]])
    samples = cube.named(parameters)
    samples |= likelihood.extrinsic_samples(draws[order], rng)
    snr = float(np.median(samples.pop("matched_filter_snr")))
    del samples["ln_likelihood"]
    return samples, parameters, snr


def quick_evidence(
    segment: Segment,
    tables: Tables,
    approximant: str,
    start: Estimate,
    effort: int,
    rng: np.random.Generator,
) -> Estimate:
    """A loud signal's evidence from the climb to its peak alone. It errs low, by a few in ln B.

    `start` is the aligned evidence of the segment's only window, and sets the number of samples.
    More `effort` costs in proportion, and is less likely to end on a lower peak.
    """
    likelihood = coherent_score(segment, segment.windows[0], SIGNAL, tables, approximant, start.snr)
    cube, count = PriorCube(tables.quantiles), len(start.samples["chirp_mass"])
    annealer = Annealer(likelihood, cube, start.samples, start.snr, rng)
    integral = annealer.climb(effort, float(np.median(start.samples["chirp_mass"])))
    samples, _, snr = _posterior(annealer, likelihood, cube, integral, count, rng)
    return Estimate(integral.ln_value, integral.error, snr, samples)


def _misfitted(misfit: float) -> Caveat:
    return Caveat(
        "precessing-interpolation",
        f"the precessing templates are poorly interpolated, which may move ln B by {misfit:.1f}",
    )


def _caveats(annealer: Annealer, integral: Integral[Integers], settled: bool) -> list[Caveat]:
    ln_weights = integral.ln_weights
    caveats = [] if settled else [_UNSETTLED]
    uneven = normalised(ln_weights).max() > _LARGEST_SHARE
    if settled and (uneven or integral.error > max(2 * annealer.allowed, _PILOT_ERROR)):
        text = (
            f"the precessing ln B rests on {effective_size(ln_weights):.0f} effective draws of "
            "very uneven weight; it is more likely low than high"
        )
        caveats.append(Caveat("precessing-uneven-weights", text))
    if annealer.failures > 0.01 * integral.calls:
        text = (
            f"LAL gave no waveform for {annealer.failures / integral.calls:.0%} of the "
            "binaries tried, which were counted as impossible"
        )
        caveats.append(Caveat("waveform-failures", text))
    return caveats


def compile_precessing_kernels(tables: Tables) -> None:
    """Fill numba's cache on disk by scoring silence, so that parallel jobs need not compile."""
    segment, signal = silent_segment("H1"), Hypothesis.of("signal")
    likelihood = coherent_score(segment, segment.windows[0], signal, tables, "IMRPhenomPv2", 0)
    likelihood(np.array([[30, 0.5, 0.5, 1, 0.5, 1, 1, 1, 1]]), np.full((1, SHIFTS), 0.5))
