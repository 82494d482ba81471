"""Build one batch of segments."""

from gwodds.pipeline.job import run_script
from gwodds.pipeline.stages import build_segments

run_script(build_segments)
