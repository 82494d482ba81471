"""Settings of the segment stage."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from gwodds.config.fields import Detector, GpsTime, Paths, SegmentLists, Text, as_text, listed
from gwodds.config.section import ConfigPath, Section, key_form
from gwodds.config.simulated import SimulationConfig
from gwodds.errors import InputError
from gwodds.model.families import glitch_family

MAX_CONTEXT = 1_000_000
_OTHER_KINDS = ("signal", "noise", "quasi_coherent_glitch")
"""Of a simulated candidate, besides the glitch families."""


class DataConfig(Section):
    """Where the strain comes from."""

    source: Literal["simulation", "files", "gwosc"]
    """Simulated data, the user's files, or open data downloaded from GWOSC."""
    files: dict[Detector, Paths] = {}
    """Strain files, globs or LAL cache files, by detector."""
    channels: dict[Detector, str | tuple[str, ...]] = {}
    """The channel to read, by detector, where a file holds several strain channels. If its name
    differs between files, list the names: each file gives the first that it has."""
    quality: Annotated[tuple[str, ...], BeforeValidator(listed)] = ("CBC_CAT1", "CBC_CAT2")
    """Flags of the files' quality masks that data must pass. Realistic model: `CBC_CAT1` alone."""
    observing_only: bool = True
    """Leave out time in which a frame file's state vector says that the detector was not
    observing."""
    segment_lists: SegmentLists = {}
    """Files of GPS start and end times outside which nothing is used: for all, or by detector."""
    veto_lists: SegmentLists = {}
    """Files of GPS start and end times to leave out: for all, or by detector."""
    flags: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    """The flags to read from a segment or veto list that holds several for one detector."""
    bands: dict[Detector, tuple[float, float]] = {}
    """The lowest and highest frequency to use, by detector, where one has less than the band of
    `segments`."""
    psd: dict[Detector, ConfigPath] = {}
    """A file of frequency and PSD, by detector, in place of the estimate or the design curve."""
    asd: dict[Detector, ConfigPath] = {}
    """As `psd`, for a file of frequency and ASD."""
    drift_correction: bool = True
    """Scale each real segment's PSD to the noise level of the seconds around it."""
    downloads: ConfigPath | None = None
    """The folder that keeps what is fetched from GWOSC. By default, `gwosc` in `outdir`."""
    simulation: SimulationConfig = SimulationConfig()

    @model_validator(mode="after")
    def _fits_source(self) -> Self:
        unused = {
            "simulation": ("files", "channels", "segment_lists", "veto_lists", "flags", "bands"),
            "files": ("simulation",),
            "gwosc": ("files", "channels", "simulation"),
        }
        for key in unused[self.source]:
            if getattr(self, key) != DataConfig.model_fields[key].default:
                raise ValueError(f"`{key}` has no meaning with `source: {self.source}`")
        if both := sorted(self.psd.keys() & self.asd.keys()):
            raise ValueError(f"{both[0]} has both a `psd` and an `asd`; give one")
        for name, (low, high) in self.bands.items():
            if not 0 <= 2 * low <= high:
                raise ValueError(f"`bands` of {name} must end at least twice as high as it starts")
        return self


