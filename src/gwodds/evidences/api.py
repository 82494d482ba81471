"""Evidences from bilby's own objects."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace

from bilby.core.prior import PriorDict
from bilby.gw.detector import InterferometerList
from pydantic import ValidationError

from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError
from gwodds.evidences.dispatch import SamplingPrior, dispatch
from gwodds.evidences.full import check_full_priors, time_span
from gwodds.evidences.interferometers import to_segment, tuned_segment, with_data_of
from gwodds.evidences.prior_names import with_equatorial_sky
from gwodds.evidences.result import Evidence
from gwodds.evidences.tuned.prior_checks import tabulate_priors, tuned_waveforms
from gwodds.model.families import is_binary
from gwodds.model.families.binary import DEFAULT_APPROXIMANT
from gwodds.model.hypotheses import GAUSSIAN, Hypothesis, parse_hypothesis
from gwodds.segments.conditioning.inspection import checked_segment
from gwodds.segments.segment import Segment

_DEFAULTS = EvidenceConfig()


def evidence(
    interferometers: InterferometerList,
    priors: PriorDict,
    hypothesis: str,
    approximant: str = DEFAULT_APPROXIMANT,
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
        The data and PSDs. They are taken as they are, less any frequencies that a filter emptied.
    priors
        The prior of the signal or glitch, with `geocent_time`. It is not changed.
    hypothesis
        `signal`, `gaussian`, or a glitch family and a detector: `glitch-H1`, `sine-gaussian-L1`.
    approximant
        The LAL waveform model. Unlike the config's, its default is IMRPhenomXAS under either
        likelihood: name IMRPhenomXPHM or IMRPhenomPv2 for a prior with tilts.
    sampler, likelihood, live_points, target_error, samples
        As the config keys of those names under `evidence`.
    seed
        The same seed and arguments give the same result.

    Returns
    -------
    Evidence
        With `ln_bayes_factor` against Gaussian noise, `ln_bayes_factor_error`, `posterior` and
        `warnings`. Phases and spins are those at 20 Hz.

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
    priors, seed = with_equatorial_sky(priors or {}), int(seed)
    given = _segment(interferometers, priors, chosen, settings)
    segment, caveats = checked_segment(given)
    if segment is not given and settings.is_full(chosen.family):
        interferometers = with_data_of(interferometers, segment)
    forms = SamplingPrior(
        _PriorText(priors),
        lambda: priors,
        lambda: tabulate_priors(priors, tuned_waveforms(chosen.family, approximant)),
    )
    (found,) = dispatch(segment, chosen, forms, settings, seed, interferometers=interferometers)
    return replace(found, warnings=(*found.warnings, *caveats))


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


def _segment(
    interferometers: InterferometerList,
    priors: PriorDict,
    hypothesis: Hypothesis,
    settings: EvidenceConfig,
) -> Segment:
    """The data, with the prior's window. What the chosen likelihood cannot honour is refused."""
    if hypothesis == GAUSSIAN:
        start = interferometers[0].start_time
        return to_segment(interferometers, start, start + interferometers[0].duration)
    if not settings.is_full(hypothesis.family):
        return tuned_segment(interferometers, priors, is_binary(hypothesis.family))
    if settings.sampler != "dynesty":
        raise InputError('the full likelihood is sampled by dynesty alone; use sampler="dynesty"')
    check_full_priors(priors, settings.approximant, interferometers)
    return to_segment(interferometers, *time_span(priors))
