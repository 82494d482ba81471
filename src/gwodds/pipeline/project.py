"""Read the stored stages of a run."""

import math
import shutil
from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import TypeVar, get_args

from gwodds.config.root import Config
from gwodds.errors import CorruptFileError, InputError
from gwodds.evidences.estimate import Estimate
from gwodds.evidences.result import BLANK, Evidence, read_evidences
from gwodds.evidences.window_table import WindowTable
from gwodds.io.digests import digest
from gwodds.io.storage import atomic_path
from gwodds.model.hypotheses import COMMON_CAUSE, parse_hypothesis
from gwodds.model.source_classes import LIGHT_COLUMNS, is_light
from gwodds.pipeline.batches import BatchRecord, read_record
from gwodds.pipeline.keys import hyper_posterior_key
from gwodds.pipeline.plan import (
    DAYS,
    LEARNT,
    Batch,
    Plan,
    Role,
    ScanBatch,
    finished_markers,
    read_plan,
)
from gwodds.search.isolated_file import Subtracted, read_subtracted
from gwodds.search.scan_file import (
    ChunkNoise,
    ChunkSummary,
    ScannedChunk,
    read_chunks,
    read_noise,
    read_summaries,
)
from gwodds.segments.segment import Segment
from gwodds.segments.segment_file import SegmentRecord, read_records, read_segments
from gwodds.segments.spec import SegmentSpec

EvidenceBatch = dict[str, list[Evidence]]
"""By the name of the hypothesis, with the same windows in the same order. A glitch's list lacks
those in which its detector was not observing, and an overlap's those where it was not needed."""
Scanned = tuple[SegmentSpec, Path]
"""A chunk of the scan, and its file."""
_Named = TypeVar("_Named", Evidence, ScannedChunk, ChunkSummary)


