"""Evidences on bilby's full likelihood: any LAL approximant, precession and any prior."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import Constraint, PriorDict, Uniform
from bilby.gw.detector import InterferometerList

from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.evidences.gaussian import gaussian_evidence
from gwodds.evidences.interferometers import to_interferometers
from gwodds.evidences.result import Evidence
from gwodds.io.digests import derive_seed
from gwodds.model.families.binary import APPROXIMANTS
from gwodds.model.hypotheses import Hypothesis
from gwodds.model.priors import ISOTROPIC, PRECESSING, REFERENCE_FREQUENCY, precesses
from gwodds.sampling_weights import effective_size, resample
from gwodds.segments.segment import Segment, Window

_KNOWN = {
    *ISOTROPIC, *PRECESSING, "chirp_mass", "mass_ratio", "mass_1", "mass_2", "total_mass",
    "symmetric_mass_ratio", "chi_1", "chi_2", "chi_1_in_plane", "chi_2_in_plane", "cos_tilt_1",
    "cos_tilt_2", "cos_theta_jn", "luminosity_distance", "geocent_time",
}  # fmt: skip
_FEW_DIMENSIONS = 6
"""Up to this many, sampling inside ellipsoids is far quicker than random walks."""
_ELLIPSOIDS = {"sample": "unif", "bound": "multi", "bootstrap": 0, "enlarge": 3.0}
_RANDOM_WALKS = {"sample": "acceptance-walk", "naccept": 20}


@contextmanager
def _own_random_state() -> Iterator[None]:
    """Put bilby's one random generator back afterwards, since it has to be seeded to be used."""
    holder, record = bilby.core.utils.random.Generator, bilby.core.utils.meta_data.global_meta_data
    generator, recorded = holder.rng, dict(record)
    try:
        yield
    finally:
        holder.rng = generator
        record.clear()
        record.update(recorded)


def _generator(
    approximant: str, duration: float, sampling_frequency: float, minimum_frequency: float
) -> bilby.gw.WaveformGenerator:
    return bilby.gw.WaveformGenerator(
        duration=duration,
        sampling_frequency=sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": REFERENCE_FREQUENCY,
            "minimum_frequency": minimum_frequency,
        },
    )


def _with_masses(priors: PriorDict) -> PriorDict:
    """A copy that can evaluate constraints on derived masses."""
    return bilby.gw.prior.BBHPriorDict(dict(priors))


