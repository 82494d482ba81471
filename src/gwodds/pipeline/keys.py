"""What each kind of stored file depends on. Its name holds a digest of this and nothing else.

The settings that `gwodds.compat.frozen_digests` lists always enter a digest. Any other enters only
where it differs from its default. So adding a setting renames nothing, and using one is never
overlooked. To change a default, raise the stage's version in `gwodds.io.versions`.
"""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gwodds.compat.frozen_digests import always_digested, without_random_bank
from gwodds.config.data import SegmentsConfig
from gwodds.config.evidence import EvidenceConfig
from gwodds.config.population import ModelConfig, OddsConfig, PopulationConfig
from gwodds.config.root import Config
from gwodds.config.scanning import ScanConfig
from gwodds.errors import InputError
from gwodds.evidences.precessing.parameters import MODES, is_precessing
from gwodds.io.versions import ALGORITHM_VERSIONS, stage_digest
from gwodds.model.families import definition_digests, is_binary
from gwodds.model.hypotheses import GAUSSIAN, Hypothesis
from gwodds.pipeline.models import model_of
from gwodds.pipeline.plan import Batch, ScanBatch

Priors = Mapping[str, Mapping[str, str]]

_ALWAYS = always_digested(
    EvidenceConfig, SegmentsConfig, PopulationConfig, ModelConfig, ScanConfig, OddsConfig
)
_NEVER: dict[type[BaseModel], tuple[str, ...]] = {
    EvidenceConfig: (
        "sampler", "candidate_sampler", "sine_gaussian", "glitch_families", "segments_per_job",
        "checkpoint_seconds", "overlaps", "candidate_approximant",
    ),
    ScanConfig: ("stretches_per_job", "follow_up", "sky_maps_above"),
}  # fmt: skip
"""Settings that choose which files are made, or how quickly, and not what is in them."""


def tables_key(family: str, priors: Priors) -> str:
    return stage_digest("tables", family, priors[family], *definition_digests(family))


def search_tables_key(config: Config, family: str, priors: Priors) -> str:
    """A bank of binaries is placed for the band and the length of a scan's transforms."""
    settings = config.segments
    band = settings.minimum_frequency, settings.maximum_frequency, max(settings.duration, 16)
    return stage_digest("scan", tables_key(family, priors), *band * is_binary(family))


def scan_key(config: Config, tables: Mapping[str, str]) -> str:
    """Of a scanned chunk, besides its data. `tables` are the names of the search's."""
    settings = by_content(config.scan), config.evidence.aligned_approximant, config.seed
    return stage_digest("scan", dict(tables), *settings, *filter(None, [inspirals_key(config)]))


def inspirals_key(config: Config) -> str | None:
    """Of the light binaries' bank, if they are searched for."""
    band = config.segments.minimum_frequency, config.segments.maximum_frequency
    key = stage_digest("inspirals", "inspirals", config.source_classes, band)
    return key if config.light_classes else None


def isolation_key(config: Config, tables: Mapping[str, str]) -> str:
    """Of what is subtracted from a segment, and of its overlaps, besides its data."""
    settings = config.evidence
    sampling = settings.aligned_approximant, settings.samples, settings.target_error, config.seed
    if not config.light_classes:
        return stage_digest("scan", dict(tables), *sampling)
    from gwodds.segments.conditioning.wide_band import wide_band_key

    light = inspirals_key(config), wide_band_key(config)
    return stage_digest("scan", dict(tables), *sampling, *light)


def evidence_key(config: Config, priors: Priors, hypothesis: Hypothesis, sampler: str) -> str:
    """Besides the segments themselves."""
    if hypothesis == GAUSSIAN:
        return stage_digest("evidences")
    family, settings = hypothesis.family, without_random_bank(by_content(config.evidence))
    if sampler == "dynesty":
        del settings["target_error"]
    if not is_binary(family):
        del settings["approximant"]
    if (tables := ALGORITHM_VERSIONS["tables"]) > 1 and not config.evidence.is_full(family):
        settings["tables"] = tables
    if is_precessing(config.evidence, family):
        settings["precessing"] = ALGORITHM_VERSIONS["precessing"]
        if len(MODES[config.evidence.approximant]) > 1:
            settings["higher_modes"] = ALGORITHM_VERSIONS["higher_modes"]
    parts = priors[family], sampler, settings, config.seed
    return stage_digest("evidences", *parts, *definition_digests(family))


def overlap_key(config: Config, priors: Priors, hypothesis: Hypothesis, sampler: str) -> str:
    """A signal with glitches is importance sampled, where the `sampler` has shown the glitches."""
    parts = (evidence_key(config, priors, each, sampler) for each in hypothesis.parts)
    return stage_digest("overlaps", *parts, config.evidence.target_error)


def hyper_posterior_key(
    config: Config, priors: Priors, batches: Sequence[Batch], scan: Sequence[ScanBatch] = ()
) -> str:
    return stage_digest(
        "population",
        by_content([config.population, config.segments]),
        [config.seed, config.detectors, config.simulated, config.context.scan],
        priors,
        _contents(batches),
        *definition_digests(*config.glitch_families),
        *model_of(config).fit_digest([batch.name for batch in scan]),
    )


def odds_key(
    config: Config, hyper_posterior: str, candidates: Sequence[Batch], scan: Sequence[ScanBatch]
) -> str:
    parts = hyper_posterior, by_content(config.odds), _contents(candidates)
    return stage_digest("odds", *parts, *[stage_digest("false_alarms")] * bool(scan))


def _contents(batches: Sequence[Batch]) -> list[Any]:
    return [(batch.name, batch.evidence_files) for batch in batches]


def by_content(value: Any) -> Any:
    """Settings as JSON data, in which the contents of a file stand for its path."""
    if isinstance(value, BaseModel):
        value = _relevant(value)
    if isinstance(value, Mapping):
        return {key: by_content(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [by_content(item) for item in value]
    return file_digest(value) if isinstance(value, Path) else value


def _relevant(section: BaseModel) -> dict[str, Any]:
    kind = type(section)
    always, never = _ALWAYS.get(kind, ()), _NEVER.get(kind, ())
    defaults = {k: v.get_default(call_default_factory=True) for k, v in kind.model_fields.items()}
    return {
        key: value
        for key, value in section
        if key in always or (key not in never and value != defaults.get(key))
    }


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
