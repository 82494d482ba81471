"""The plan of a run: every file that it needs. Paths are relative to its `outdir`."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter

from gwodds.caveats import Caveat
from gwodds.compat.old_formats import upgraded_plan
from gwodds.config.evidence import EvidenceConfig
from gwodds.config.load import Settings
from gwodds.config.root import Config
from gwodds.errors import CorruptFileError, InputError
from gwodds.io.storage import check_format
from gwodds.io.versions import ALGORITHM_VERSIONS, stage_digest
from gwodds.model.families import definition_digests
from gwodds.model.hypotheses import DETECTORS, Hypothesis
from gwodds.pipeline.models import AnalysisModel, model_of
from gwodds.segments.spec import TimeUse, Unsearched

Role = Literal["context", "candidates"]
FORMAT_VERSION = 3
ODDS_JSON, ODDS_CSV, EVENTS_CSV, REPORT = "odds.json", "odds.csv", "events.csv", "report.html"
INJECTIONS = "injections.h5"
RESULTS = (
    ODDS_JSON, ODDS_CSV, EVENTS_CSV, REPORT, INJECTIONS, "unsearched.csv", "p_astro", "skymaps",
    "em_bright",
)  # fmt: skip
"""All that may stand at the top of an `outdir`, and that belongs to one plan."""
INSPIRALS = "inspirals"
"""Stands for a family where `Plan.tables` lists the light binaries' bank."""
PLANS, SCAN, SOURCES = Path("plans"), Path("scan"), Path("sources")
DAYS, LEARNT = Path("context", "days"), Path("context", "learnt")
_SOURCE_SEGMENTS, _SEGMENTS_PER_FOLLOW_UP = 128, 64
"""The segments or chunks whose sources one job describes. A follow-up counts as many."""


@dataclass(frozen=True)
class Task:
    """One hypothesis with its prior, sampler and settings: a folder of evidence files."""

    hypothesis: Hypothesis
    sampler: str
    tables: str | None
    for_candidates: bool = False
    """Whether it has `evidence.candidate_approximant`, and the priors that go with that."""


@dataclass(frozen=True)
class Batch:
    """Segments that share their files and jobs."""

    name: str
    """Names the record of the segments that this run wants. The files may hold others too."""
    segments: int
    windows: int
    segment_file: str
    evidence_files: dict[str, str]
    """By the name of the hypothesis."""

    @property
    def files(self) -> tuple[str, ...]:
        return self.segment_file, *self.evidence_files.values()


@dataclass(frozen=True)
class ScanBatch:
    """Chunks of the realistic model's scan that share a job and a file."""

    name: str
    """As a `Batch`'s."""
    stretches: int
    """The number of chunks, under the name that plans store."""
    seconds: float
    file: str


@dataclass(frozen=True)
class InjectionBatch:
    """Injections into the chunks of one `ScanBatch`, which share a job and a file."""

    name: str
    """As that batch's."""
    first: int
    counts: tuple[int, ...]
    """Each chunk's injections are numbered from 0. The job takes so many from `first` on."""
    file: str


