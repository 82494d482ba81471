"""What jobs cost: the requests that go to a scheduler, and the estimate before a launch.

docs/benchmarks.md gives the measurements behind these numbers. The seconds are those of a job in a
worker that has loaded its libraries already, on a machine that is shared with other work.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

from gwodds.checks import MOST_DETAILED
from gwodds.evidences.precessing.parameters import is_precessing
from gwodds.io.cache import is_probably_cached
from gwodds.model.families import is_binary
from gwodds.pipeline.plan import DAYS, Plan
from gwodds.pipeline.status import job_statuses
from gwodds.population.assumptions import LONG_SCAN_SECONDS
from gwodds.report import words

_SAMPLING_SECONDS = {
    "exact": 0.002, "importance": 0.3, "overlap": 1.5, "dynesty": 5.0, "precessing": 5.0,
    "full": 3 * 3600.0,
}  # fmt: skip
"""For one window and hypothesis."""
_SAMPLE_BYTES = 48
_SCAN_SECONDS, _SCAN_BYTES, _SCAN_ROWS = 0.026, 1800, 0.5
"""For each second of two detectors' data that the realistic model scans."""
_START_SECONDS, _CLUSTER_START_SECONDS = 8.0, 4.0
"""Of a run, for Snakemake, planning and imports; and of each job that has a process of its own."""
_STAGE_SECONDS = {"odds.json": 0.3, "report.html": 2.0}
_GATHERING_SECONDS, _KEPT_SHARE = 1.9e-4, 0.15
"""For each row that is read; and the share of its rows that a long scan keeps."""
_ROW_SECONDS = {"context": 4e-4, "hyper_posterior": 6e-5, "checks": 5e-5}
_ROW_MEGABYTES, _ROW_BYTES = 0.002, {"context": 600, "odds": 260}
"""For each of a scan's rows, in the stages that follow it."""
_INJECTION_SECONDS, _INJECTION_BYTES, _CONDITIONING_SECONDS = 0.5, 15_000, 1.5
"""For each injection, and for each chunk that has any."""
_SLID_SECONDS = 3e-4
"""For each second of each slide."""
_SOURCE_SECONDS, _POSTERIOR_SECONDS, _SOURCE_BYTES = 1.3, 90.0, 250_000
"""For each candidate or event that the catalogue describes, and for each that is followed up."""
_EVENTS_PER_SECOND = 1 / 20_000
"""That are sampled again in real data. Tests with many signals have a thousand times as many."""
_EVERY_WINDOW = 8
_BANK_SECONDS, _TABLE_SECONDS = 14.0, 5.0
_INSPIRAL_SECONDS = {"BBH": 0.02, "NSBH": 0.05, "BNS": 0.015}
_INSPIRAL_BANK_SECONDS = {"BBH": 8.0, "NSBH": 20.0, "BNS": 5.0}
"""What each class's light binaries add to a second of a scan, and to the placing of their bank."""
_LIGHT_CANDIDATE_SECONDS, _LIGHT_INJECTION_SECONDS = 20.0, 2.5
_SECONDS_BEYOND = 15.0
"""For one candidate's evidences beyond the prior, which the checks compute."""
_IDLE_SHARE = 0.7
"""Of all these seconds, what an idle machine needs. The estimate is for such a machine."""


@dataclass(frozen=True)
class Cost:
    """Typical needs of one job, on one core."""

    seconds: float
    memory_mb: float
    disk_bytes: float = 0.0

    def runtime(self, attempt: int) -> int:
        """Minutes to request: room for slower cores and loud segments, doubled on each retry."""
        return math.ceil(5 + 4 * self.seconds / 60) * 2 ** (attempt - 1)

    def mem_mb(self, attempt: int) -> int:
        """Megabytes to request, with room for the Snakemake processes that wrap a cluster job."""
        return math.ceil((300 + 1.5 * self.memory_mb) * attempt)


