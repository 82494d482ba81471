"""Read the stored stages of a run."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from gwodds.config.root import Config
from gwodds.errors import CorruptFileError, InputError
from gwodds.evidences.result import Evidence, read_evidences
from gwodds.pipeline.batches import BatchRecord, read_record
from gwodds.pipeline.plan import Batch, Plan, Role, finished_markers, read_plan
from gwodds.segments.segment import Segment
from gwodds.segments.segment_file import SegmentRecord, read_records, read_segments

EvidenceBatch = dict[str, list[Evidence]]
"""By the name of the hypothesis, with the same windows in the same order."""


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
            yield read_record(self.outdir, batch.name), batch

    def root(self, role: Role) -> Path:
        """The folder that holds the segments and evidences of `role`."""
        reused = self.plan.reused_outdir
        return reused if role == "context" and reused else self.outdir

    def evidences(
        self, role: Role, parameters: Sequence[str] | None = None
    ) -> Iterator[EvidenceBatch]:
        for record, batch in self.batches(role):
            yield {
                hypothesis: read_windows(self.root(role) / path, record.window_names, parameters)
                for hypothesis, path in batch.evidence_files.items()
            }


def read_windows(
    path: Path, names: Sequence[str], parameters: Sequence[str] | None = None
) -> list[Evidence]:
    """The evidences of the windows called `names`, all of which the file must hold."""
    stored = {evidence.name: evidence for evidence in read_evidences(path, parameters)}
    if missing := [name for name in names if name not in stored]:
        raise CorruptFileError(path, f"it lacks {missing[0]}")
    return [stored[name] for name in names]


def open_project(outdir: Path) -> Project:
    """The finished run whose results are at the top of `outdir`."""
    if not (found := finished_markers(outdir)):
        raise InputError(f"{outdir} holds no finished gwodds run")
    return Project(outdir, read_plan(found[0].with_suffix(".json")))
