"""Check a config against its data and priors, and work out the files of its run."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from gwodds import __version__
from gwodds.config.load import Settings
from gwodds.config.root import Config
from gwodds.config.sampling_priors import sampling_priors
from gwodds.errors import InputError, did_you_mean
from gwodds.io.digests import digest
from gwodds.model.hypotheses import GAUSSIAN, hypotheses
from gwodds.pipeline import keys
from gwodds.pipeline.batches import BatchRecord
from gwodds.pipeline.plan import Batch, Plan, Task
from gwodds.pipeline.reuse import ReusedContext, borrow
from gwodds.pipeline.store import Store
from gwodds.segments.building import plan_segments
from gwodds.segments.spec import SegmentPlan, SegmentSpec, TimeUse
from gwodds.segments.strain.download import is_downloaded
from gwodds.segments.strain.gwosc_service import NotDownloadedError

MAXIMUM_JOBS = 25_000
"""Beyond this, Snakemake needs minutes and gigabytes to start, and schedulers object."""


def make_plan(settings: Settings) -> tuple[Plan, list[BatchRecord]]:
    """The plan, and the members of its batches. Every refusal of a config ends here."""
    config = settings.validated()
    priors = {
        family: dict(text)
        for family, text in sampling_priors(
            config.priors, config.evidence, simulated=config.simulated
        ).items()
    }
    tasks = _tasks(config, priors, config.evidence.sampler)
    candidate_tasks = _tasks(
        config, priors, config.evidence.candidate_sampler or config.evidence.sampler
    )
    store = Store(config, priors, tasks | candidate_tasks)
    reused = borrow(config, priors) if config.context.reuse else None
    if not reused:
        _limit_jobs(config, (config.context.count or 0) - store.segment_count, len(tasks))
    _check_models(config, priors)
    if config.data.source == "gwosc" and not is_downloaded(config):
        raise NotDownloadedError(
            "the data have not been downloaded yet; to do just that: gwodds run CONFIG -- download"
        )
    segments = plan_segments(_without_context(config) if reused else config)

    if reused:
        context = _borrowed(config, reused)
    else:
        context = store.batches(_wanted(config, segments.context), tasks)
    candidates = store.batches(segments.candidates, candidate_tasks)
    own = candidates if reused else context + candidates
    _limit_jobs(config, store.unfinished_segments(own), len(tasks), store.missing_files(own))
    if not context and not candidates:
        raise InputError("nothing to analyse: there are no candidates and no context")

    context_batches, candidate_batches = (
        tuple(b for _, b in each) for each in (context, candidates)
    )
    fit = keys.hyper_posterior_key(config, priors, context_batches or candidate_batches)
    used = candidate_tasks if reused else tasks | candidate_tasks
    plan = Plan(
        settings=settings,
        priors=priors,
        tables={task.tables: task.hypothesis.family for task in used.values() if task.tables},
        tasks=used,
        context=context_batches,
        candidates=candidate_batches,
        lender=reused.outdir if reused else None,
        labels=tuple(
            (spec.windows[0].name, spec.label or spec.name) for spec in segments.candidates
        ),
        accounting=_accounting(config, segments) + (reused.accounting if reused else ()),
        warnings=segments.warnings + (reused.warnings if reused else ()),
        hyper_posterior=f"hyper_posterior/{digest(fit, bool(context))}.h5",
        odds=f"odds/{keys.odds_key(config, fit, candidate_batches)}.h5",
        key="",
    )
    plan = replace(plan, key=digest(__version__, plan.to_json()))
    return plan, [members for members, _ in context + candidates]


def _check_models(config: Config, priors: keys.Priors) -> None:
    from gwodds.evidences.dispatch import check_prior
    from gwodds.population.hierarchy import check_population

    # bilby would describe each trial waveform, above the one line that the user should read.
    logging.getLogger("bilby").addFilter(lambda record: record.levelno > logging.INFO)
    for family, text in priors.items():
        check_prior(family, text, config.evidence)
    check_population(config)


def _tasks(config: Config, priors: keys.Priors, sampler: str) -> dict[str, Task]:
    tasks = {}
    for hypothesis in hypotheses(config.detectors, config.glitch_families):
        family, tables = hypothesis.family, None
        if hypothesis != GAUSSIAN and not config.evidence.is_full(family):
            tables = f"tables/{family}-{keys.tables_key(family, priors)}.h5"
        task = Task(hypothesis, "exact" if hypothesis == GAUSSIAN else sampler, tables)
        tasks[f"{hypothesis.name}-{keys.evidence_key(config, priors, hypothesis, sampler)}"] = task
    return tasks


def _accounting(config: Config, segments: SegmentPlan) -> tuple[TimeUse, ...]:
    """The fate of the data's time, with the excluded segments' share of it moved out of use."""
    excluded = set(config.context.exclude)
    windows = sum(len(spec.windows) for spec in segments.context if spec.name in excluded)
    if not windows:
        return segments.accounting
    share = windows / sum(len(spec.windows) for spec in segments.context)
    used, *rest = segments.accounting
    seconds = round(share * used.seconds, 3)
    kept = replace(used, seconds=round(used.seconds - seconds, 3))
    return kept, TimeUse("named in context.exclude", seconds), *rest


def _without_context(config: Config) -> Config:
    context = config.context.model_copy(update={"count": 0})
    return config.model_copy(update={"context": context})


def _wanted(config: Config, context: Sequence[SegmentSpec]) -> list[SegmentSpec]:
    """The context without its excluded segments."""
    excluded = set(config.context.exclude)
    names = [spec.name for spec in context]
    for name in sorted(excluded.difference(names)):
        hint = did_you_mean(name, names)
        raise InputError(f"context.exclude: no context segment is called {name!r}{hint}")
    return [spec for spec in context if spec.name not in excluded]


def _borrowed(config: Config, reused: ReusedContext) -> list[tuple[BatchRecord, Batch]]:
    offered = [spec for members, _ in reused.batches for spec in members.specs]
    if (config.context.count or 0) > len(offered):
        raise InputError(
            f"context.count: {config.context.reuse} has only {len(offered)} context segments"
        )
    wanted = {spec.name for spec in _wanted(config, offered[: config.context.count])}
    found = []
    for members, batch in reused.batches:
        if specs := [spec for spec in members.specs if spec.name in wanted]:
            part = members.keeping(specs)
            windows = len(part.window_names)
            found.append(
                (part, replace(batch, name=part.name, segments=len(specs), windows=windows))
            )
    return found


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
