"""The realistic model's own jobs: scan a batch of stretches, or isolate a batch of segments."""

import shutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gwodds.errors import CorruptFileError, InputError
from gwodds.evidences.isolated_file import write_isolated
from gwodds.evidences.scan.stage import Isolated, isolate, scan_stretches
from gwodds.evidences.stretch_file import ScannedStretch, read_stretches, write_stretches
from gwodds.pipeline.batches import read_record
from gwodds.pipeline.job import WORK
from gwodds.pipeline.machine import is_interrupt, trouble
from gwodds.pipeline.plan import SCAN
from gwodds.pipeline.project import Project
from gwodds.segments.building import build_segments
from gwodds.segments.segment import Segment


def scan_batch(project: Project, output: str) -> None:
    """Each finished stretch survives a kill, and one that fails does not hold up the rest."""
    outdir, target = project.outdir, project.outdir / output
    record = read_record(outdir, target.stem)
    folder = outdir / WORK / SCAN / record.whole
    found = {each.name: each for each in _earlier_work(target.parent, record.whole, folder)}
    waiting = [spec for spec in record.specs if spec.name not in found]
    print(f"{len(record.specs) - len(waiting)} of {len(record.specs)} stretches were done before")
    failures = {}
    for spec in waiting:
        try:
            (stretch,) = scan_stretches([spec], project.config, project.search_tables)
        except CorruptFileError:
            raise
        except Exception as error:
            if is_interrupt(error) or trouble(error, outdir):
                raise
            traceback.print_exc(file=sys.stdout)
            failures[spec.name] = f"{type(error).__name__}: {error}"
            continue
        found[spec.name] = stretch
        if failures or spec is not waiting[-1]:
            write_stretches(folder / f"{spec.name}.h5", [stretch])
        print(f"{spec.name}: {len(stretch.table)} windows were kept", flush=True)
    if failures:
        cause = " ".join(next(iter(failures.values())).split())
        raise InputError(f"failed on {', '.join(failures)}: {cause}")
    write_stretches(target, (found[spec.name] for spec in record.specs))
    shutil.rmtree(folder, ignore_errors=True)


def _earlier_work(stored: Path, batch: str, folder: Path) -> Iterator[ScannedStretch]:
    """What a killed job finished, and what jobs for other parts of the batch did."""
    for path in [*folder.glob("[!.]*.h5"), *stored.glob(f"{batch}*.h5")]:
        with suppress(CorruptFileError):
            yield from list(read_stretches(path))


def isolate_batch(project: Project, output: str) -> None:
    specs = read_record(project.outdir, Path(output).stem).specs
    segments = build_segments(specs, project.config)
    write_isolated(project.outdir / output, (_isolated(project, each) for each in segments))


def isolate_event(project: Project, name: str, time: float) -> Isolated:
    """A scan keeps no strain, so that around one of its transients is read from the data again."""
    from gwodds.segments.selection.selector import segment_within

    spec = segment_within(project.stretch_at(time)[0], name, time, project.config)
    (segment,) = build_segments([spec], project.config)
    return _isolated(project, segment)


def _isolated(project: Project, segment: Segment) -> Isolated:
    try:
        return isolate(segment, project.config, project.search_tables)
    except (ArithmeticError, LookupError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        traceback.print_exc(file=sys.stdout)
        raise InputError(f"failed on {segment.name}: {type(error).__name__}: {error}") from error
