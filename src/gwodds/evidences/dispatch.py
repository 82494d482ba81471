"""The one way to an evidence, and the jobs' way into it: priors as text, tables as files."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gwodds.compat.frozen_digests import FINGERPRINT_MARK
from gwodds.config.evidence import EvidenceConfig
from gwodds.errors import InputError, UnsupportedError
from gwodds.evidences.gaussian import gaussian_evidence
from gwodds.evidences.precessing.parameters import is_precessing
from gwodds.evidences.result import NOT_NEEDED, NOT_OBSERVING, Evidence
from gwodds.io.cache import make_or_copy
from gwodds.io.digests import digest
from gwodds.model.families import source_family
from gwodds.model.hypotheses import GAUSSIAN, SIGNAL, Hypothesis
from gwodds.model.priors import PriorText, prior_dict
from gwodds.segments.segment import Segment, Window

if TYPE_CHECKING:
    from bilby.core.prior import PriorDict
    from bilby.gw.detector import InterferometerList

    from gwodds.evidences.tuned.prior_tables import Tables

# Imports inside functions keep bilby out of tuned jobs, and numba out of Gaussian ones.

_MOST_GENERAL = "IMRPhenomXPHM"
"""A prior's tables are the same for every waveform model that can honour it."""
_VISIBLE = 1.0
"""The ln B from which a glitch is fitted with a signal. Below it, its B counts as its mean of 1."""


@dataclass(frozen=True)
class SamplingPrior:
    """A prior in each form that is used. Those that are costly are made only when asked for."""

    text: PriorText
    priors: Callable[[], "PriorDict"]
    tables: Callable[[], "Tables"]


def dispatch(
    segment: Segment,
    hypothesis: Hypothesis,
    prior: SamplingPrior,
    settings: EvidenceConfig,
    seed: int,
    place: Callable[[Window], Path | None] = lambda _: None,
    interferometers: "InterferometerList | None" = None,
) -> list[Evidence]:
    """The evidence of each window, on the likelihood that `settings` choose for the hypothesis.

    `place` gives the path of a window's checkpoint. `interferometers` are as for `full_evidence`.
    """
    if hypothesis == GAUSSIAN:
        return [gaussian_evidence(segment, window) for window in segment.windows]
    if hypothesis.detector and hypothesis.detector not in segment.detectors:
        blank = (gaussian_evidence(segment, window) for window in segment.windows)
        found = [replace(each, hypothesis=hypothesis.name, sampler=NOT_OBSERVING) for each in blank]
    elif not getattr(source_family(hypothesis.family), "smooth", True):
        from gwodds.evidences.overlaps import burst_evidences

        found = burst_evidences(segment, hypothesis, prior.tables(), settings, seed)
    elif settings.is_full(hypothesis.family):
        from gwodds.evidences.full import full_evidence

        found = [
            full_evidence(
                segment,
                each,
                hypothesis,
                prior.priors(),
                settings,
                seed,
                place(each),
                interferometers,
            )
            for each in segment.windows
        ]
    elif is_precessing(settings, hypothesis.family):
        from gwodds.evidences.precessing.engine import precessing_evidences

        found = precessing_evidences(segment, hypothesis, prior.tables(), settings, seed)
    else:
        from gwodds.evidences.tuned.sampling import tuned_evidences

        found = tuned_evidences(segment, hypothesis, prior.tables(), settings, seed, place)
    return [replace(each, prior=prior.text) for each in found]


def check_prior(family: str, prior: PriorText, settings: EvidenceConfig) -> None:
    """Refuse a prior that is impossible, or that the chosen likelihood cannot honour."""
    if settings.likelihood == "full" and "importance" in (
        settings.sampler,
        settings.candidate_sampler,
    ):
        raise InputError("evidence.sampler: the full likelihood is sampled by dynesty alone")
    check: Callable[..., object]
    if settings.is_full(family):
        from gwodds.evidences.full import check_full_priors

        check = partial(check_full_priors, approximant=settings.approximant)
    else:
        from gwodds.evidences.tuned.prior_checks import check_priors, tuned_waveforms

        check = partial(check_priors, family=tuned_waveforms(family, settings.approximant))
    try:
        check(prior_dict(prior))
    except UnsupportedError as error:
        raise UnsupportedError(f"priors.{family}: {error.cause}", error.cure) from error
    except InputError as error:
        raise InputError(f"priors.{family}: {error}") from error


