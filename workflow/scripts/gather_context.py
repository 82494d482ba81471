"""Gather the context's evidences into one file."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import gather_context

run_script(gather_context)
