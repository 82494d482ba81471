"""Check a config against its data and priors, and work out the files of its run.

As a program, this reads a line of settings on standard input, saves their plan, and prints where.
Given a second line, it goes on to do the run's local jobs (`gwodds.pipeline.workers`).
"""

import gc
import json
import logging
import math
import re
import signal
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from pydantic import TypeAdapter

from gwodds import __version__
from gwodds.caveats import Caveat, as_caveat
from gwodds.config.load import Settings
from gwodds.config.root import Config
from gwodds.config.sampling_priors import priors_of, searching
from gwodds.errors import InputError, did_you_mean
from gwodds.io.digests import digest
from gwodds.io.storage import update_text
from gwodds.model.detectors import seconds_by_network
from gwodds.model.families import definition_digests, is_binary
from gwodds.model.hypotheses import GAUSSIAN, hypotheses, overlaps
from gwodds.pipeline import keys
from gwodds.pipeline.batches import BatchRecord, write_record
from gwodds.pipeline.follow_up import best_events
from gwodds.pipeline.launch import PLANNED
from gwodds.pipeline.machine import naming_trouble
from gwodds.pipeline.model_choice import settle
from gwodds.pipeline.models import model_of
from gwodds.pipeline.plan import INSPIRALS, Batch, Plan, ScanBatch, Task, read_plan
from gwodds.pipeline.rescan_planning import with_rescans
from gwodds.pipeline.reuse import EXCLUDED, ReusedContext, reused_context
from gwodds.pipeline.store import PlannedScan, Store, scan_batch
from gwodds.pipeline.workers import serve
from gwodds.segments.building import plan_segments
from gwodds.segments.spec import NAMED_IN_EXCLUDE, SegmentPlan, SegmentSpec, TimeUse, Unsearched
from gwodds.segments.strain.download import download_notice, is_downloaded
from gwodds.segments.strain.gwosc_service import NotDownloadedError

MAXIMUM_JOBS = 25_000
"""Beyond this, Snakemake needs minutes and gigabytes to start, and schedulers object."""


