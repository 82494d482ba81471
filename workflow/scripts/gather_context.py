"""Gather the context's evidences into one file."""

from gwodds.pipeline.handover import run_script

run_script("stages.gather_context")
