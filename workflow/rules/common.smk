# The plan of this run, and what the rules ask of it.

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from gwodds.errors import InputError
from gwodds.pipeline.costs import job_cost, tried_beyond
from gwodds.pipeline.job import log_file
from gwodds.pipeline.launch import PACKAGE, RANKED, Launch
from gwodds.pipeline.machine import disk_trouble, naming_trouble
from gwodds.pipeline.plan import ODDS_CSV, ODDS_JSON, REPORT, summary
from gwodds.pipeline.schedulers import adapt_executors
from gwodds.pipeline.status import describe_failures, job_statuses
from gwodds.pipeline.terminal import conclude, show_progress

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(ROOT / "envs" / "gwodds.yaml")
# Up to this many, building segments and reporting take seconds and need no allocation.
FEW_SEGMENTS = 64

adapt_executors()


@contextmanager
def refusing():
    """End with the one line of an InputError, where Snakemake would add a traceback."""
    try:
        with naming_trouble("the outdir"):
            yield
    except InputError as error:
        conclude(f"gwodds: {error}", failed=True)
        os._exit(1)


with refusing():
    launch = Launch(
        config,
        workflow.overwrite_configfiles,
        workflow.config_settings.config,
        main=workflow.is_main_process,
    )

# After a download or a ranking, which change the plan, the results are written in any case.
FINISHED = [] if launch.download or launch.plan.awaits_ranking else [launch.plan.finished_marker]

if workflow.overwrite_workdir:
    # Under --directory Snakemake ignores `workdir`, but the plan's paths start at the outdir.
    launch.outdir.mkdir(parents=True, exist_ok=True)
    os.chdir(launch.outdir)

os.environ.update(NUMBA_NUM_THREADS="1")


wildcard_constraints:
    batch=r"[^/]+",
    key=r"[^/]+",


def plan():
    if launch.download:
        checkpoints.download.get()
    with refusing():
        return launch.plan


def last_plan():
    """That of the results. Under `scan.follow_up` it is known once the scan is ranked."""
    if plan().awaits_ranking:
        checkpoints.ranking.get()
        launch.plan_again()
    return plan()


def start():
    with refusing():
        launch.start(with_workers=not uses_conda())
    if workflow.non_local_exec and not os.access(PACKAGE, os.W_OK):
        # numba would keep compiled code in the user's home, which a cluster's nodes may lack.
        os.environ.setdefault("NUMBA_CACHE_DIR", str(launch.outdir / "work" / "numba"))
    show_progress(launch.known_plan, launch.outdir)


def has_data():
    return launch.download is None or Path(DOWNLOADED).exists()


def explain_failure():
    if has_data():
        statuses = job_statuses(launch.plan, launch.outdir)
        text = describe_failures(statuses, launch.outdir, shown=20)
    else:
        log = Path(DOWNLOAD_LOG)
        text = log.read_text(encoding="utf-8") if log.exists() else ""
    if not text and (found := disk_trouble(launch.outdir)):
        text = f"gwodds: {found}"
    conclude(text, failed=True)


def is_small():
    """Whether the run is known to have so few segments that its quick steps should be local."""
    if launch.download:
        return False
    batches = launch.plan.context + launch.plan.candidates
    chunks = sum(batch.stretches for batch in launch.plan.scan)
    return sum(batch.segments for batch in batches) + chunks <= FEW_SEGMENTS


def uses_conda():
    return any(each.name == "CONDA" for each in workflow.deployment_settings.deployment_method)


def command(script):
    """The start of a job's command line."""
    python = [sys.executable]
    if uses_conda():
        python = ["env", f"PYTHONPATH={package_alone()}", "python"]
    return [*python, str(ROOT / "workflow" / "scripts" / script)]


def package_alone():
    """A folder that holds just this gwodds, for a conda environment of its dependencies."""
    link = launch.outdir / "work" / "python" / "gwodds"
    if link.resolve() != PACKAGE.resolve():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(PACKAGE)
    return link.parent


def plan_file(wildcards):
    return plan().file


def stored_files(wildcards):
    """Asking for every stored file has a deleted one made again."""
    last_plan()
    batches = *plan().scan_files(), *plan().segment_files(), *plan().evidence_files()
    later = plan().gathered_context, plan().hyper_posterior, plan().odds, plan().checks
    measured = *plan().rescan_files(), *plan().sensitivity_files()
    return [*batches, *later, *measured, *plan().source_batches, *FINISHED]


def unless_stored(output, *inputs):
    """A stored file needs no inputs, so it stays when one of them has to be made again."""
    forced = workflow.dag_settings and (
        workflow.dag_settings.forceall or workflow.dag_settings.forcerun
    )
    return [] if Path(output).exists() and not forced else list(inputs)


def segments_for(evidences):
    return unless_stored(evidences, plan().batch_of[evidences].segment_file)


def tables_for(evidences):
    return unless_stored(evidences, *plan().tables_of(plan().task_of(evidences)).values())


def glitches_for(evidences):
    return unless_stored(evidences, *plan().glitch_files(evidences))


def search_tables_for(output):
    return unless_stored(output, *plan().search_files())


def request(resource, output):
    """A resource of the job that makes `output`, a pattern of wildcards. It grows on retry."""

    def amount(wildcards, attempt):
        if not has_data():
            return 1  # Snakemake asks again once the download has ended.
        return getattr(job_cost(plan(), output.format(**wildcards)), resource)(attempt)

    return amount
