"""The jobs that search a batch of chunks again, with injections or with time slides."""

import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from gwodds.errors import CorruptFileError, InputError
from gwodds.io.digests import derive_seed, digest
from gwodds.pipeline.batches import read_record
from gwodds.pipeline.job import WORK, batch_failure, cause_of_failure, work_folder
from gwodds.pipeline.project import Project
from gwodds.pipeline.rescan_planning import injection_names
from gwodds.search.injection_draws import draw_injection
from gwodds.search.injections import search_for_injections
from gwodds.search.rescan_file import Rescan, read_rescans, write_rescans
from gwodds.search.scan import prepare
from gwodds.search.slides import search_slides
from gwodds.segments.selection.injection_lists import InjectionList, read_injections
from gwodds.segments.spec import SegmentSpec


def inject_batch(project: Project, output: str) -> None:
    """Injections that a killed job, or a job for a lower count, has finished are kept."""
    batch, config = project.plan.injection_batch_of[output], project.config
    listed = read_injections(config.injections.file) if config.injections.file else None
    specs, wanted = read_record(project.outdir, batch.name).specs, []
    for spec, count in zip(specs, batch.counts, strict=True):
        numbers = range(batch.first, batch.first + count)
        wanted.append(
            dict(zip(injection_names(config, listed, spec, numbers), numbers, strict=True))
        )
    target = project.outdir / output
    stem, _, contents = target.stem.rpartition("-")
    if contents != digest([list(each) for each in wanted]):
        raise InputError(f"{config.injections.file} was edited after the run began; run again")
    folder, done = project.outdir / WORK / target.parent.name / stem, []
    left = {name for each in wanted for name in each}
    for each in _stored([*target.parent.glob(f"{stem}-*.h5"), *folder.glob("[!.]*.h5")]):
        if left.issuperset(each.injections):
            left -= set(each.injections)
            done.append(each)
    print(f"{sum(batch.counts) - len(left)} of {sum(batch.counts)} injections were done before")
    steps = {
        spec.name: partial(_inject, project, spec, listed, own)
        for spec, each in zip(specs, wanted, strict=True)
        if (own := {name: number for name, number in each.items() if name in left})
    }
    _finish(project.outdir, target, folder, done, steps)


def _inject(
    project: Project, spec: SegmentSpec, listed: InjectionList | None, numbers: Mapping[str, int]
) -> Rescan:
    config, tables = project.config, project.search_tables
    banks, chunk, span, settings = prepare(config, tables, spec, project.inspiral_bank)
    sources = {}
    for name, number in numbers.items():
        if listed:
            sources[name] = listed.source(listed.between(span.start, span.end)[number])
        else:
            rng = np.random.default_rng(derive_seed("injection", name))
            sources[name] = draw_injection(chunk, span, rng, config.light_classes)
    return search_for_injections(banks, chunk, span, settings, sources)


def slide_batch(project: Project, output: str) -> None:
    def slide(spec: SegmentSpec) -> Rescan:
        prepared = prepare(project.config, project.search_tables, spec)
        return search_slides(*prepared, project.config.checks.time_slides)

    record = read_record(project.outdir, project.plan.slide_batch_of[output].name)
    folder = project.outdir / work_folder(output)
    done = list(_stored(folder.glob("[!.]*.h5")))
    waiting = [e for e in record.specs if e.detectors[1:] and all(e.name != d.chunk for d in done)]
    steps = {each.name: partial(slide, each) for each in waiting}
    _finish(project.outdir, project.outdir / output, folder, done, steps)


def _stored(paths: Iterable[Path]) -> Iterator[Rescan]:
    for path in sorted(paths):
        with suppress(CorruptFileError):
            yield from list(read_rescans(path))


def _finish(
    outdir: Path,
    target: Path,
    folder: Path,
    done: Sequence[Rescan],
    steps: Mapping[str, Callable[[], Rescan]],
) -> None:
    """Each chunk that is finished survives a kill, and one that fails does not hold up the rest."""
    found, failures = list(done), {}
    for chunk, step in steps.items():
        try:
            found.append(step())
        except Exception as error:
            failures[chunk] = cause_of_failure(error, outdir)
            continue
        write_rescans(folder / f"{chunk}-{digest(found[-1].injections)}.h5", found[-1:])
        print(f"{chunk}: {len(found[-1].table)} windows were kept", flush=True)
    if failures:
        raise batch_failure(failures)
    write_rescans(target, sorted(found, key=lambda each: each.chunk))
    shutil.rmtree(folder, ignore_errors=True)