@dataclass(frozen=True)
class Project:
    """A plan and the folder of its files. Everything is read lazily, one batch at a time."""

    outdir: Path
    plan: Plan

    @property
    def config(self) -> Config:
        return self.plan.config

    @property
    def hyper_posterior(self) -> Path:
        return self.outdir / self.plan.hyper_posterior

    @property
    def odds(self) -> Path:
        return self.outdir / self.plan.odds

    def context_evidences(self, parameters: Sequence[str] | None = None) -> Iterator[EvidenceBatch]:
        """With the samples of `parameters` (default: all)."""
        return self.evidences("context", parameters)

    def candidate_evidences(
        self, parameters: Sequence[str] | None = None
    ) -> Iterator[EvidenceBatch]:
        """With the samples of `parameters` (default: all)."""
        return self.evidences("candidates", parameters)

    def segment_files(self, role: Role) -> Iterator[tuple[Path, set[str]]]:
        """Each file, with the names of its segments that belong to this run."""
        for record, batch in self.batches(role):
            yield self.root(role) / batch.segment_file, {spec.name for spec in record.specs}

    def segments(self, role: Role) -> Iterator[Segment]:
        for path, names in self.segment_files(role):
            yield from read_segments(path, names)

    def segments_of(self, windows: Collection[str]) -> Iterator[Segment]:
        """The segments, of either role, that hold these windows."""
        for role in get_args(Role):
            for record, batch in self.batches(role):
                if names := {
                    spec.name
                    for spec in record.specs
                    if any(window.name in windows for window in spec.windows)
                }:
                    yield from read_segments(self.root(role) / batch.segment_file, names)

    def records(self, role: Role) -> Iterator[SegmentRecord]:
        """The segments without their spectra."""
        for path, names in self.segment_files(role):
            yield from (each for each in read_records(path) if each.name in names)

    def batches(self, role: Role) -> Iterator[tuple[BatchRecord, Batch]]:
        if role not in get_args(Role):
            raise InputError(f"a role is 'context' or 'candidates', not {role!r}")
        for batch in self.plan.batches(role):
            yield self.record_of(batch), batch

    def record_of(self, batch: Batch | ScanBatch) -> BatchRecord:
        return read_record(self.outdir, batch.name)

    def sampled_overlaps(self, role: Role) -> Iterator[WindowTable]:
        """Each batch's evidences of signals with glitches, if they have jobs of their own."""
        tasks = self.plan.tasks.values()
        sampled = dict.fromkeys(task.hypothesis.name for task in tasks if task.hypothesis.composite)
        for record, batch in self.batches(role) if sampled else ():
            paths = (self.root(role) / batch.evidence_files[each] for each in sampled)
            rows = list(zip(*(read_windows(p, record.window_names) for p in paths), strict=True))
            times = [(row[0].window_start + row[0].window_end) / 2 for row in rows]
            found = [{e.hypothesis: e.estimate for e in r if e.sampler not in BLANK} for r in rows]
            yield WindowTable.of(record.window_names, times, [1] * len(rows), found)

    def subtracted(self, role: Role, segment: str) -> Subtracted:
        """The glitches that were fitted in a segment: none, under the paper's model."""
        path = next(path for path, names in self.segment_files(role) if segment in names)
        return read_subtracted(path, segment)

    @property
    def search_tables(self) -> dict[str, Path]:
        return {family: self.outdir / path for family, path in self.plan.search_tables.items()}

    @property
    def inspiral_bank(self) -> Path | None:
        return self.outdir / self.plan.inspiral_bank if self.plan.inspiral_bank else None

    def scan_batches(self) -> Iterator[tuple[BatchRecord, ScanBatch]]:
        for batch in self.plan.scan:
            yield self.record_of(batch), batch

    def chunks(self, some: Sequence[Scanned] | None = None) -> Iterator[ScannedChunk]:
        """Those of the realistic model's scan, or `some` of them, one at a time in time order."""
        for path, names in self._scan_runs(some):
            yield from _named(path, read_chunks(path, names), names)

    def days(self) -> Iterator[tuple[Path, Callable[[], Iterator[ScannedChunk]]]]:
        """For each GPS day of a long scan: the file of its thinned rows, and its chunks.

        A reused project's files serve where it has them.
        """
        settings = hyper_posterior_key(self.config, self.plan.priors, ())
        for day, run in groupby(self.scanned, lambda each: each[0].windows[0].start // 86_400):
            own = list(run)
            name = DAYS / f"{day:.0f}-{digest(settings, [spec.key for spec, _ in own])}.h5"
            reused = self.root("context") / name
            yield reused if reused.exists() else self.outdir / name, partial(self.chunks, own)

    @property
    def last_fit(self) -> Path:
        """What the latest long scan with these settings has learnt, whichever days it had."""
        return self.outdir / LEARNT / f"{hyper_posterior_key(self.config, self.plan.priors, ())}.h5"

    def chunk_summaries(self) -> Iterator[ChunkSummary]:
        """As `chunks`, without their windows."""
        for path, names in self._scan_runs():
            yield from _named(path, read_summaries(path, names), names)

    def chunk_noise(self) -> Iterator[ChunkNoise]:
        """As `chunks`, with nothing but their PSDs."""
        for path, names in self._scan_runs():
            yield from read_noise(path, names)

    def chunk_at(self, time: float) -> tuple[SegmentSpec, Path]:
        """The chunk that searched a GPS time, and its file."""
        begun = bisect(self.scanned, time, key=lambda pair: pair[0].windows[0].start)
        if begun and time < self.scanned[begun - 1][0].windows[0].end:
            return self.scanned[begun - 1]
        raise InputError(f"the scan did not search GPS {time}")

    def event_estimates(self, name: str, time: float) -> dict[str, Estimate]:
        """Of one of the scan's transients, by hypothesis."""
        spec, path = self.chunk_at(time)
        if spec.name not in self._last_chunk:
            self._last_chunk.clear()
            self._last_chunk[spec.name] = next(iter(read_chunks(path, [spec.name])))
        table = self._last_chunk[spec.name].table
        return table.estimates(list(table.names).index(name))

    @cached_property
    def _last_chunk(self) -> "dict[str, ScannedChunk]":
        """By its name. Events are asked for chunk by chunk."""
        return {}

    @cached_property
    def scanned(self) -> list[Scanned]:
        """In time order."""
        root = self.root("context")
        found = [(s, root / b.file) for record, b in self.scan_batches() for s in record.specs]
        return sorted(found, key=lambda pair: pair[0].windows[0].start)

    def _scan_runs(self, some: Sequence[Scanned] | None = None) -> Iterator[tuple[Path, list[str]]]:
        """Data that were added later may lie between the chunks of an earlier batch."""
        for path, run in groupby(some or self.scanned, key=lambda pair: pair[1]):
            yield path, [spec.name for spec, _ in run]

    def root(self, role: Role) -> Path:
        """The folder that holds the segments and evidences of `role`."""
        reused = self.plan.reused_outdir
        return reused if role == "context" and reused else self.outdir

    def copy_from_reused(self, output: str) -> bool:
        """Whether the project whose context is reused had this file, which is then copied here."""
        if not (stored := self.plan.in_reused(output)):
            return False
        with atomic_path(self.outdir / output) as copy:
            shutil.copyfile(stored, copy)
        return True

    def evidences(
        self, role: Role, parameters: Sequence[str] | None = None
    ) -> Iterator[EvidenceBatch]:
        """With the samples of `parameters` (default: all). A scan gives a batch for each chunk."""
        if role == "context" and self.plan.scan:
            yield from map(self._as_evidences, self.chunks())
        for record, batch in self.batches(role):
            stored = {
                hypothesis: read_windows(self.root(role) / path, record.window_names, parameters)
                for hypothesis, path in batch.evidence_files.items()
            }
            yield {
                hypothesis: [each for each in found if each.sampler not in BLANK]
                for hypothesis, found in stored.items()
            }

    def _as_evidences(self, chunk: ScannedChunk) -> EvidenceBatch:
        """A chunk's transients, without the quiet windows that were drawn at random."""
        from gwodds.checks.source import as_evidence
        from gwodds.config.sampling_priors import priors_of, searching

        config, table = searching(self.config), chunk.table
        priors, half = priors_of(config), config.segments.window / 2
        found: EvidenceBatch = {name: [] for name in table.columns}
        for row in (table.sampling_weight == 1).nonzero()[0].tolist():
            time = float(table.time[row])
            for name, estimate in table.estimates(row).items():
                is_other = name == COMMON_CAUSE or is_light(name)
                parts = () if is_other else parse_hypothesis(name).parts
                light = LIGHT_COLUMNS.get(name)
                unlisted = light.prior_text(priors["signal"]) if light else {}
                blank = Evidence(
                    *(table.names[row], name, 0, 0, math.nan, time - half, time + half),
                    prior=priors[parts[0].family] if parts else unlisted,
                    sampler="importance",
                    likelihood="tuned",
                )
                found[name].append(as_evidence(blank, name, estimate))
        return found


def _named(path: Path, stored: Iterable[_Named], names: Sequence[str]) -> list[_Named]:
    found = {each.name: each for each in stored}
    if missing := [name for name in names if name not in found]:
        raise CorruptFileError(path, f"it lacks {missing[0]}")
    return [found[name] for name in names]


def read_windows(
    path: Path, names: Sequence[str], parameters: Sequence[str] | None = None
) -> list[Evidence]:
    """The evidences of the windows called `names`, all of which the file must hold."""
    return _named(path, read_evidences(path, parameters), names)


def open_project(outdir: Path) -> Project:
    """The finished run whose results are at the top of `outdir`."""
    if not (found := finished_markers(outdir)):
        raise InputError(f"{outdir} holds no finished gwodds run")
    return Project(outdir, read_plan(found[0].with_suffix(".json")))