def job_cost(plan: Plan, output: str) -> Cost:
    """The cost of the job that makes `output`."""
    stage = Path(output).parts[0]
    if stage == "tables":
        cost = _tables(plan, output)
        return replace(cost, seconds=0.2) if is_probably_cached(Path(output)) else cost
    if stage == "scan":
        return _scan(plan, output)
    if stage == "injections":
        counts = plan.injection_batch_of[output].counts
        each = _LIGHT_INJECTION_SECONDS if plan.config.light_classes else _INJECTION_SECONDS
        seconds = each * sum(counts) + _CONDITIONING_SECONDS * sum(map(bool, counts))
        return Cost(8 + seconds, 800, 1e4 + _INJECTION_BYTES * sum(counts))
    if stage == "slides":
        seconds, slides = plan.slide_batch_of[output].seconds, plan.config.checks.time_slides
        return Cost(
            5 + seconds * (_SCAN_SECONDS + _SLID_SECONDS * slides), 1300, 20 * seconds * slides
        )
    if stage == "sources":
        return _sources(plan, output)
    if stage in ("segments", "evidences"):
        return (_segments if stage == "segments" else _evidences)(plan, output)
    windows = sum(batch.windows for batch in (*plan.context, *plan.candidates))
    rows = _SCAN_ROWS * plan.scanned_seconds
    rows *= _EVERY_WINDOW if plan.config.scan.every_window else 1
    is_fit = stage in ("hyper_posterior", "odds")
    seconds = plan.model.costs.fit_seconds if is_fit else _STAGE_SECONDS.get(stage, 0.6)
    if stage in ("context", "hyper_posterior") and plan.in_reused(output):
        return Cost(0.2, 200, 1e5 + _ROW_BYTES.get(stage, 0) * rows)
    if stage == "context":
        seconds += _GATHERING_SECONDS * rows * _share_to_gather(plan)
    if plan.scanned_seconds > LONG_SCAN_SECONDS:
        rows *= _KEPT_SHARE
    if stage == "checks":
        seconds += tried_beyond(plan) * _SECONDS_BEYOND
    size = 5000 if stage == "context" else 100
    return Cost(
        seconds + 0.003 * windows + _ROW_SECONDS.get(stage, 2e-5) * rows,
        500 + 0.005 * windows + _ROW_MEGABYTES * rows,
        1e5 + size * windows + _ROW_BYTES.get(stage, 0) * rows,
    )


def _tables(plan: Plan, output: str) -> Cost:
    if output == plan.inspiral_bank:
        return Cost(_light(plan, _INSPIRAL_BANK_SECONDS), 900, 1e7)
    if not is_binary(plan.tables[output]):
        return Cost(0.5, 700, 1e7)
    return Cost(_BANK_SECONDS, 700, 1e7) if plan.search_tables else Cost(_TABLE_SECONDS, 550, 1e7)


def _share_to_gather(plan: Plan) -> float:
    """Of a scan's rows. Those of a long scan's stored days are not read again."""
    if (seconds := plan.scanned_seconds) <= LONG_SCAN_SECONDS:
        return 1.0
    stored = len(list((plan.config.outdir / DAYS).glob("*.h5")))
    return max(1 - 86_400 * stored / seconds, 86_400 / seconds)


def _light(plan: Plan, by_class: Mapping[str, float]) -> float:
    return sum(by_class[each.name] for each in plan.config.light_classes)


def tried_beyond(plan: Plan) -> int:
    """The candidates for which the checks compute evidences of their own."""
    masses = plan.priors["signal"].get("chirp_mass")
    widest = masses == plan.model.costs.widest_masses
    return 0 if plan.config.simulated or widest else min(len(plan.labels), MOST_DETAILED)


def _scan(plan: Plan, output: str) -> Cost:
    config = plan.config
    sizes = [len(name.split()) for name in plan.networks] or [len(config.detectors)]
    detectors = fmean(sizes, list(plan.networks.values()) or None)
    seconds = plan.scan_batch_of[output].seconds * detectors / 2
    light = _light(plan, _INSPIRAL_SECONDS) * seconds
    seconds *= _EVERY_WINDOW if config.scan.every_window else 1
    megabytes = 1000 if light else 700
    return Cost(1.5 + _SCAN_SECONDS * seconds + light, megabytes, 1e4 + _SCAN_BYTES * seconds)


