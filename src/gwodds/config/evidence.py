"""Settings of the evidence stage."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from gwodds.config.fields import listed
from gwodds.config.section import ByFamily, ConfigPath, Section, beside_config, key_form
from gwodds.model.families import (
    BINARY,
    GlitchFamily,
    glitch_family,
    is_binary,
    load_family,
    registered,
)
from gwodds.model.families.binary import APPROXIMANTS, DEFAULT_APPROXIMANT

SamplerName = Literal["dynesty", "importance"]
PriorSource = dict[str, str | float] | ConfigPath
_PRECESSING_ERROR = 0.15
"""A precessing evidence at the usual error would cost several times as much."""


def _family(entry: str | Path) -> GlitchFamily:
    return load_family(entry) if isinstance(entry, Path) else glitch_family(entry)


def _family_entry(entry: object, info: ValidationInfo) -> str | Path:
    """A family's name, or the path of its file, which is then loaded."""
    if str(entry).endswith(".py"):
        load_family(path := beside_config(Path(str(entry)), info))
        return path
    return glitch_family(key_form(str(entry))).name


FamilyEntries = Annotated[
    tuple[Annotated[str | Path, BeforeValidator(_family_entry)], ...], BeforeValidator(listed)
]


class PriorsConfig(ByFamily):
    """Sampling priors in bilby's syntax: a mapping of parameters, or a `.prior` file.

    A parameter that is left out keeps its default. `segments.window` sets `geocent_time`. Any
    other glitch family's name is a key too, for changes to its default prior.
    """

    __pydantic_extra__: dict[str, PriorSource]

    signal: PriorSource = {}
    """Changes to the default prior of signals."""
    glitch: PriorSource = {}
    """Changes to the signal prior that give the prior of binary-shaped glitches."""
    sine_gaussian: PriorSource = {}
    """Changes to the default prior of sine-Gaussian glitches."""


class EvidenceConfig(Section):
    """How each evidence is computed."""

    sampler: SamplerName = "dynesty"
    """The sampler for the context, and for candidates unless `candidate_sampler` is set."""
    candidate_sampler: SamplerName | None = None
    """The sampler for candidates."""
    likelihood: Literal["tuned", "full"] = "tuned"
    """`full` is bilby's likelihood with dynesty: any prior, any LAL approximant, hours a job."""
    approximant: str = DEFAULT_APPROXIMANT
    """The LAL waveform model. The tuned likelihood takes IMRPhenomXAS and IMRPhenomD, and the
    precessing IMRPhenomXPHM and IMRPhenomPv2. The full likelihood's default is IMRPhenomPv2."""
    candidate_approximant: Literal["IMRPhenomXPHM", "IMRPhenomPv2"] | None = None
    """A precessing model for the candidates alone. The context keeps `approximant`. Their
    `target_error` is then 0.15, unless it is set. The realistic model takes IMRPhenomXPHM, unless
    this is `null` or the config gives an `approximant` or aligned spins."""
    glitch_families: FamilyEntries = (BINARY.name,)
    """The glitch hypotheses of each detector: `binary`, and any other family's name or the path of
    a `.py` file that defines one."""
    sine_gaussian: bool = False
    """`true` adds `sine_gaussian` to `glitch_families`."""
    overlaps: bool | None = None
    """Give a signal with glitches its own evidences (Eq. 12). The realistic model always does; the
    paper's does if this is `true`."""
    bank: Literal["placed", "random"] | None = None
    """How the binaries' peaks are found: by templates placed by mismatch, or by quasi-random ones.
    The realistic model uses `placed`, and so does `gwodds.evidence` for chirp masses below 12."""
    live_points: int = Field(300, ge=20, le=100_000)
    """dynesty's live points."""
    target_error: float = Field(0.035, ge=0.002, le=1)
    """The error in ln B at which the importance sampler stops."""
    samples: int = Field(500, ge=10, le=100_000)
    """Posterior samples stored with each evidence."""
    segments_per_job: int = Field(1, ge=1)
    """Segments that one job works through. Results do not depend on it."""
    checkpoint_seconds: float = Field(300, gt=0)
    """Time between a dynesty run's checkpoints. Results do not depend on it."""

    @property
    def families(self) -> tuple[str, ...]:
        """The keys of the glitch families in use. Their order is the registry's, not the list's."""
        entries = (*self.glitch_families, *["sine_gaussian"] * self.sine_gaussian)
        keys = {_family(entry).key for entry in entries}
        return tuple(key for key in registered() if key in keys)

    @property
    def aligned_approximant(self) -> str:
        """The waveforms of banks and scans, which have aligned spins and the dominant mode."""
        return self.approximant if self.approximant in APPROXIMANTS else DEFAULT_APPROXIMANT

    @property
    def for_candidates(self) -> "EvidenceConfig":
        """The settings of a candidate's signal and binary-shaped glitches."""
        if not self.candidate_approximant:
            return self
        changes = {"approximant": self.candidate_approximant, "candidate_approximant": None}
        if "target_error" not in self.model_fields_set:
            return self.model_copy(update=changes | {"target_error": _PRECESSING_ERROR})
        return self.model_copy(update=changes)

    def is_full(self, family: str) -> bool:
        """The full likelihood adds nothing but for binaries, so other families are always tuned."""
        return self.likelihood == "full" and is_binary(family)

    @field_validator("glitch_families")
    @classmethod
    def _can_imitate_a_signal(cls, entries: tuple[str | Path, ...]) -> tuple[str | Path, ...]:
        names = [_family(entry).name for entry in entries]
        if BINARY.name not in names:
            raise ValueError(f"add {BINARY.name}: without it no glitch could imitate a signal")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{twice[0]} is listed twice")
        return entries

    @model_validator(mode="before")
    @classmethod
    def _precess_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("likelihood")).lower() == "full":
            return {"approximant": "IMRPhenomPv2", **given}
        return given
