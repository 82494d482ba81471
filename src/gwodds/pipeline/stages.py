"""The stages besides sampling, as both `analyse` and the workflow's jobs call them.

Each makes one of the plan's files. It imports its own stage only, so that a job starts quickly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from gwodds.caveats import Caveat
from gwodds.config.load import Settings
from gwodds.config.root import Config
from gwodds.config.sampling_priors import priors_of, searching
from gwodds.io.cache import make_or_copy
from gwodds.io.storage import write_text
from gwodds.pipeline.batches import read_record
from gwodds.pipeline.plan import finished_markers
from gwodds.pipeline.project import Project
from gwodds.search.scan_file import ChunkSummary
from gwodds.segments.spec import TimeUse

if TYPE_CHECKING:
    from gwodds.population.context import Context
    from gwodds.population.realistic.learning import RealisticContext
    from gwodds.report.rows import Results


def download_data(settings: Settings) -> list[Path]:
    """Fetch what `source: gwosc` lacks. This comes before the plan, which depends on the data."""
    if settings.validated().data.source != "gwosc":
        return []
    from gwodds.pipeline.model_choice import settle
    from gwodds.segments.strain.download import download, is_downloaded

    config = settle(settings)[0].validated()
    return [] if is_downloaded(config) else download(config)


def build_segments(project: Project, output: str) -> None:
    from gwodds.segments import building

    specs = read_record(project.outdir, Path(output).stem).specs
    segments = building.build_segments(specs, project.config)
    project.plan.model.write_segments(project, project.outdir / output, segments)


def build_tables(project: Project, output: str) -> None:
    plan, path = project.plan, project.outdir / output
    if plan.search_tables and project.copy_from_reused(output):
        return None
    if output == plan.inspiral_bank:
        return _place_inspirals(path, plan.config)
    from gwodds.evidences.dispatch import write_tables

    family = plan.tables[output]
    own = (plan.priors_of(task) for task in plan.tasks.values() if task.tables == output)
    priors = next(own, plan.priors)
    if not plan.search_tables:
        return write_tables(path, family, priors[family])
    from gwodds.search.bank import with_bank
    from gwodds.segments.conditioning.chunk import view_grid

    searched = output in plan.search_tables.values()
    prior = (priors_of(searching(plan.config)) if searched else priors)[family]
    write_tables(path, family, prior, partial(with_bank, family, view_grid(plan.config, 16)))


def _place_inspirals(path: Path, config: Config) -> None:
    from gwodds.search.inspirals import bank

    def write(target: Path) -> None:
        placed = bank.place_inspirals(config.light_classes, bank.filter_band(config.segments))
        bank.write_inspiral_bank(target, placed)

    make_or_copy(path, None, write, bank.read_inspiral_bank)


def scan_chunks(project: Project, output: str) -> None:
    from gwodds.pipeline.scan_job import scan_batch

    scan_batch(project, output)


def search_injections(project: Project, output: str) -> None:
    from gwodds.pipeline.rescan_jobs import inject_batch

    inject_batch(project, output)


def search_slides(project: Project, output: str) -> None:
    from gwodds.pipeline.rescan_jobs import slide_batch

    slide_batch(project, output)


def gather_context(project: Project, output: str) -> None:
    from gwodds.population.stored_context import write_context

    if not project.copy_from_reused(output):
        write_context(project.outdir / output, project.plan.model.make_context(project).stored)


def read_context(project: Project) -> "Context":
    """What `gather_context` stored. gwodds 0.1 stored nothing, so its runs are gathered here."""
    from gwodds.population import stored_context

    if not (path := project.outdir / project.plan.gathered_context).exists():
        return project.plan.model.make_context(project)
    return project.plan.model.restore_context(project, stored_context.read_context(path))


def fit_population(project: Project, output: str) -> None:
    from gwodds.population.fit.hyper_posterior import fit, write_posterior

    if not project.copy_from_reused(output):
        write_posterior(project.outdir / output, fit(read_context(project)))


def compute_odds(project: Project, output: str) -> None:
    from gwodds.odds.odds_file import write_odds
    from gwodds.population.fit.hyper_posterior import read_posterior

    context, posterior = read_context(project), read_posterior(project.hyper_posterior)
    overlaps = project.plan.model.overlaps(project, "candidates")
    candidates = context.candidates(project.candidate_evidences(), overlaps)
    write_odds(project.outdir / output, project.plan.model.score(context, posterior, candidates))


def measure_sensitivity(project: Project, output: str) -> None:
    """Score the injections and the slides against the finished fit."""
    from gwodds.checks.measurements import Measurements, write_measurements
    from gwodds.checks.sensitivity import measure_injections
    from gwodds.checks.time_slides import check_slides
    from gwodds.population.fit.hyper_posterior import read_posterior
    from gwodds.search.rescan_file import read_rescans

    plan, context = project.plan, cast("RealisticContext", read_context(project))
    fit = context, read_posterior(project.hyper_posterior)
    injections, slides = (
        (each for batch in batches for each in read_rescans(project.outdir / batch.file))
        for batches in (plan.injections, plan.slides)
    )
    found = Measurements(
        measure_injections(*fit, injections, *plan.injection_totals) if plan.injections else None,
        check_slides(*fit, slides) if plan.slides else None,
    )
    write_measurements(project.outdir / output, found)


def run_checks(project: Project, output: str) -> None:
    from gwodds.checks.findings import write_findings
    from gwodds.checks.review import ScanLookup, review
    from gwodds.odds.odds_file import read_odds
    from gwodds.population.fit.hyper_posterior import read_posterior

    scan = ScanLookup(
        lambda name: next(project.segments_of({name})),
        project.chunk_summaries(),
        project.chunk_noise(),
    )
    findings = review(
        project.plan.model.reviewer(),
        read_context(project),
        read_posterior(project.hyper_posterior),
        read_odds(project.odds),
        candidate_evidences=project.candidate_evidences(),
        candidate_segments=project.segments("candidates"),
        context_records=project.records("context"),
        simulated=project.config.simulated,
        candidate_overlaps=project.plan.model.overlaps(project, "candidates"),
        candidate_glitches=partial(project.subtracted, "candidates"),
        scan=scan if project.config.context.scan else None,
    )
    write_findings(project.outdir / output, findings)


def describe_sources(project: Project, output: str) -> None:
    from gwodds.pipeline import source_job

    source_job.describe_sources(project, output)


def write_results(project: Project, output: str) -> None:
    """odds.json and the other tables. With them the run is finished."""
    from gwodds.report.write import write_tables

    for marker in finished_markers(project.outdir):
        marker.unlink()
    summary = write_tables(project.outdir, _results(project))
    write_text(project.outdir / project.plan.finished_marker, summary)


def write_report(project: Project, output: str) -> None:
    from gwodds.report.page import render_page

    write_text(project.outdir / output, render_page(_results(project)))


def _results(project: Project) -> "Results":
    from gwodds.catalogue.sources import read_sources
    from gwodds.checks.findings import read_findings
    from gwodds.checks.measurements import Measurements, read_measurements
    from gwodds.odds.odds_file import read_odds
    from gwodds.population.fit.hyper_posterior import read_posterior
    from gwodds.report.rows import Results

    plan, chunks = project.plan, list(project.chunk_summaries())
    measured = (read_measurements(project.outdir / each) for each in plan.sensitivity_files())
    return Results(
        config=plan.config,
        priors=plan.priors
        | {
            f"{family} (candidates)": prior
            for family, prior in plan.candidate_priors.items()
            if prior != plan.priors[family]
        },
        posterior=read_posterior(project.hyper_posterior),
        odds=read_odds(project.odds),
        findings=read_findings(project.outdir / plan.checks),
        labels=dict(plan.labels),
        accounting=_accounting(plan.accounting, sum(each.lost_seconds for each in chunks)),
        planning_warnings=(*plan.warnings, *_chunk_warnings(chunks)),
        candidate_warnings=plan.candidate_warnings,
        not_scored=plan.not_scored,
        unsearched=plan.unsearched,
        measured=next(measured, Measurements()),
        sources=read_sources(project.outdir / each for each in plan.source_batches),
        only_black_holes=plan.model.has_only_black_holes(plan.config),
        light_candidates=plan.light_candidates,
    )


def _accounting(planned: Sequence[TimeUse], lost: float) -> tuple[TimeUse, ...]:
    """With the seconds that a scan lost moved out of those that it used."""
    if not (lost := round(lost, 3)):
        return tuple(planned)
    index = next(index for index, use in enumerate(planned) if use.used and use.seconds)
    used = replace(planned[index], seconds=round(planned[index].seconds - lost, 3))
    covered = TimeUse("lost under long glitches", lost)
    return *planned[:index], used, covered, *planned[index + 1 :]


def _chunk_warnings(chunks: Sequence[ChunkSummary]) -> Iterator[Caveat]:
    """The first of each kind about a whole chunk. Those about a window are on its event."""
    kinds: dict[str, list[str]] = {}
    for chunk in chunks:
        for name, code, text in chunk.warnings:
            if name == chunk.name:
                kinds.setdefault(code, []).append(f"In {name}: {text}")
    for code, (first, *rest) in kinds.items():
        yield Caveat(code, f"{first} So it is in {len(rest) + 1} chunks." if rest else first)