@contextmanager
def quiet_bilby() -> Iterator[None]:
    """bilby would describe each trial waveform, above the one line that the user should read."""

    def serious(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    logger = logging.getLogger("bilby")
    logger.addFilter(serious)
    try:
        yield
    finally:
        logger.removeFilter(serious)


@quiet_bilby()
def make_plan(settings: Settings) -> tuple[Plan, list[BatchRecord]]:
    """The plan, and the records of its batches. Every refusal of a config ends here."""
    settings, notes = settle(settings)
    config = settings.validated()
    priors, candidate_priors = (
        {family: dict(text) for family, text in priors_of(each).items()}
        for each in (config, config.for_candidates)
    )
    search = _search_tables(config)
    tasks = _tasks(config, search, config.evidence.sampler)
    candidate_tasks = _candidate_tasks(config, search)
    store = Store(config, tasks | candidate_tasks)
    reused = reused_context(config, priors) if config.context.reuse else None
    if not reused:
        _limit_jobs(config, (config.context.count or 0) - store.segment_count, len(tasks))
    if config.data.source == "gwosc" and not is_downloaded(config):
        raise NotDownloadedError(
            f"the data have not been downloaded yet ({download_notice(config)}); to do just that: "
            "gwodds run CONFIG -- download"
        )
    segments = plan_segments(_without_context(config) if reused else config)
    isolation = keys.isolation_key(config, search)
    segments = model_of(config).keyed(segments, isolation, keys.scan_key(config, search))

    if reused:
        context, scan = _reused_batches(config, reused), _reused_scan(config, reused)
    else:
        wanted = [] if segments.chunks else _wanted(config, segments.context)
        context, scan = store.batches(wanted, tasks, priors), store.scan_batches(segments.chunks)
        _limit_scan_jobs(config, len(scan))
    candidates = store.batches(segments.candidates, candidate_tasks, candidate_priors)
    own = candidates if reused else context + candidates
    _limit_jobs(config, store.unfinished_segments(own), len(tasks), store.missing_files(own))
    if not context and not scan and not candidates:
        raise InputError("nothing to analyse: there are no candidates and no context")

    context_batches, candidate_batches = (
        tuple(b for _, b in each) for each in (context, candidates)
    )
    scan_batches = tuple(batch for _, batch in scan)
    chunks = [spec for record, _ in scan for spec in record.specs]
    noise = () if scan else context_batches or candidate_batches
    fit = keys.hyper_posterior_key(config, priors, noise, scan_batches)
    labelled, ranking = list(segments.candidates), None
    if config.scan.follow_up:
        ranking = _odds_file(config, fit, candidate_batches, scan_batches)
    if ranked := ranking is not None and (config.outdir / ranking).exists():
        best = best_events(config, config.outdir / ranking, chunks, labelled, isolation)
        labelled += best
        candidates += store.batches(best, candidate_tasks, candidate_priors)
        candidate_batches = tuple(batch for _, batch in candidates)
    used = candidate_tasks if reused else tasks | candidate_tasks
    tables = {task.tables: task.hypothesis.family for task in used.values() if task.tables}
    bank = (key := keys.inspirals_key(config)) and f"tables/{INSPIRALS}-{key}.h5"
    tables |= {bank: INSPIRALS} if bank else {}
    plan = Plan(
        settings=settings,
        priors=priors,
        tables=tables | {path: family for family, path in reversed(search.items())},
        tasks=used,
        context=context_batches,
        candidates=candidate_batches,
        reused_outdir=reused.outdir if reused else None,
        labels=tuple((spec.windows[0].name, spec.label or spec.name) for spec in labelled),
        accounting=_accounting(config, segments) + (reused.accounting if reused else ()),
        warnings=(
            *notes,
            *map(as_caveat, segments.warnings),
            *(reused.warnings if reused else ()),
            *_exclusion_warnings(config),
        ),
        hyper_posterior=f"hyper_posterior/{digest(fit, bool(context))}.h5",
        odds=_odds_file(config, fit, candidate_batches, scan_batches),
        key="",
        candidate_warnings=dict(segments.candidate_warnings),
        family_files=tuple(definition_digests(*config.glitch_families)),
        not_scored=tuple((each.name, each.gps, each.reason) for each in segments.not_scored),
        scan=scan_batches,
        search_tables=search,
        candidate_priors=candidate_priors if config.evidence.candidate_approximant else {},
        ranking=ranking,
        awaits_ranking=ranking is not None and not ranked,
        networks=seconds_by_network((spec.detectors, _seconds(spec)) for spec in chunks),
        unsearched=_unsearched(reused, chunks) if reused else segments.unsearched,
        inspiral_bank=bank,
        light_candidates={e.windows[0].name: e.chirp_mass for e in labelled if e.chirp_mass},
    )
    plan = with_rescans(plan, [record for record, _ in scan], keys.scan_key(config, search))
    plan = replace(plan, key=digest(__version__, plan.checks, plan.to_json()))
    return plan, [record for record, _ in (*context, *scan, *candidates)]


def save_plan(plan: Plan, records: Sequence[BatchRecord]) -> Plan:
    """Store a plan, and return it as a job reads it."""
    outdir = plan.config.outdir
    try:
        with naming_trouble(outdir):
            for record in records:
                write_record(outdir, record)
            update_text(outdir / plan.file, json.dumps(plan.to_json()))
    except OSError as error:
        raise InputError(f"outdir: cannot write to {outdir}: {error.strerror}") from error
    return read_plan(outdir / plan.file)


def _search_tables(config: Config) -> dict[str, str]:
    """By family."""
    if not model_of(config).places_banks(config):
        return {}
    priors = priors_of(searching(config))
    return {family: _bank_file(config, family, priors) for family in priors}


def _bank_file(config: Config, family: str, priors: keys.Priors) -> str:
    """Binary-shaped glitches with the signals' prior share the signals' file."""
    owner = "signal" if is_binary(family) and priors[family] == priors["signal"] else family
    return f"tables/{owner}-{keys.search_tables_key(config, owner, priors)}.h5"


def _odds_file(
    config: Config, fit: str, candidates: Sequence[Batch], scan: Sequence[ScanBatch]
) -> str:
    return f"odds/{keys.odds_key(config, fit, candidates, scan)}.h5"


def _candidate_tasks(config: Config, search: Mapping[str, str]) -> dict[str, Task]:
    sampler = config.evidence.candidate_sampler or config.evidence.sampler
    tasks = _tasks(config, search, sampler)
    if not config.evidence.candidate_approximant:
        return tasks
    precessing = _tasks(config.for_candidates, search, sampler)
    return dict(
        (name, replace(task, for_candidates=True)) if is_binary(task.hypothesis.family) else usual
        for usual, (name, task) in zip(tasks.items(), precessing.items(), strict=True)
    )


def _tasks(config: Config, search: Mapping[str, str], sampler: str) -> dict[str, Task]:
    priors = priors_of(config)
    tasks, searched = {}, priors_of(searching(config)) if search else {}
    for hypothesis in hypotheses(config.detectors, config.glitch_families):
        family, tables = hypothesis.family, None
        if hypothesis != GAUSSIAN and not config.evidence.is_full(family):
            if searched.get(family) == priors[family]:
                tables = search[family]
            elif search:
                tables = _bank_file(config, family, priors)
            else:
                tables = f"tables/{family}-{keys.tables_key(family, priors)}.h5"
        task = Task(hypothesis, "exact" if hypothesis == GAUSSIAN else sampler, tables)
        tasks[f"{hypothesis.name}-{keys.evidence_key(config, priors, hypothesis, sampler)}"] = task
    for hypothesis in overlaps(config.detectors, config.glitch_families) * config.samples_overlaps:
        key = keys.overlap_key(config, priors, hypothesis, sampler)
        tasks[f"{hypothesis.name}-{key}"] = Task(hypothesis, sampler, None)
    return tasks


def _accounting(config: Config, segments: SegmentPlan) -> tuple[TimeUse, ...]:
    """The fate of the data's time, with the excluded segments' share of it moved out of use."""
    excluded = _excluded(config)
    windows = sum(len(spec.windows) for spec in segments.context if spec.name in excluded)
    if not windows:
        return segments.accounting
    share = windows / sum(len(spec.windows) for spec in segments.context)
    used, *rest = segments.accounting
    seconds = round(share * used.seconds, 3)
    kept = replace(used, seconds=round(used.seconds - seconds, 3))
    return kept, TimeUse(NAMED_IN_EXCLUDE, seconds), *rest


def _excluded(config: Config) -> set[str]:
    """The names in `context.exclude`. A time in one may be written with trailing zeros."""
    return {
        name.rstrip("0").rstrip(".") if re.fullmatch(r"t\d+\.\d*", name) else name
        for name in config.context.exclude
    }


def _exclusion_warnings(config: Config) -> Iterator[Caveat]:
    if excluded := config.context.exclude:
        yield Caveat(
            EXCLUDED,
            f"context.exclude leaves out {len(excluded)} segment(s), such as {excluded[0]}. "
            "If they hold loud glitches, the glitch rates are too low and the odds too high.",
        )


def _without_context(config: Config) -> Config:
    context = config.context.model_copy(update={"count": 0})
    return config.model_copy(update={"context": context})


def _wanted(config: Config, context: Sequence[SegmentSpec]) -> list[SegmentSpec]:
    """The context without its excluded segments."""
    excluded = _excluded(config)
    names = [spec.name for spec in context]
    for name in sorted(excluded.difference(names)):
        hint = did_you_mean(name, names)
        raise InputError(f"context.exclude: no context segment is called {name!r}{hint}")
    return [spec for spec in context if spec.name not in excluded]


def _reused_batches(config: Config, reused: ReusedContext) -> list[tuple[BatchRecord, Batch]]:
    if reused.scan:
        return []
    offered = [spec for record, _ in reused.batches for spec in record.specs]
    if (config.context.count or 0) > len(offered):
        raise InputError(
            f"context.count: {config.context.reuse} has only {len(offered)} context segments"
        )
    wanted = {spec.name for spec in _wanted(config, offered[: config.context.count])}
    found = []
    for record, batch in reused.batches:
        if specs := [spec for spec in record.specs if spec.name in wanted]:
            part = record.keeping(specs)
            windows = len(part.window_names)
            found.append(
                (part, replace(batch, name=part.name, segments=len(specs), windows=windows))
            )
    return found


def _reused_scan(config: Config, reused: ReusedContext) -> list[PlannedScan]:
    offered = [spec for record, _ in reused.scan for spec in record.specs]
    wanted = {spec.name for spec in _wanted(config, offered)} if offered else set()
    parts = [
        (record.keeping(specs), batch.file)
        for record, batch in reused.scan
        if (specs := [spec for spec in record.specs if spec.name in wanted])
    ]
    return [(part, scan_batch(part, file)) for part, file in parts]


def _seconds(chunk: SegmentSpec) -> float:
    return chunk.windows[0].end - chunk.windows[0].start


def _unsearched(reused: ReusedContext, chunks: Sequence[SegmentSpec]) -> tuple[Unsearched, ...]:
    """What a reused scan left out, and those of its chunks that are not among `chunks`."""
    kept = {spec.name for spec in chunks}
    excluded = [
        Unsearched(name, int(spec.windows[0].start), int(spec.windows[0].end), NAMED_IN_EXCLUDE)
        for record, _ in reused.scan
        for spec in record.specs
        for name in spec.detectors
        if spec.name not in kept
    ]
    return tuple(sorted([*reused.unsearched, *excluded], key=lambda each: each.start))


def _limit_scan_jobs(config: Config, jobs: int) -> None:
    if jobs > MAXIMUM_JOBS:
        size = config.scan.stretches_per_job
        raise InputError(
            f"the scan needs {jobs:,} jobs, and the limit is {MAXIMUM_JOBS:,}; set "
            f"scan.stretches_per_job to {math.ceil(5 * size * jobs / MAXIMUM_JOBS)} (it is {size})"
        )


def _limit_jobs(config: Config, segments: int, hypotheses: int, jobs: int | None = None) -> None:
    """Refuse too many `jobs`: by default, those of `segments` new segments."""
    size, each = config.evidence.segments_per_job, 1 + hypotheses
    jobs = math.ceil(segments / size) * each if jobs is None else jobs
    if jobs > MAXIMUM_JOBS:
        cure = max(2 * size, math.ceil(segments * each / (MAXIMUM_JOBS / 5)))
        raise InputError(
            f"{segments:,} segments need {jobs:,} jobs, and the limit is {MAXIMUM_JOBS:,}; "
            f"set evidence.segments_per_job to {cure} or more (it is {size})"
        )


def _answer(settings: Settings) -> dict[str, str | None]:
    try:
        with naming_trouble(settings.validated().outdir):
            return {"plan": save_plan(*make_plan(settings)).file}
    except NotDownloadedError:
        return {"plan": None, "notice": download_notice(settle(settings)[0].validated())}
    except InputError as refusal:
        return {"refusal": str(refusal)}


if __name__ == "__main__":
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C needs no traceback.
    gc.disable()  # It would search a large plan's objects for cycles again and again.
    settings = TypeAdapter(Settings).validate_json(sys.stdin.buffer.readline())
    print(f"\n{PLANNED}{json.dumps(_answer(settings))}", flush=True)
    if sys.stdin.buffer.readline():  # The workflow has started, and wants its jobs done here.
        with suppress(OSError):
            serve()
    gc.freeze()
