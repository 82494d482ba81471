"""Scan one batch of chunks."""

from gwodds.pipeline.handover import run_script

run_script("stages.scan_chunks")