@_own_random_state()
def check_full_priors(priors: PriorDict, approximant: str) -> None:
    """Refuse a prior with a parameter that would be ignored, or that gives no waveform."""
    for name, prior in priors.items():
        if name not in _KNOWN and not isinstance(prior, Constraint):
            raise InputError(f"the prior on {name} names no parameter of a binary black hole")
    if not precesses(approximant) and "a_1" in priors and not all(
        priors[name].is_fixed for name in priors if "tilt" in name
    ):  # fmt: skip
        raise InputError(f"the prior on tilt_1 needs a precessing approximant, not {approximant}")
    bilby.core.utils.random.seed(0)
    constrained = _with_masses(priors)
    draws = PriorDict.sample_subset(constrained, list(constrained), 2000)
    free = {name: draws[name] for name in draws if not isinstance(priors[name], Constraint)}
    if not np.any(constrained.evaluate_constraints(dict(free))):
        raise InputError("the prior's constraints leave nothing to sample")
    generator = _generator(approximant, 4, 1024, REFERENCE_FREQUENCY)
    try:
        for _ in range(8):
            generator.frequency_domain_strain(constrained.sample())
    except (KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{approximant} gives no waveform for the prior: {error}") from error


def _likelihood(
    interferometers: InterferometerList, priors: PriorDict, approximant: str, lowest: float
) -> bilby.gw.GravitationalWaveTransient:
    """bilby's likelihood, which fixes in `priors` the parameters that it integrates over."""
    phase = priors["phase"]
    half_cycles = (phase.maximum - phase.minimum) / np.pi if isinstance(phase, Uniform) else 0.5
    # Higher modes and precession do not turn rigidly with the phase.
    rigid = approximant in APPROXIMANTS and np.isclose(half_cycles, round(half_cycles))
    return bilby.gw.GravitationalWaveTransient(
        interferometers,
        _generator(
            approximant, interferometers.duration, interferometers.sampling_frequency, lowest
        ),
        priors=priors,
        time_marginalization=not priors["geocent_time"].is_fixed,
        phase_marginalization=bool(rigid),
    )


@_own_random_state()
def full_evidence(
    segment: Segment,
    window: Window,
    hypothesis: Hypothesis,
    priors: PriorDict,
    settings: EvidenceConfig,
    seed: int,
    folder: Path | None,
    interferometers: InterferometerList | None = None,
) -> Evidence:
    """One evidence. bilby checkpoints in `folder`, whose name must change with every input.

    `interferometers`, if given, stand in for the segment's data, with any calibration they hold.
    """
    clock, own_seed = time.process_time(), derive_seed(seed, window.name, hypothesis.name) % 2**32
    detectors = [hypothesis.detector] if hypothesis.detector else list(segment.detectors)
    chosen = InterferometerList(
        [
            e
            for e in interferometers or to_interferometers(segment, detectors)
            if e.name in detectors
        ]
    )
    sampled = _with_masses(priors)
    if "geocent_time" not in sampled:
        sampled["geocent_time"] = Uniform(window.start, window.end, name="geocent_time")
    names = [name for name, prior in sampled.items() if not isinstance(prior, Constraint)]
    likelihood = _likelihood(chosen, sampled, settings.approximant, segment.minimum_frequency)
    few = len(sampled.non_fixed_keys) <= _FEW_DIMENSIONS
    method = _ELLIPSOIDS if few else _RANDOM_WALKS
    bilby.core.utils.random.seed(own_seed)
    with ExitStack() as stack:
        outdir = folder or stack.enter_context(tempfile.TemporaryDirectory())
        result = bilby.run_sampler(
            likelihood, sampled, sampler="dynesty", nlive=settings.live_points, seed=own_seed,
            outdir=str(outdir), label="full", save=False, check_point_plot=False, use_ratio=True,
            check_point_delta_t=settings.checkpoint_seconds, print_method="interval-60", **method,
        )  # fmt: skip
    nested = result.nested_samples
    ln_weights, rng = np.log(nested["weights"].to_numpy() + 1e-300), np.random.default_rng(own_seed)
    rows = rng.permutation(np.repeat(*resample(ln_weights, settings.samples, rng)))
    fixed = {name: sampled[name].peak for name in sampled.fixed_keys}
    bilby.core.utils.random.seed(own_seed)
    draws = [
        likelihood.generate_posterior_sample_from_marginalized_likelihood(fixed | row)
        for row in nested[result.search_parameter_keys].iloc[rows].to_dict("records")
    ]
    samples = {name: np.array([draw[name] for draw in draws], float) for name in names}
    masses = bilby.gw.conversion.generate_mass_parameters(
        bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters(dict(samples))[0]
    )
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    return replace(
        gaussian_evidence(segment, window),
        hypothesis=hypothesis.name,
        ln_bayes_factor=float(result.log_bayes_factor),
        ln_bayes_factor_error=float(result.log_evidence_err),
        samples=samples | {name: masses[name] for name in ("chirp_mass", "mass_ratio")},
        snr=float(np.median([_matched_filter_snr(likelihood, draw) for draw in draws[:50]])),
        effective_samples=effective_size(ln_weights),
        sampler="dynesty",
        likelihood="full",
        approximant=settings.approximant,
        seed=seed,
        likelihood_calls=int(result.num_likelihood_evaluations),
        cpu_seconds=time.process_time() - clock,
    )


def _matched_filter_snr(
    likelihood: bilby.gw.GravitationalWaveTransient, draw: dict[str, float]
) -> float:
    waves = likelihood.waveform_generator.frequency_domain_strain(draw)
    signals = [
        (each, each.get_detector_response(waves, draw)) for each in likelihood.interferometers
    ]
    overlap = sum(each.inner_product(signal) for each, signal in signals)
    power = sum(each.optimal_snr_squared(signal).real for each, signal in signals)
    return float(abs(overlap) / np.sqrt(power))
