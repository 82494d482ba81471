"""What each kind of stored file depends on. Its name holds a digest of this and nothing else."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gwodds import __version__
from gwodds.config.root import Config
from gwodds.errors import InputError
from gwodds.io.digests import digest
from gwodds.model.hypotheses import GAUSSIAN, Hypothesis
from gwodds.pipeline.plan import Batch

Priors = Mapping[str, Mapping[str, str]]

_RELEASE = __version__.rsplit(".", 1)[0]
"""A change that alters stored results raises the minor version."""
_NOT_THE_RESULT = {
    "sampler",
    "candidate_sampler",
    "sine_gaussian",
    "segments_per_job",
    "checkpoint_seconds",
}


def tables_key(family: str, priors: Priors) -> str:
    return digest(_RELEASE, family, priors[family])


def evidence_key(config: Config, priors: Priors, hypothesis: Hypothesis, sampler: str) -> str:
    """Besides the segments themselves."""
    if hypothesis == GAUSSIAN:
        return digest(_RELEASE)
    irrelevant = set(_NOT_THE_RESULT)
    if sampler == "dynesty":
        irrelevant.add("target_error")
    if hypothesis.family == "sine_gaussian":
        irrelevant.add("approximant")
    settings = config.evidence.model_dump(exclude=irrelevant)
    return digest(_RELEASE, priors[hypothesis.family], sampler, settings, config.seed)


def hyper_posterior_key(config: Config, priors: Priors, batches: Sequence[Batch]) -> str:
    return digest(
        _RELEASE,
        by_content([config.population, config.segments]),
        [config.seed, config.detectors, config.simulated, config.context.scan],
        priors,
        _contents(batches),
    )


def odds_key(config: Config, hyper_posterior: str, candidates: Sequence[Batch]) -> str:
    return digest(hyper_posterior, by_content(config.odds), _contents(candidates))


def _contents(batches: Sequence[Batch]) -> list[Any]:
    return [(batch.name, batch.evidence_files) for batch in batches]


def by_content(value: Any) -> Any:
    """Settings as JSON data, in which the contents of a file stand for its path."""
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping):
        return {key: by_content(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [by_content(item) for item in value]
    return file_digest(value) if isinstance(value, Path) else value


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
