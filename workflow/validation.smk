# Studies of finished simulated runs. The Makefile's targets make the runs first.

import os
import sys
from pathlib import Path

from snakemake.utils import min_version

from gwodds.pipeline.schedulers import adapt_executors

min_version("9.27")

ROOT = Path(workflow.basedir).parent
ENVIRONMENT = str(ROOT / "envs" / "gwodds.yaml")
# The studies are in the checkout, and no part of the installed package.
SEARCH_PATH = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
STUDIES = ["env", f"PYTHONPATH={SEARCH_PATH}", sys.executable, "-m", "validation.studies"]

adapt_executors()

# The runs that each study reads, by their folder under `results`.
PAPER = {
    "figure1": [],
    "figure2": ["paper"],
    "figure3": ["paper"],
    "paper-coverage": ["paper"],
}
PRECESSING = {
    "figure2-precessing": ["paper-precessing"],
    "figure3-precessing": ["paper-precessing"],
}
VALIDATION = {
    "calibration": ["validation/calibration"],
    "coverage": ["validation/calibration"],
    "misfits": ["validation/calibration"],
    "posteriors": ["validation/calibration"],
    "noise": ["validation/noise"],
    "families": ["validation/families"],
}
RUNS = PAPER | PRECESSING | VALIDATION


workdir: config.get("results", str(ROOT / "results"))


rule paper:
    """Say which of the studies' claims hold."""
    input:
        numbers=expand("figures/{study}.json", study=PAPER),
    log:
        "figures/logs/paper.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        command=[*STUDIES, "judge"],
    shell:
        "{params.command:q} {input.numbers:q} 2>&1 | tee {log:q}"


use rule paper as precessing with:
    input:
        numbers=expand("figures/{study}.json", study=PRECESSING),
    log:
        "figures/logs/precessing.log",


use rule paper as validate with:
    input:
        numbers=expand("figures/{study}.json", study=VALIDATION),
    log:
        "figures/logs/validate.log",


rule study:
    """Compare a run with its truths."""
    input:
        runs=lambda wildcards: [f"{run}/odds.json" for run in RUNS[wildcards.study]],
    output:
        figure="figures/{study}.png",
        numbers="figures/{study}.json",
    log:
        "figures/logs/{study}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 30 * attempt,
    params:
        command=[*STUDIES, "run"],
    shell:
        "exec {params.command:q} {output.figure:q} {input.runs:q} >{log:q} 2>&1"
