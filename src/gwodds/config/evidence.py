"""Settings of the evidence stage."""

from typing import Any, Literal

from pydantic import Field, model_validator

from gwodds.config.section import ConfigPath, Section

SamplerName = Literal["dynesty", "importance"]
PriorSource = dict[str, str | float] | ConfigPath


class PriorsConfig(Section):
    """Sampling priors in bilby's syntax: a mapping of parameters, or a `.prior` file.

    A parameter that is left out keeps its default. `segments.window` sets `geocent_time`.
    """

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
    """`full` is bilby's likelihood with dynesty: precession, any LAL approximant, hours a job."""
    approximant: str = "IMRPhenomXAS"
    """The LAL waveform model. Under the full likelihood the default is IMRPhenomPv2."""
    sine_gaussian: bool = False
    """Add a sine-Gaussian glitch hypothesis in each detector, beside the binary-shaped one."""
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

    def is_full(self, family: str) -> bool:
        """A sine-Gaussian has nothing for the full likelihood to add, so it is always tuned."""
        return self.likelihood == "full" and family != "sine_gaussian"

    @model_validator(mode="before")
    @classmethod
    def _precess_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and str(given.get("likelihood")).lower() == "full":
            return {"approximant": "IMRPhenomPv2", **given}
        return given
