"""Scan one batch of stretches."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import scan_stretches

run_script(scan_stretches)
