"""The CPU time and memory of each kind of job, beside what `gwodds estimate` expects of it.

    python benchmarks/jobs.py [OUTDIR]

The first job of each stage is run again, in a copy of a finished run. By default that is a scan of
20 minutes of the challenge, whose loudest signal is a candidate.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from harness import ROOT, metered_job  # isort: skip

import pandas as pd

from gwodds.pipeline.costs import job_cost
from gwodds.pipeline.project import open_project

sys.path.insert(0, str(ROOT))

from validation.challenge_data import FOLDER, LEARNT_RATE, Challenge, scan

SCRIPTS = {
    "tables": "build_tables",
    "scan": "scan_chunks",
    "segments": "build_segments",
    "evidence": "compute_evidences",
    "context": "gather_context",
    "hyper-posterior": "fit_population",
    "odds": "compute_odds",
    "injections": "search_injections",
    "slides": "search_slides",
    "sensitivity": "measure_sensitivity",
    "checks": "run_checks",
    "sources": "describe_sources",
    "results": "write_results",
    "report": "write_report",
}


def short_scan() -> Path:
    folder = Challenge(108, hours=1 / 3).make(FOLDER)
    signals = pd.read_csv(folder / "truth.csv").query("kind == 'signal'")
    candidates = [{"name": "loudest", "gps": signals.gps[signals.snr.idxmax()]}]
    return scan(folder, ["--cores", "1"], population=LEARNT_RATE, candidates=candidates).outdir


def measure(outdir: Path) -> None:
    plan = open_project(outdir).plan
    first = {stage: output for output, stage in reversed(plan.stages.items())}
    print(f"{'':28}{'CPU (s)':>10}{'expected':>10}{'MB':>10}{'expected':>10}")
    for stage in dict.fromkeys(plan.stages.values()):
        seconds, megabytes = metered_job(SCRIPTS[stage.split()[0]], outdir, plan.file, first[stage])
        cost = job_cost(plan, first[stage])
        numbers = f"{seconds:10.1f}{cost.seconds:10.1f}{megabytes:10.0f}{cost.memory_mb:10.0f}"
        print(f"{stage:28}{numbers}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        finished = Path(sys.argv[1]) if sys.argv[1:] else short_scan()
        measure(shutil.copytree(finished, Path(scratch, "results")))
