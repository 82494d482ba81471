"""Compute one hypothesis's evidences for one batch."""

from gwodds.pipeline.handover import run_script

run_script("evidence_job.compute_evidences")
