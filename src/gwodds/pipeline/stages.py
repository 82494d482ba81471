"""The stages besides sampling, as both `analyse` and the workflow's jobs call them.

Each makes one of the plan's files. It imports its own stage only, so that a job starts quickly.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gwodds.config.root import Config
from gwodds.io.storage import write_text
from gwodds.pipeline.batches import read_record
from gwodds.pipeline.plan import finished_markers
from gwodds.pipeline.project import Project

if TYPE_CHECKING:
    from gwodds.population.context import Context
    from gwodds.report.rows import Results


def download_data(config: Config) -> list[Path]:
    """Fetch what `source: gwosc` lacks. This comes before the plan, which depends on the data."""
    if config.data.source != "gwosc":
        return []
    from gwodds.segments.strain.download import download, is_downloaded

    return [] if is_downloaded(config) else download(config)


def build_segments(project: Project, output: str) -> None:
    from gwodds.segments import building
    from gwodds.segments.segment_file import write_segments

    specs = read_record(project.outdir, Path(output).stem).specs
    write_segments(project.outdir / output, building.build_segments(specs, project.config))


def build_tables(project: Project, output: str) -> None:
    from gwodds.evidences.dispatch import write_tables

    family = project.plan.tables[output]
    write_tables(project.outdir / output, family, project.plan.priors[family])


def gather_context(project: Project, output: str) -> None:
    from gwodds.pipeline.context_file import write_context

    write_context(project.outdir / output, _gathered(project))


def read_context(project: Project) -> "Context":
    """What `gather_context` stored. gwodds 0.1 stored nothing, so its runs are gathered here."""
    from gwodds.pipeline import context_file
    from gwodds.population.context import make_context

    if not (path := project.outdir / project.plan.gathered_context).exists():
        return _gathered(project)
    empty = make_context(project.config, (), project.segments(project.plan.noise_role))
    return replace(empty, **context_file.read_context(path))


def _gathered(project: Project) -> "Context":
    from gwodds.population.context import make_context

    evidences = project.context_evidences(project.config.population.sample_columns)
    return make_context(project.config, evidences, project.segments(project.plan.noise_role))


def fit_population(project: Project, output: str) -> None:
    from gwodds.population.hyper_posterior import fit, write_posterior

    write_posterior(project.outdir / output, fit(read_context(project)))


def compute_odds(project: Project, output: str) -> None:
    from gwodds.odds.odds_file import write_odds
    from gwodds.odds.scoring import score
    from gwodds.population.gather import gather
    from gwodds.population.hyper_posterior import read_posterior

    context = read_context(project)
    evidences = project.candidate_evidences(project.config.population.sample_columns)
    posterior = read_posterior(project.hyper_posterior)
    write_odds(project.outdir / output, score(context, posterior, gather(evidences, context.model)))


def run_checks(project: Project, output: str) -> None:
    from gwodds.checks.findings import write_findings
    from gwodds.checks.review import review
    from gwodds.odds.odds_file import read_odds
    from gwodds.population.hyper_posterior import read_posterior

    findings = review(
        read_context(project),
        read_posterior(project.hyper_posterior),
        read_odds(project.odds),
        candidate_evidences=project.candidate_evidences(),
        candidate_segments=project.segments("candidates"),
        context_records=project.records("context"),
        simulated=project.config.simulated,
    )
    write_findings(project.outdir / output, findings)


def write_results(project: Project, output: str) -> None:
    """odds.json and the other tables. With them the run is finished."""
    from gwodds.report.write import write_tables

    for marker in finished_markers(project.outdir):
        marker.unlink()
    summary = write_tables(project.outdir, _results(project))
    write_text(project.outdir / project.plan.finished_marker, summary)


def write_report(project: Project, output: str) -> None:
    from gwodds.report.page import render_page

    write_text(project.outdir / output, render_page(_results(project), project.segments_of))


def _results(project: Project) -> "Results":
    from gwodds.checks.findings import read_findings
    from gwodds.odds.odds_file import read_odds
    from gwodds.population.hyper_posterior import read_posterior
    from gwodds.report.rows import Results

    plan = project.plan
    return Results(
        config=plan.config,
        priors=plan.priors,
        posterior=read_posterior(project.hyper_posterior),
        odds=read_odds(project.odds),
        findings=read_findings(project.outdir / plan.checks),
        labels=dict(plan.labels),
        accounting=plan.accounting,
        planning_warnings=plan.warnings,
        candidate_warnings=plan.candidate_warnings,
        not_scored=plan.not_scored,
    )
