"""Evidences as bilby results, and bilby or bilby_pipe results as evidences."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import Constraint, Prior, PriorDict, Uniform

from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.evidences import notes
from gwodds.evidences.result import IMPORTED, Evidence
from gwodds.io.digests import derive_seed
from gwodds.io.storage import atomic_path, versions
from gwodds.model.families import BINARY
from gwodds.model.hypotheses import SIGNAL, Hypothesis, parse_hypothesis
from gwodds.model.priors import (
    ISOTROPIC,
    REFERENCE_FREQUENCY,
    PriorText,
    constraint_is_idle,
    prior_dict,
)
from gwodds.segments.segment import Window

_PROBES = np.linspace(0, 1, 41)
_SKY_FRAMES = {
    "azimuth": ("ra", Uniform(0, 2 * np.pi)),
    "zenith": ("dec", bilby.core.prior.Sine()),
    "cos_theta_jn": ("theta_jn", Uniform(-1, 1)),
}
"""Other coordinates for isotropic angles: the parameter each replaces, and its isotropic prior."""
_TIME_OFFSET = 0.03  # a detector's own time differs from the geocentre's by up to 21 ms
_MARGINALISED = (
    "bilby keeps the prior of a marginalised parameter only when it is run with "
    "conversion_function=bilby.gw.conversion.generate_all_bbh_parameters"
)


def export_result(evidence: Evidence, path: Path, detectors: Sequence[str]) -> None:
    """Write a `.json` or `.hdf5` file that `bilby.read_in_result` opens."""
    if path.suffix not in (".json", ".hdf5"):
        raise InputError(f"{path}: a bilby result's name must end in .json or .hdf5")
    if not evidence.samples:
        raise InputError(f"the hypothesis {evidence.hypothesis} has no posterior to export")
    priors = prior_dict(evidence.prior)
    priors["geocent_time"] = Uniform(evidence.window_start, evidence.window_end, "geocent_time")
    detector = parse_hypothesis(evidence.hypothesis).detector
    setting = {
        "interferometers": {
            name: {"name": name} for name in ([detector] if detector else detectors)
        },
        "waveform_arguments": {
            "waveform_approximant": evidence.approximant,
            "reference_frequency": REFERENCE_FREQUENCY,
        },
    }
    result = bilby.core.result.Result(
        label=f"{evidence.name}_{evidence.hypothesis}",
        outdir=".",
        sampler=evidence.sampler,
        search_parameter_keys=[name for name in priors.non_fixed_keys if name in evidence.samples],
        fixed_parameter_keys=priors.fixed_keys,
        constraint_parameter_keys=priors.constraint_keys,
        priors=priors,
        posterior=evidence.posterior,
        log_evidence=evidence.ln_evidence,
        log_evidence_err=evidence.ln_bayes_factor_error,
        log_noise_evidence=evidence.ln_noise_evidence,
        log_bayes_factor=evidence.ln_bayes_factor,
        num_likelihood_evaluations=evidence.likelihood_calls,
        sampling_time=evidence.cpu_seconds,
        meta_data={
            "likelihood": setting,
            "gwodds": {"hypothesis": evidence.hypothesis, **versions()},
        },
    )
    with atomic_path(path) as temporary:
        result.save_to_file(str(temporary), extension=path.suffix[1:], outdir=str(path.parent))


def import_result(
    path: Path,
    window: Window,
    detectors: Sequence[str],
    priors: Mapping[str, PriorText],
    settings: EvidenceConfig,
) -> Evidence:
    """A result as the evidence of `window`: a signal's if it used every detector, else a glitch's.

    It is refused unless it sampled the run's own prior, since the odds would then mean nothing.
    """
    if path.suffix in (".pkl", ".pickle"):
        raise InputError(f"{path}: opening a pickle can run code; save the result as JSON or HDF5")
    try:
        result = bilby.read_in_result(str(path))
    except Exception as error:  # bilby passes on whatever its readers raise.
        raise InputError(f"{path} cannot be read as a bilby result: {error}") from error
    try:
        return _as_evidence(result, window, detectors, priors, settings.samples)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _as_evidence(
    result: bilby.core.result.Result,
    window: Window,
    detectors: Sequence[str],
    priors: Mapping[str, PriorText],
    count: int,
) -> Evidence:
    hypothesis = _hypothesis(result.meta_data or {}, detectors)
    if hypothesis.family not in priors:
        raise InputError(f"the run has no hypothesis {hypothesis.name}")
    numbers = result.log_bayes_factor, result.log_evidence_err, result.log_noise_evidence
    if not np.all(np.isfinite(np.array(numbers, float))):
        raise InputError("it has no Bayes factor with an error; a nested sampler gives one")
    ours = prior_dict(priors[hypothesis.family])
    _compare(_without_time(PriorDict(dict(result.priors)), window), ours)
    posterior = result.posterior
    names = [n for n in ours if not isinstance(ours[n], Constraint)] + ["geocent_time"]
    for name in names:
        if name not in posterior:
            raise InputError(
                f"its posterior lacks {name}; run bilby with "
                "conversion_function=bilby.gw.conversion.generate_all_bbh_parameters"
            )
    rows = np.random.default_rng(derive_seed(window.name)).permutation(len(posterior))[:count]
    waveform = (result.meta_data["likelihood"].get("waveform_arguments")) or {}
    squares = [posterior[c].abs() ** 2 for c in posterior if c.endswith("_matched_filter_snr")]
    return Evidence(
        window.name,
        hypothesis.name,
        float(result.log_bayes_factor),
        float(result.log_evidence_err),
        float(result.log_noise_evidence),
        window.start,
        window.end,
        samples={name: posterior[name].to_numpy(float)[rows] for name in names},
        prior=priors[hypothesis.family],
        snr=float(np.median(np.sqrt(sum(squares)))),
        effective_samples=float(len(posterior)),
        sampler=IMPORTED,
        likelihood="full",
        approximant=str(waveform.get("waveform_approximant", "")),
        warnings=(notes.FROM_BILBY,),
    )


def _hypothesis(meta_data: Mapping[str, Mapping], detectors: Sequence[str]) -> Hypothesis:
    used = list(meta_data.get("likelihood", {}).get("interferometers") or ())
    if set(used) != set(detectors) and (len(used) != 1 or used[0] not in detectors):
        raise InputError(
            f"it used the detectors {used}; a signal needs all of {list(detectors)}, a glitch one"
        )
    if "gwodds" in meta_data:
        return parse_hypothesis(meta_data["gwodds"]["hypothesis"], detectors)
    return SIGNAL if set(used) == set(detectors) else Hypothesis.of(BINARY.key, used[0])


def _without_time(priors: PriorDict, window: Window) -> PriorDict:
    """The priors other than that of time, which must be uniform on the window."""
    priors.pop("time_jitter", None)
    times = [priors.pop(name) for name in list(priors) if name.endswith("_time")]
    time = next((each for each in times if not each.is_fixed), None)
    if time is None:
        raise InputError(f"it records no prior on the coalescence time; {_MARGINALISED}")
    width = window.end - window.start
    if (
        not isinstance(time, Uniform)
        or abs(time.maximum - time.minimum - width) > 1e-4
        or abs(time.minimum - window.start) > _TIME_OFFSET
    ):
        raise InputError(
            f"its prior on time runs from {time.minimum:.3f} to {time.maximum:.3f}, but must be "
            f"uniform on the window, {window.start:.3f} to {window.end:.3f}"
        )
    return priors


def _same(first: Prior, second: Prior) -> bool:
    if isinstance(first, Constraint) or isinstance(second, Constraint):
        return (type(first), first.minimum, first.maximum) == (
            type(second),
            second.minimum,
            second.maximum,
        )
    return bool(np.allclose(first.rescale(_PROBES), second.rescale(_PROBES), rtol=2e-3, atol=1e-4))


def _compare(theirs: PriorDict, ours: PriorDict) -> None:
    """Refuse any difference. Calibration, which is part of their likelihood, is none."""
    for name, (replaced, isotropic) in _SKY_FRAMES.items():
        if name in theirs and name not in ours and _same(theirs[name], isotropic):
            del theirs[name]
            theirs[replaced] = prior_dict({replaced: ISOTROPIC[replaced]})[replaced]
    for name in sorted({*theirs, *ours}):
        if name.startswith("recalib_") or (name not in ours and constraint_is_idle(theirs, name)):
            continue
        if name not in theirs or name not in ours or not _same(theirs[name], ours[name]):
            fixed = name in theirs and name in ours and theirs[name].is_fixed
            raise InputError(
                f"its prior on {name} is {theirs.get(name, 'absent')}, but this run's is "
                f"{ours.get(name, 'absent')}" + (f"; {_MARGINALISED}" if fixed else "")
            )
