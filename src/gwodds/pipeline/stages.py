"""The jobs besides sampling. Each imports its own stage only, which keeps it quick to start."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gwodds.errors import InputError
from gwodds.io.storage import write_text
from gwodds.pipeline.batches import read_record
from gwodds.pipeline.plan import Plan, stamps
from gwodds.pipeline.project import Project

if TYPE_CHECKING:
    from gwodds.population.context import Context


def download_data(settings_file: Path) -> None:
    """This job comes before the plan, which depends on the data."""
    from gwodds.pipeline.launch import saved_settings
    from gwodds.segments.strain.download import download

    try:
        print(
            *download(saved_settings(json.loads(settings_file.read_bytes())).validated()), sep="\n"
        )
    except InputError as error:
        sys.exit(f"gwodds: {error}")


def build_batch(plan: Plan, output: Path) -> None:
    from gwodds.segments.building import build_segments
    from gwodds.segments.segment_file import write_segments

    write_segments(output, build_segments(read_record(Path(), output.stem).specs, plan.config))


def build_tables(plan: Plan, output: Path) -> None:
    from gwodds.evidences.dispatch import write_tables

    family = plan.tables[str(output)]
    write_tables(output, family, plan.priors[family])


def gather_context(project: Project) -> "Context":
    from gwodds.population.context import make_context

    evidences = project.context_evidences(project.config.population.sample_columns)
    return make_context(project.config, evidences, project.segments(project.plan.noise_role))


def fit_population(plan: Plan, output: Path) -> None:
    from gwodds.population.hyper_posterior import fit, write_posterior

    write_posterior(output, fit(gather_context(Project(Path.cwd(), plan))))


def compute_odds(plan: Plan, output: Path) -> None:
    from gwodds.odds.odds_file import write_odds
    from gwodds.odds.scoring import score
    from gwodds.population.gather import gather
    from gwodds.population.hyper_posterior import read_posterior

    project = Project(Path.cwd(), plan)
    context = gather_context(project)
    evidences = project.candidate_evidences(plan.config.population.sample_columns)
    posterior = read_posterior(project.hyper_posterior)
    write_odds(output, score(context, posterior, gather(evidences, context.model)))


def write_results(plan: Plan, output: Path) -> None:
    from gwodds.odds.odds_file import read_odds
    from gwodds.population.hyper_posterior import read_posterior
    from gwodds.report.run import Run
    from gwodds.report.write import write_report

    project = Project(Path.cwd(), plan)
    run = Run(
        config=plan.config,
        context=gather_context(project),
        posterior=read_posterior(project.hyper_posterior),
        odds=read_odds(project.odds),
        labels=dict(plan.labels),
        candidate_evidences=project.candidate_evidences(),
        candidate_records=list(project.records("candidates")),
        context_records=project.records("context"),
        find_segments=project.segments_of,
        accounting=plan.accounting,
        warnings=plan.warnings,
    )
    for stamp in stamps(project.outdir):
        stamp.unlink()
    write_text(Path(plan.stamp), write_report(project.outdir, run))