def _sources(plan: Plan, output: str) -> Cost:
    batches = plan.source_batches[output]
    candidates = sum(getattr(batch, "segments", 0) for role, batch in batches if role != "context")
    own = sum(getattr(batch, "seconds", 0) for _, batch in batches)
    events = 0 if plan.reused_outdir else _EVENTS_PER_SECOND * own + bool(own)
    each = _POSTERIOR_SECONDS if plan.config.scan.follow_up else _SOURCE_SECONDS
    seconds = 0.3 + _SOURCE_SECONDS * events + each * candidates
    return Cost(seconds, 800, 1e4 + _SOURCE_BYTES * (events + candidates))


def _segments(plan: Plan, output: str) -> Cost:
    config, count = plan.config, plan.batch_of[output].segments
    bins = config.segments.duration * config.segments.maximum_frequency * len(config.detectors)
    start, each = (1.0, 0.02) if config.simulated else (1.5, 0.2)
    each += plan.model.costs.subtraction_seconds
    if plan.batch_of[output] in plan.candidates:
        share = 1 if config.light_classes else len(plan.light_candidates) / len(plan.labels)
        each += share * _LIGHT_CANDIDATE_SECONDS
    return Cost(start + count * each, plan.model.costs.segments_mb, 1e4 + count * 16 * bins)


def _evidences(plan: Plan, output: str) -> Cost:
    task = plan.task_of(output)
    settings, windows = plan.settings_of(task), plan.batch_of[output].windows
    if task.hypothesis.composite:
        sampler = "overlap"
    else:
        sampler = "precessing" if is_precessing(settings, task.hypothesis.family) else task.sampler
    if sampler == "exact":
        return Cost(0.1 + windows * _SAMPLING_SECONDS[sampler], 100, 1e4 + 200 * windows)
    full = settings.likelihood == "full"
    seconds = 0.1 + windows * _SAMPLING_SECONDS["full" if full else sampler]
    samples = windows * settings.samples * _SAMPLE_BYTES
    return Cost(seconds, (1000 if full else 300) + 3 * samples / 1e6, 2e4 + samples)


def estimate_table(plan: Plan) -> str:
    """What is left of a run, in jobs, core-hours and disk space."""
    left: dict[str, list[Cost]] = defaultdict(list)
    statuses = job_statuses(plan, plan.config.outdir)
    for job in statuses:
        if job.state != "done":
            left[job.stage].append(job_cost(plan, job.output))
    every = [cost for costs in left.values() for cost in costs]
    start = _START_SECONDS * bool(every)
    context, candidates = (sum(b.segments for b in r) for r in (plan.context, plan.candidates))
    size = f"Context segments: {context:,}."
    if plan.scan:
        hours, count = (sum(getattr(b, k) for b in plan.scan) for k in ("seconds", "stretches"))
        size = f"Scan: {hours / 3600:,.3f} hours in {count:,} chunk{'s' * (count > 1)}."
    return "\n".join(
        [
            f"{size} Candidates: {candidates:,}. "
            f"Jobs already done: {len(statuses) - len(every):,}.",
            *[f"Live time: {words.networks(plan.networks)}."] * bool(plan.networks),
            *[words.unsearched(plan.unsearched) + " unsearched.csv will say why."]
            * bool(plan.unsearched),
            f"{'to do':<28}{'jobs':>8}{'core-hours':>13}{'disk (MB)':>12}{'longest (min)':>16}",
            *(_row(stage, costs) for stage, costs in left.items()),
            _row("total", every, start),
            "Times are for an idle, recent core. A busy machine can take twice as long, and very "
            "glitchy data five times.",
            f"On a cluster, each job takes about {_CLUSTER_START_SECONDS:g} s more to start.",
            *["The events that scan.follow_up will add are not counted yet."] * plan.awaits_ranking,
        ]
    )


def _row(stage: str, costs: list[Cost], start: float = 0) -> str:
    hours = _IDLE_SHARE * (start + sum(cost.seconds for cost in costs)) / 3600
    megabytes = sum(cost.disk_bytes for cost in costs) / 1e6
    longest = _IDLE_SHARE * max((cost.seconds for cost in costs), default=0) / 60
    return f"{stage:<28}{len(costs):>8,}{hours:>13,.3f}{megabytes:>12,.1f}{longest:>16,.1f}"