def write_tables(
    path: Path, family: str, prior: PriorText, extend: "Callable[[Tables], Tables] | None" = None
) -> None:
    """Store the tuned likelihood's tables for a prior, and compile what its jobs will call.

    `extend` adds what the search needs besides, such as a bank of templates. The file's name must
    stand for that, because the user's cache knows the file by its name and by the prior's values.
    """
    from gwodds.evidences.tuned import prior_tables
    from gwodds.evidences.tuned.prior_checks import prior_digest, tuned_waveforms
    from gwodds.evidences.tuned.sampling import compile_kernels

    def write(target: Path) -> None:
        built = _build_tables(family, prior)
        prior_tables.write_tables(target, extend(built) if extend else built)

    values = prior_digest(prior_dict(prior), tuned_waveforms(family, _MOST_GENERAL))
    make_or_copy(path, values, write, prior_tables.read_tables)
    tables = prior_tables.read_tables(path)
    if getattr(source_family(family), "smooth", True):
        compile_kernels(family, tables)
    if "a_1" in tables.quantiles:
        from gwodds.evidences.precessing.engine import compile_precessing_kernels

        compile_precessing_kernels(tables)


def _fingerprint(segment: Segment, window: Window, *settings: object) -> str:
    """A name that changes with the data and with anything else that a run depends on."""
    data = np.concatenate([*segment.strain.values(), *segment.psd.values()]).tobytes()
    shape = segment.detectors, segment.start_time, segment.duration
    band = segment.minimum_frequency, segment.maximum_frequency
    content = hashlib.sha256(data).hexdigest()
    return digest(FINGERPRINT_MARK, content, shape, band, window.start, window.end, settings)


def segment_evidences(
    segment: Segment,
    hypothesis: Hypothesis,
    prior: PriorText,
    tables: Path | None,
    settings: EvidenceConfig,
    sampler: str,
    seed: int,
    checkpoint: Path | None,
) -> list[Evidence]:
    """The evidence of each window of a segment.

    Without a file of `tables` they are built here. dynesty saves its progress in the folder
    `checkpoint`, periodically and on SIGTERM, and resumes from it.
    """
    settings = settings.model_copy(update={"sampler": sampler})
    run = hypothesis.name, dict(prior), settings.approximant, settings.live_points, seed

    def place(window: Window) -> Path | None:
        return checkpoint and checkpoint / _fingerprint(segment, window, *run)

    loaded = partial(_tables, tables, hypothesis.family, tuple(prior.items()))
    forms = SamplingPrior(prior, partial(prior_dict, prior), loaded)
    return dispatch(segment, hypothesis, forms, settings, seed, place)


def overlap_evidence(
    segment: Segment,
    hypothesis: Hypothesis,
    glitches: Sequence[Evidence],
    priors: Mapping[str, PriorText],
    tables: Mapping[str, Path],
    settings: EvidenceConfig,
    seed: int,
) -> Evidence:
    """Of a signal with glitches, given those glitches' own evidences. `tables` are by family."""
    if min(each.ln_bayes_factor for each in glitches) < _VISIBLE:
        blank = gaussian_evidence(segment, segment.windows[0])
        found = replace(blank, hypothesis=hypothesis.name, sampler=NOT_NEEDED)
    else:
        from gwodds.evidences.overlaps import joint_evidence

        def loaded(family: str) -> "Tables":
            return _tables(tables[family], family, tuple(priors[family].items()))

        found = joint_evidence(segment, hypothesis, loaded, settings, seed)
    return replace(found, prior=priors[SIGNAL.family])


@lru_cache(maxsize=8)  # The signal and every family, or each segment would read them again.
def _tables(path: Path | None, family: str, prior: tuple[tuple[str, str], ...]) -> "Tables":
    from gwodds.evidences.tuned.prior_tables import read_tables

    return read_tables(path) if path else _build_tables(family, dict(prior))


def _build_tables(family: str, prior: PriorText) -> "Tables":
    from gwodds.evidences.tuned.prior_checks import tabulate_priors, tuned_waveforms

    return tabulate_priors(prior_dict(prior), tuned_waveforms(family, _MOST_GENERAL))
