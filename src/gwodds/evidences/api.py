"""Evidences from bilby's own objects."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace

from bilby.core.prior import PriorDict
from bilby.gw.detector import InterferometerList
from pydantic import ValidationError

from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.evidences.full import check_full_priors, full_evidence
from gwodds.evidences.gaussian import gaussian_evidence
from gwodds.evidences.interferometers import to_segment, tuned_inputs
from gwodds.evidences.result import Evidence
from gwodds.evidences.tuned.sampling import tuned_evidences
from gwodds.model.hypotheses import GAUSSIAN, Hypothesis, parse_hypothesis

_DEFAULTS = EvidenceConfig()


def evidence(
    interferometers: InterferometerList,
    priors: PriorDict,
    hypothesis: str,
    approximant: str = "IMRPhenomXAS",
    sampler: str = "dynesty",
    seed: int = 0,
    *,
    likelihood: str = "tuned",
    live_points: int = _DEFAULTS.live_points,
    target_error: float = _DEFAULTS.target_error,
    samples: int = _DEFAULTS.samples,
) -> Evidence:
    """The evidence of one segment under one hypothesis (Eqs. 11 and 14).

    Parameters
    ----------
    interferometers
        The data and PSDs, which are taken as they are.
    priors
        The prior of the signal or glitch, with `geocent_time`. It is not changed.
    hypothesis
        `signal`, `gaussian`, or a glitch family and a detector: `glitch-H1`, `sine-gaussian-L1`.
    approximant, sampler, likelihood, live_points, target_error, samples
        As the config keys of those names under `evidence`.
    seed
        The same seed and arguments give the same result.

    Returns
    -------
    Evidence
        With `ln_bayes_factor` against Gaussian noise, `ln_bayes_factor_error`, `posterior` and
        `warnings`. Phases are those at 20 Hz.

    Raises
    ------
    InputError
        For bad data, or a prior that the likelihood cannot honour.
    """
    chosen = parse_hypothesis(hypothesis, [each.name for each in interferometers])
    options = {"approximant": approximant, "sampler": sampler, "likelihood": likelihood}
    sizes = {"live_points": live_points, "target_error": target_error, "samples": samples}
    try:
        settings = EvidenceConfig.model_validate(options | sizes)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}={first['input']!r}: {first['msg']}") from None
    priors, seed = PriorDict(dict(priors or {})), int(seed)
    if chosen == GAUSSIAN:
        start = interferometers[0].start_time
        segment = to_segment(interferometers, start, start + interferometers[0].duration)
        return gaussian_evidence(segment, segment.windows[0])
    if settings.is_full(chosen.family):
        result = _full(interferometers, priors, chosen, settings, seed)
    else:
        segment, tables = tuned_inputs(interferometers, priors, chosen, approximant)
        (result,) = tuned_evidences(segment, chosen, tables, settings, seed)
    return replace(result, prior=_PriorText(priors))


class _PriorText(Mapping[str, str]):
    """Priors as text, made only when it is read: it would be a twentieth of a quiet evidence."""

    def __init__(self, priors: PriorDict) -> None:
        self._priors = {name: copy(each) for name, each in priors.items() if name != "geocent_time"}

    def __getitem__(self, name: str) -> str:
        return repr(self._priors[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)


def _full(
    interferometers: InterferometerList,
    priors: PriorDict,
    hypothesis: Hypothesis,
    settings: EvidenceConfig,
    seed: int,
) -> Evidence:
    if settings.sampler != "dynesty":
        raise InputError("the full likelihood is sampled by dynesty alone")
    if "geocent_time" not in priors:
        raise InputError("there is no prior on geocent_time")
    check_full_priors(priors, settings.approximant)
    time = priors["geocent_time"]
    segment = to_segment(interferometers, time.minimum, time.maximum)
    window = segment.windows[0]
    return full_evidence(segment, window, hypothesis, priors, settings, seed, None, interferometers)
