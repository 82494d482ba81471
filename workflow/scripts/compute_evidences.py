"""Compute one hypothesis's evidences for one batch."""

from gwodds.pipeline.evidence_job import compute_evidences
from gwodds.pipeline.job import run_script

run_script(compute_evidences)