@dataclass(frozen=True)
class Plan:
    settings: Settings
    """They name the model, and whatever follows from the priors."""
    priors: dict[str, dict[str, str]]
    """By family, in bilby's syntax."""
    tables: dict[str, str]
    """The family of each file of tables."""
    tasks: dict[str, Task]
    """By the name of their folder."""
    context: tuple[Batch, ...]
    candidates: tuple[Batch, ...]
    reused_outdir: Path | None
    """The project that holds the context's files, if not this one."""
    labels: tuple[tuple[str, str], ...]
    """The window and the user's name of each candidate."""
    accounting: tuple[TimeUse, ...]
    warnings: tuple[Caveat, ...]
    hyper_posterior: str
    odds: str
    key: str
    """A digest of everything that the report shows."""
    not_scored: tuple[tuple[str, float | None, str], ...] = ()
    """The user's name, the GPS time and the reason, of each candidate that has no segment."""
    candidate_warnings: dict[str, tuple[Caveat, ...]] = field(default_factory=dict)
    """About a candidate's data, by the name of its window."""
    family_files: tuple[str, ...] = ()
    """Digests of the files that define the user's glitch families."""
    scan: tuple[ScanBatch, ...] = ()
    """The context, in place of `context`, where the realistic model scans."""
    search_tables: dict[str, str] = field(default_factory=dict)
    """By family: the files of tables with a placed bank, for the priors that a scan follows."""
    candidate_priors: dict[str, dict[str, str]] = field(default_factory=dict)
    """In place of `priors`, under `evidence.candidate_approximant`."""
    ranking: str | None = None
    """Under `scan.follow_up`, the odds from which the events to follow up are read."""
    awaits_ranking: bool = False
    """If so, this plan ends at those odds, and another is made then."""
    networks: dict[str, float] = field(default_factory=dict)
    """The seconds that a scan searches with each set of detectors."""
    unsearched: tuple[Unsearched, ...] = ()
    injections: tuple[InjectionBatch, ...] = ()
    injection_totals: tuple[float, float] = (0, 0)
    """The sources that were drawn, whether searched for or not, and the years that they span."""
    slides: tuple[ScanBatch, ...] = ()
    inspiral_bank: str | None = None
    """The file of the light binaries' bank, if `source_classes` asks for them."""
    light_candidates: dict[str, float] = field(default_factory=dict)
    """By window: the reported chirp masses that are scored as those of light binaries."""
    algorithms: dict[str, int] = field(default_factory=lambda: {**ALGORITHM_VERSIONS})  # type: ignore[dict-item]
    """The version of each stage's algorithm that made its files."""

    @cached_property
    def config(self) -> Config:
        return self.settings.validated()

    @property
    def model(self) -> AnalysisModel:
        return model_of(self.config)

    @cached_property
    def batch_of(self) -> dict[str, Batch]:
        """The batch of each segment file and evidence file."""
        return {path: batch for batch in self._own(None) for path in batch.files}

    @property
    def scanned_seconds(self) -> float:
        return sum(batch.seconds for batch in self.scan)

    @cached_property
    def scan_batch_of(self) -> dict[str, ScanBatch]:
        return {batch.file: batch for batch in self.scan}

    @cached_property
    def injection_batch_of(self) -> dict[str, InjectionBatch]:
        return {batch.file: batch for batch in self.injections}

    @cached_property
    def slide_batch_of(self) -> dict[str, ScanBatch]:
        return {batch.file: batch for batch in self.slides}

    def rescan_files(self) -> list[str]:
        return [*self.injection_batch_of, *self.slide_batch_of]

    def sensitivity_files(self) -> list[str]:
        """The one that holds the scored injections and slides, if the run has any."""
        inputs = self.hyper_posterior, self.rescan_files(), self.injection_totals
        return [f"sensitivity/{stage_digest('sensitivity', *inputs)}.h5"] * bool(inputs[1])

    @property
    def has_catalogue(self) -> bool:
        """The runs of gwodds 0.1 and 0.2 have none."""
        return "sources" in self.algorithms

    @cached_property
    def source_batches(self) -> dict[str, list[tuple[Role, Batch | ScanBatch]]]:
        """For each job's file: the batches whose candidates or events it describes."""
        cost = _SEGMENTS_PER_FOLLOW_UP if self.config.scan.follow_up else 1
        parts: list[tuple[Role, Batch | ScanBatch, int]] = [
            *(("context", batch, batch.stretches) for batch in self.scan),
            *(("context", b, b.segments) for b in self.context if self.config.context.scan),
            *(("candidates", batch, cost * batch.segments) for batch in self.candidates),
        ]
        jobs: list[list[tuple[Role, Batch | ScanBatch]]] = []
        room = 0
        for role, batch, size in parts if self.has_catalogue else ():
            if size > room:
                jobs, room = [*jobs, []], _SOURCE_SEGMENTS
            jobs[-1].append((role, batch))
            room -= size
        settings = self.odds, cost, self.config.scan.sky_maps_above
        keys = (stage_digest("sources", *settings, [b.name for _, b in job]) for job in jobs)
        return {str(SOURCES / f"{key}.h5"): job for key, job in zip(keys, jobs, strict=True)}

    def source_inputs(self, output: str) -> list[str]:
        """This project's files of the batches that one job describes."""
        own = (
            b for r, b in self.source_batches[output] if r != "context" or not self.reused_outdir
        )
        return [path for b in own for path in ((b.file,) if isinstance(b, ScanBatch) else b.files)]

    def load_families(self) -> None:
        """Register any glitch families of the user's, which must be those that were planned."""
        if tuple(definition_digests(*self.config.glitch_families)) != self.family_files:
            raise InputError(
                "a file in evidence.glitch_families was edited after the run began; run again"
            )

    @property
    def hypotheses(self) -> list[str]:
        """The names of those that have a Bayes factor: the signal, then each detector's."""
        found = [task.hypothesis for task in self.tasks.values() if len(task.hypothesis.parts) == 1]
        found.sort(key=lambda each: [DETECTORS.index(one.detector) for one in each.glitches])
        return list(dict.fromkeys(each.name for each in found))

    @property
    def gathered_context(self) -> str:
        return f"context/{Path(self.hyper_posterior).name}"

    @property
    def checks(self) -> str:
        return f"checks/{stage_digest('checks', self.odds)}.h5"

    @property
    def stages(self) -> dict[str, str]:
        """The stage of each job, by the file that it makes, in the order of the flow."""
        evidences = self.evidence_files()
        return {
            **dict.fromkeys(self.table_files(), "tables"),
            **dict.fromkeys(self.scan_files(), "scan"),
            **dict.fromkeys(self.segment_files(), "segments"),
            **{path: f"evidence {self.task_of(path).hypothesis.name}" for path in evidences},
            self.gathered_context: "context",
            self.hyper_posterior: "hyper-posterior",
            self.odds: "odds",
            **dict.fromkeys(self.injection_batch_of, "injections"),
            **dict.fromkeys(self.slide_batch_of, "slides"),
            **dict.fromkeys(self.sensitivity_files(), "sensitivity"),
            self.checks: "checks",
            **dict.fromkeys(self.source_batches, "sources"),
            ODDS_JSON: "results",
            REPORT: "report",
        }

    def is_made(self, outdir: Path, output: str) -> bool:
        """Whether the job of `output` is done. A result counts only if it is this plan's."""
        needed = [output]
        if output in RESULTS:
            needed += [self.finished_marker, *[ODDS_CSV] * (output == ODDS_JSON)]
        return all((outdir / path).exists() for path in needed)

    @property
    def noise_role(self) -> Role:
        """Whose PSDs say which glitches would be detected."""
        return "context" if self.context else "candidates"

    @property
    def file(self) -> str:
        return str(PLANS / f"{self.key}.json")

    @property
    def finished_marker(self) -> str:
        """Exists while the results at the top of `outdir` are this plan's; holds their summary."""
        return str(PLANS / f"{self.key}.done")

    def segment_files(self, role: Role | None = None) -> list[str]:
        """The segment files that this project makes, for one role or for both."""
        return list({batch.segment_file: None for batch in self._own(role)})

    def table_files(self) -> list[str]:
        tasks = {self.task_of(path) for path in self.evidence_files()}
        needed = {*self.search_files(), *(p for t in tasks for p in self.tables_of(t).values())}
        return [path for path in self.tables if path in needed]

    def search_files(self) -> list[str]:
        """The tables that a scan reads, and the isolation of a segment."""
        return [*self.model.search_files(self.search_tables), *filter(None, [self.inspiral_bank])]

    def in_reused(self, output: str) -> Path | None:
        """This file in the project whose context is reused, if that project has it."""
        stored = self.reused_outdir and self.reused_outdir / output
        return stored if stored and stored.is_file() else None

    def scan_files(self) -> list[str]:
        """Those that this project makes."""
        return [] if self.reused_outdir else [batch.file for batch in self.scan]

    def noise_files(self) -> list[str]:
        """The segment files that this project makes and the context's stage reads."""
        return [] if self.scan else self.segment_files(self.noise_role)

    def evidence_files(self, role: Role | None = None) -> list[str]:
        """The evidence files that this project makes, for one role or for both."""
        return list({path: None for b in self._own(role) for path in b.evidence_files.values()})

    def _own(self, role: Role | None) -> tuple[Batch, ...]:
        context = () if self.reused_outdir or role == "candidates" else self.context
        return context if role == "context" else self.candidates + context

    def batches(self, role: Role) -> tuple[Batch, ...]:
        return self.context if role == "context" else self.candidates

    def task_of(self, evidence_file: str) -> Task:
        return self.tasks[Path(evidence_file).parent.name]

    def priors_of(self, task: Task) -> dict[str, dict[str, str]]:
        return self.candidate_priors if task.for_candidates else self.priors

    def settings_of(self, task: Task) -> EvidenceConfig:
        return self.config.evidence.for_candidates if task.for_candidates else self.config.evidence

    def tables_of(self, task: Task) -> dict[str, str]:
        """The files of tables that a task reads, by family."""
        parts = task.hypothesis.parts
        own = [e for e in self.tasks.values() if e.hypothesis in parts] if parts[1:] else [task]
        return {each.hypothesis.family: each.tables for each in own if each.tables}

    def glitch_files(self, evidence_file: str) -> list[str]:
        """For a signal with glitches, the evidences of those glitches alone."""
        hypothesis, files = self.task_of(evidence_file).hypothesis, self.batch_of[evidence_file]
        glitches = hypothesis.glitches if hypothesis.composite else ()
        return [files.evidence_files[each.name] for each in glitches]

    def to_json(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION} | TypeAdapter(Plan).dump_python(self, mode="json")


def finished_markers(outdir: Path) -> list[Path]:
    """The marker of the plan that finished last, if its results are still in place."""
    return list((outdir / PLANS).glob("*.done"))


def summary(outdir: Path) -> str:
    """The terminal's table of the results that are in place, if there are any."""
    parts = [marker.read_text(encoding="utf-8") for marker in finished_markers(outdir)]
    if parts and (outdir / REPORT).exists():
        parts.append(f"Report: {outdir / REPORT}")
    return "\n".join(parts)


def read_plan(path: Path) -> Plan:
    try:
        data = json.loads(path.read_bytes())
        version = data.pop("format_version", 1)
        check_format(path, version, FORMAT_VERSION)
        return TypeAdapter(Plan).validate_python(upgraded_plan(data, version))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise CorruptFileError(path, "not a plan") from error