class SegmentsConfig(Section):
    """The shape of every segment, context and candidates alike."""

    duration: int = Field(default=4, ge=1, le=128)
    """Whole seconds of data. The window's centre is 2 s before the end, or else in the middle.
    Realistic model: 16, or more if the prior needs it."""
    window: float = Field(default=0.2, ge=0.01, le=2)
    """Width in seconds of the prior on the coalescence time."""
    minimum_frequency: float = Field(default=20.0, ge=8)
    """Lower edge of the band, in Hz."""
    maximum_frequency: float = Field(default=500.0, le=4096)
    """Upper edge of the band, in Hz."""
    psd_duration: int = Field(default=64, ge=16, le=1024)
    """Seconds of valid data around a real segment from which its PSD is estimated, at most.
    Realistic model: 240. Its scan takes each PSD from a whole chunk."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.maximum_frequency < 2 * self.minimum_frequency:
            raise ValueError("`maximum_frequency` must be at least twice `minimum_frequency`")
        if self.window > self.duration / 2:
            raise ValueError("`window` must be at most half of `duration`")
        return self


class CandidateConfig(Section):
    """A time to score, or a table of them. Plain text is a table's path, a time or an event."""

    name: Text | None = None
    """Any text. By default, the time as it was written."""
    gps: Text | None = None
    """The window's centre: GPS, UTC or an event's name. By default, the event called `name`."""
    table: ConfigPath | None = None
    """A table, a GraceDB event or superevent, a `coinc.xml`, or PyCBC's or 4-OGC's HDF5 file."""
    loudest: int | None = Field(default=None, ge=1)
    """Take only this many of the table's rows: those of lowest false-alarm rate, or else highest
    SNR."""
    chirp_mass: float | None = Field(default=None, gt=0)
    """The detector-frame chirp mass that a search reported. Below the signal prior and down to
    0.87, the candidate is scored as a light binary. Well outside both, it is not scored."""
    kind: str | None = None
    """What a simulated candidate holds: `signal`, `noise`, `quasi_coherent_glitch`, or a glitch
    family such as `glitch` or `sine_gaussian`."""
    detector: Detector | None = None
    """The detector of a simulated glitch. By default, the first."""
    snr: float | None = Field(default=None, gt=0, le=1e5)
    """The optimal network SNR of a simulated candidate, reached by moving its source."""
    parameters: dict[str, float] = {}
    """Parameters of a simulated candidate. The others are drawn from its population."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(text := as_text(value), str | Path):
            return value
        text = str(text)
        has_digits = any(map(str.isdigit, Path(text).name))
        timelike = has_digits and not Path(text).suffix[1:2].isalpha()
        return {"gps" if timelike else "table": text}

    @field_validator("kind")
    @classmethod
    def _is_known(cls, text: str | None) -> str | None:
        if text is None:
            return None
        if (kind := key_form(text)) in _OTHER_KINDS:
            return kind
        try:
            return glitch_family(kind).key
        except InputError as error:
            raise InputError(f"not {', '.join(_OTHER_KINDS)}, and an {error}") from None

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        given = [key for key, value in self if value not in (None, {})]
        if not set(given) - {"loudest", "chirp_mass"}:
            raise ValueError("give a `name`, a `gps` time or a `table`")
        if self.loudest and not self.table:
            raise ValueError("`loudest` is for a `table`")
        if self.kind and self.chirp_mass:
            raise ValueError("a simulated candidate's `chirp_mass` belongs under `parameters`")
        if self.table and set(given) - {"table", "loudest"}:
            raise ValueError("`table` stands alone; put other candidates in entries of their own")
        if not self.kind and (simulated := {"detector", "snr", "parameters"}.intersection(given)):
            raise ValueError(f"`{min(simulated)}` is for a simulated candidate, with a `kind`")
        return self


Candidates = Annotated[tuple[CandidateConfig, ...], BeforeValidator(listed)]


class ContextConfig(Section):
    """The surrounding data from which the rates and populations are learnt."""

    count: int | None = Field(default=None, ge=0, le=MAX_CONTEXT)
    """Number of segments, in place of a scan. If there is neither a count nor a scan, all the
    segments that the data hold are used, or 100 in a simulation."""
    span: tuple[GpsTime, GpsTime] | None = None
    """Start and end, in GPS or UTC, of the time from which real context is taken."""
    scan: bool = False
    """Search all valid data, and rank what is found. Realistic model: `true` on real data, unless
    `count` is given."""
    exclude: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    """Names of context segments, or of a scan's chunks or transients, to leave out, such as one
    that keeps failing. The report lists them."""
    reuse: ConfigPath | None = None
    """The `outdir` of a finished project, whose context is used read-only."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.span and self.span[0] >= self.span[1]:
            raise ValueError("`span` must end after it starts")
        if self.scan and self.count is not None:
            raise ValueError("a scan takes all the data; limit it with `span`, not `count`")
        return self
