"""Settings of the realistic model's scan, and of the injections and slides that measure it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gwodds.config.section import ConfigPath, Section
from gwodds.errors import InputError


class FollowUpConfig(Section):
    """Which of a scan's events are followed up. Those below a p_astro of 0.01 never are."""

    p_astro: float = Field(0.01, ge=0.01, le=1)
    """Every event with this p_astro or more."""
    far: float | None = Field(None, gt=0)
    """Every event with at most this many false alarms a year."""


class ScanConfig(Section):
    """The scan of `model: realistic`. It has its own sampler, so `evidence.sampler` is not used."""

    target_error: float = Field(0.25, ge=0.02, le=0.5)
    """The error in ln B of a window whose verdict is open. Quiet and loud ones get less effort."""
    samples: int = Field(64, ge=16, le=10_000)
    """Posterior samples stored with the evidences of a transient."""
    stretches_per_job: int = Field(8, ge=1)
    """Chunks, of about four minutes each, that one job scans. Results do not depend on it."""
    every_window: bool = False
    """Score every window and not a weighted sample of the quiet ones, at several times the cost."""
    follow_up: Annotated[int, Field(ge=0, le=1000)] | FollowUpConfig = 0
    """Score the best events as candidates too, and sample their posteriors: up to 1,000 by their
    number, or all that pass a threshold."""
    sky_maps_above: float = Field(0.1, ge=0, le=1)
    """The p_astro above which an event gets a sky map and accurate intervals. The best ten always
    do. Each takes a few seconds, so raise this for simulated data that are full of signals."""


class InjectionsConfig(Section):
    """Simulated signals that measure a scan's sensitivity. They change none of its events."""

    count: int = Field(0, ge=0, le=1_000_000)
    """Draw this many signals from a broad, known density. Raising it adds to those done."""
    file: ConfigPath | None = None
    """Your own signals instead: a table with bilby's names, or PyCBC's or LVK's HDF5."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.count and self.file:
            raise InputError("set either count or file, not both")
        return self


class ChecksConfig(Section):
    """Tests that cost extra time. The odds never depend on them."""

    time_slides: int = Field(0, ge=0, le=900)
    """Test a scan's false-alarm rates against this many time slides of its data."""
